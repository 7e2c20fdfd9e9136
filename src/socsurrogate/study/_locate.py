"""Settling the optimum and its active set with a few runs of the model.

An optimizer that is right to 1e-4 in the cost is right to only 1e-2 in the inputs, and the
losses depend on the inputs. So the point is refined by Newton steps on local samples, which at
the same time find the widths at which the noise and the curvature allow the best derivatives.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._expansion import spread
from socsurrogate.study._frame import design, pair_within, straight_frame
from socsurrogate.study._neighbourhood import (
    Neighbourhood,
    converging,
    fitted,
    refitted_at,
    step_from,
    with_active_set,
    with_runs,
)
from socsurrogate.study._noise import measure_noise
from socsurrogate.study._plant import Plant
from socsurrogate.study._reduction import ActiveSet
from socsurrogate.study._result import Optimum
from socsurrogate.study._sizing import MOST_NONLINEAR, Sizing, first_widths
from socsurrogate.study._space import Space, nominal_point, space_around

_MOST_ROUNDS = 10
_MOST_PROBES = 4
_GOOD_CURVATURE = 0.02


def locate(plant: Plant, optimum: Optimum, seed: int, preferred: Sequence[int]) -> Neighbourhood:
    """Return the neighbourhood of the optimum, with every variable's slope known."""
    point = nominal_point(plant.study, optimum.inputs)
    space = space_around(plant.study, point)
    pinned = space.pinned(point)
    point = _onto_bounds(space, point, pinned)
    rng = np.random.default_rng([seed, 1])
    rows, relative_noise, stepped = measure_noise(plant, space, point, pinned, rng)
    widths = first_widths(space, relative_noise)
    empty = straight_frame(point, [], widths, space.n_inputs)
    near = Neighbourhood(
        plant.study,
        plant,
        plant._formulas,
        space,
        optimum,
        seed,
        rows,
        empty,
        empty.terms(),
        np.zeros(0),
        ActiveSet(space.n_inputs),
        tuple(preferred),
        _stepped=stepped,
    )
    released: set[int] = set()
    for attempts_left in reversed(range(2 * space.n_inputs + 2)):
        active = ActiveSet(space.n_inputs, pinned)
        frame = straight_frame(point, active.unpinned, widths, space.n_inputs)
        near = replace(near, _active=active, _frame=frame, _position=np.zeros(frame.n), _fit=None)
        near, blocked = _refine(near, rng) if frame.n else (near, None)
        if blocked is not None and attempts_left:
            pinned = {**pinned, **space.pinned(blocked)}
            point = _onto_bounds(space, blocked, pinned)
            continue
        near = _probe(near, widths)
        wrong = [i for i, m in near._bound_multipliers.items() if m[0] < -2 * spread(m)]
        wrong = [i for i in wrong if i not in released]
        if not (wrong and near._movable):
            break
        released.add(wrong[0])
        point, pinned = near._point, {i: side for i, side in pinned.items() if i != wrong[0]}
    return near


def _onto_bounds(space: Space, point: FloatArray, pinned: dict[int, int]) -> FloatArray:
    point = np.clip(point, space.lower, space.upper)
    for i, side in pinned.items():
        point[i] = space.upper[i] if side > 0 else space.lower[i]
    return point


def _refine(
    near: Neighbourhood, rng: np.random.Generator
) -> tuple[Neighbourhood, FloatArray | None]:
    """Sample the unpinned inputs until Juu is clear and the optimum lies among the samples.

    If a bound blocks the way to the optimum, also return the point where it does.
    """
    frame, plant = near._frame, near._plant
    assert plant is not None
    for turn in range(_MOST_ROUNDS):
        x = design(frame, near._space, frame.terms(), turn, rng)
        near = with_runs(near, frame, x, "locate")
        near = with_active_set(replace(near, _terms=frame.terms()))
        reduction, sizing = near._reduction, Sizing(near._reduction, near._space)
        _, factors = sizing.input_moves
        point, length, blocked = frame.centre, 0.0, False
        if near._movable:
            nonlinearity = max(sizing.nonlinearity(np.linalg.inv(sizing.basis)))
            point, length, blocked = _descend(near, max(1.0, 2 * MOST_NONLINEAR / nonlinearity))
            reached = converging(near, point)
            if reached is None:
                return replace(near, _stuck=True), None
            point, blocked = reached, blocked and np.array_equal(reached, point)
        if blocked:
            return near, point
        clear = (reduction.curvature_errors < _GOOD_CURVATURE) | (np.abs(np.log2(factors)) < 0.7)
        arrived = length <= (1.0 if reduction.resolved else 0.1) and clear.all()
        if arrived or plant._remaining < len(x) + plant._runs_per_round(frame.n):
            return (refitted_at(near, point) if length else near), None
        frame = sizing.next_frame(point)
    return near, None


def _descend(near: Neighbourhood, reach: float) -> tuple[FloatArray, float, bool]:
    """Return where a step towards the optimum leads, its length, and whether a bound cut it.

    A step that leaves the samples behind is tried on the model, and shortened until it descends.
    """
    assert near._plant is not None
    r = near._reduction
    step = r.step[0] * min(1.0, reach / max(float(np.linalg.norm(r.step[0])), 1e-300))
    while True:
        length = float(np.linalg.norm(step))
        point, blocked = step_from(near, step)
        if length <= 1:
            return point, length, blocked
        rows, _ = near._plant._evaluate(point[None], "locate")
        move = np.linalg.solve(r.basis[0], step)
        linear, quadratic = r.gradient[0, r.u] @ move[r.u], move @ r.hessian[0] @ move / 2
        change = r.lagrangian(rows) - r.lagrangian(r.expansion.values[:1])
        allowed = 0.4 * (abs(linear) + abs(quadratic)) + 5 * r.expansion.lagrangian_noise
        if len(rows) and change[0] <= (0 if blocked else linear + quadratic) + allowed:
            return point, length, blocked
        step = 0.6 * step


def _probe(near: Neighbourhood, widths: FloatArray) -> Neighbourhood:
    """Move each disturbance and each pinned input alone, to learn their slopes."""
    base, space, known = near._frame.recentred(near._position), near._space, near._rows
    probed = [*(space.disturbances if near._active.free else []), *near._active.pinned]
    if not probed:
        return near
    near, axes = replace(near, _unprobed=near._fit), np.diag(widths)[:, probed]
    for tries_left in reversed(range(_MOST_PROBES)):
        frame = base.extended(axes)
        pairs = [pair_within(frame, space, [axis]) for axis in np.eye(frame.n)[base.n :]]
        near = with_runs(
            replace(near, _rows=known), frame, np.vstack([np.zeros(frame.n), *pairs]), "probe"
        )
        near = replace(near, _terms=frame.terms(cross=False))
        near = fitted(near) if base.n else with_active_set(near)
        r, sizing = near._reduction, Sizing(near._reduction, space)
        nonlinearity = sizing.nonlinearity(np.linalg.inv(sizing.basis)[:, base.n :])
        better = axes * np.where(nonlinearity > 2 * MOST_NONLINEAR, 0.2, 1.0)
        for k, (i, draws) in enumerate(bound_multipliers(near).items()):
            if abs(draws[0]) < 4 * spread(draws) and tries_left > 1:
                # A multiplier is a small slope along the constraints, so look farther along them.
                better[:, probed.index(i)] = sizing.along_constraints(r.b.start + k)
        if np.array_equal(better, axes):
            break
        axes = better
    return replace(near, _space=_learnt_limits(near), _bound_multipliers=bound_multipliers(near))


def bound_multipliers(near: Neighbourhood) -> dict[int, FloatArray]:
    """Return the estimate and draws of the multiplier of each bound that the samples leave."""
    r = near._reduction
    slopes = r.gradient[:, r.b]
    return {i: -near._active.pinned[i] * slopes[:, k] for k, i in enumerate(r.varied_bounds)}


def _learnt_limits(near: Neighbourhood) -> Space:
    """Close the side of a disturbance on which every probe failed, such as a negative flow."""
    space, centre = near._space, near._frame.centre
    points = near._rows[:, : len(centre)]
    probed = near._frame.axes.any(axis=1) & (np.arange(len(centre)) >= space.n_inputs)
    return replace(
        space,
        lower=np.where(probed & ~(points < centre).any(axis=0), centre, space.lower),
        upper=np.where(probed & ~(points > centre).any(axis=0), centre, space.upper),
    )
