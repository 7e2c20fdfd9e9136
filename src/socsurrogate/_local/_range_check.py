"""Testing a fit with each disturbance at its real magnitude."""

from collections.abc import Sequence

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._local._far_optimum import FarRun
from socsurrogate._local._prediction import CLOSER, LOOKS, Prediction
from socsurrogate._local._sampler import Sampler

# At a disturbance's magnitude, a measurement may miss by this share of its change plus this many
# times v², and the Lagrangian by these shares of its second and first-order change.
GAIN_TOLERANCE = 0.05
THIRD_ORDER = 3
CURVATURE_TOLERANCE = 0.5
SLOPE_TOLERANCE = 0.01
# A move that leaves the bounds is shortened by the first factor, and one that fails by the second.
WITHIN_BOUNDS = 0.7 ** np.arange(12)
_AFTER_FAILURE = (1.0, 0.5, 0.25)
# An earlier run stands for a disturbance's magnitude if it lies within this factor of it.
SIMILAR_MAGNITUDE = 4


class RangeCheck:
    """Runs with each disturbance at its magnitude, and the inputs at their predicted optimum.

    The sign of a magnitude says which side to take where the bounds allow both. `earlier` (k, nd)
    holds the changes of the disturbances in a journal's runs over the range.
    """

    def __init__(
        self, model: Prediction, run: Sampler, magnitudes: FloatArray, earlier: FloatArray
    ) -> None:
        self.model, self.run = model, run
        self.paths = model.reduction.optimal_moves[0].copy()
        # Only a run that moved one disturbance can stand for its magnitude.
        offsets = earlier[np.count_nonzero(earlier, axis=1) == 1]
        changes = {j: self._change(j, size, offsets[:, j]) for j, size in enumerate(magnitudes)}
        self.runs = self._runs({j: x for j, x in changes.items() if x}, "range")
        moves = self.paths[:, list(self.runs)] * [change for change, _ in self.runs.values()]
        self.change, self.loss = model.change(moves), model.largest_loss(moves)

    def _point(self, j: int, change: float) -> FloatArray:
        return self.model.points(change * self.paths[None, :, j])[0]

    def _within_bounds(self, j: int, changes: Sequence[float]) -> float:
        """Return the longest of `changes`, shortened if need be, that stays within the bounds."""
        space = self.model.fit.space
        nominal = self.model.fit.point[space.n_inputs + j]
        # Rounded as the point will be, so that a journal's point gives the same change again.
        tried = ((nominal + share * x) - nominal for share in WITHIN_BOUNDS for x in changes)
        return next((x for x in tried if space.contains(self._point(j, x))), 0.0)

    def _change(self, j: int, magnitude: float, earlier: FloatArray) -> float:
        wanted = self._within_bounds(j, [magnitude, -magnitude])
        if abs(wanted) < abs(magnitude) / CLOSER:
            # The optimum soon meets a bound, if the fit is right. The free inputs then stay put.
            self.paths[self.model.reduction.u, j] = 0
            wanted = self._within_bounds(j, [magnitude, -magnitude])
        if not wanted or wanted in earlier:
            return wanted
        ratios = earlier / wanted
        similar = earlier[(ratios >= 1 / SIMILAR_MAGNITUDE) & (ratios <= SIMILAR_MAGNITUDE)]
        return self._within_bounds(j, similar[:1].tolist()) or wanted

    def _runs(self, changes: dict[int, float], stage: str) -> dict[int, tuple[float, FloatArray]]:
        """Run each disturbance's change, or a shorter one; return the changes made, with rows."""
        found: dict[int, tuple[float, FloatArray]] = {}
        for share in _AFTER_FAILURE:
            if not (waiting := [j for j in changes if j not in found]):
                break
            points = np.array([self._point(j, share * changes[j]) for j in waiting])
            rows, usable = self.run(points, stage)
            for j, row in zip(np.array(waiting)[usable].tolist(), rows, strict=True):
                if np.isfinite(self.model.misses(row[None])).all():
                    found[j] = share * changes[j], row
        return found

    def _holds(self, j: int, change: float, row: FloatArray) -> bool:
        """Say whether a run misses the fit by no more than the plant's higher terms explain."""
        model, r = self.model, self.model.reduction
        share, move = abs(change / self.runs[j][0]), change * self.paths[:, j]
        rows = model.fit.without_knots(row[None])
        miss, allowance = model.misses(rows)[0], model.allowance(move)
        seen = model.nonlinear_part(rows)[0]
        # A kink makes the fitted curvature far too large, so the smaller of the two counts.
        bend = np.minimum(np.abs(seen), np.abs(seen - miss[1:]))
        size = share * self.change + bend
        v = (bend / (size + allowance[1:] + 1e-300)).max()
        second_order = np.abs(move) @ np.abs(r.hessian[0]) @ np.abs(move) / 2
        allowed = np.append(
            CURVATURE_TOLERANCE * (second_order + share**2 * self.loss)
            + SLOPE_TOLERANCE * abs(r.gradient[0] @ move),
            (GAIN_TOLERANCE + THIRD_ORDER * v**2) * size,
        )
        if model.fit.space.n_inputs + j in model.fit.rough_disturbances:
            allowed[0] = np.inf  # The fit leaves out what this disturbance costs by itself.
        return bool((np.abs(miss) <= allowed + allowance).all())

    def missed(self) -> tuple[int, ...]:
        """Return the disturbances for which the fit holds neither at their magnitude nor closer.

        Narrow samples get one closer look: slopes that hold only within a sixteenth of the range
        are not the ones that matter.
        """
        runs = self.runs
        for looks_left in reversed(range(LOOKS if self.model.fit.rough else 2)):
            missed = {j: x for j, (x, row) in runs.items() if not self._holds(j, x, row)}
            if not missed or not looks_left:
                break
            closer = {j: self._within_bounds(j, [x / CLOSER]) for j, x in missed.items()}
            runs = self._runs({j: x for j, x in closer.items() if x}, "confirm")
        return tuple(missed)

    def least_linear(self) -> tuple[int, float]:
        """Return the disturbance whose measurements are farthest from linear, and how far."""
        rows = np.array([row for _, row in self.runs.values()])
        bends = self.model.nonlinear_part(rows) / (self.change + self.model.noise[1:] + 1e-300)
        sizes = np.linalg.norm(bends, axis=1)
        return list(self.runs)[sizes.argmax()], float(sizes.max())

    def far_run(self, j: int) -> FarRun:
        """Return the run at a disturbance's magnitude."""
        change, row = self.runs[j]
        return FarRun(change * self.paths[:, j], row, self.loss)
