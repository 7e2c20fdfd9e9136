"""Running one search under a clock, with progress, and turning its outcome into a ranking."""

import sys
import time
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from socsurrogate._common.names import check_choice
from socsurrogate.soc._constraints import Rules
from socsurrogate.soc._linalg import IntArray
from socsurrogate.soc._miqp import Miqp
from socsurrogate.soc._objective import Objective
from socsurrogate.soc._results import Ranking
from socsurrogate.soc._search import Leaders, Search

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2
# How far past its limit a search may run when it has nothing to return yet.
_GRACE_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """The best subsets found, and a value that no unexplored subset is below."""

    subsets: IntArray
    values: np.ndarray
    bound: float

    @property
    def optimal(self) -> bool:
        return self.bound == np.inf

    @property
    def gap(self) -> float:
        if not len(self.values):
            return 1.0
        return float(1 - self.bound / self.values[-1]) if self.bound < self.values[-1] else 0.0


def checked_time_limit(time_limit: float | None) -> float:
    """Return the seconds that a search may take."""
    limit: Any = np.inf if time_limit is None else time_limit
    if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) >= 0:
        raise ValueError(f"time_limit must be None or seconds, zero or more; got {limit!r}.")
    return float(limit)


class Solver:
    """Runs searches that share an objective, a time limit and a progress line."""

    def __init__(
        self, goal: Objective, backend: str, time_limit: float | None, progress: bool | None
    ) -> None:
        check_choice("backend", backend, ("branch_and_bound", "miqp"))
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.goal, self.backend = goal, backend
        self.progress = on_terminal if progress is None else progress
        self.interrupted = False
        self._seconds = checked_time_limit(time_limit)
        self._deadline = time.monotonic() + self._seconds
        self._next_refresh = time.monotonic() + _QUIET_SECONDS
        self._line: Any = None

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *_: object) -> None:
        if self._line is not None:
            self._line.close()

    @property
    def stopped(self) -> bool:
        return self.interrupted or time.monotonic() >= self._deadline

    def solve(
        self,
        rules: Rules,
        size: int,
        top: int,
        cutoff: float = np.inf,
        hint: IntArray | None = None,
    ) -> Outcome:
        """Search for the best subsets of value up to `cutoff`, starting near `hint` if given."""
        goal = self.goal
        leaders = Leaders(goal.problem, goal.values, rules, size, top, cutoff)
        latest = max(self._deadline, time.monotonic()) + _GRACE_SECONDS
        search: Search | Miqp
        if self.backend == "miqp":
            search = Miqp(goal.relaxed(size), goal.spectral, leaders, self._deadline, latest)
        else:
            search = Search(goal.relaxed(size), goal.spectral, leaders, hint)

        def stop() -> bool:
            now = time.monotonic()
            if self.progress and now >= self._next_refresh:
                self._next_refresh = now + _REFRESH_SECONDS
                self._show(size, search.visited, Outcome(*leaders.best, search.bound))
            return self.stopped and (self.interrupted or len(leaders.best[1]) > 0 or now > latest)

        try:
            search.run(stop)
        except KeyboardInterrupt:
            # With no time given there is no wait to cut short, so Ctrl-C is meant for the caller.
            if not self._seconds:
                raise
            self.interrupted = True
        return Outcome(*leaders.best, search.bound)

    def _show(self, size: int, visited: int, outcome: Outcome) -> None:
        if self._line is None:
            from tqdm import tqdm

            self._line = tqdm(bar_format="{desc} [{elapsed}]", leave=False)
        found = "nothing found yet"
        if len(outcome.values):
            best = self.goal.loss(outcome.values[0], size)
            found = f"best loss {best:.5g}, gap {100 * outcome.gap:.2g} %"
        self._line.set_description_str(
            f"Searching size {size}: {visited:,} nodes, {found} (Ctrl-C keeps the best so far)"
        )

    def ranking(self, outcome: Outcome, rules: Rules) -> Ranking:
        """Describe the subsets of an outcome."""
        found = self.goal.describe(outcome.subsets, outcome.values, rules.prices)
        size = outcome.subsets.shape[1]
        return Ranking(
            found,
            size,
            self.goal.criterion,
            outcome.optimal,
            outcome.gap,
            baseline=self.goal.baseline,
        )

    def failure(self, what: str, rules: Rules, proven: bool) -> BaseException:
        """Return the error for a search that found no subset at all."""
        if self.interrupted:
            return KeyboardInterrupt()
        if not proven:
            return TimeoutError(f"No allowed {what} was found in time; raise time_limit.")
        needs = [*rules.labels, "has a gain of full rank"]
        if rules.include.any() or rules.exclude.any():
            needs.insert(0, "respects include and exclude")
        if self.goal.method == "nullspace":
            needs.append("can give H F = 0")
        demands = "; ".join(f"meets {need}" if need in rules.labels else need for need in needs)
        return ValueError(f"No {what} does all of this: {demands}. Relax one, or change the size.")
