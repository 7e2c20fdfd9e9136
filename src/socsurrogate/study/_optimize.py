"""The first step: finding the nominal optimum of a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate import _local
from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing
from socsurrogate._declaration import constraints_of
from socsurrogate._expressions import Formulas
from socsurrogate._results import Optimum, SearchHistory
from socsurrogate._translation import nominal_point, space_around
from socsurrogate.study._earlier import Diverged
from socsurrogate.study._neighbourhood import Neighbourhood
from socsurrogate.study._plant import Plant

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

# An error names the constraints that are missed by this share of the largest miss.
_WORTH_NAMING = 1e-4


def optimize_model(plant: Plant, seed: int, options: Mapping[str, Any]) -> Optimum:
    """Minimize the cost of a study's model at the nominal disturbances."""
    study = plant.study
    bounds = np.array([one.bounds for one in study.inputs.values()], dtype=float)
    budget = _local.search_budget(len(bounds), len(study.disturbances), plant.remaining)
    settings: dict[str, Any] = {"max_evals": budget, "rng": seed}
    starts = [one.start for one in study.inputs.values()]
    if any(start is not None for start in starts):
        middle = bounds.mean(axis=1)
        settings["x0"] = [m if s is None else s for s, m in zip(starts, middle, strict=True)]
    settings |= options
    with suppress(Diverged), plant.before_new_runs([] if "samples" in options else ["optimize"]):
        return _search(study, plant.evaluate, lambda: plant.formulas, bounds, settings)
    rows = _spare_at_nominal(plant, "optimize", bounds)
    if len(rows) and (shown := _shown_by_journal(plant, seed, bounds, rows)):
        return shown
    if len(rows):
        settings["samples"] = _local.as_samples(plant.formulas, rows, len(bounds))
    found = _search(study, plant.evaluate, lambda: plant.formulas, bounds, settings)
    used = f" The search also used {len(rows)} runs from the journal." * bool(len(rows))
    return replace(found, message=found.message + used)


def _spare_at_nominal(plant: Plant, stage: str, bounds: FloatArray) -> FloatArray:
    """Return the rows of other studies' runs in a stage that this study could have made."""
    points, n = plant.spare([stage]), len(bounds)
    nominal = [one.nominal for one in plant.study.disturbances.values()]
    within = ((bounds[:, 0] <= points[:, :n]) & (points[:, :n] <= bounds[:, 1])).all(axis=1)
    return plant.evaluate(points[within & (points[:, n:] == nominal).all(axis=1)], stage)[0]


def earlier_samples(plant: Plant) -> _local.Earlier:
    """Return the rows that other studies have left in the journal near their optimum."""
    locating, _ = plant.evaluate(plant.spare(["locate", "probe"]), "locate")
    return _local.Earlier(locating, plant.evaluate(plant.spare(["sample"]), "sample")[0])


def _shown_by_journal(
    plant: Plant, seed: int, bounds: FloatArray, searched: FloatArray
) -> Optimum | None:
    """Return the optimum that another study found, if its samples show that it is this one's."""
    study, earlier = plant.study, earlier_samples(plant)
    # A study measures the noise right at its optimum.
    if not len(lines := _spare_at_nominal(plant, "noise", bounds)):
        return None
    point, problem = (
        lines[-1, : len(plant.formulas.variables)],
        _local.Problem(plant.formulas, seed, movable=True),
    )
    fit = _local.shown_optimum(problem, space_around(study, point), point, earlier, searched)
    if fit is None:
        return None
    inputs = dict(zip(study.inputs, fit.point.tolist(), strict=False))
    found = Optimum(inputs, np.nan, solver="journal", message="Found from the journal's runs.")
    return Neighbourhood(study, plant, found, fit).optimum


def _search(
    study: Study,
    evaluate: _local.Evaluate,
    bound_formulas: Callable[[], Formulas],
    bounds: FloatArray,
    settings: Mapping[str, Any],
) -> Optimum:
    nominal = nominal_point(study, dict.fromkeys(study.inputs, 0.0))[len(bounds) :]
    equality = np.array([c.equality for c in constraints_of(study)], dtype=bool)
    found = _local.search(evaluate, bound_formulas, bounds, nominal, equality, settings)
    constraints = bound_formulas().constraints
    if found.history.failed.all():
        raise ValueError(
            "The cost or a constraint was undefined in every run. Look for a division by zero, "
            "or a root or logarithm of a negative number."
        )
    violation = np.empty(len(equality))
    violation[~equality], violation[equality] = found.g, np.abs(found.h)
    if not found.feasible:
        missed = [
            f"{c.text!r} by {v:.4g}"
            for c, v in zip(constraints, violation, strict=True)
            if v > _WORTH_NAMING * violation.max()
        ]
        raise ValueError(
            f"The problem appears infeasible: none of {found.nfev} runs met every constraint, and "
            f"the nearest misses {listing(missed)}. Relax a constraint, widen the bounds, or "
            "give each input a feasible start."
        )
    active = [constraints[i] for i in np.flatnonzero(~equality)[list(found.active)]]
    active += [c for c in constraints if c.equality]
    pinned = [name for name, side in zip(study.inputs, found.active_bounds, strict=True) if side]
    failed = int(found.history.failed.sum())
    failures = f", of which {failed} failed" if failed else ""
    return Optimum(
        dict(zip(study.inputs, found.x.tolist(), strict=True)),
        float(found.fun),
        tuple(dict.fromkeys([*(c.variable for c in active), *pinned])),
        disturbances=dict(zip(study.disturbances, nominal.tolist(), strict=True)),
        solver=found.solver,
        message=f"Found in {found.nfev} runs{failures}, "
        f"with {_SOLVERS[found.solver]} on the surrogate." + _ENDINGS.get(found.status, ""),
    )


_SOLVERS = {"ipopt": "Ipopt", "scipy": "SciPy"}
_ENDINGS = {
    "blocked": " The search ended beside runs that fail.",
    "flat": " The search found the cost flat in some direction.",
    "max_evals": " The search spent its runs before it converged.",
}


def search_history(plant: Plant) -> SearchHistory | None:
    """Return the cost and the violation of each of the optimizer's runs."""
    points = plant.points_of("optimize")
    if not len(points):
        return None
    rows, usable = plant.evaluate(points, "optimize")
    excess = plant.formulas.excesses(rows)
    equality = [c.equality for c in plant.formulas.constraints]
    cost, violation = np.full((2, len(points)), np.nan)
    cost[usable] = plant.formulas.costs(rows)
    violation[usable] = np.where(equality, np.abs(excess), excess).max(axis=1, initial=0)
    return SearchHistory(cost, violation)
