"""Settling the optimum and its active set with a few runs of the model.

An optimizer that is right to 1e-4 in the cost is right to only 1e-2 in the inputs, and the
losses depend on the inputs. So the point is refined by Newton steps on local samples, which at
the same time find the widths at which the noise and the curvature allow the best derivatives.
"""

from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._design import (
    AMPLE,
    design,
    inner_design,
    is_ample,
    outer_design,
    probe_share,
    with_search_runs,
)
from socsurrogate._local._expansion import spread
from socsurrogate._local._fit import LocalFit, Problem, fitted, fitted_at, fitted_with_active_set
from socsurrogate._local._flat import holding_flat_inputs
from socsurrogate._local._frame import pair_within, straight_frame
from socsurrogate._local._noise import NoiseProbe
from socsurrogate._local._reduction import ActiveSet
from socsurrogate._local._sampler import Sampler, runs_per_round
from socsurrogate._local._sampling import converging, step_from, topped_up, with_runs
from socsurrogate._local._sizing import MOST_NONLINEAR, Sizing, first_widths, needed_share
from socsurrogate._local._space import Space

# Widths change up to tenfold in a round, so these cover any scale that a float can resolve.
_MOST_ROUNDS = 10
_MOST_PROBES = 4
# After these rounds it is not the widths that keep a clean model's Juu from being ample.
_ROUNDS_TO_BE_AMPLE = 3
# A curvature is good enough to size the next samples if it has this relative error, or if its
# best width is within this many octaves of the present one.
_GOOD_CURVATURE = 0.02
_GOOD_WIDTH = 0.7
# While Juu is unresolved, only a step of under this many radii means that the point has arrived.
_UNRESOLVED_ARRIVAL = 0.1
# A trial step may miss its predicted gain by this share, and by this many times the noise.
# Otherwise it is shortened by the last factor.
_MODEL_SLACK = 0.4
_NOISE_SLACK = 5
_BACKTRACK = 0.6
# A probe that proves too nonlinear is repeated at this share of its width.
_NARROWER_PROBE = 0.2
# Standard errors by which a bound's multiplier is negative before the input is released, and by
# which it must differ from zero before the probes stop looking farther.
_RELEASE = 2
_CLEAR_MULTIPLIER = 4


def locate(
    problem: Problem,
    run: Sampler,
    space: Space,
    probe: NoiseProbe,
    rng: np.random.Generator,
    searched: FloatArray | None = None,
) -> LocalFit:
    """Return a fit at the optimum near the probe's point, with every variable's slope known.

    `searched` holds the rows of the optimizer's runs, which serve again as samples and as checks.
    """
    point, n = probe.point, space.n_inputs
    pinned = space.pinned(point)
    widths = first_widths(space, probe.relative(problem.formulas))
    needed = needed_share(probe.relative(problem.formulas)) if probe.clean else 1.0
    empty = straight_frame(point, [], widths, n)
    fit = LocalFit(problem, space, probe.rows, empty, empty.terms(), np.zeros(0), ActiveSet(n))
    fit = replace(fit, designed=True, probe=probe, history=probe.history, searched=searched)
    run.approach = fit.approach
    if fit.approach is not None:
        fit = replace(fit, rows=fit.rows[:0])
    released: set[int] = set()
    # Each input may be pinned once, released once and found flat once.
    for attempts_left in reversed(range(3 * n + 2)):
        active = ActiveSet(n, pinned)
        frame = straight_frame(point, active.unpinned, widths, n)
        fit = replace(fit, active=active, frame=frame, position=np.zeros(frame.n), solution=None)
        fit = with_search_runs(fit)
        fit, blocked = _refine(fit, run, needed, rng) if frame.n else (fit, None)
        if blocked is not None and attempts_left:
            pinned = {**pinned, **fit.space.pinned(blocked)}
            point = fit.space.onto_bounds(blocked, pinned)
            continue
        fit = _probe(fit, run, widths)
        fit = holding_flat_inputs(fit, run, list(fit.bound_multipliers))
        wrong = [i for i, m in fit.bound_multipliers.items() if m[0] < -_RELEASE * spread(m)]
        wrong = [i for i in wrong if i not in released]
        if not (wrong and problem.movable):
            break
        released.add(wrong[0])
        point, pinned = fit.point, {i: side for i, side in pinned.items() if i != wrong[0]}
    return fit


def _refine(
    fit: LocalFit, run: Sampler, needed: float, rng: np.random.Generator
) -> tuple[LocalFit, FloatArray | None]:
    """Sample the unpinned inputs until Juu is clear and the optimum lies among the samples.

    If a bound blocks the way to the optimum, or an input proves flat, also return the point
    from which to go on with that input pinned.
    """
    frame = fit.frame
    reserve = runs_per_round(frame.n, len(fit.space.disturbances))
    for turn in range(_MOST_ROUNDS):
        if turn:
            x = design(fit, frame, frame.terms(), turn, rng)
        else:
            fit = with_runs(fit, run, frame, inner_design(fit, needed, rng), "locate")
            frame, x = outer_design(fit, needed, rng)
        fit = with_runs(fit, run, frame, x, "locate")
        fit = fitted_with_active_set(topped_up(replace(fit, terms=frame.terms()), run, "locate"))
        if not turn and (held := holding_flat_inputs(fit, run, fit.active.free)) is not fit:
            return held, frame.centre
        reduction, sizing = fit.reduction, Sizing(fit.reduction, fit.space)
        point, length, blocked = frame.centre, 0.0, False
        if fit.problem.movable:
            radius = max(1.0, 2 * MOST_NONLINEAR / max(sizing.sampled_nonlinearity))
            point, length, blocked = _descend(fit, run, radius)
            reached = converging(fit, run, point)
            if reached is None:
                return replace(fit, stuck=True), None
            point, blocked = reached, blocked and np.array_equal(reached, point)
        if blocked:
            return fit, point
        well_sized = np.abs(np.log2(sizing.input_moves[1])) < _GOOD_WIDTH
        # Where only the widths keep Juu from being ample, a round here saves a larger one later.
        ample = reduction.expansion.lagrangian_noise < AMPLE * reduction.curvatures[0]
        exacting = fit.clean and ample.all() and turn < _ROUNDS_TO_BE_AMPLE
        good = AMPLE if exacting else _GOOD_CURVATURE
        clear = ((reduction.curvature_errors < good) | well_sized).all()
        arrived = length <= (1.0 if reduction.resolved else _UNRESOLVED_ARRIVAL)
        if (arrived and clear) or run.remaining() < len(x) + reserve:
            return (fitted_at(fit, point) if length else fit), None
        frame = sizing.next_frame(point)
    return fit, None


def _descend(fit: LocalFit, run: Sampler, radius: float) -> tuple[FloatArray, float, bool]:
    """Return where a step towards the optimum leads, its length, and whether a bound cut it.

    A step that leaves the samples behind is tried on the model, and shortened until it descends.
    """
    r = fit.reduction
    step = r.step[0] * min(1.0, radius / max(float(np.linalg.norm(r.step[0])), 1e-300))
    while True:
        length = float(np.linalg.norm(step))
        point, blocked = step_from(fit, step)
        if length <= 1:
            return point, length, blocked
        rows, _ = run(point[None], "locate")
        move = np.linalg.solve(r.basis[0], step)
        linear, quadratic = r.gradient[0, r.u] @ move[r.u], move @ r.hessian[0] @ move / 2
        change = r.lagrangian(rows) - r.lagrangian(r.expansion.values[:1])
        allowed = _MODEL_SLACK * (abs(linear) + abs(quadratic))
        allowed += _NOISE_SLACK * r.expansion.lagrangian_noise
        if len(rows) and change[0] <= (0 if blocked else linear + quadratic) + allowed:
            return point, length, blocked
        step = _BACKTRACK * step


def _probe(fit: LocalFit, run: Sampler, widths: FloatArray) -> LocalFit:
    """Move each disturbance and each pinned input alone, to learn their slopes."""
    base, space, known = fit.frame.recentred(fit.position), fit.space, fit.rows
    probed = list(space.disturbances) if fit.active.free else []
    probed += [i for i in fit.active.pinned if i not in fit.flat]
    if not probed:
        return fit
    ample = is_ample(fit)
    widths = widths * np.where(np.arange(len(widths)) < space.n_inputs, 1.0, probe_share(fit))
    fit, axes = replace(fit, unprobed=fit.solution), np.diag(widths)[:, probed]
    for tries_left in reversed(range(_MOST_PROBES)):
        frame = base.extended(axes)
        pairs = [pair_within(frame, space, [axis]) for axis in np.eye(frame.n)[base.n :]]
        # Ample samples of the inputs already give the value at the centre.
        x = np.vstack([np.zeros((int(not ample), frame.n)), *pairs])
        fit = with_runs(replace(fit, rows=known), run, frame, x, "probe")
        fit = topped_up(replace(fit, terms=frame.terms(cross=False)), run, "probe")
        fit = fitted(fit) if base.n else fitted_with_active_set(fit)
        r, sizing = fit.reduction, Sizing(fit.reduction, space)
        too_wide = sizing.sampled_nonlinearity[base.n :] > 2 * MOST_NONLINEAR
        better = axes * np.where(too_wide, _NARROWER_PROBE, 1.0)
        for k, (i, draws) in enumerate(r.bound_multipliers.items()):
            if abs(draws[0]) < _CLEAR_MULTIPLIER * spread(draws) and tries_left > 1:
                # A multiplier is a small slope along the constraints, so look farther along them.
                better[:, probed.index(i)] = sizing.along_constraints(r.b.start + k)
        if np.array_equal(better, axes):
            break
        axes = better
    return replace(
        fit, space=_without_failing_sides(fit), bound_multipliers=fit.reduction.bound_multipliers
    )


def _without_failing_sides(fit: LocalFit) -> Space:
    """Close the side of a disturbance on which every probe failed, such as a negative flow."""
    space, centre = fit.space, fit.frame.centre
    points = fit.rows[:, : len(centre)]
    probed = fit.frame.axes.any(axis=1) & (np.arange(len(centre)) >= space.n_inputs)
    return replace(
        space,
        lower=np.where(probed & ~(points < centre).any(axis=0), centre, space.lower),
        upper=np.where(probed & ~(points > centre).any(axis=0), centre, space.upper),
    )
