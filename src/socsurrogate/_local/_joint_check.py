"""A first test of a clean model over the range: all disturbances together.

Half the difference of two opposite runs has no second-order terms, so it shows a wrong gain even
though the fit knows no term between two disturbances. Where there is at most one such term, one run
often agrees by itself. Only if this test sees something does each disturbance get runs of its own.
"""

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._far_optimum import FarRun
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._range_check import (
    CURVATURE_TOLERANCE,
    SIMILAR_MAGNITUDE,
    SLOPE_TOLERANCE,
    THIRD_ORDER,
)
from socsurrogate._local._sampler import Sampler

# The least linear disturbance moves by its magnitude, and the others by this share of theirs. A
# single run cannot cancel the term between two, and takes the second share to keep that small.
_OTHERS, _OTHER_OF_TWO = 1 / 2, 1 / 3
# The share of a measurement's change by which it may miss. For a fault in one of the others, that
# is as strict as the test of one disturbance.
_GAIN_TOLERANCE = 0.015
# With a larger v, third-order terms alone would pass that. A knot at the nominal point also gives
# the fit a larger one.
_MOST_BEND = 0.2
# The share of the second-order change by which the odd part of the Lagrangian may miss.
_ODD_TOLERANCE = 0.1


class Joint(NamedTuple):
    """Runs that move all disturbances, and bear the fit out."""

    first: FarRun
    moves: FloatArray  # (k, n) of the first, and of its opposite if that was run


def joint_check(
    model: Prediction, run: Sampler, magnitudes: FloatArray, earlier: FloatArray, *, one_side: bool
) -> Joint | None:
    """Return the runs if they agree with the fit; None if they do not, or cannot be made.

    `earlier` (k, nd) holds the changes of the disturbances in a journal's runs over the range.
    `one_side` says that the model need not be tested on both sides of each disturbance.
    """
    r, paths = model.reduction, model.reduction.optimal_moves[0]
    single = one_side and len(np.flatnonzero(magnitudes)) <= 2
    changes = _changes(model, magnitudes, earlier, single)
    if changes is None or not (bend := _bends(model, paths * changes).max()) <= _MOST_BEND:
        return None
    moves = paths * changes
    move, change = moves.sum(axis=1), model.change(moves)
    # The fit's terms between two disturbances were never sampled, so they are taken out again.
    between = (move @ r.hessian[0] @ move - np.sum(moves * (r.hessian[0] @ moves))) / 2
    loss, allowance = model.largest_loss(moves), model.allowance(move)
    second_order = np.sum(np.abs(moves) * (np.abs(r.hessian[0]) @ np.abs(moves))) / 2 + loss
    allowance[0] += SLOPE_TOLERANCE * np.abs(r.gradient[0] @ moves).max() * _OTHERS**2
    allowed = np.append(_ODD_TOLERANCE * second_order, _GAIN_TOLERANCE * change) + allowance

    pair = np.array([move, -move])
    for made in [pair[:1], pair] if single else [pair]:
        if not model.fit.space.contains(points := model.points(made)):
            return None
        rows, usable = run(points, "range")
        if not usable.all():
            return None
        misses = model.misses(rows)
        if len(made) == 1:
            holds = np.abs(misses[0, 1:]) <= allowed[1:] + THIRD_ORDER * bend**2 * change
        else:
            ahead, behind = np.column_stack([misses[:, 0], model.nonlinear_part(rows)])
            holds = np.abs(ahead - behind) / 2 <= allowed
        even = abs(misses[:, 0].mean() + between)
        if holds.all() and even <= CURVATURE_TOLERANCE * second_order + allowance[0]:
            return Joint(FarRun(move, rows[0], loss), made)
    return None


def _bends(model: Prediction, moves: FloatArray) -> FloatArray:
    """Return the largest v of a measurement that the fit predicts for each column of `moves`."""
    size = model.change(moves) + model.allowance(moves.sum(axis=1))[1:] + 1e-300
    return np.abs(model.nonlinear_part(model.rows(moves.T)) / size).max(axis=1)


def _changes(
    model: Prediction, magnitudes: FloatArray, earlier: FloatArray, single: bool
) -> FloatArray | None:
    """Return how far to move each disturbance; None if a journal has runs for each alone."""
    others, sizes = _OTHER_OF_TWO if single else _OTHERS, np.abs(earlier)
    least, most = magnitudes / SIMILAR_MAGNITUDE, SIMILAR_MAGNITUDE * magnitudes
    similar = ((others * least <= sizes) & (sizes <= most)).all(axis=1)
    if (similar := similar & ((least <= sizes) & (sizes > 0)).any(axis=1)).any():
        return earlier[similar][0]
    if (np.count_nonzero(earlier, axis=1) == 1).any():
        return None
    r, paths = model.reduction, model.reduction.optimal_moves[0]
    first = _bends(model, paths * magnitudes).argmax()
    changes = magnitudes * np.where(np.arange(len(magnitudes)) == first, 1.0, others)
    # Two moves of the optimum that add up test more than two that cancel.
    turned = np.where(paths[r.u, first] @ r.Juu[0] @ paths[r.u] < 0, -changes, changes)
    if single and model.fit.space.contains(model.points((paths @ turned)[None])):
        changes = turned
    nominal = model.fit.point[model.fit.space.n_inputs :]
    # Rounded as the point will be, so that a journal's point gives the same changes again.
    return (nominal + changes) - nominal
