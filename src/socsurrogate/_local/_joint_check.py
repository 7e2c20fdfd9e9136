"""A first test of a clean model over the range: all disturbances together, both ways.

Half the difference of two opposite runs has no second-order terms, so it shows a wrong gain even
though the fit knows no term between two disturbances. Only if this test sees something does each
disturbance get runs of its own.
"""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._far_optimum import FarRun
from socsurrogate._local._prediction import Prediction
from socsurrogate._local._range_check import (
    CURVATURE_TOLERANCE,
    SIMILAR_MAGNITUDE,
    SLOPE_TOLERANCE,
)
from socsurrogate._local._sampler import Sampler

# The least linear disturbance moves by its magnitude, and the others by this share of theirs.
_OTHERS = 0.5
# The share of a measurement's change by which its odd part may miss. It is as strict as the test
# of one disturbance, for a fault in one of the others and on one side only.
_GAIN_TOLERANCE = 0.015
# With a larger v, third-order terms alone would pass that. A knot at the nominal point also gives
# the fit a larger one.
_MOST_BEND = 0.2
# The share of the second-order change by which the odd part of the Lagrangian may miss.
_ODD_TOLERANCE = 0.1


def joint_check(
    model: Prediction, run: Sampler, magnitudes: FloatArray, earlier: FloatArray
) -> FarRun | None:
    """Return one end of a pair of runs that bears the fit out; None if there is no such pair.

    `earlier` (k, nd) holds the changes of the disturbances in a journal's runs over the range.
    """
    r, paths = model.reduction, model.reduction.optimal_moves[0]
    changes = _changes(model, magnitudes, earlier)
    if changes is None or not _bends(model, paths * changes).max() <= _MOST_BEND:
        return None
    moves = paths * changes
    move = moves.sum(axis=1)
    if not model.fit.space.contains(points := model.points(np.array([move, -move]))):
        return None
    rows, usable = run(points, "range")
    if not usable.all():
        return None

    ahead, behind = np.column_stack([model.misses(rows)[:, 0], model.nonlinear_part(rows)])
    # The fit's terms between two disturbances were never sampled, so they are taken out again.
    between = (move @ r.hessian[0] @ move - np.sum(moves * (r.hessian[0] @ moves))) / 2
    even, odd = (ahead[0] + behind[0]) / 2 + between, (ahead - behind) / 2
    loss, allowance = model.largest_loss(moves), model.allowance(move)
    second_order = np.sum(np.abs(moves) * (np.abs(r.hessian[0]) @ np.abs(moves))) / 2 + loss
    allowance[0] += SLOPE_TOLERANCE * np.abs(r.gradient[0] @ moves).max() * _OTHERS**2
    allowed = np.append(_ODD_TOLERANCE * second_order, _GAIN_TOLERANCE * model.change(moves))
    holds = (np.abs(odd) <= allowed + allowance).all()
    holds &= abs(even) <= CURVATURE_TOLERANCE * second_order + allowance[0]
    return FarRun(move, rows[0], loss) if holds else None


def _bends(model: Prediction, moves: FloatArray) -> FloatArray:
    """Return the largest v of a measurement that the fit predicts for each column of `moves`."""
    size = model.change(moves) + model.allowance(moves.sum(axis=1))[1:] + 1e-300
    return np.abs(model.nonlinear_part(model.rows(moves.T)) / size).max(axis=1)


def _changes(model: Prediction, magnitudes: FloatArray, earlier: FloatArray) -> FloatArray | None:
    """Return how far to move each disturbance; None if a journal has runs for each alone."""
    least, most = _OTHERS * magnitudes / SIMILAR_MAGNITUDE, SIMILAR_MAGNITUDE * magnitudes
    if len(similar := earlier[((least <= earlier) & (earlier <= most)).all(axis=1)]):
        return similar[0]
    if (np.count_nonzero(earlier, axis=1) == 1).any():
        return None
    bends = _bends(model, model.reduction.optimal_moves[0] * magnitudes)
    changes = magnitudes * np.where(np.arange(len(bends)) == bends.argmax(), 1.0, _OTHERS)
    nominal = model.fit.point[model.fit.space.n_inputs :]
    # Rounded as the point will be, so that a journal's point gives the same changes again.
    return (nominal + changes) - nominal
