"""The losses of control structures on the nonlinear plant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from socsurrogate import _operating_range as operating_range
from socsurrogate._common.arrays import read_only
from socsurrogate._common.names import listing
from socsurrogate._declaration import constraints_of
from socsurrogate._findings import optima_warnings, structure_warnings
from socsurrogate._operating_range import ModelErrors, Nominal, Outcome
from socsurrogate._results import Loss, ValidatedStructure, Validation, Violation
from socsurrogate._translation import Candidate, Readings, candidates, law_of_loops, local_model
from socsurrogate.study._plant import Plant
from socsurrogate.study._scenarios._plans import ValidationPlan
from socsurrogate.study._scenarios._range_model import law_of
from socsurrogate.study._scenarios._solving import Solver

if TYPE_CHECKING:
    from socsurrogate._results import Result
    from socsurrogate.study._study import Study

_CLEAR = 20  # times the simulator's noise: a smaller loss is biased by the noise in its optimum


def validate(plant: Plant, result: Result, plan: ValidationPlan) -> Validation:
    """Re-optimize every scenario, and close every structure's loops in it."""
    study, calls, count, stage = plant.study, plant.n_calls, len(plan.scenarios), "validate"
    chosen = candidates(study, plan.structures, result, local_model(study, result), plan.top)
    scenarios, draws = np.vstack([plan.scenarios, plan.sweeps.scenarios]), plan.errors.shape[1]
    with plant.step():
        solver = Solver(plant, result, plan, stage)
        nominal = solver.nominal
        laws = [
            law_of_loops(study, nominal, *one.loops)
            if one.loops
            else law_of(study, nominal, one.names, one.H, one.setpoints, one.pairing)
            for one in chosen
        ]
        laws.append(operating_range.constant_inputs(nominal))
        errors = np.zeros((len(scenarios), draws, len(nominal.values)))
        readings = Readings(study, result, nominal, plan.constraint_noise)
        errors[:count] = readings.errors(plan.errors, plan.seed)
        outcome, optima, model, widths = solver.solve(scenarios, laws, errors)
    swept = {
        name: count + rows for name, rows in zip(study.disturbances, plan.sweeps.rows, strict=False)
    }
    texts = [constraint.text for constraint in constraints_of(study)]
    *validated, constant = (
        _summary(one, outcome, k, count, swept, texts, widths[k] if model else None)
        for k, one in enumerate([*chosen, _baseline(study, nominal)])
    )
    selectors = bool(chosen) and all(
        one.loops and any(loop.select for loop in one.loops[0]) for one in chosen
    )
    notes = [
        *optima_warnings(optima, plant.step_failures(), selectors),
        *structure_warnings(validated, constant),
    ]
    notes += [*solver.notes, *plant.step_warnings(stage)]
    noise = nominal.cost_noise(nominal.multipliers)
    # A kriging model averages the noise away, and what is left is in its own error.
    noise *= model is None
    if blurred := [f"{{{s.label}}}" for s in validated if s.average.value < _CLEAR * noise]:
        notes.append(
            f"The simulator's own noise, about {noise:.2g} in the cost, blurs each optimum by a "
            f"few times as much, so the losses of {listing(blurred)} may be too low by that. "
            "Tighten the simulator's tolerances."
        )
    if study.distribution == "ball":
        notes.append(
            "The distribution 'ball' depends on the size of a structure, so the scenarios and the "
            "noise are uniform instead, and lose 'size + disturbances' times what it predicts."
        )
    return Validation(
        tuple(validated),
        constant,
        optima,
        {name: read_only(scenarios[rows, k]) for k, (name, rows) in enumerate(swept.items())},
        tuple(notes),
        plant.n_calls - calls,
        model,
    )


def _baseline(study: Study, nominal: Nominal) -> Candidate:
    model, free = nominal.model, nominal.active.free
    names = tuple(list(study.inputs)[i] for i in free)
    predicted = None
    if model is not None and model.distribution != "ball":
        predicted = operating_range.constant_input_loss(model, model.distribution == "normal")
    label = f"constant inputs ({listing(names)})" if names else "active constraints alone"
    return Candidate(label, names, np.eye(len(free)), nominal.u[free], predicted)


def _summary(
    candidate: Candidate,
    outcome: Outcome,
    k: int,
    count: int,
    swept: Mapping[str, np.ndarray],
    constraints: Sequence[str],
    model_errors: ModelErrors | None,
) -> ValidatedStructure:
    summary = operating_range.summarize(outcome, k, count, model_errors)
    every, broken = outcome.losses(k), outcome.violations(k)
    return ValidatedStructure(
        *candidate[:2],
        read_only(candidate.H),
        read_only(candidate.setpoints),
        candidate.predicted_loss,
        average=Loss(*summary.average),
        disturbance=Loss(*summary.disturbance),
        noise=Loss(*summary.noise),
        worst=Loss(*summary.worst),
        losses=read_only(summary.losses),
        disturbance_losses=read_only(summary.without_noise),
        unsolved=summary.unsolved,
        violated=np.asarray(summary.violations.any(axis=1)),
        saturated=summary.saturated,
        violations={
            text: Violation(int(np.count_nonzero(column)), float(column.max()))
            for text, column in zip(constraints, summary.violations.T, strict=True)
            if column.any()
        },
        sweeps={name: read_only(every[rows, 0]) for name, rows in swept.items()},
        sweeps_violated={
            name: np.asarray(broken[rows, 0].any(axis=1)) for name, rows in swept.items()
        },
        model_error=model_errors and model_errors.average,
    )
