"""The order of work in a design: model the range, search, add runs where it matters, and finish."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range import (
    NEAR,
    ControlLaw,
    Demand,
    Nominal,
    Survey,
    constant_inputs,
    local_atlas,
)
from socsurrogate._synthesis._blueprint import Blueprint
from socsurrogate._synthesis._merit import Trial
from socsurrogate._synthesis._search import (
    CONTENDER,
    finish,
    first_draft,
    polish,
    preferences,
    search,
    sizes_for,
)
from socsurrogate._synthesis._territory import Sensing, Territory

# The relative standard errors of the losses that suffice to compare drafts and to tune them, and
# the shares of the budget that each step leaves for those after it.
_TO_COMPARE, _TO_TUNE = 0.03, 0.01
_AFTER_COMPARING, _AFTER_TUNING = 0.5, 0.2
# Scenarios for the draft that guides the first runs, and for the search.
_FIRST_SCENARIOS, _SEARCH_SCENARIOS = 128, 512
# Other drafts, up to so many, are finished too if the best has ended this many times worse.
_MOST_FINISHED, _SETBACK = 3, 1.4


@dataclass(frozen=True, eq=False)
class Brief:
    """What is to be designed."""

    nominal: Nominal
    sensing: Sensing
    scenarios: FloatArray  # (k, nd), a Sobol sequence
    errors: FloatArray  # (k, draws, nv), in opposite pairs
    sensors: int | None
    most_terms: int | None
    suggested: Sequence[tuple[int, ...]]  # sets of sensors that the local model ranks high


class Synthesis:
    """The best blueprint for each number of sensors.

    `begin` starts a survey of the range for a demand. Without it the local model stands in.
    """

    def __init__(self, brief: Brief, begin: Callable[[Demand], Survey] | None) -> None:
        self.brief = brief
        self.survey: Survey | None = None
        self._local = local_atlas(brief.nominal)
        territory = self.territory(_FIRST_SCENARIOS)
        if begin is not None:
            demand = self._demand(first_draft(territory, brief.sensors), baseline=True)
            self.survey = begin(demand)
            budget = self.survey.log.remaining
            self.survey.refine(demand, _TO_COMPARE, round(_AFTER_COMPARING * budget))
            territory = self.territory(_SEARCH_SCENARIOS)
        finalists = search(territory, sizes_for(territory, brief.sensors), brief.suggested)
        if self.survey is not None:
            least = min(trials[0].merit for trials in finalists.values())
            close = [size for size, some in finalists.items() if some[0].merit <= CONTENDER * least]
            before = self.survey.log.remaining
            demand = self._demand(
                [one for size in close for one in (finalists[size][0], finalists[size][-1])]
            )
            self.survey.refine(demand, _TO_TUNE, round(_AFTER_TUNING * budget))
            if self.survey.log.remaining < before:
                # The first search ran on a model that had not seen where good loops settle.
                again = search(self.territory(_SEARCH_SCENARIOS), close, brief.suggested)
                finalists |= {size: [*some, finalists[size][0]] for size, some in again.items()}
        self._territory, self._finalists = self.territory(), finalists
        self._trials = polish(self._territory, finalists)
        merits = {size: trial.merit for size, trial in self._trials.items()}
        self.sizes = preferences(merits, brief.sensors is not None)

    def _demand(self, trials: Sequence[Trial], baseline: bool = False) -> Demand:
        laws = [_on_its_chart(one.blueprint.law, one) for one in trials]
        laws += [constant_inputs(self.brief.nominal)] * baseline
        return Demand(self.brief.scenarios, self.brief.errors, laws)

    def demand_for(self, size: int, law: ControlLaw) -> Demand:
        """Return what a check of one size's finished law needs."""
        laws = [_on_its_chart(law, self._trials[size])]
        return Demand(self.brief.scenarios, self.brief.errors, laws)

    def territory(self, count: int | None = None) -> Territory:
        """Optimize the first scenarios, or all, on the model as it is now."""
        brief, atlas = self.brief, self._local if self.survey is None else self.survey.atlas
        return Territory.of(atlas, brief.sensing, brief.scenarios[:count], brief.errors[:count])

    def finished(self, size: int, thorough: bool) -> Blueprint:
        """Return a size's blueprint with few terms and round numbers."""
        territory, most_terms, best = self._territory, self.brief.most_terms, self._trials[size]
        done = finish(territory, best, most_terms, thorough)
        # A draft that won on few scenarios may show faults on all, and be costly to rid of them.
        for other in self._finalists[size][:_MOST_FINISHED] if thorough else ():
            if done.merit > _SETBACK * max(best.merit, other.merit):
                again = finish(territory, other, most_terms, thorough)
                done = min(done, again, key=lambda one: one.merit)
        return done.blueprint


def _on_its_chart(law: ControlLaw, trial: Trial) -> ControlLaw:
    """Mark a law that has done well. Tuned on the plant, it may look poor to the local model."""
    return replace(law, near=trial.losses.tier == NEAR and trial.blueprint.sensors != ())
