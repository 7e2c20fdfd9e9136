"""Testing whether the optimum follows the disturbances as the fit predicts, which tests Jud."""

from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._expansion import spread
from socsurrogate._local._prediction import CLOSER, SIGNIFICANT, Prediction
from socsurrogate._local._sampler import Sampler

# The optimum may miss its prediction by this share of the largest predicted move. A larger miss
# must shrink to the second share of itself at a closer look, as second-order terms do.
_MOVE_TOLERANCE = 0.3
_FADES = 0.5
# The v of the steps that give a gradient, where the samples do not set it.
_GRADIENT_WIDTH = 0.003


class FarRun(NamedTuple):
    """A run with disturbances at their magnitudes, and the inputs at their predicted optimum."""

    move: FloatArray  # (n,) in the coordinates of the `Reduction`
    row: FloatArray  # (m,)
    loss: float  # the most that one disturbance costs if the inputs stay put


def optimum_test(model: Prediction, run: Sampler, far: FarRun) -> tuple[bool, FloatArray]:
    """Return whether the optimum is where it should be, and the rows that show where it is.

    Wide samples of a rough plant cannot be widened again, so they are not judged by this.
    """
    r, allowed = model.reduction, _MOVE_TOLERANCE * np.sqrt(far.loss)
    rows = _with_steps(model, run, far.row, r.principal_moves)
    slopes = _unexplained_slopes(model, rows, r.principal_moves)
    if (miss := _root_of_loss(slopes, r.curvatures[0])) <= allowed or model.fit.rough:
        return True, rows
    point = model.points(far.move[None] / CLOSER)
    if not model.fit.space.contains(point) or not len(closer := run(point, "confirm")[0]):
        return True, rows
    # The closer look asks only whether this miss fades, so one direction is enough.
    shares = slopes / r.curvatures[0]
    shares /= np.linalg.norm(shares)
    towards = r.principal_moves @ shares[:, None]
    slope = _unexplained_slopes(model, _with_steps(model, run, closer[0], towards), towards)
    nearer = CLOSER * _root_of_loss(slope, shares**2 @ r.curvatures[0])
    return bool(nearer <= max(allowed, _FADES * miss)), rows


def _root_of_loss(slopes: FloatArray, curvatures: FloatArray) -> float:
    return float(np.sqrt(np.sum(slopes**2 / curvatures) / 2))


def _unexplained_slopes(model: Prediction, rows: FloatArray, steps: FloatArray) -> FloatArray:
    """Return by how much the cost's slopes along `steps` miss the fit's, beyond known errors."""
    r, slopes = model.reduction, model.slope_misses(rows, steps)
    if slopes is None:
        return np.zeros(steps.shape[1])
    known = spread(r.hessian[:, r.u] @ model.moves(rows)[0] @ steps)
    # The steps are as long as the samples are wide, so they have the samples' truncation errors.
    truncation = np.sqrt(np.mean(model.misses(model.fit.nearby()[1])[:, 0] ** 2))
    errors = SIGNIFICANT * (known + np.fmax(model.noise[0], truncation))
    return np.sign(slopes) * np.maximum(np.abs(slopes) - errors, 0)


def _with_steps(model: Prediction, run: Sampler, row: FloatArray, steps: FloatArray) -> FloatArray:
    """Return a row, followed by runs that lie `steps` (nu, k) from it, each one radius long."""
    fit = model.fit
    moves = np.zeros((steps.shape[1], len(model.sizing.basis)))
    moves[:, model.reduction.u] = steps.T
    if not fit.rounds:
        # Splines and differences have a frame that says nothing of a safe width.
        moves *= (_GRADIENT_WIDTH / model.sizing.nonlinearity(moves.T))[:, None]
    point, points = row[: len(fit.point)], []
    for step in model.points(moves) - fit.point:
        inside = [p for p in (point + step, point - step) if fit.space.contains(p)]
        # Narrow samples need only one side, since the curvature is known.
        points += inside[: 1 if fit.clean else 2]
    return np.vstack([row, run(np.reshape(points, (-1, len(point))), "confirm")[0]])
