"""Ranking by the global method of Ye, Cao and Yuan, from the optima of many scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate import soc
from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._pairing import paired
from socsurrogate.study._scenarios._draws import scenario_table
from socsurrogate.study._scenarios._limits import check_constraint_noise, optima_of, optima_warnings
from socsurrogate.study._scenarios._lockstep import Simulated
from socsurrogate.study._scenarios._outcome import solve
from socsurrogate.study._scenarios._probe import probe
from socsurrogate.study._scenarios._surrogate import sample_limit, solve_on_kriging
from socsurrogate.study._steps import with_prices

if TYPE_CHECKING:
    from socsurrogate.study._result import Result
    from socsurrogate.study._study import Study

_DEFAULT_SCENARIOS = 256
_SAME_LOSS = 1.002
_SCENARIOS_PER_DISTURBANCE = 5
_MOST_LEFT_OUT = 0.2


@dataclass(frozen=True)
class GlobalPlan:
    """The checked options of the global method, with its scenarios drawn."""

    scenarios: FloatArray
    surrogate: int | None
    seed: int
    constraint_noise: Mapping[str, float]


def plan_global(
    study: Study,
    seed: int,
    *,
    scenarios: Any = None,
    kind: str | None = None,
    surrogate: bool | int = False,
    constraint_noise: Mapping[str, float] | None = None,
) -> GlobalPlan:
    """Check the options of `Study.rank_globally` before any run is spent."""
    check_constraint_noise(study, constraint_noise or {})
    table = scenario_table(study, scenarios, kind, _DEFAULT_SCENARIOS, [seed, 7, 0])
    return GlobalPlan(table, sample_limit(study, surrogate), seed, constraint_noise or {})


def rank_globally(
    plant: Simulated,
    result: Result,
    plan: GlobalPlan,
    sizes: list[int],
    top: int,
    selection: Mapping[str, Any],
) -> Result:
    """Return the result with rankings from the optimal measurements of the scenarios."""
    study, calls, scenarios = plant.study, plant.runner.n_calls, plan.scenarios
    plant.begin("reoptimize")
    nominal = probe(plant, result)
    no_errors = np.zeros((len(scenarios), 0, len(nominal.values)))
    if plan.surrogate is None:
        outcome, check = solve(nominal, scenarios, [], no_errors, plant), None
    else:
        outcome, check = solve_on_kriging(
            plant, nominal, scenarios, [], no_errors, plan.surrogate, plan.seed
        )
    outcome.require_optimum(len(scenarios), plant.failure_reason())
    optima = optima_of(study, nominal, scenarios, outcome.optima, plan.constraint_noise, check)
    notes = [*optima_warnings(optima, plant.failure_reason()), *plant.notes()]
    count, local = int(optima.found.sum()), nominal.model
    enough = count > len(nominal.d)
    if count < _SCENARIOS_PER_DISTURBANCE * len(nominal.d):
        notes.append(
            f"{count} optimized scenarios are few for {len(nominal.d)} disturbances: H is fitted "
            "to them, so its loss may be much too low. Add scenarios, and validate."
        )
    settled = optima.status.count("optimal") >= (1 - _MOST_LEFT_OUT) * len(scenarios)
    result = replace(
        result,
        optima=optima,
        validation=None,
        reliable=result.reliable and enough and settled and (check is None or check.passed),
        warnings=(*_local_warnings(result), *notes),
        n_runs=result.n_runs + plant.runner.n_calls - calls,
    )
    if local is None:
        return result
    Y = np.column_stack(list(optima.measurements.values()))[optima.found]
    spread = "normal" if study.distribution == "normal" else "uniform"
    model = soc.GlobalModel(
        Y, local.Gy, local.Juu, local.Wn, local.measurements, local.inputs, spread
    )
    options = with_prices(study, {"criterion": "average", **selection})
    rankings, ties = {}, {}
    for size in sizes:
        ranking = soc.select(model, size, top, **options)
        rankings[size] = paired(result.open_loop_gains, ranking)
        figures = [_ranked_figure(s, ranking.criterion) for s in ranking]
        same = zip(ranking[1:], figures[1:], strict=True)
        ties[size] = tuple(s.names for s, figure in same if figure <= _SAME_LOSS * figures[0])
    return replace(result, global_model=model, rankings=rankings, ties=ties)


def _local_warnings(result: Result) -> list[str]:
    """Return a result's warnings without those of scenarios that new ones now replace."""
    stale = [] if result.validation is None else [*result.validation.warnings]
    stale += [] if result.optima is None else optima_warnings(result.optima, "")
    return [note for note in result.warnings if not note.startswith(tuple(stale))]


def _ranked_figure(structure: soc.Structure, criterion: str) -> float:
    if structure.min_singular_value is not None:
        return structure.min_singular_value**-2
    return structure.average_loss if criterion == "average" else structure.worst_case_loss
