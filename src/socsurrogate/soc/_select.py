"""Choosing the best measurements of a given number."""

import warnings
from collections.abc import Sequence
from typing import Any

from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import listing
from socsurrogate.soc._constraints import Group, Measurements, Prices, rules
from socsurrogate.soc._derived import (
    check_full_rank,
    gain_rank,
)
from socsurrogate.soc._inputs import select_inputs
from socsurrogate.soc._models import LocalModel, Model, check_model
from socsurrogate.soc._objective import objective
from socsurrogate.soc._results import Ranking
from socsurrogate.soc._solve import Solver


def controllable(model: Model, criterion: str, hessian: bool) -> Model:
    """Return the model, under the singular value rule cut down to inputs of full rank."""
    check_model(model)
    if criterion == "min_singular_value" and 0 < gain_rank(model) < model.nu:
        choice = select_inputs(model, 1, hessian=hessian)[0]
        warnings.warn(
            f"Gy is rank deficient (rank {gain_rank(model)} for {model.nu} inputs), so only "
            f"{listing(choice.names)} are used for control and the other inputs stay constant. "
            "soc.select_inputs lists the alternatives.",
            UserWarning,
            stacklevel=3,
        )
        return choice.model
    check_full_rank(model)
    return model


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
    """Find the best subsets of the measurements, with proof that none is better.

    The search combines the bidirectional branch and bound of Kariwala and Cao (2009) with a
    convex relaxation. Losses that agree to about nine digits are tied, and the subset with the
    lower indices comes first. Subsets that cannot control every input are never listed.

    Parameters
    ----------
    model : LocalModel or GlobalModel
    size : int, optional
        Measurements in each subset. By default one per input.
    top : int
        How many subsets to return.
    criterion : {"worst_case", "average", "min_singular_value"}
        The last maximizes σmin(S Gy Juu^-½), where S divides each measurement by its span,
        |F| Wd + Wn. If Gy is rank deficient it warns and uses the best of `select_inputs`.
    include, exclude : sequence of str or int
        Measurements, by name or position, that every subset holds or that none holds.
    time_limit : float, optional
        Seconds after which to return the best subsets so far, with ``optimal=False`` and a
        proven `gap`. Ctrl-C does the same, but under a limit of 0 it interrupts as usual.
    groups : sequence of Group
        Limits on how many measurements come from each group.
    prices : mapping or array_like of shape (ny,), optional
        The price of each measurement.
    budget : float, optional
        The most that a subset may cost.
    constraints : scipy.optimize.LinearConstraint or a sequence of them
        Any linear constraints on the vector that is 1 for a chosen measurement and else 0.
    method : {"exact_local", "nullspace", "extended_nullspace"}
        How each subset is combined. From nu + nd measurements on, the nullspace methods agree
        and list only subsets that can give H F = 0. Below that, only the extended one applies.
    hessian : bool
        False leaves Juu^-½ out of the minimum singular value rule.
    backend : {"branch_and_bound", "miqp"}
        "miqp" solves the formulation of Yelchuru and Skogestad (2012) with PySCIPOpt. It is far
        slower, and exact only to the solver's tolerances.
    progress : bool, optional
        Whether a search of over a second shows its progress. By default it does on a terminal.

    Returns
    -------
    Ranking

    Raises
    ------
    ValueError
        If no subset meets the constraints and can control the plant.
    TimeoutError
        If the time ran out before any such subset was found.
    """
    model = controllable(model, criterion, hessian)
    goal = objective(model, criterion, method, hessian)
    size = goal.least_size if size is None else checked_count("size", size)
    allowed = rules(model.measurements, include, exclude, groups, prices, budget, constraints)
    goal.check_size(size)
    allowed.check_size(size)
    with Solver(goal, backend, time_limit, progress) as solver:
        outcome = solver.solve(allowed, size, checked_count("top", top))
    if not len(outcome.values):
        raise solver.failure(f"subset of size {size}", allowed, outcome.optimal)
    return solver.ranking(outcome, allowed)


def check_options(
    measurements: Sequence[str],
    *,
    include: Measurements = (),
    exclude: Measurements = (),
    groups: Sequence[Group] = (),
    prices: Prices | None = None,
    budget: float | None = None,
    constraints: Any = (),
    backend: str = "branch_and_bound",
    time_limit: float | None = None,
) -> None:
    """Refuse options that `select` would refuse, before any effort is spent on a model.

    Parameters
    ----------
    measurements : sequence of str
        The names of the candidates. With none, only `backend` and `time_limit` are checked.
    include, exclude, groups, prices, budget, constraints, backend, time_limit
        As in `select`.
    """
    if len(measurements):
        rules(tuple(measurements), include, exclude, groups, prices, budget, constraints)
    stand_in = LocalModel(Gy=1, Gyd=0, Juu=1, Jud=0, Wd=1, Wn=1)
    select(stand_in, backend=backend, time_limit=time_limit)
