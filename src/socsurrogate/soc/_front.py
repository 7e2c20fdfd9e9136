"""The least loss for each number of measurements, or for each price."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import check_choice
from socsurrogate._common.tables import Table
from socsurrogate.soc._constraints import Group, Measurements, Prices, Rules, rules
from socsurrogate.soc._models import Model
from socsurrogate.soc._objective import objective
from socsurrogate.soc._results import (
    CRITERIA,
    Ranking,
    Structure,
    Structures,
    structure_table,
)
from socsurrogate.soc._select import controllable
from socsurrogate.soc._solve import Outcome, Solver

# Prices, and losses, that differ by less than this share count as equal.
_RESOLUTION = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Front(Structures):
    """The best structure for each size or price, in rising order. A sequence of `Structure`.

    Attributes
    ----------
    structures : tuple of Structure
    against : {"size", "price"}
    criterion : str
    optimal : bool
        Whether every search finished.
    rankings : dict of int to Ranking
        The `top` structures of each size. Empty for a front against price.
    baseline : Structure or None
        As for `Ranking`.
    """

    structures: tuple[Structure, ...]
    against: str
    criterion: str
    optimal: bool
    rankings: dict[int, Ranking]
    baseline: Structure | None = field(default=None, kw_only=True)

    def _title(self) -> str:
        proof = "" if self.optimal else " (search stopped early)"
        return f"Best {CRITERIA[self.criterion]} against {self.against}{proof}"

    def _table(self) -> Table:
        return structure_table(
            "size", [len(s.indices) for s in self], self.structures, self.baseline
        )


def pareto_front(
    model: Model,
    *,
    against: str = "size",
    sizes: Iterable[int] | None = None,
    top: int = 1,
    criterion: str = "worst_case",
    include: Measurements = (),
    exclude: Measurements = (),
    time_limit: float | None = None,
    groups: Sequence[Group] = (),
    prices: Prices | None = None,
    budget: float | None = None,
    constraints: Any = (),
    method: str = "exact_local",
    hessian: bool = True,
    backend: str = "branch_and_bound",
    progress: bool | None = None,
) -> Front:
    """Find what each further measurement, or each further sum of money, buys.

    Each search starts from the result of the one before.

    Parameters
    ----------
    model : LocalModel or GlobalModel
    against : {"size", "price"}
        "size" gives the best structure of each size. "price" needs `prices`, and gives every
        structure that is better than all cheaper ones and no worse than any of its price.
    sizes : iterable of int, optional
        By default, every size that the constraints allow.
    top : int
        How many structures of each size go into `Front.rankings`.
    time_limit : float, optional
        Seconds for the whole front. After that, or after Ctrl-C, each remaining size gets a
        quick guess and its proven gap, and a front against price lacks its cheap end.
    criterion, include, exclude, groups, prices, budget, constraints
        As in `select`.
    method, hessian, backend, progress
        As in `select`.

    Returns
    -------
    Front
    """
    check_choice("against", against, ("size", "price"))
    model, top = controllable(model, criterion, hessian), checked_count("top", top)
    goal = objective(model, criterion, method, hessian)
    allowed = rules(model.measurements, include, exclude, groups, prices, budget, constraints)
    if against == "price" and (prices is None or top != 1):
        raise ValueError("A front against price needs prices, one per measurement, and top=1.")
    if sizes is None:
        wanted = [n for n in range(goal.least_size, model.ny + 1) if not allowed.obstacle(n)]
    else:
        wanted = sorted({checked_count("Each of sizes", size) for size in sizes})
        if not wanted:
            raise ValueError("sizes is empty; give at least one size, or None for all.")
        for size in wanted:
            goal.check_size(size)
            allowed.check_size(size)
    rankings: dict[int, Ranking] = {}
    with Solver(goal, backend, time_limit, progress) as solver:
        if against == "price":
            found, optimal = _against_price(solver, allowed, wanted)
        else:
            optimal, hint = True, None
            for size in wanted:
                outcome = solver.solve(allowed, size, top, hint=hint)
                optimal &= outcome.optimal
                if len(outcome.values):
                    rankings[size], hint = solver.ranking(outcome, allowed), outcome.subsets[0]
                elif sizes is not None and outcome.optimal:
                    raise solver.failure(f"subset of size {size}", allowed, proven=True)
            found = [ranking[0] for ranking in rankings.values()]
    if not found:
        raise solver.failure("subset", allowed, optimal)
    return Front(tuple(found), against, criterion, optimal, rankings, baseline=goal.baseline)


def _against_price(
    solver: Solver, allowed: Rules, sizes: list[int]
) -> tuple[list[Structure], bool]:
    """Lower the budget to just below each best structure's price, until nothing is affordable."""
    prices, goal = allowed.prices, solver.goal
    assert prices is not None
    step = _RESOLUTION * (prices.max() or 1.0)
    # A smaller budget cannot lower a size's loss, so earlier searches bound the later ones.
    floors = dict.fromkeys(sizes, 0.0)
    known: dict[int, Outcome] = {}
    front: list[tuple[float, Structure]] = []
    budget = float(prices.sum())
    while budget >= 0:
        current = allowed.with_limit("the budget", prices, budget)
        least, winner, optimal = np.inf, None, True
        for size in sorted(floors, key=lambda size: (floors[size], -size)):
            if floors[size] >= least or current.obstacle(size):
                continue
            outcome = known.get(size)
            if outcome is None or prices[outcome.subsets[0]].sum() > budget:
                hint = None if outcome is None else outcome.subsets[0]
                outcome = solver.solve(current, size, 1, least / goal.loss(1.0, size), hint)
                optimal &= outcome.optimal
            loss = goal.loss(outcome.values[0], size) if len(outcome.values) else least
            floors[size] = loss
            if len(outcome.values):
                known[size] = outcome
            if loss < least:
                least, winner = loss, outcome
        if winner is None:
            return [structure for _, structure in reversed(front)], optimal
        while front and least <= front[-1][0] * (1 + _RESOLUTION):
            front.pop()
        front.append((least, solver.ranking(winner, allowed)[0]))
        budget = float(prices[winner.subsets[0]].sum()) - step
        if solver.stopped:
            return [structure for _, structure in reversed(front)], False
    return [structure for _, structure in reversed(front)], True
