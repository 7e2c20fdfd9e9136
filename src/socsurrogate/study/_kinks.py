"""Finding a crease across the samples, as where a valve saturates or a phase appears.

A smooth fit takes a crease for noise, and averages the two sides into derivatives that hold on
neither. It is told from noise by fitting it: one plane, with a change of slope across it, then
explains far more than any smooth function does.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from socsurrogate._common.arrays import FloatArray
from socsurrogate.derivatives import from_samples
from socsurrogate.derivatives._result import unpack
from socsurrogate.derivatives._samples import is_determined, kept_terms, taylor_terms
from socsurrogate.study._neighbourhood import Neighbourhood, nearby

# Shares of the cost's least curvature, or of a measurement's change, across the samples.
_HARMLESS = 0.005
_SUSPECT = 0.05
_MUCH_BETTER = 0.35
_LEAST_SPARE = 12
_ITERATIONS = 5


def is_rough(near: Neighbourhood) -> bool:
    """Say whether a quadratic misses the samples by more than their widths were chosen for."""
    return bool(_misfitting(near, _SUSPECT))


def _misfitting(near: Neighbourhood, share: float) -> dict[int, FloatArray]:
    """Return the Lagrangian (0) and those measurements (from 1) that a quadratic misses."""
    (x, rows), r = nearby(near), near._reduction
    columns = np.column_stack([r.lagrangian(rows), near._formulas.measure(rows)])
    basis = np.linalg.qr(taylor_terms(x)[:, kept_terms(near._terms)]).Q
    signals = np.append(np.abs(r.curvatures[0]).min(), np.ptp(columns[:, 1:], axis=0))
    allowed = share * signals + 1e-12 * np.abs(columns).max(axis=0)
    missed = _misfit(basis, columns - columns[0]) > allowed
    return {int(k): columns[:, k] - columns[0, k] for k in np.flatnonzero(missed)}


def _misfit(basis: FloatArray, y: FloatArray) -> FloatArray:
    residual = y - basis @ (basis.T @ y)
    return np.linalg.norm(residual, axis=0) / np.sqrt(len(basis) - basis.shape[1])


def kinked(near: Neighbourhood) -> list[str]:
    """Name the cost, active constraints and measurements that have a crease among the samples."""
    if not len(near._rows) or not near._active.free:
        return []
    x, kept = nearby(near)[0], kept_terms(near._terms)
    count, n = x.shape
    if count < kept.sum() + n + _LEAST_SPARE or not is_determined(x - near._position, kept):
        return []
    smooth = quadratic = taylor_terms(x)[:, kept]
    if count > 2 * math.comb(n + 3, 3):
        triples = np.array(list(combinations_with_replacement(range(n), 3)))
        smooth = np.hstack([quadratic, x[:, triples].prod(axis=2)])
    basis = linalg.orth(smooth, rcond=1e-9)
    names = ["the cost" + " or an active constraint" * bool(near._active.constraints)]
    names += near._study.measurements
    found = []
    for k, y in _misfitting(near, _HARMLESS).items():
        packed = np.zeros(len(kept))
        packed[kept] = np.linalg.lstsq(quadratic, y)[0]
        values, vectors = np.linalg.eigh(unpack(packed, n)[2])
        # A crease passes for curvature across it; a cost has curvature of its own to hide it in.
        normals = [vectors[:, np.abs(values).argmax()]] if k else [*vectors.T, *np.eye(n)]
        residual = y - basis @ (basis.T @ y)
        left = min(_creased_misfit(x, basis, residual, normal) for normal in normals)
        if left < _MUCH_BETTER * _misfit(basis, y):
            noise = from_samples(x, y, near._position, terms=near._terms).noise
            if noise is not None and left < _MUCH_BETTER * noise[0]:
                found.append(names[k])
    return found


def _creased_misfit(
    x: FloatArray, basis: FloatArray, residual: FloatArray, normal: FloatArray
) -> float:
    """Return what is left of a smooth fit's residual after the best crease near a first guess."""
    affine = np.column_stack([np.ones(len(x)), x])
    spare = len(x) - basis.shape[1] - affine.shape[1]
    best, side = np.inf, x @ normal > 0
    for _ in range(_ITERATIONS):
        if min(side.sum(), (~side).sum()) < max(0.15 * len(x), affine.shape[1] + 2):
            break
        hinge = affine * side[:, None]
        hinge -= basis @ (basis.T @ hinge)
        plane = np.linalg.lstsq(hinge, residual, rcond=1e-9)[0]
        best = min(best, float(np.linalg.norm(residual - hinge @ plane) / np.sqrt(spare)))
        side = affine @ plane > 0
    return best
