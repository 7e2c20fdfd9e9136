"""Finite differences along the directions in which the cost is round."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._scenarios._lockstep import Task
from socsurrogate.study._scenarios._nominal import Nominal

PRECISION = 3e-4  # of an optimal cost, as a share of the smallest loss

# A run that fails is tried again at the next of these multiples of its step.
_MULTIPLES = (1.0, -1.0, 0.5, -0.5, 0.2, -0.2, 0.05, -0.05)


def step_length(nominal: Nominal, noise: float) -> float:
    """Return the length of a difference step, in the metric of the Hessian."""
    return float(np.sqrt(max(100 * noise, 0.01 * PRECISION * nominal.small_loss)))


def _steps(nominal: Nominal, u: FloatArray, hessian: FloatArray, length: float) -> FloatArray:
    """Return n independent steps, as rows, that each stay within the bounds."""
    below, above = u - nominal.lower, nominal.upper - u
    steps = length * np.linalg.inv(np.linalg.cholesky(hessian))
    near = np.minimum(below, above) < np.linalg.norm(steps, axis=0)
    if near.any():
        inner, k = np.ix_(~near, ~near), int((~near).sum())
        steps = np.zeros_like(hessian)
        steps[:k, ~near] = np.linalg.inv(np.linalg.cholesky(hessian[inner]))
        steps[k:, near] = np.diag(np.where(above >= below, 1.0, -1.0)[near])
        # The other inputs follow, so that leaving a bound does not cross a stiff direction.
        steps[k:, ~near] = -np.linalg.solve(hessian[inner], hessian[~near] @ steps[k:].T).T
        steps *= length / np.sqrt(np.sum(steps @ hessian * steps, axis=1, keepdims=True))
    room = np.minimum(np.maximum(below, above), 0.25 * nominal.scale)
    return steps / np.maximum(1.0, np.abs(steps / room).max(axis=1, keepdims=True))


def measure_slopes(
    nominal: Nominal,
    u: FloatArray,
    d: FloatArray,
    values: FloatArray,
    hessian: FloatArray,
    multipliers: FloatArray | None = None,
) -> Task[tuple[FloatArray | None, FloatArray]]:
    """Return the slopes (nv, n) of the values, or None if runs fail, and a better Hessian.

    A precise simulator takes one run for each input. A noisy one takes two with wide steps, which
    also show the curvature.
    """
    multipliers = nominal.multipliers if multipliers is None else multipliers
    noise = nominal.cost_noise(multipliers)
    needed = 2 if 100 * noise > PRECISION * nominal.small_loss else 1
    length = step_length(nominal, noise)
    steps = _steps(nominal, u, hessian, length)
    trials = u + np.multiply.outer(_MULTIPLES, steps)
    inside = ((trials >= nominal.lower) & (trials <= nominal.upper)).all(axis=2)
    untried = [np.flatnonzero(column).tolist() for column in np.transpose(inside)]
    found: list[list[tuple[float, FloatArray]]] = [[] for _ in steps]
    while asked := [
        (untried[j].pop(0), j)
        for j, got in enumerate(found)
        for _ in range(min(needed - len(got), len(untried[j])))
    ]:
        points = np.empty((len(asked), len(u) + len(d)))
        points[:, : len(u)], points[:, len(u) :] = trials[tuple(zip(*asked, strict=True))], d
        for (k, j), row in zip(asked, (yield points), strict=True):
            if not np.isnan(row[0]):
                found[j].append((_MULTIPLES[k], (row - values) / _MULTIPLES[k]))
    if not all(found):
        return None, hessian

    along = np.array([got[0][1] for got in found])
    for j, (step, got) in enumerate(zip(steps, found, strict=True)):
        image = hessian @ step
        expected = step @ image
        if len(got) == 1:
            along[j, 0] -= got[0][0] * expected / 2
            continue
        (a, first), (b, second) = got
        bend = 2 * (first - second) / (a - b)
        along[j] -= a * bend / 2
        if a * b < 0 and abs(a * b) * expected > 20 * noise:
            ratio = np.clip((bend[0] + multipliers @ bend[nominal.g]) / expected, 0.25, 10)
            hessian = hessian + (ratio - 1) * np.outer(image, image) / expected
    slopes = np.linalg.solve(steps, along).T
    slopes[-len(u) :] = np.eye(len(u))
    return slopes, hessian
