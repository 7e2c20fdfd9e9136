"""Ranking by the global method of Ye, Cao and Yuan, from the optima of many scenarios."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import soc
from socsurrogate._findings import optima_warnings
from socsurrogate._local import SubsetSearch
from socsurrogate._translation import paired
from socsurrogate.study._options import RankingOptions, with_prices
from socsurrogate.study._plant import Plant
from socsurrogate.study._scenarios._plans import Plan
from socsurrogate.study._scenarios._solving import Solver

if TYPE_CHECKING:
    from socsurrogate._results import Result

_SAME_LOSS = 1.002  # about the precision of the scenarios' optima
_SCENARIOS_PER_DISTURBANCE = 5  # with fewer, H fits its own scenarios much better than new ones
_MOST_LEFT_OUT = 0.2  # of the scenarios, before the rest misrepresent the range
_STAGE = "reoptimize"


def rank_globally(plant: Plant, result: Result, plan: Plan, options: RankingOptions) -> Result:
    """Return the result with rankings from the optimal measurements of the scenarios."""
    study, calls, scenarios = plant.study, plant.n_calls, plan.scenarios
    with plant.step():
        solver = Solver(plant, result, plan, _STAGE)
        nominal = solver.nominal
        no_errors = np.zeros((len(scenarios), 0, len(nominal.values)))
        _, optima, range_model, _ = solver.solve(scenarios, [], no_errors)
    notes = [*optima_warnings(optima, plant.step_failures()), *plant.step_warnings(_STAGE)]
    notes += solver.notes
    count, local = int(optima.found.sum()), nominal.model
    enough = count > len(nominal.d)
    if count < _SCENARIOS_PER_DISTURBANCE * len(nominal.d):
        notes.append(
            f"{count} optimized scenarios are few for {len(nominal.d)} disturbances: H is fitted "
            "to them, so its loss may be much too low. Add scenarios, and validate."
        )
    settled = optima.status.count("optimal") >= (1 - _MOST_LEFT_OUT) * len(scenarios)
    check = optima.surrogate
    result = replace(
        result,
        optima=optima,
        validation=None,
        range_model=range_model or result.range_model,
        reliable=result.reliable and enough and settled and (check is None or check.passed),
        warnings=tuple(dict.fromkeys([*_local_warnings(result), *notes])),
        scenario_warnings=tuple(notes),
        n_runs=result.n_runs + plant.n_calls - calls,
    )
    if local is None:
        return result
    Y = np.column_stack(list(optima.measurements.values()))[optima.found]
    spread = "normal" if study.distribution == "normal" else "uniform"
    model = soc.GlobalModel(
        Y, local.Gy, local.Juu, local.Wn, local.measurements, local.inputs, spread
    )
    search = SubsetSearch(with_prices(study, options.selection))
    rankings, ties = {}, {}
    for size in options.sizes or ():
        ranking = search(model, size, options.top)
        rankings[size] = paired(result.open_loop_gains, ranking)
        figures = [_ranked_figure(s, ranking.criterion) for s in ranking]
        same = zip(ranking[1:], figures[1:], strict=True)
        ties[size] = tuple(s.names for s, figure in same if figure <= _SAME_LOSS * figures[0])
    result = replace(result, global_model=model, ties=ties)
    baseline = result.baseline
    return replace(result, rankings={n: replace(r, baseline=baseline) for n, r in rankings.items()})


def _local_warnings(result: Result) -> list[str]:
    """Return a result's warnings without those of the scenarios that new ones replace."""
    # A result that an early release stored has no scenario_warnings.
    stale = {*result.scenario_warnings, *(result.validation.warnings if result.validation else ())}
    return [note for note in result.warnings if note not in stale]


def _ranked_figure(structure: soc.Structure, criterion: str) -> float:
    if structure.min_singular_value is not None:
        return structure.min_singular_value**-2
    return structure.average_loss if criterion == "average" else structure.worst_case_loss
