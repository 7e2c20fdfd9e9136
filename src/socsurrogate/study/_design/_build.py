"""The order of work in `Study.design`."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate import _findings, _synthesis
from socsurrogate import _operating_range as operating_range
from socsurrogate._common.threads import OneThread
from socsurrogate._declaration import constraints_of
from socsurrogate._operating_range import Nominal
from socsurrogate._results import (
    Alternative,
    Design,
    Loop,
    OperatingRegion,
    Optima,
    RangeModel,
    Result,
    telling_scenarios,
)
from socsurrogate._synthesis import Brief, Performance, Synthesis, Territory
from socsurrogate._translation import (
    Readings,
    law_of_loops,
    noise_table,
    optima_of,
    problem_of,
    scenario_table,
    sensors_of,
    space_around,
    written,
)
from socsurrogate.study._design import _dynamics
from socsurrogate.study._design._options import DesignOptions, design_options
from socsurrogate.study._local_study import local_result
from socsurrogate.study._options import RunOptions
from socsurrogate.study._pipeline import check_result
from socsurrogate.study._plant import BudgetSpent, Plant, opened
from socsurrogate.study._scenarios._range_model import Modelling, arrays_of
from socsurrogate.study._scenarios._solving import modelling_for

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_SCENARIOS, _DRAWS = 1024, 2  # enough to see a limit that one scenario in three hundred breaks
_MAPPED = 256  # of those, kept for the map of regions
_SCENARIO_STREAM, _NOISE_STREAM = (7, 5), (7, 6)
_WANTED_ERROR = 0.01  # the standard error of the design's loss at which the check is content
_MOST_BUDGETS = 3  # times the usual runs of a model, however many max_runs allows
_RANGE_SHARE = (
    0.45  # of max_runs; a clean plant's local study takes about half as many as the range
)
_SUGGESTED = 2  # sets of sensors of each size from the local ranking
_NEGLIGIBLE = 0.01  # of the least loss worth telling from zero
_GAINS_SOMETHING = 0.98  # of a simpler alternative's loss

Loops = tuple[tuple[Loop, ...], dict[str, float]]


def design_study(study: Study, given: Mapping[str, Any]) -> Design:
    """Design loops with the options `given`, of which None means not given."""
    options, run, result = design_options(study, given)
    if result is not None:
        check_result(result)
        result = replace(result, name=result.name or study.name)
    earlier = result.n_runs if result else 0
    simulated = study.model is not None or options.surrogate is not None
    with opened(study, run.running) if simulated else nullcontext() as plant:
        if result is None:
            result = _local_result(study, plant, run, options.surrogate is None)
        if plant is None:
            with OneThread():
                return _Designer(study, result, options, run, None).design()
        with plant.step():
            design = _Designer(study, result, options, run, plant).design()
        notes = (*design.warnings, *plant.step_warnings("design"))
        return replace(design, n_runs=plant.n_calls, result_runs=earlier, warnings=notes)


def _local_result(study: Study, plant: Plant | None, run: RunOptions, sparing: bool) -> Result:
    """Run the local study. If `sparing`, it leaves the range its share of the runs where it can."""
    # It stops as it would with no limit, however many runs are allowed.
    frugal = replace(run, running=replace(run.running, max_runs=None))
    if plant is None or study.samples is not None:
        return local_result(study, None, frugal)
    dimension = len(study.inputs) + len(study.disturbances)
    least = operating_range.least_budget(dimension)
    share = round(_RANGE_SHARE * (run.running.max_runs or 0))
    if sparing and share > least:
        share = min(share, operating_range.default_budget(dimension))
        with suppress(BudgetSpent), plant.keeping(share):
            return local_result(study, plant, frugal)
    with plant.keeping(least * sparing):
        return local_result(study, plant, frugal)


class _Designer:
    def __init__(
        self,
        study: Study,
        result: Result,
        options: DesignOptions,
        run: RunOptions,
        plant: Plant | None,
    ) -> None:
        self.study, self.result, self.options, self.seed, self.plant = (
            study,
            result,
            options,
            run.seed,
            plant,
        )
        self.modelling: Modelling | None = None
        if plant is None:
            self.nominal = _local_nominal(study, result)
        else:
            usual = operating_range.default_budget(len(study.inputs) + len(study.disturbances))
            limit = usual if run.running.max_runs is None else _MOST_BUDGETS * usual
            self.modelling = modelling_for(plant, result, options.surrogate or limit)
            self.nominal = self.modelling.nominal
        scenarios = scenario_table(study, None, None, _SCENARIOS, [run.seed, *_SCENARIO_STREAM])
        readings = Readings(study, result, self.nominal, options.constraint_noise)
        errors = readings.errors(
            noise_table(study, _SCENARIOS, _DRAWS, [run.seed, *_NOISE_STREAM]), run.seed
        )
        sensing, names = readings.sensing(options.exclude), list(study.measurements)
        suggested = [
            tuple(sorted(self.nominal.y.start + names.index(name) for name in one.names))
            for ranking in result.rankings.values()
            for one in ranking[:_SUGGESTED]
            if not set(one.names) & set(options.exclude)
        ]
        self.brief = Brief(
            self.nominal, sensing, scenarios, errors, options.sensors, options.terms, suggested
        )

    def design(self) -> Design:
        study, brief, modelling = self.study, self.brief, self.modelling
        if modelling is not None:
            modelling.require_range(brief.scenarios, "Leave surrogate out, to allow more runs.")
        synthesis = Synthesis(
            brief, None if modelling is None else lambda d: modelling.begin(d, self.seed)
        )
        size, chosen, refused = self._workable(synthesis)
        n_checks = 0
        if (survey := synthesis.survey) and survey.log.remaining:
            # From here on the loops are what their text says.
            demand = synthesis.demand_for(size, law_of_loops(study, self.nominal, *chosen))
            n_checks = len(operating_range.refine_and_check(survey, demand, _WANTED_ERROR).errors)
        territory = synthesis.territory()
        best, performance = self._judged(territory, chosen)
        others = {
            k: self._judged(territory, written(study, synthesis.finished(k, False)))[0]
            for k in synthesis.sizes
            if k != size
        }
        baseline = self._judged(territory, written(study, _synthesis.baseline(territory)))[0]
        model = self._range_model(n_checks, performance)
        optima = self._optima(territory, model)
        findings = _findings.design_findings(
            study,
            self.result,
            territory,
            performance,
            model,
            self.plant.step_failures() if self.plant else "",
        )
        findings += _findings.unstable(refused, size)
        return Design(
            **vars(best),
            reliable=not any(finding.fatal for finding in findings),
            warnings=(
                *(finding.text for finding in findings),
                *_findings.too_few_sensors(study, self.options.sensors, territory),
            ),
            n_runs=0,
            alternatives=_front(
                best,
                [one for k, one in others.items() if k not in refused],
                _NEGLIGIBLE * self.nominal.small_loss,
            ),
            baseline=baseline,
            regions=self._regions(territory),
            optima=optima,
            bounds=_dynamics.bounds_of(study),
            result=self.result,
            range_model=model,
            constraint_noise=dict(self.options.constraint_noise),
            remarks=_findings.remarks(
                best, [*others.values()], max(synthesis.sizes), self.options.terms
            ),
            definitions=_dynamics.definitions_of(study),
        )

    def _workable(self, synthesis: Synthesis) -> tuple[int, Loops, dict[int, str]]:
        """Return the first size whose loops work on the dynamic model, if there is one.

        With it come those loops, and why each size before it does not. If none works, that is
        the first size all the same.
        """
        study, process, first = self.study, self.options.process, None
        refused: dict[int, str] = {}
        if process is not None:
            territory = synthesis.territory()
            steps = telling_scenarios(self._regions(territory), self._optima(territory, None))
        for size in synthesis.sizes:
            loops = written(study, synthesis.finished(size, thorough=True))
            if process is None or not (why := _dynamics.objection(study, process, *loops, steps)):
                return size, loops, refused
            refused[size], first = why, first or loops
        assert first is not None
        return synthesis.sizes[0], first, refused

    def _optima(self, territory: Territory, model: RangeModel | None) -> Optima:
        return optima_of(
            self.study,
            self.nominal,
            self.brief.scenarios[:_MAPPED],
            operating_range.scenario_optima(territory.first(_MAPPED).optima),
            self.options.constraint_noise,
            model.check if model else None,
        )

    def _judged(self, territory: Territory, loops: Loops) -> tuple[Alternative, Performance]:
        law = law_of_loops(self.study, self.nominal, *loops)
        found = _synthesis.performance(territory, law, self.modelling is not None)
        value, low, high = found.loss
        sensors = sensors_of(self.study, loops[0])
        return Alternative(
            sensors, *loops, value, (low, high), found.breaking, found.unsolved
        ), found

    def _range_model(self, n_checks: int, performance: Performance) -> RangeModel | None:
        if self.modelling is None:
            return None
        error = performance.model_error / float(
            np.fmax(performance.loss.value, self.nominal.small_loss)
        )
        return self.modelling.finished(self.brief.scenarios, n_checks, error)

    def _regions(self, territory: Territory) -> tuple[OperatingRegion, ...]:
        study, space = self.study, space_around(self.study, self.nominal.point)
        texts = [constraint.text for constraint in constraints_of(study)]
        flat = self.result.optimum.flat
        texts += [
            "" if name in flat else space.bound_text(i, side)
            for side in (-1, 1)
            for i, name in enumerate(study.inputs)
        ]
        return tuple(
            OperatingRegion(
                tuple(
                    text
                    for text, active in zip(texts, region.active, strict=True)
                    if active and text
                ),
                region.share,
                dict(zip(study.disturbances, region.centre.tolist(), strict=True)),
            )
            for region in _synthesis.active_regions(territory)
        )


def _front(
    best: Alternative, others: list[Alternative], negligible: float
) -> tuple[Alternative, ...]:
    """Return the design itself, and the others that do better than every simpler one."""
    kept: list[Alternative] = []
    rivals = [one for one in others if len(one.sensors) != len(best.sensors)]
    for one in sorted([best, *rivals], key=lambda one: (len(one.sensors), one.average_loss)):
        if one is best or all(
            one.average_loss < _GAINS_SOMETHING * simpler.average_loss - negligible
            or one.violation_share < simpler.violation_share / 2
            for simpler in kept
        ):
            kept.append(one)
    return tuple(kept)


def _local_nominal(study: Study, result: Result) -> Nominal:
    """Describe the optimum of a study that has no simulator, from its table."""
    samples = study.samples or result.samples
    if samples is None:
        raise ValueError(
            "A design needs a model or a table of samples; give one with Study.supply."
        )
    space = space_around(study, (problem := problem_of(study, result)).point)
    prices = {
        i: result.optimum.multipliers.get(space.bound_text(i, side))
        for i, side in problem.active.pinned.items()
    }
    return operating_range.nominal_of_table(problem, *arrays_of(study, samples, True), prices)
