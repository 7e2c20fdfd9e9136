"""The runs of a whole-range model: their budget, their record, and where they fail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._nominal import Nominal

# Which chart a run belongs to: that near the optima, that of poor structures, or none.
NEAR, FAR, FAILED = 0, 1, -1
_NUDGE = 1e-3  # towards the nominal point: a failure that this cures belongs to no region
_MOST_RETRIES = 3  # leaves one false region in 600 points if a fifth of the runs fail at random


@dataclass(frozen=True, eq=False)
class RangeRuns:
    """The N runs that a model is fitted to."""

    points: FloatArray  # (N, n + nd)
    values: FloatArray  # (N, nv), NaN where the run failed
    tiers: np.ndarray  # (N,): NEAR, FAR or FAILED

    def __add__(self, other: RangeRuns) -> RangeRuns:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return RangeRuns(*(np.concatenate(pair) for pair in pairs))

    def take(self, rows: np.ndarray) -> RangeRuns:
        """Return some of the runs."""
        return RangeRuns(self.points[rows], self.values[rows], self.tiers[rows])


class FailingRegion:
    """The points that lie nearer to a confirmed failure than to any run that worked."""

    def __init__(self, runs: RangeRuns) -> None:
        spread, failed = runs.points.std(axis=0), runs.tiers == FAILED
        self._scale = np.where(spread > 0, spread, 1.0)
        x = runs.points / self._scale
        self._trees = [KDTree(x[~failed]), KDTree(x[failed])] if failed.any() else []

    def nearness(self, points: FloatArray) -> FloatArray:
        """Return 0 at a good run, 1 at a failed one, and 0.5 halfway between them."""
        if not self._trees:
            return np.zeros(len(points))
        good, failed = (tree.query(points / self._scale)[0] for tree in self._trees)
        return good / (good + failed + 1e-300)

    def holds(self, points: FloatArray) -> np.ndarray:
        """Say which points are expected to fail."""
        return self.nearness(points) > 0.5


class RunLog:
    """Makes runs within a budget. `run` maps points to values, with NaN for a failure."""

    def __init__(
        self, nominal: Nominal, run: Callable[[FloatArray], FloatArray], budget: int
    ) -> None:
        self.nominal, self._run, self.remaining = nominal, run, budget
        self.runs = RangeRuns(nominal.point[None], nominal.values[None], np.array([NEAR]))
        self.n_left_out, self._fails_at_random = 0, False

    def record(self, points: FloatArray, tier: int) -> tuple[FloatArray, FloatArray]:
        """Run points for a chart and keep them. Return them as run, with their values."""
        nominal = self.nominal
        points = points.clip(nominal.space.lower, nominal.space.upper)
        values = np.full((len(points), len(nominal.values)), np.nan)
        tried = np.arange(len(points))[: self.remaining]
        values[tried] = self.spend(points[tried])
        # Some simulators fail at single points, so an unexpected failure is tried once more, and
        # every failure several times once such a try has helped.
        expected = FailingRegion(self.runs).holds(points[tried])
        for attempt in range(_MOST_RETRIES):
            doubtful = self._fails_at_random | (~expected & (attempt == 0))
            again = tried[np.isnan(values[tried, 0]) & doubtful][: self.remaining]
            points[again] += _NUDGE * (nominal.point - points[again])
            values[again] = self.spend(points[again])
            self._fails_at_random |= not np.isnan(values[again, 0]).all()
        tiers = np.where(np.isnan(values[:, 0]), FAILED, tier)
        self.runs += RangeRuns(points, values, tiers).take(tried)
        return points, values

    def spend(self, points: FloatArray) -> FloatArray:
        """Run points that no chart is to be fitted to."""
        self.remaining -= len(points)
        return self._run(points) if len(points) else np.zeros((0, len(self.nominal.values)))

    def leave_out(self, points: FloatArray) -> None:
        """Fit no chart to the runs at these points."""
        self.n_left_out += len(points)
        self.runs = self.runs.take(~(self.runs.points[:, None] == points).all(axis=2).any(axis=1))
