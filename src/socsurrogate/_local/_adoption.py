"""The fit at the optimum from samples that another study took there."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit, Problem, fitted, fitted_at, fitted_with_active_set
from socsurrogate._local._frame import Frame
from socsurrogate._local._kinks import is_rough
from socsurrogate._local._noise import NoiseProbe
from socsurrogate._local._reduction import ActiveSet
from socsurrogate._local._sampler import TooFewSamples
from socsurrogate._local._sampling import step_from
from socsurrogate._local._space import Space

# A round has about two runs for each derivative, so the last round is among so many last runs.
_RUNS_PER_TERM = 2
# Rows that span a direction by less than this share of the widest one do not vary it.
_UNVARIED = 1e-7
# Standard errors by which a bound must hold its input, and by which a cost counts as lower.
_CLEAR_MULTIPLIER, _CLEARLY_LOWER = 2, 5
_ROUNDING = 1e-9  # of the cost


class Earlier(NamedTuple):
    """The rows of other studies near their optimum, each group in the order of its runs."""

    locating: FloatArray
    sampled: FloatArray  # in the rounds that followed


def adopted(
    problem: Problem, space: Space, probe: NoiseProbe, earlier: Earlier, searched: FloatArray
) -> LocalFit | None:
    """Return a fit to earlier rows, as if after one round. It is still to be checked on the model.

    There is none unless they determine it, and show the optimum among them. `searched` holds the
    rows of the optimizer's runs.
    """
    if probe.history is not None and probe.history.approach is not None:
        return None
    fit = _fitted_to(earlier, problem, space, probe.point, probe)
    fit = fit and replace(fit, searched=searched)
    if fit is None or np.linalg.norm(fit.frame.coordinates(probe.point[None])) <= 1:
        return fit
    return fit if problem.movable and not _is_beaten(fit, probe.rows[:1]) else None


def shown_optimum(
    problem: Problem, space: Space, point: FloatArray, earlier: Earlier, searched: FloatArray
) -> LocalFit | None:
    """Return the fit at another study's optimum `point`, if that is this problem's optimum too.

    The rows that were `searched` on the way to it must hold none that is better for this problem.
    """
    fit = _fitted_to(earlier, problem, space, point, None)
    feasible = (problem.formulas.excesses(searched) <= 0).all(axis=1)
    return None if fit is None or _is_beaten(fit, searched[feasible]) else fit


def _is_beaten(fit: LocalFit, rows: FloatArray) -> bool:
    r = fit.reduction
    margin = _CLEARLY_LOWER * np.hypot(r.expansion.lagrangian_noise, spread(r.cost))
    margin += _ROUNDING * abs(r.cost[0])
    return bool((np.maximum(r.lagrangian(rows), r.formulas.costs(rows)) < r.cost[0] - margin).any())


def _fitted_to(
    earlier: Earlier, problem: Problem, space: Space, point: FloatArray, probe: NoiseProbe | None
) -> LocalFit | None:
    every, pinned = np.vstack(earlier), space.pinned(point)
    k, nd = space.n_inputs - len(pinned), len(space.disturbances)
    terms, fits = (k + 1) * (k + 2) // 2 + nd * (k + 2), []
    for rows in (earlier.sampled, every):
        on_bounds = (rows[:, list(pinned)] == point[list(pinned)]).all(axis=1)
        points = rows[on_bounds, : len(point)]
        if len(points) < terms:
            continue
        if (frame := frame_of(points[-_RUNS_PER_TERM * terms :], point, space, pinned)) is None:
            continue
        active = ActiveSet(space.n_inputs, pinned)
        known = rows if probe is None else np.vstack([probe.rows, rows])
        fit = LocalFit(problem, space, known, frame, frame.terms(), np.zeros(frame.n), active)
        fit = replace(
            fit, designed=True, borrowed=True, probe=probe, history=probe.history if probe else None
        )
        with suppress(TooFewSamples):
            if (settled := settled_among(fit, point)) is not None:
                fits.append(settled)
    if not fits:
        return None
    # The first runs often sharpen the fit, but may be far wider than the plant allows.
    best = min(fits, key=lambda one: (is_rough(one), one.reduction.curvature_errors.max(initial=0)))
    with suppress(TooFewSamples):
        return _with_bound_multipliers(best, every)
    return None


def settled_among(fit: LocalFit, point: FloatArray) -> LocalFit | None:
    """Fit rows at their optimum, or at a stated `point`; None unless the optimum is among them."""
    fit = fitted_with_active_set(fit)
    optimum, blocked = step_from(fit, step := fit.reduction.step[0])
    if blocked or not fit.reduction.resolved or np.linalg.norm(step) > 1:
        return None
    return fitted_at(fit, optimum if fit.problem.movable else point)


def frame_of(
    points: FloatArray, point: FloatArray, space: Space, pinned: dict[int, int]
) -> Frame | None:
    """Return the frame in which `points` fill the unit ball."""
    inputs, disturbances = ActiveSet(space.n_inputs, pinned).unpinned, space.disturbances
    k, nd = len(inputs), len(disturbances)
    if not k or len(points) <= k + nd:
        return None
    offsets = (points - point) / space.scale
    widths = np.sqrt(np.mean(offsets[:, disturbances] ** 2, axis=0))
    if not widths.all():
        return None
    # The inputs may follow the disturbances, as they do along a constraint.
    regressors = np.column_stack([np.ones(len(offsets)), offsets[:, disturbances] / widths])
    following = np.linalg.lstsq(regressors, offsets[:, inputs], rcond=None)[0]
    rest = (offsets[:, inputs] - regressors @ following) / np.sqrt(len(offsets))
    _, spreads, directions = np.linalg.svd(rest, full_matrices=False)
    if spreads[-1] <= _UNVARIED * spreads[0]:
        return None
    axes, centre = np.zeros((len(point), k + nd)), point.copy()
    axes[inputs] = np.hstack([directions.T * spreads, following[1:].T])
    axes[disturbances, k:] = np.diag(widths)
    centre[inputs] += following[0] * space.scale[inputs]
    # In a ball of n dimensions, each coordinate has about 1/n of the square of the radius.
    axes *= np.sqrt(k + nd) * space.scale[:, None]
    return Frame(centre, axes, np.zeros((len(point), k + nd, k + nd)), k)


def _with_bound_multipliers(fit: LocalFit, rows: FloatArray) -> LocalFit | None:
    """Add the multipliers from the rows that leave the bounds, if they show that all hold."""
    if not (pinned := list(fit.active.pinned)):
        return fit
    base = fit.frame.recentred(fit.position)
    moves = np.abs(rows[:, pinned] - base.centre[pinned])
    if not moves.any(axis=0).all():
        return None
    axes = np.zeros((len(base.centre), len(pinned)))
    axes[pinned] = np.diag([column[column > 0][-2:].max() for column in moves.T])
    frame = base.extended(axes)
    terms = np.eye(frame.n, dtype=bool)
    terms[: base.n, : base.n] = fit.terms
    probed = fitted(replace(fit, rows=rows, frame=frame, terms=terms, position=np.zeros(frame.n)))
    multipliers = probed.reduction.bound_multipliers
    if any(m[0] < _CLEAR_MULTIPLIER * spread(m) for m in multipliers.values()):
        return None
    return replace(fit, bound_multipliers=multipliers)
