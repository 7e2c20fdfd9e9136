import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import gmean, qmc

from benchmarks._peers import peer_python
from benchmarks.kriging_fit import _fitters
from benchmarks.kriging_fit._functions import FUNCTIONS, borehole
from socsurrogate._common.tables import text_table

OURS = ["socsurrogate", "constant trend"]
INSTALLED_APART = ["SMT", "pylibkriging"]


def samples(function, n, seed=0):
    d = FUNCTIONS[function]
    X = qmc.LatinHypercube(d, rng=seed).random(n)
    Z = np.random.default_rng(seed + 1).uniform(size=(2000, d))
    return {"X": X, "y": function(X), "Z": Z, "truth": function(Z)}


def measure(library, data):
    if library not in INSTALLED_APART:
        return _fitters.measure(library, **data)[:2]
    python = peer_python("kriging", ["smt==2.15.0", "pylibkriging==1.2.2"])
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "samples.npz", **data)
        command = [python, _fitters.__file__, library, path]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])[:2]


def show(title, header, rows):
    rounded = [[float(f"{v:.3g}") if isinstance(v, float) else v for v in row] for row in rows]
    print(f"\n{title}\n{text_table(header, rounded)}", flush=True)


def main(quick: bool) -> None:
    libraries = [*OURS, "scikit-learn", *([] if quick else INSTALLED_APART)]
    cases = [(function, n) for n in ([80] if quick else [80, 300]) for function in FUNCTIONS]
    results = np.array([[measure(name, samples(*case)) for name in libraries] for case in cases])
    seconds, errors = results[..., 0], results[..., 1]
    for title, table in ("CPU seconds of a fit", seconds), ("RMSE over the std of y", errors):
        rows = [[f.__name__, n, *row] for (f, n), row in zip(cases, table, strict=True)]
        show(title, ["function", "points", *libraries], rows)

    rows = [
        [name, gmean(seconds[:, k] / seconds[:, 0]), gmean(errors[:, 0] / errors[:, k])]
        for k, name in enumerate(libraries)
        if k
    ]
    if not quick:
        better = errors[:, [libraries.index("scikit-learn"), libraries.index("SMT")]].min(axis=1)
        rows.append(["better of scikit-learn and SMT", None, gmean(errors[:, 0] / better)])
    show("Geometric means", ["against", "their time / ours", "our error / theirs"], rows)

    n = 800 if quick else 3000
    rows = [["borehole", n, *_fitters.measure(OURS[0], **samples(borehole, n), memory=True)]]
    show("A large fit", ["function", "points", "CPU seconds", "RMSE", "peak MB"], rows)
