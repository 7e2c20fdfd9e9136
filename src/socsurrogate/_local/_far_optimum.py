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
# If one step suggests less than this share of that, the other directions are not tried.
_CLEARLY_WITHIN = 0.25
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
    rows = far.row[None]
    if model.fit.clean and (nu := len(r.active.free)) > 1:
        # One step that has an equal share of every direction shows whether more are needed.
        shares = np.copysign(r.curvatures[0] ** -0.5, r.Juu[0] @ far.move[r.u] @ r.principal_moves)
        rows, miss = _along(model, run, far.row, shares)
        if len(rows) > 1 and miss * np.sqrt(nu) <= _CLEARLY_WITHIN * allowed:
            return True, rows
    rows = with_all_steps(model, run, rows)
    slopes = _unexplained_slopes(model, rows, r.principal_moves)
    if (miss := _root_of_loss(slopes, r.curvatures[0])) <= allowed or model.fit.rough:
        return True, rows
    point = model.points(far.move[None] / CLOSER)
    if not model.fit.space.contains(point) or not len(closer := run(point, "confirm")[0]):
        return True, rows
    # The closer look asks only whether this miss fades, so one direction is enough.
    _, nearer = _along(model, run, closer[0], slopes / r.curvatures[0])
    return bool(CLOSER * nearer <= max(allowed, _FADES * miss)), rows


def with_all_steps(model: Prediction, run: Sampler, rows: FloatArray) -> FloatArray:
    """Add the steps that a far run, and the step after it if any, lack for a whole gradient."""
    r, steps = model.reduction, model.reduction.principal_moves
    if len(rows) > 1:
        taken = np.linalg.solve(steps, np.diff(model.moves(rows)[:2, r.u], axis=0)[0])
        steps = np.delete(steps, np.abs(taken).argmax(), axis=1)
    return np.vstack([rows, _with_steps(model, run, rows[0], steps)[1:]])


def _along(
    model: Prediction, run: Sampler, row: FloatArray, shares: FloatArray
) -> tuple[FloatArray, float]:
    """Step from a run by `shares` of the principal moves; return the rows and the root of loss."""
    r, shares = model.reduction, shares / np.linalg.norm(shares)
    towards = r.principal_moves @ shares[:, None]
    rows = _with_steps(model, run, row, towards)
    slope = _unexplained_slopes(model, rows, towards)
    return rows, _root_of_loss(slope, shares**2 @ r.curvatures[0])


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
