"""Learning where runs fail."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from socsurrogate._common.arrays import FloatArray
from socsurrogate.surropt._runs import Runs

_REACH = 6.0
_SHARE_OF_GAP = 0.4


@dataclass(frozen=True)
class Wall:
    """Runs are expected to converge where normal @ (x - centre) <= distance."""

    normal: FloatArray
    distance: float


def _separating_normal(converged: FloatArray, failed: FloatArray) -> FloatArray | None:
    """Return the unit normal of the widest slab between two sets, or None if they overlap.

    This is a least-distance problem, solved through non-negative least squares.
    """
    pairs = (failed[:, None] - converged).reshape(-1, failed.shape[1])
    system = np.vstack([pairs.T, np.ones(len(pairs))])
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        normal = pairs.T @ nnls(system, target)[0]
    except RuntimeError:
        return None
    return normal / np.linalg.norm(normal) if (pairs @ normal).min() > 0 else None


def nearest_wall(runs: Runs, centre: FloatArray, radius: float) -> Wall | None:
    """Fit a plane between the failed and converged runs near `centre`, if any failed there."""
    offsets = (runs.points - centre) / radius
    distances = np.abs(offsets).max(axis=1)
    rows = np.argsort(distances, kind="stable")[: 10 * runs.n_inputs + 20]
    if not (runs.failed[rows] & (distances[rows] <= _REACH)).any():
        return None
    # A curved edge is flat only nearby, so distant runs are dropped until a plane fits.
    while runs.failed[rows].any() and not runs.failed[rows].all():
        converged, failed = offsets[rows[~runs.failed[rows]]], offsets[rows[runs.failed[rows]]]
        normal = _separating_normal(converged, failed)
        if normal is not None:
            near, far = (converged @ normal).max(), (failed @ normal).min()
            return Wall(normal, radius * float(near + _SHARE_OF_GAP * (far - near)))
        rows = rows[: int(0.85 * len(rows))]
    return None


def chance_of_converging(runs: Runs, points: FloatArray) -> FloatArray:
    """Estimate the chance (m,) that runs at `points` converge, by inverse-distance weighting."""
    squared = cdist(points, runs.points, "sqeuclidean") + 1e-30
    weights = (squared.min(axis=1, keepdims=True) / squared) ** (runs.n_inputs / 2 + 2)
    return weights @ ~runs.failed / weights.sum(axis=1)
