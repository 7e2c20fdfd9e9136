"""The textbook formulas and plain enumeration, sharing no code with the library."""

from itertools import combinations

import numpy as np
from scipy.linalg import sqrtm

from socsurrogate import soc


def random_model(seed, ny=8, nu=2, nd=2, **changes):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(nu, nu))
    matrices = {
        "Gy": rng.normal(size=(ny, nu)),
        "Gyd": rng.normal(size=(ny, nd)),
        "Juu": root @ root.T + 0.3 * np.eye(nu),
        "Jud": rng.normal(size=(nu, nd)),
        "Wd": rng.uniform(0.2, 2, nd),
        "Wn": rng.uniform(0.05, 1, ny),
    }
    return soc.LocalModel(**matrices | changes)


def sensitivity(model):
    return model.Gyd - model.Gy @ np.linalg.solve(model.Juu, model.Jud)


def uncertainty(model, subset):
    return np.hstack([sensitivity(model)[subset] * model.Wd, np.diag(model.Wn[subset])])


def losses(model, subset, H=None):
    """Worst-case and Gaussian average loss, of the best H unless one is given."""
    subset = list(subset)
    G, Y = model.Gy[subset], uncertainty(model, subset)
    H = np.linalg.solve(Y @ Y.T, G).T if H is None else H
    M = sqrtm(model.Juu) @ np.linalg.solve(H @ G, H @ Y)
    return {"worst_case": np.linalg.norm(M, 2) ** 2 / 2, "average": (M**2).sum() / 2}


def enumerated(ny, size, value, allowed=lambda subset: True):
    """All (value, subset) pairs of finite value, least first."""
    pairs = ((value(s), s) for s in combinations(range(ny), size) if allowed(s))
    return sorted(pair for pair in pairs if np.isfinite(pair[0]))


def ranked(ranking):
    return [getattr(s, f"{ranking.criterion}_loss") for s in ranking]
