"""Solving a plan's scenarios, on the plant or on a model of its whole range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range import ControlLaw, Demand, ModelErrors, Outcome
from socsurrogate._results import MANY_RUNS, Optima, RangeModel
from socsurrogate._translation import optima_of, problem_of
from socsurrogate.study._plant import Plant
from socsurrogate.study._scenarios._plans import Plan
from socsurrogate.study._scenarios._range_model import (
    PASSING_ERROR,
    Modelling,
    guides_of,
    has_changed,
    outside_range,
)

if TYPE_CHECKING:
    from socsurrogate._results import Result
    from socsurrogate.study._study import Study

_WANTED_ERROR = 0.005  # the standard error of an average loss at which a model needs no more runs
# Typical runs in one scenario: to close a law's loops, without and with constraints to hold, and
# for each input to re-optimize.
_RUNS_PER_LOOP, _RUNS_PER_CURVED_LOOP, _RUNS_PER_INPUT = 2.5, 6, 4
_EXTEND = (
    "Narrow the scenarios (sweep=0 leaves out the sweeps), or pass surrogate=True to allow more "
    "runs."
)


class Solved(NamedTuple):
    """The steady states, the optima of the plan's scenarios, and what a model adds to them."""

    outcome: Outcome
    optima: Optima
    model: RangeModel | None = None
    errors: Sequence[ModelErrors] = ()


class Solver:
    """Probes the nominal optimum when made, and then solves the plan's scenarios once."""

    def __init__(self, plant: Plant, result: Result, plan: Plan, stage: str) -> None:
        self.plant, self.result, self.plan, self.stage = plant, result, plan, stage
        self._modelling = None
        self.notes: list[str] = []
        if isinstance(plan.surrogate, RangeModel) and has_changed(plan.surrogate, plant):
            self.notes.append(
                "The study's model has changed since the model of the range was made, and these "
                "losses are those of the earlier one. Pass surrogate=True for a new model."
            )
        if plan.surrogate is None:
            self.nominal = operating_range.probe(
                problem_of(plant.study, result), plant.values, stage
            )
        else:
            self._modelling = modelling_for(plant, result, plan.surrogate)
            self.nominal = self._modelling.nominal

    def solve(
        self, scenarios: FloatArray, laws: Sequence[ControlLaw], errors: FloatArray
    ) -> Solved:
        """Solve `scenarios`, of which the plan's come first, with errors (n, draws, nv)."""
        plan, count, model = self.plan, len(self.plan.scenarios), None
        widths: list[ModelErrors] = []
        if self._modelling is None:
            outcome = self._on_plant(scenarios, laws, errors)
        else:
            outcome, model, widths = self._on_model(self._modelling, scenarios, laws, errors)
            if not (model.check.passed or any(one.found for one in outcome.optima[:count])):
                raise operating_range.RunsFailed(
                    f"A model of the range from {model.check.n_samples} runs has no optimum "
                    "within the constraints in any scenario, and did not pass its check.",
                    "Allow it more runs, with a number for surrogate, or leave surrogate out.",
                )
        outcome.require_optimum(count)
        found, check = outcome.optima[:count], model.check if model else None
        optima = optima_of(
            self.plant.study, self.nominal, plan.scenarios, found, plan.constraint_noise, check
        )
        return Solved(outcome, optima, model, widths)

    def _on_plant(
        self, scenarios: FloatArray, laws: Sequence[ControlLaw], errors: FloatArray
    ) -> Outcome:
        closings = len(laws) * (len(scenarios) + len(self.plan.scenarios) * errors.shape[1])
        per_loop = _RUNS_PER_CURVED_LOOP if self.nominal.active.constraints else _RUNS_PER_LOOP
        expected = per_loop * closings + _RUNS_PER_INPUT * self.nominal.n * len(scenarios)
        about = f"about {float(f'{expected:.1g}'):.0f} runs"
        if expected >= MANY_RUNS:
            budget = operating_range.default_budget(len(self.nominal.point))
            about += f"; at most {budget} with surrogate=True"
        stage = f"{self.stage} ({about})"
        self.plant.expect(round(expected), stage)
        return operating_range.solve(
            self.nominal, scenarios, laws, errors, self.plant.values, stage
        )

    def _on_model(
        self,
        modelling: Modelling,
        scenarios: FloatArray,
        laws: Sequence[ControlLaw],
        errors: FloatArray,
    ) -> tuple[Outcome, RangeModel, list[ModelErrors]]:
        nominal, count, n_checks = self.nominal, len(self.plan.scenarios), 0
        draws = np.concatenate([np.zeros((len(errors), 1, errors.shape[2])), errors], axis=1)
        # The global method's optima are good enough if they give the best structures' losses.
        guides = guides_of(modelling.study, self.result, nominal)
        demand = Demand(
            scenarios, draws, laws or guides or [operating_range.constant_inputs(nominal)]
        )
        modelling.require_range(scenarios, _EXTEND)
        survey = modelling.begin(demand, self.plan.seed)
        stored = modelling.stored
        if serves := stored is not None and not outside_range(stored, modelling.study, scenarios):
            outcome, widths = operating_range.solve_on_model(survey.atlas, demand, count)
            serves = max(one.relative for one in widths) <= PASSING_ERROR or modelling.plant is None
        if not serves:
            if stored is not None:
                self.plant.expect(survey.log.remaining, modelling.stage)
            if laws:
                outcome, widths, check = operating_range.refine_and_solve(
                    survey, demand, count, _WANTED_ERROR, PASSING_ERROR
                )
            else:
                check = operating_range.refine_and_check(survey, demand, _WANTED_ERROR)
                outcome, widths = operating_range.solve_on_model(survey.atlas, demand, count)
            n_checks = check.n_runs if len(check.errors) else 0
        error = max(one.relative for one in widths)
        return outcome, modelling.finished(scenarios, n_checks, error), widths


def modelling_for(plant: Plant, result: Result, surrogate: int | RangeModel) -> Modelling:
    """Use the model that is given as it is, or else go on from the result's own."""
    study: Study = plant.study
    if isinstance(surrogate, RangeModel):
        return Modelling(None, study, result, surrogate, 0)
    own = result.range_model
    usable = own is not None and not has_changed(own, plant)
    return Modelling(plant, study, result, own if usable else None, surrogate)
