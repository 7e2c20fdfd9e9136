"""The losses of control structures on the nonlinear plant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from socsurrogate._common.arrays import FloatArray, checked_count, read_only
from socsurrogate._common.names import listing
from socsurrogate.study._scenarios import _statistics
from socsurrogate.study._scenarios._closed_loop import Loops
from socsurrogate.study._scenarios._draws import noise_table, scenario_table, sweep_table
from socsurrogate.study._scenarios._limits import check_constraint_noise, optima_of, optima_warnings
from socsurrogate.study._scenarios._lockstep import Simulated
from socsurrogate.study._scenarios._nominal import Nominal
from socsurrogate.study._scenarios._outcome import Outcome, solve
from socsurrogate.study._scenarios._probe import local_model, probe
from socsurrogate.study._scenarios._results import ValidatedStructure, Validation, Violation
from socsurrogate.study._scenarios._structures import Candidate, candidates
from socsurrogate.study._scenarios._surrogate import sample_limit, solve_on_kriging

if TYPE_CHECKING:
    from socsurrogate.study._result import Result
    from socsurrogate.study._study import Study

_DEFAULT_SCENARIOS = 128
# Typical runs to close one structure's loops, and to re-optimize, in one scenario.
_RUNS_PER_LOOP, _RUNS_PER_INPUT = 2.5, 4
_CLEAR = 20  # times the simulator's noise


@dataclass(frozen=True)
class Plan:
    """The checked options of a validation, with its scenarios and noise drawn."""

    scenarios: FloatArray
    errors: FloatArray
    sweeps: tuple[dict[str, FloatArray], FloatArray, list[int]]
    top: int
    surrogate: int | None
    seed: int
    constraint_noise: Mapping[str, float] = field(default_factory=dict)


def plan_validation(
    study: Study,
    seed: int,
    *,
    scenarios: Any = None,
    kind: str | None = None,
    noise_draws: int = 2,
    sweep: int = 2,
    top: int = 3,
    surrogate: bool | int = False,
    constraint_noise: Mapping[str, float] | None = None,
) -> Plan:
    """Check the options of `Study.validate` before any run is spent."""
    table = scenario_table(study, scenarios, kind, _DEFAULT_SCENARIOS, [seed, 7, 1])
    draws = checked_count("noise_draws", noise_draws, minimum=0)
    check_constraint_noise(study, constraint_noise or {})
    return Plan(
        table,
        noise_table(study, len(table), draws, [seed, 7, 2]),
        sweep_table(study, checked_count("sweep", sweep, minimum=0)),
        checked_count("top", top),
        sample_limit(study, surrogate),
        seed,
        constraint_noise or {},
    )


def validate(plant: Simulated, result: Result, structures: Any, plan: Plan) -> Validation:
    """Re-optimize every scenario, and close every structure's loops in it."""
    study, calls = plant.study, plant.runner.n_calls
    plant.begin("validate")
    chosen = candidates(structures, result, local_model(study, result), plan.top)
    nominal = probe(plant, result)
    everything = np.eye(len(nominal.values))
    loops = []
    for one in chosen:
        columns = [list(study.measurements).index(name) for name in one.names]
        loops.append(Loops(nominal, one.H @ everything[nominal.y][columns], one.setpoints))
    baseline, free = _baseline(study, nominal), nominal.active.free
    loops.append(Loops(nominal, everything[-nominal.n :][free], baseline.setpoints))

    swept, sweep_points, positions = plan.sweeps
    scenarios, count = np.vstack([plan.scenarios, sweep_points]), len(plan.scenarios)
    errors = np.zeros((len(scenarios), plan.errors.shape[1], len(everything)))
    errors[:count, :, nominal.y] = plan.errors
    if plan.surrogate is None:
        closings = len(loops) * (len(scenarios) + count * plan.errors.shape[1])
        expected = _RUNS_PER_LOOP * closings + _RUNS_PER_INPUT * nominal.n * len(scenarios)
        plant.stage = f"validate (about {float(f'{expected:.1g}'):.0f} runs)"
        outcome, check = solve(nominal, scenarios, loops, errors, plant), None
    else:
        outcome, check = solve_on_kriging(
            plant, nominal, scenarios, loops, errors, plan.surrogate, plan.seed
        )
    outcome.require_optimum(count, plant.failure_reason())
    optima = optima_of(
        study, nominal, plan.scenarios, outcome.optima[:count], plan.constraint_noise, check
    )
    ends = np.cumsum([len(values) for values in swept.values()], dtype=int)
    rows = dict(zip(swept, np.split(count + np.array(positions, dtype=int), ends), strict=False))
    texts = [constraint.text for constraint in study._constraints()]
    *validated, constant = (
        _summary(one, outcome, k, count, rows, texts) for k, one in enumerate([*chosen, baseline])
    )
    notes = [*optima_warnings(optima, plant.failure_reason()), *_warnings(validated, constant)]
    notes += plant.notes()
    noise = nominal.cost_noise(nominal.multipliers)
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
        {name: read_only(values) for name, values in swept.items()},
        tuple(notes),
        plant.runner.n_calls - calls,
    )


def _baseline(study: Study, nominal: Nominal) -> Candidate:
    model, free = nominal.model, nominal.active.free
    names = tuple(list(study.inputs)[i] for i in free)
    predicted = None
    if model is not None and model.distribution != "ball":
        coupling = model.Jud * model.Wd
        predicted = float(np.sum(coupling * np.linalg.solve(model.Juu, coupling)))
        predicted /= 2 if model.distribution == "normal" else 6
    label = f"constant inputs ({listing(names)})" if names else "active constraints alone"
    return Candidate(label, names, np.eye(len(free)), nominal.u[free], predicted)


def _summary(
    candidate: Candidate,
    outcome: Outcome,
    k: int,
    count: int,
    swept: Mapping[str, np.ndarray],
    constraints: Sequence[str],
) -> ValidatedStructure:
    every = outcome.losses(k)
    clean = every[:count, 0]
    losses = every[:count, 1:] if every.shape[1] > 1 else every[:count]
    found = np.array([one.found for one in outcome.optima[:count]])
    unsolved = found & np.isnan(every[:count]).any(axis=1)
    # A scenario is averaged whole or not at all, so that the parts add up.
    mean, base = (np.where(unsolved, np.nan, x) for x in (losses.mean(axis=1), clean))
    broken = outcome.violations(k)
    excess = broken[:count].max(axis=1)
    return ValidatedStructure(
        *candidate[:2],
        read_only(candidate.H),
        read_only(candidate.setpoints),
        candidate.predicted_loss,
        average=_statistics.average(mean, least=0.0),
        disturbance=_statistics.average(base, least=0.0),
        noise=_statistics.average(mean - base),
        worst=_statistics.worst(np.fmax.reduce(every[:count], axis=1)),
        losses=read_only(losses),
        disturbance_losses=read_only(clean),
        unsolved=unsolved,
        violated=excess.any(axis=1),
        saturated=np.asarray(outcome.saturated[k, :count].any(axis=1)),
        violations={
            text: Violation(int(np.count_nonzero(column)), float(column.max()))
            for text, column in zip(constraints, excess.T, strict=True)
            if column.any()
        },
        sweeps={name: read_only(every[rows, 0]) for name, rows in swept.items()},
        sweeps_violated={
            name: np.asarray(broken[rows, 0].any(axis=1)) for name, rows in swept.items()
        },
    )


def _warnings(structures: Sequence[ValidatedStructure], baseline: ValidatedStructure) -> list[str]:
    everything, notes = [*structures, baseline], []
    for flagged, text in (
        (
            [s for s in everything if s.unsolved.any()],
            "In some scenarios no stable steady state was found for {}. The averages are over "
            "the other scenarios, and so may flatter.",
        ),
        (
            [s for s in everything if s.violated.any()],
            "In some scenarios constraints are violated by {}. The losses charge a violation at "
            "its multiplier, but say nothing of whether it is safe.",
        ),
        (
            [s for s in structures if s.average.low > baseline.average.high],
            "Constant inputs lose less than {}.",
        ),
    ):
        if flagged:
            notes.append(text.format(listing(f"{{{s.label}}}" for s in flagged)))
    return notes
