"""Finding a kink across the samples, as where a valve saturates or a phase appears.

A smooth fit takes a kink for noise, and averages the two sides into derivatives that hold on
neither. It is told from noise by fitting it: one plane, with a change of slope across it, then
explains far more than any smooth function does.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._evidence import Knot
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._prediction import Prediction
from socsurrogate.derivatives import from_samples, is_determined, kept_terms, taylor_terms, unpack

# A quadratic's misfit, as a share of the cost's least curvature or of a measurement's change
# across the samples: too small to matter, and larger than the widths were chosen for.
_HARMLESS = 0.005
_SUSPECT = 0.05
# A larger ratio of two curvatures would only make the weighted fit ill-conditioned.
_STEEPEST = 1e8
# A kink is reported if fitting it leaves less than this share of a smooth fit's residual.
_MUCH_BETTER = 0.35
# With fewer spare samples, or a smaller share of them on one side, a kink fits noise as well.
_LEAST_SPARE = 12
_LEAST_SIDE = 0.15
_ITERATIONS = 5
# A variable is named if it crosses the kink by this share of what the foremost one does.
_TAKES_PART = 0.25
# Knots of raw values that leave less than this share of themselves in a column cancel there.
_CANCELLED = 1e-3


@dataclass(frozen=True, eq=False)
class Kink:
    """A change of slope among the samples. The fit has the mean of its two sides."""

    variables: tuple[int, ...]
    columns: tuple[int, ...]  # 0 for the Lagrangian, and from 1 the measurements
    sides: Mapping[str, FloatArray]  # what each side adds to or takes from Gy, Gyd and Jud
    share_of_Juu: float  # how much of the fitted curvature the kink could account for


def is_rough(fit: LocalFit) -> bool:
    """Say whether a quadratic misses the samples by more than their widths were chosen for."""
    return bool(_misfitting(fit, _SUSPECT))


def _misfitting(fit: LocalFit, share: float) -> dict[int, FloatArray]:
    """Return the Lagrangian (0) and those measurements (from 1) that a quadratic misses."""
    (x, rows), r = fit.nearby(), fit.reduction
    columns = np.column_stack([r.lagrangian(rows), fit.formulas.measure(rows)])
    terms, changes = taylor_terms(x)[:, kept_terms(fit.terms)], columns - columns[0]
    # Where a sample lies along a steep direction of Juu, its misfit can only spoil a cross term
    # with the flattest one, which is judged against the geometric mean of the two curvatures.
    least, moves = np.abs(r.curvatures[0]).min(), (rows - r.raw.value)[:, fit.active.free]
    steepness = np.sum(moves @ r.Juu[0] * moves, axis=1) / max(least, 1e-200)
    weights = np.clip(steepness, 1, _STEEPEST)[:, None] ** -0.5
    misfit = _misfit(np.linalg.qr(terms).Q, changes)
    misfit[0] = _misfit(np.linalg.qr(weights * terms).Q, weights * changes[:, :1])[0]
    signals = np.append(least, np.ptp(columns[:, 1:], axis=0))
    missed = misfit > share * signals + 1e-12 * np.abs(columns).max(axis=0)
    return {int(k): columns[:, k] - columns[0, k] for k in np.flatnonzero(missed)}


def _misfit(basis: FloatArray, y: FloatArray) -> FloatArray:
    residual = y - basis @ (basis.T @ y)
    return np.linalg.norm(residual, axis=0) / np.sqrt(len(basis) - basis.shape[1])


def find_kinks(fit: LocalFit) -> tuple[Kink, ...]:
    """Return the knots at the optimum, and the kinks elsewhere among the samples."""
    if not len(fit.rows) or not fit.active.free:
        return ()
    knots = [kink for knot in fit.knots or () if (kink := _of_knot(fit, knot)).columns]
    # A knot in an input stays in the samples, and is not to be found a second time.
    known = {k for one in knots if one.variables[0] < fit.space.n_inputs for k in one.columns}
    return (*knots, *_among_samples(fit, known))


def _kink(fit: LocalFit, variables: tuple[int, ...], half_jumps: FloatArray) -> Kink:
    """Describe half of the jump in the gradient of each column, shape (1 + ny, n)."""
    r = fit.reduction
    across = np.abs(half_jumps[0, r.u] @ r.principal_moves)
    return Kink(
        variables,
        tuple(np.flatnonzero(half_jumps.any(axis=1)).tolist()),
        {"Gy": half_jumps[1:, r.u], "Gyd": half_jumps[1:, r.d]},
        float((2 * across / np.maximum(np.abs(r.curvatures[0]), 1e-200)).max()),
    )


def _of_knot(fit: LocalFit, knot: Knot) -> Kink:
    r, sensitivity = fit.reduction, Prediction(fit).sensitivity
    # With the active constraints held, their own knots pass to whatever they act on.
    held = knot.half_jump - r.raw.gradient[:, r.g] @ r.outer.gradient[1:] @ knot.half_jump
    jumps = np.append(sensitivity[0] @ knot.half_jump, sensitivity[1:] @ held)
    jumps[np.abs(jumps) <= _CANCELLED * np.abs(sensitivity) @ np.abs(held)] = 0
    kink = _kink(fit, (knot.variable,), np.outer(jumps, r.raw.gradient[knot.variable]))
    if knot.variable < fit.space.n_inputs:
        return kink
    return replace(kink, sides={**kink.sides, "Jud": _cross_term_jump(fit, knot)})


def _cross_term_jump(fit: LocalFit, knot: Knot) -> FloatArray:
    """Return half of the jump in Jud across a disturbance's knot, by least squares."""
    (x, rows), r = fit.nearby(), fit.reduction
    moves = (rows - r.raw.value)[:, fit.active.free]
    hinges = np.abs(rows[:, [knot.variable]] - knot.value) * moves
    # What the disturbance costs by itself, at each of its values, is no part of a cross term.
    levels = rows[:, [knot.variable]] == np.unique(rows[:, knot.variable])
    basis = linalg.orth(np.hstack([taylor_terms(x)[:, kept_terms(fit.terms)], levels]), rcond=1e-9)
    columns = np.column_stack([hinges, r.lagrangian(rows) - r.cost[0]])
    left = columns - basis @ (basis.T @ columns)
    jump = np.zeros_like(r.hessian[0, r.u, r.d])
    seen = np.linalg.norm(left[:, :-1], axis=0) > _CANCELLED * np.linalg.norm(hinges, axis=0)
    column = knot.variable - fit.space.n_inputs
    jump[seen, column] = np.linalg.lstsq(left[:, :-1][:, seen], left[:, -1], rcond=None)[0]
    return jump


def _among_samples(fit: LocalFit, known: set[int]) -> list[Kink]:
    """Fit one kink to each column that a quadratic misses, except for the `known` ones."""
    x, kept = fit.nearby()[0], kept_terms(fit.terms)
    count, n = x.shape
    if count < kept.sum() + n + _LEAST_SPARE or not is_determined(x - fit.position, kept):
        return []
    missed = {k: y for k, y in _misfitting(fit, _HARMLESS).items() if k not in known}
    if not missed:
        return []
    smooth = quadratic = taylor_terms(x)[:, kept]
    if count > 2 * math.comb(n + 3, 3):
        triples = np.array(list(combinations_with_replacement(range(n), 3)))
        smooth = np.hstack([quadratic, x[:, triples].prod(axis=2)])
    basis = linalg.orth(smooth, rcond=1e-9)
    found = []
    for k, y in missed.items():
        packed = np.zeros(len(kept))
        packed[kept] = np.linalg.lstsq(quadratic, y, rcond=None)[0]
        values, vectors = np.linalg.eigh(unpack(packed, n)[2])
        # A kink passes for curvature across it; a cost has curvature of its own to hide it in.
        normals = [vectors[:, np.abs(values).argmax()]] if k else [*vectors.T, *np.eye(n)]
        residual = y - basis @ (basis.T @ y)
        fits = [_kinked_misfit(x, basis, residual, normal) for normal in normals]
        left, jump = min(fits, key=lambda one: one[0])
        if left < _MUCH_BETTER * _misfit(basis, y):
            noise = from_samples(x, y, fit.position, terms=fit.terms).noise
            if noise is not None and left < _MUCH_BETTER * noise[0]:
                half_jumps = np.zeros((1 + len(fit.formulas.measurements), n))
                half_jumps[k] = jump @ fit.reduction.basis[0] / 2
                found.append(_kink(fit, _variables_across(fit, jump), half_jumps))
    return found


def _variables_across(fit: LocalFit, normal: FloatArray) -> tuple[int, ...]:
    """Return the variables that cross a plane, given by its normal in the frame."""
    widths = np.linalg.norm(fit.frame.axes, axis=1)
    moving = np.flatnonzero(widths)
    shares = np.abs(np.linalg.solve(fit.frame.axes[moving].T, normal)) * widths[moving]
    return tuple(moving[shares >= _TAKES_PART * shares.max()].tolist())


def _kinked_misfit(
    x: FloatArray, basis: FloatArray, residual: FloatArray, normal: FloatArray
) -> tuple[float, FloatArray]:
    """Fit a kink near a first guess; return what it leaves of the residual, and its slope."""
    affine = np.column_stack([np.ones(len(x)), x])
    spare = len(x) - basis.shape[1] - affine.shape[1]
    best, side = (np.inf, normal), x @ normal > 0
    for _ in range(_ITERATIONS):
        if min(side.sum(), (~side).sum()) < max(_LEAST_SIDE * len(x), affine.shape[1] + 2):
            break
        hinge = affine * side[:, None]
        hinge -= basis @ (basis.T @ hinge)
        plane = np.linalg.lstsq(hinge, residual, rcond=1e-9)[0]
        left = float(np.linalg.norm(residual - hinge @ plane) / np.sqrt(spare))
        best = (left, plane[1:]) if left < best[0] else best
        side = affine @ plane > 0
    return best
