"""Time one library's fit: `python _fitters.py LIBRARY SAMPLES.npz` prints a line of JSON.

It runs as a script so that each peer can use its own interpreter, and imports only NumPy and the
library asked for.
"""

import json
import sys
import time
import tracemalloc
import warnings

import numpy as np


def socsurrogate(**options):
    from socsurrogate.kriging import Kriging

    return lambda X, y: Kriging(**options).fit(X, y).predict


def scikit_learn():
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel

    def fit(X, y):
        kernel = ConstantKernel() * RBF(np.ones(X.shape[1]))
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y).predict

    return fit


def smt():
    from smt.surrogate_models import KRG

    def fit(X, y):
        model = KRG(theta0=[1e-2] * X.shape[1], print_global=False)
        model.set_training_values(X, y)
        model.train()
        return model.predict_values

    return fit


def pylibkriging():
    from pylibkriging import Kriging

    def fit(X, y):
        model = Kriging(y, np.asfortranarray(X), "gauss", normalize=True)
        return lambda Z: model.predict(np.asfortranarray(Z), False, False, False)[0]

    return fit


LIBRARIES = {
    "socsurrogate": socsurrogate,
    "constant trend": lambda: socsurrogate(trend="constant"),
    "scikit-learn": scikit_learn,
    "SMT": smt,
    "pylibkriging": pylibkriging,
}


def measure(library, X, y, Z, truth, memory=False):
    """Return the least CPU time of up to five fits, the relative RMSE and the peak megabytes."""
    fit, times = LIBRARIES[library](), []
    if memory:
        tracemalloc.start()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(times) < 5 and sum(times) < 0.4:
            start = time.process_time()
            predict = fit(X, y)
            times.append(time.process_time() - start)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        error = np.sqrt(np.mean((np.ravel(predict(Z)) - truth) ** 2)) / truth.std()
    return max(min(times), 1e-6), float(error), peak


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], **np.load(sys.argv[2]))))
