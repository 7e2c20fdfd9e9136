"""What a validation or the global method will do, checked and drawn before any run is spent."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from socsurrogate._common.arrays import FloatArray, checked_count
from socsurrogate._declaration import check_complete
from socsurrogate._operating_range import Sweeps, default_budget, least_budget
from socsurrogate._results import RangeModel
from socsurrogate._translation import (
    check_constraint_noise,
    noise_table,
    scenario_table,
    sweep_table,
)
from socsurrogate.study._options import ScenarioOptions, ValidationOptions

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

# Powers of two, which suit Sobol sequences. A validation's scenario takes many more runs.
_GLOBAL_SCENARIOS, _VALIDATION_SCENARIOS = 256, 128
# Independent random streams, so that a structure is not validated on the scenarios that it fits.
_GLOBAL_STREAM, _VALIDATION_STREAM, _NOISE_STREAM = (7, 0), (7, 1), (7, 2)


@dataclass(frozen=True, eq=False)
class Plan:
    """Scenarios (n, nd), and the model to solve them on or the most runs for one."""

    scenarios: FloatArray
    surrogate: int | RangeModel | None
    seed: int
    constraint_noise: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class ValidationPlan(Plan):
    """Also the structures, and the errors (n, draws, ny) of their measurements."""

    structures: Any
    top: int
    errors: FloatArray
    sweeps: Sweeps


def plan_global(study: Study, options: ScenarioOptions, seed: int) -> Plan:
    """Check the global method's options and draw its scenarios."""
    return _plan(study, options, seed, _GLOBAL_SCENARIOS, _GLOBAL_STREAM)


def plan_validation(study: Study, options: ValidationOptions, seed: int) -> ValidationPlan:
    """Check a validation's options, and draw its scenarios and noise."""
    plan = _plan(study, options, seed, _VALIDATION_SCENARIOS, _VALIDATION_STREAM)
    draws = checked_count("noise_draws", options.noise_draws, minimum=0)
    return ValidationPlan(
        **vars(plan),
        structures=options.structures,
        top=checked_count("top", options.top),
        errors=noise_table(study, len(plan.scenarios), draws, [seed, *_NOISE_STREAM]),
        sweeps=sweep_table(study, checked_count("sweep", options.sweep, minimum=0)),
    )


def _plan(
    study: Study, options: ScenarioOptions, seed: int, default: int, stream: tuple[int, int]
) -> Plan:
    if study.model is None and not isinstance(options.surrogate, RangeModel):
        raise ValueError(
            "Validation and the global method run the plant over the whole range of the "
            "disturbances, which a table around the optimum does not cover. Give the study a "
            "model, with Study.supply(model=...)."
        )
    check_complete(study, needs_runs=False)
    check_constraint_noise(study, options.constraint_noise or {})
    scenarios = options.scenarios
    if isinstance(scenarios, str | os.PathLike):
        from socsurrogate import io

        scenarios = io.read_samples(scenarios)
    return Plan(
        scenario_table(study, scenarios, options.kind, default, [seed, *stream]),
        surrogate_of(study, options.surrogate),
        seed,
        options.constraint_noise or {},
    )


def surrogate_of(study: Study, given: bool | int | RangeModel | None) -> int | RangeModel | None:
    """Return the model that is given, the most runs for a new one, or None for no model."""
    dimension = len(study.inputs) + len(study.disturbances)
    if given is None or isinstance(given, RangeModel):
        return given
    if isinstance(given, bool):
        return default_budget(dimension) if given else None
    return checked_count("surrogate", given, minimum=least_budget(dimension))
