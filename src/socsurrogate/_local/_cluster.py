"""The fit to a tight cluster of rows within a table, such as the record of a study's own runs.

Such a table has a search over the whole bounds, a few distant checks, and samples that may be a
thousand times closer together. On the scale of the table, those are all one point. They are found
by the rows that move one disturbance, since a search moves none.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._adoption import frame_of, settled_among
from socsurrogate._local._expansion import DRAWS
from socsurrogate._local._fit import FARTHEST_USED, LocalFit
from socsurrogate._local._frame import Frame
from socsurrogate._local._prediction import SIGNIFICANT, Prediction
from socsurrogate._local._reduction import ActiveSet
from socsurrogate._local._sampler import TooFewSamples
from socsurrogate._local._space import Space
from socsurrogate.derivatives import MAX_SAMPLES

# A row moves a disturbance if it does so by more than this share of its scale.
_MOVED = 1e-9


def fitted_cluster(table: LocalFit) -> tuple[LocalFit, np.ndarray] | None:
    """Return the fit and the positions of its rows, if they determine it and hold the optimum."""
    space, point, rows = table.space, table.frame.centre, table.rows
    n, nz = space.n_inputs, len(point)
    if not len(core := _core(rows[:, :nz], point, space.scale, n)):
        return None
    if table.problem.movable and nz > n:
        point = np.append(np.median(core[:, :n], axis=0), point[n:])
    pinned = space.pinned(point)
    frame = frame_of(core, point, space, pinned) if nz > n else None
    frame = frame or frame_of(_around(core, rows[:, :nz], point, space), point, space, pinned)
    if frame is None:
        return None
    # The core may be so thin across the constraints that it shuts out rows which the fit needs.
    wider = replace(frame, axes=FARTHEST_USED * frame.axes)
    return _fitted_within(table, frame, point) or _fitted_within(table, wider, point)


def _fitted_within(
    table: LocalFit, frame: Frame, point: FloatArray
) -> tuple[LocalFit, np.ndarray] | None:
    space, rows, n, nz = table.space, table.rows, table.space.n_inputs, len(point)
    alone = np.count_nonzero(_moves(rows[:, :nz], point, space.scale, n), axis=1) <= 1
    distance = np.linalg.norm(frame.coordinates(rows[:, :nz]), axis=1)
    near = np.flatnonzero(alone & (distance <= FARTHEST_USED))
    near = np.sort(near[np.argsort(distance[near], kind="stable")[:MAX_SAMPLES]])
    active, origin = ActiveSet(n, space.pinned(point)), np.zeros(frame.n)
    window = LocalFit(table.problem, space, rows[near], frame, frame.terms(), origin, active)
    with suppress(TooFewSamples):
        if (fit := settled_among(window, point)) is not None:
            return replace(fit, bound_multipliers=_bound_multipliers(fit, rows[alone])), near
    return None


def _around(core: FloatArray, points: FloatArray, point: FloatArray, space: Space) -> FloatArray:
    """Return the points on the same bounds as `point` that lie about as near as most of `core`."""
    pinned = list(space.pinned(point))
    points = points[(points[:, pinned] == point[pinned]).all(axis=1)]
    usual, distance = (np.abs((one - point) / space.scale).max(axis=1) for one in (core, points))
    return points[distance <= FARTHEST_USED * np.median(usual)]


def _bound_multipliers(fit: LocalFit, rows: FloatArray) -> dict[int, FloatArray]:
    """Read each bound's multiplier from the shortest move off it that clearly changes the cost."""
    model, pinned = Prediction(fit), fit.active.pinned
    off = np.abs(rows[:, list(pinned)] - fit.frame.centre[list(pinned)])
    moves, misses = model.moves(rows), model.misses(rows)[:, 0]
    near = (np.count_nonzero(off, axis=1) == 1) & (model.sizing.length(moves.T) <= FARTHEST_USED)
    draws = np.random.default_rng([fit.problem.seed, 4]).standard_normal(DRAWS)
    found = {}
    for i, distances in zip(pinned, off.T, strict=True):
        for k in sorted(np.flatnonzero(near & (distances > 0)), key=distances.__getitem__):
            if abs(misses[k]) > (allowed := model.allowance(moves[k])[0]):
                found[i] = (misses[k] + np.append(0, draws) * allowed / SIGNIFICANT) / distances[k]
                break
    return found


def _moves(points: FloatArray, point: FloatArray, scale: FloatArray, n: int) -> FloatArray:
    moves = (np.abs(points - point) / scale)[:, n:]
    return moves * (moves > _MOVED)


def _core(points: FloatArray, point: FloatArray, scale: FloatArray, n: int) -> FloatArray:
    """Return the points that move one disturbance, by no more than most of its points do."""
    if n == len(point):
        return points
    moves = _moves(points, point, scale, n)
    single = np.count_nonzero(moves, axis=1) == 1
    if not moves[single].any(axis=0).all():
        return points[:0]
    usual = [np.quantile(one[one > 0], 0.5, method="lower") for one in moves[single].T]
    return points[single & (moves <= FARTHEST_USED * np.array(usual)).all(axis=1)]
