"""Choosing the best measurements."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from socsurrogate._common.arrays import checked_count
from socsurrogate.soc._constraints import Group, Measurements, Prices, rules
from socsurrogate.soc._leaders import Leaders
from socsurrogate.soc._models import Model, check_full_rank
from socsurrogate.soc._objective import objective
from socsurrogate.soc._results import Ranking
from socsurrogate.soc._search import search


def select(
    model: Model,
    size: int | None = None,
    top: int = 10,
    criterion: str = "worst_case",
    include: Measurements = (),
    exclude: Measurements = (),
    time_limit: float | None = None,
    *,
    groups: Sequence[Group] = (),
    prices: Prices | None = None,
    budget: float | None = None,
    constraints: Any = (),
    method: str = "exact_local",
    hessian: bool = True,
    backend: str = "branch_and_bound",
    progress: bool | None = None,
) -> Ranking:
    """Find the best `top` subsets of `size` measurements."""
    check_full_rank(model)
    size = model.nu if size is None else checked_count("size", size)
    goal = objective(model, criterion, method, hessian)
    allowed = rules(model.measurements, include, exclude, groups, prices, budget, constraints)
    allowed.check_size(size, model.nu)
    leaders = Leaders(size, checked_count("top", top), allowed, goal.values, goal.problem.regular)
    deadline = np.inf if time_limit is None else time.monotonic() + time_limit
    optimal = search(goal.problem, goal.spectral, leaders, deadline) == np.inf
    if not len(leaders.best[0]):
        raise ValueError(f"No allowed subset of size {size} can control the plant.")
    found = goal.describe(*leaders.best, allowed.prices)
    return Ranking(found, size, criterion, optimal, 0.0 if optimal else 1.0)
