"""Calling the steps of a study in order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from socsurrogate._results import Design, Result, Validation
from socsurrogate.study._local_study import local_result
from socsurrogate.study._options import (
    RunningOptions,
    ValidationOptions,
    check_names,
    merged,
    run_options,
    seed_of,
)
from socsurrogate.study._plant import BudgetSpent, Plant, opened
from socsurrogate.study._scenarios._global import rank_globally
from socsurrogate.study._scenarios._plans import ValidationPlan, plan_global, plan_validation
from socsurrogate.study._scenarios._validate import validate

if TYPE_CHECKING:
    from socsurrogate.study._study import Study


def run_study(study: Study, given: Mapping[str, Any]) -> Result:
    """Run a study with the options `given`, of which None means not given."""
    options = run_options(study, given)
    global_plan = options.global_method and plan_global(study, options.global_method, options.seed)
    validation = options.validation and plan_validation(study, options.validation, options.seed)
    from_table = study.model is None or study.samples is not None
    if from_table and not (global_plan or validation):
        return local_result(study, None, options)
    with opened(study, options.running) as plant:
        result = local_result(study, None if from_table else plant, options)
        if global_plan:
            ranking = replace(options.ranking, sizes=list(result.rankings))
            result = rank_globally(plant, result, global_plan, ranking)
        return _with_validation(plant, result, validation) if validation else result


def _with_validation(plant: Plant, result: Result, plan: ValidationPlan) -> Result:
    """Add a validation to a result, which is not lost if the runs do not suffice for that."""
    calls = plant.n_calls
    try:
        validation = validate(plant, result, plan)
    except BudgetSpent as spent:
        notes = [f"Not validated: {spent}"]
    else:
        notes = [note for note in validation.warnings if note not in result.warnings]
        model = validation.range_model or result.range_model
        result = replace(result, validation=validation, range_model=model)
    return replace(
        result,
        warnings=(*result.warnings, *notes),
        scenario_warnings=(*result.scenario_warnings, *notes),
        n_runs=result.n_runs + plant.n_calls - calls,
    )


def validate_result(study: Study, result: Result | Design, given: Mapping[str, Any]) -> Validation:
    """Validate with the options `given`. The study's own say how to run, but not what."""
    if isinstance(result, Design):
        given = merged(
            {"structures": result, "constraint_noise": result.constraint_noise or None}, given
        )
        result = result.result
    known = [*ValidationOptions.names(), "rng", *RunningOptions.names()]
    check_names(merged(given), known, "a validation")
    own = {"constraint_noise": study.options.get("constraint_noise")}
    seed = seed_of(merged(study.options, given).get("rng", 0))
    plan = plan_validation(study, ValidationOptions.of(own, given), seed)
    check_result(result)
    with opened(study, RunningOptions.of(study.options, given)) as plant:
        return validate(plant, result, plan)


def rerank_globally(study: Study, result: Result, given: Mapping[str, Any]) -> Result:
    """Rank by the global method from a result's local model, with the options of a run."""
    check_result(result)
    top = max(map(len, result.rankings.values()), default=None)
    options = run_options(
        study, merged({"top": top}, given, {"method": "global", "validate": False})
    )
    assert options.global_method is not None
    plan = plan_global(study, options.global_method, options.seed)
    sizes = options.ranking.sizes or list(result.rankings)
    if result.local_model is not None and sizes[0] < (free := result.local_model.nu):
        raise ValueError(f"Size {sizes[0]} is too small for the {free} free inputs.")
    with opened(study, options.running) as plant:
        return rank_globally(plant, result, plan, replace(options.ranking, sizes=sizes))


def check_result(result: object) -> None:
    """Refuse anything but a `Result`."""
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of Study.run; got {type(result).__name__}.")
