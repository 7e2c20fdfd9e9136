"""The textbook formulas and plain enumeration, sharing no code with the library."""

from decimal import Decimal, localcontext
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


def _solve(A, B):
    """Gauss-Jordan elimination on arrays of decimals; None if A is singular."""
    work = np.hstack([A, B])
    for k in range(len(A)):
        pivots = [i for i in range(k, len(A)) if work[i, k]]
        if not pivots:
            return None
        work[[k, pivots[0]]] = work[[pivots[0], k]]
        work[k] /= work[k, k]
        for i in range(len(A)):
            if i != k and work[i, k]:
                work[i] -= work[i, k] * work[k]
    return work[:, len(A) :]


def precise_losses(model, criterion):
    """Return a function of a subset that works to 150 digits, with zero noise taken as 1e-30."""

    def precise(array):
        return np.array([Decimal(x) for x in array.ravel()], dtype=object).reshape(array.shape)

    with localcontext(prec=150):
        Gy, Juu = precise(model.Gy), precise(model.Juu)
        F = precise(model.Gyd) - Gy @ _solve(Juu, precise(model.Jud))
        drift = F * precise(model.Wd)
        noise = precise(np.where(model.Wn > 0, model.Wn, 1e-30))
        covariance = drift @ drift.T + np.diag(noise**2)

    def loss(subset):
        subset = list(subset)
        gains = model.Gy[subset]
        if np.linalg.matrix_rank(gains / np.abs(gains).max(axis=0).clip(1e-300)) < model.nu:
            return np.inf
        with localcontext(prec=150):
            G = Gy[subset]
            C = _solve(G.T @ _solve(covariance[np.ix_(subset, subset)], G), Juu)
            if criterion == "average":
                return float(C.trace()) / 2
            # The trace of a high power gives the largest eigenvalue without leaving this precision.
            value = Decimal(0)
            for step in range(36):
                trace = C.trace()
                value += Decimal(np.log(float(trace))) / 2**step
                C = C @ C / trace**2
            return float(np.exp(float(value))) / 2

    return loss


AWKWARD = (
    "plain",
    "some noise-free",
    "all noise-free",
    "twins",
    "noise-free twins",
    "no gain",
    "dead",
    "some precise",
    "noise spread",
    "no disturbances",
    "ill-conditioned",
    "far units",
    "whole numbers",
)


def awkward_model(kind, seed, ny, nu, nd):
    rng = np.random.default_rng([seed, 1])
    model = random_model(seed, ny, nu, nd)
    m = {name: getattr(model, name).copy() for name in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn")}
    some = rng.permutation(ny)[: rng.integers(1, ny - nu)]
    if "noise-free" in kind:
        m["Wn"][slice(None) if kind == "all noise-free" else some] = 0
    if "twins" in kind:
        originals = rng.choice(np.setdiff1d(range(ny), some), len(some))
        if kind == "noise-free twins":
            m["Wn"][originals[0]] = 0
        for name in ("Gy", "Gyd", "Wn"):
            m[name][some] = m[name][originals]
    if kind in ("no gain", "dead"):
        m["Gy"][some] = 0
    if kind == "dead":
        m["Gyd"][some] = m["Wn"][some[0]] = 0
    if kind == "some precise":
        m["Wn"][some] *= 1e-9
    if kind == "noise spread":
        m["Wn"] *= 10 ** rng.uniform(-6, 3, ny)
    if kind == "no disturbances":
        m["Wd"][:] = 0
    if kind == "ill-conditioned":
        turn = np.linalg.qr(rng.normal(size=(nu, nu)))[0]
        m["Juu"] = turn * np.logspace(0, -rng.uniform(8, 11), nu) @ turn.T
        m["Jud"] = m["Juu"] @ m["Jud"] if seed % 2 else m["Jud"]
    if kind == "far units":
        u = 10 ** rng.uniform(-6, 6, nu)
        m["Gy"], m["Juu"], m["Jud"] = m["Gy"] * u, m["Juu"] * np.outer(u, u), m["Jud"] * u[:, None]
    if kind == "whole numbers":
        m |= {name: rng.integers(-1, 2, m[name].shape) * 1.0 for name in ("Gy", "Gyd")}
        m["Gy"][:nu] = np.eye(nu)
        m |= {"Juu": np.eye(nu), "Jud": 0 * m["Jud"], "Wd": 1, "Wn": 1}
    return soc.LocalModel(**m)
