"""The matrices of the reduced problem, with draws that carry their errors to the ranking."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray, read_only
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit
from socsurrogate._local._reduction import ActiveSet, Reduction
from socsurrogate._local._secants import secant_shifts

# A draw's optimum is followed for this many radii of the samples, as far as the fit can hold.
_FARTHEST_SHIFT = 3.0
_ROUNDING = 1e-13
# Standard errors by which a slope must differ from zero for the point not to be stationary.
_SIGNIFICANT_SLOPE = 3.5
# Gy has full rank if its least singular value is this many standard errors. No gain is taken to
# be known to better than the second number, relatively.
_CLEAR_GAIN = 2.5
_BEST_ACCURACY = 1e-9
# An input takes part in a direction if it moves by this share of the largest move.
_TAKES_PART = 0.01


@dataclass(frozen=True, eq=False)
class Matrices:
    """Gy, Gyd, Juu and Jud."""

    model: soc.LocalModel
    draws: Mapping[str, Any]  # each with the estimate first and the draws after it
    errors: Mapping[str, FloatArray]  # standard errors
    repaired: bool  # whether Juu had to be made positive definite
    secants: tuple[int, ...]  # the disturbances, counted from 0, with slopes from end to end


@dataclass(frozen=True, eq=False)
class Newton:
    """The step from the fit's point to the minimum of the fitted cost."""

    moves: FloatArray  # (N, inputs) the estimate, then the draws
    gain: float  # by how much it lowers the cost
    significant: bool


def matrices_of(fit: LocalFit, Wd: FloatArray, Wn: FloatArray, distribution: str) -> Matrices:
    """Read the matrices and their errors from a fit that has a free input."""
    r, names = fit.reduction, fit.space.names
    if fit.problem.movable:
        # Each draw has its own optimum, so not knowing the point is an error like the others.
        lengths = np.linalg.norm(r.step, axis=1, keepdims=True)
        steps = r.step * _FARTHEST_SHIFT / np.maximum(lengths, _FARTHEST_SHIFT)
        steps[0] = 0
        r = Reduction(r.formulas, r.expansion.moved(steps), r.active)
    measured = r.formulas.jets(r.formulas.measurements, r.expansion.jet(1))
    gains = measured.gradient @ r.basis
    # What an active constraint holds constant has no gain; leave no rounding error in its place.
    gains[np.abs(gains) <= _ROUNDING * np.abs(measured.gradient) @ np.abs(r.basis)] = 0
    draws = {
        "Gy": gains[:, :, r.u],
        "Gyd": gains[:, :, r.d],
        "Juu": r.Juu.copy(),
        "Jud": r.hessian[:, r.u, r.d],
    }
    shifts = secant_shifts(fit)
    draws |= {name: draws[name] + shift for name, shift in shifts.items()}
    secants = tuple(np.flatnonzero(shifts["Gyd"][0].any(axis=0)).tolist()) if shifts else ()
    hessians = r.hessian[:, r.u, r.u]
    errors = {name: read_only(spread(draws[name])) for name in draws}
    errors["Juu"] = read_only(spread(hessians))
    draws["Juu"][0] = soc.repair_hessian(hessians[0])
    estimates: dict[str, Any] = {name: stack[0] for name, stack in draws.items()}
    model = soc.LocalModel(
        **estimates,
        Wd=Wd,
        Wn=Wn,
        measurements=list(r.formulas.measurement_names),
        inputs=[names[i] for i in r.active.free],
        disturbances=list(names[fit.space.n_inputs :]),
        nominal=measured.value[0],
        distribution=distribution,
    )
    return Matrices(model, draws, errors, not np.array_equal(model.Juu, hessians[0]), secants)


def newton_step(fit: LocalFit) -> Newton:
    """Return the Newton step of a fit that has a free input."""
    r = fit.reduction
    inputs = r.expansion.gradients[0, : fit.space.n_inputs]
    along, slopes = r.newton[0, r.u], r.gradient[:, r.u] @ r.principal_moves
    return Newton(
        np.einsum("zi,kij,kj->kz", inputs, r.basis, r.newton),
        float(along @ r.Juu[0] @ along / 2),
        bool((np.abs(slopes[0]) > _SIGNIFICANT_SLOPE * spread(slopes)).any()),
    )


def unseen_inputs(fit: LocalFit, matrices: Matrices) -> list[int]:
    """Return the inputs in a move to which no measurement responds by more than its error."""
    r = fit.reduction
    gains = matrices.draws["Gy"] @ r.principal_moves
    errors = np.hypot(spread(gains).max(axis=1), _BEST_ACCURACY * np.abs(gains[0]).max(axis=1))
    _, singular, directions = np.linalg.svd(gains[0] / np.where(errors > 0, errors, 1)[:, None])
    if len(singular) == matrices.model.nu and singular[-1] > _CLEAR_GAIN:
        return []
    move = np.abs(r.principal_moves @ directions[-1] / fit.space.scale[r.active.free])
    return [r.active.free[k] for k in np.flatnonzero(move > _TAKES_PART * move.max())]


def optimal_moves(fit: LocalFit) -> FloatArray:
    """Return how every input moves with the disturbances to stay optimal, (inputs, nd)."""
    reduction, n = fit.reduction, fit.active.n_inputs
    by_coordinate = reduction.expansion.gradients[0, :n] @ reduction.basis[0]
    free = np.linalg.solve(reduction.Juu[0], reduction.hessian[0, reduction.u, reduction.d])
    moves = np.zeros((n, len(fit.point) - n))
    varied = [i - n for i in reduction.independent[len(fit.active.free) :] if i >= n]
    moves[:, varied] = by_coordinate[:, reduction.d] - by_coordinate[:, reduction.u] @ free
    return moves


def open_loop_gains(fit: LocalFit) -> tuple[FloatArray, FloatArray]:
    """Return the gains from the unpinned inputs to the active limited variables and measurements.

    No constraint is held.
    """
    formulas, expansion, active = fit.formulas, fit.reduction.expansion, fit.active
    plain = Reduction(formulas, expansion, ActiveSet(active.n_inputs, active.pinned))
    constraints = [formulas.constraints[i] for i in active.constraints]
    expressions = [*(c.excess for c in constraints), *formulas.measurements]
    slopes = formulas.jets(expressions, expansion.jet(1, slice(1))).gradient[0]
    gains = slopes @ plain.basis[0, :, plain.u]
    signs = np.array([c.sign for c in constraints], dtype=float)
    return signs[:, None] * gains[: len(constraints)], gains[len(constraints) :]
