"""The whole search: a first design, the optional global phase, and local searches."""

import numpy as np
from scipy.spatial.distance import cdist

from socsurrogate._common.arrays import FloatArray
from socsurrogate.doe import latin_hypercube
from socsurrogate.surropt._local import LocalSearch, Stage
from socsurrogate.surropt._runs import Runs
from socsurrogate.surropt._settings import Settings

_MOST_RESTARTS = {"infeasible": 3, "failed": 3, "blocked": 1}
_DISTINCT = 0.15


class Strategy:
    """Decide where local searches start, and when to stop starting them."""

    def __init__(
        self, runs: Runs, settings: Settings, rng: np.random.Generator, start: FloatArray | None
    ) -> None:
        self.runs, self.settings, self.rng, self.start = runs, settings, rng, start
        self.searches: list[LocalSearch] = []

    def run(self) -> Stage[None]:
        """Search until nothing more is worth trying; the caller enforces the budget."""
        yield from self._first_design()
        centre: int | None = self._best()
        while centre is not None:
            search = LocalSearch(self.runs, self.settings, self.rng, centre)
            self.searches.append(search)
            first = len(self.runs)
            search.outcome = yield from search.run()
            centre = yield from self._next_start(moved=len(self.runs) > first)

    def _best(self) -> int:
        return int(self.runs.ranked(self.leader().tolerance if self.searches else 0.0)[0])

    def leader(self) -> LocalSearch:
        """Return the search that has got furthest."""

        def standing(search: LocalSearch) -> tuple[bool, float]:
            if search.is_feasible(search.centre):
                return False, self.runs.outputs[search.centre, 0]
            return True, float(np.flatnonzero(self.runs.ranked(0.0) == search.centre)[0])

        return min(self.searches, key=standing)

    def _spread(self, n: int) -> FloatArray:
        cube = np.tile([0.0, 1.0], (self.runs.n_inputs, 1))
        inside = self.runs.points[((self.runs.points >= 0) & (self.runs.points <= 1)).all(axis=1)]
        return latin_hypercube(cube, n, existing=inside if len(inside) else None, rng=self.rng)[-n:]

    def _first_design(self) -> Stage[None]:
        d = self.runs.n_inputs
        if self.start is not None and not self.runs.has(self.start):
            yield self.start[None]
        size = self.settings.n_initial
        if size is None:
            size = 0 if self.start is not None else d + 2 - len(self.runs.usable)
        if size > 0:
            yield self._spread(size)
        while not len(self.runs.usable):
            yield self._spread(max(d + 1, len(self.runs) // 4, self.settings.batch_size or 1))

    def _next_start(self, moved: bool) -> Stage[int | None]:
        """Return the run from which to search again, if there is reason to."""
        leader = self.leader()
        best = self._best()
        if moved and leader.is_feasible(best):
            gap = self.runs.outputs[leader.centre, 0] - self.runs.outputs[best, 0]
            slack = np.abs(leader.multipliers) @ leader.tolerance
            if not leader.is_feasible(leader.centre) or gap > 100 * leader.least_gain + 2 * slack:
                return best
        if len(self.searches) > _MOST_RESTARTS.get(leader.outcome, 0):
            return None
        first = len(self.runs)
        yield self._spread(self.runs.n_inputs + 2)
        fresh = [row for row in self.runs.ranked(leader.tolerance) if row >= first]
        if not fresh:
            return None
        ends = np.array([search.point for search in self.searches])
        distinct = cdist(self.runs.points[fresh], ends, "chebyshev").min(axis=1) > _DISTINCT
        return int(fresh[distinct.argmax()])
