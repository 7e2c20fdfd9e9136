"""Calling the steps of a study in order."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from socsurrogate.kriging import Kriging
from socsurrogate.simulators import Runner
from socsurrogate.study import _steps as steps
from socsurrogate.study._diagnosis import RankDeficient
from socsurrogate.study._estimate import Estimate, estimate_of
from socsurrogate.study._kinks import is_rough
from socsurrogate.study._methods import from_exact, is_exact
from socsurrogate.study._neighbourhood import Neighbourhood
from socsurrogate.study._options import (
    DEFAULTS,
    LIMITS,
    RUNNER,
    SELECTION,
    not_none,
    only,
    settings_of,
)
from socsurrogate.study._plant import BudgetSpent, Plant
from socsurrogate.study._ranking import negligible_loss
from socsurrogate.study._result import Result
from socsurrogate.study._samples import Samples
from socsurrogate.study._scenarios import _entry
from socsurrogate.study._scenarios._global import rank_globally
from socsurrogate.study._scenarios._lockstep import Simulated
from socsurrogate.study._scenarios._results import Validation
from socsurrogate.study._scenarios._validate import validate
from socsurrogate.study._space import check_complete

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

_USUAL_ROUNDS = 6
_MOST_ROUNDS = 40


def run_study(study: Study, given: Mapping[str, Any]) -> Result:
    """Run a study with the options `given`, of which None means not given."""
    settings = settings_of(study, given)
    seed = steps.seed_of(settings["rng"])
    sequel = _entry.Sequel.planned(study, seed, settings)
    if settings.get("method") == "global":
        del settings["method"]
    with ExitStack() as stack:
        runner = None
        if study.model is not None and (sequel or study.samples is None):
            runner = stack.enter_context(Runner(study.model, **only(settings, RUNNER)))
        result = _local_result(study, runner, settings, seed)
        if sequel is None or runner is None:
            return result
        plant = Simulated(study, runner, **only(settings, LIMITS))
        selection = only(settings, ("criterion", *SELECTION))
        return sequel.follow(plant, result, settings["top"], selection)


def validate_result(
    study: Study, result: Result, structures: Any, given: Mapping[str, Any]
) -> Validation:
    """Validate structures with the options `given`, and the study's own for its runs."""
    running = ("rng", *RUNNER, *LIMITS)
    settings = DEFAULTS | only(study.options, running) | not_none(only(given, running))
    options = only(study.options, ("constraint_noise",))
    options |= not_none({key: value for key, value in given.items() if key not in running})
    plan = _entry.validation_plan(study, steps.seed_of(settings["rng"]), options)
    with _entry.simulated(study, result, only(settings, running[1:])) as plant:
        return validate(plant, result, structures, plan)


def rerank_globally(study: Study, result: Result, given: Mapping[str, Any]) -> Result:
    """Rank by the global method from a result's local model, with the options of a run."""
    kept = max(map(len, getattr(result, "rankings", {}).values()), default=None)
    settings = settings_of(study, {"top": kept, **not_none(given), "method": "global"})
    del settings["method"]
    plan = _entry.global_plan(study, steps.seed_of(settings["rng"]), only(settings, _entry.SHARED))
    with _entry.simulated(study, result, only(settings, (*RUNNER, *LIMITS))) as plant:
        sizes = settings["sizes"] or list(result.rankings)
        if result.local_model is not None and sizes[0] < (free := result.local_model.nu):
            raise ValueError(f"Size {sizes[0]} is too small for the {free} free inputs.")
        selection = only(settings, ("criterion", *SELECTION))
        return rank_globally(plant, result, plan, sizes, settings["top"], selection)


def _local_result(
    study: Study, runner: Runner | None, settings: Mapping[str, Any], seed: int
) -> Result:
    method = settings["derivatives"]
    preferred = steps.preferred_dependents(study, settings["free_inputs"])
    stated = steps.stated_optimum(study)
    exact = is_exact(method) and stated is not None
    check_complete(study, needs_runs=not exact)
    if exact and stated is not None:
        return _ranked(estimate_of(from_exact(study, stated, seed, preferred, method)), settings)
    if study.samples is not None or runner is None:
        result = _ranked(steps.differentiate(_located(study, settings, seed), method), settings)
    else:
        plant = Plant(study, runner, **only(settings, LIMITS))
        result = steps.with_record(_until_settled(_located(plant, settings, seed), settings), plant)
    notes = _status_notes(result.samples, settings["use_warnings"])
    return replace(result, warnings=(*result.warnings, *notes))


def _located(source: Plant | Study, settings: Mapping[str, Any], seed: int) -> Neighbourhood:
    common = {"rng": seed, "use_warnings": settings["use_warnings"]}
    optimum = steps.stated_optimum(source.study if isinstance(source, Plant) else source)
    optimum = optimum or steps.optimize(source, **common | dict(settings["optimizer"]))
    near = steps.find_active(source, optimum, free_inputs=settings["free_inputs"], **common)
    steps.checked_sizes(settings["sizes"], near, settings)
    return near


def _ranked(estimate: Estimate, settings: Mapping[str, Any]) -> Result:
    return steps.rank(estimate, **only(settings, ("sizes", "top", "criterion", *SELECTION)))


def _until_settled(near: Neighbourhood, settings: Mapping[str, Any]) -> Result:
    """Add rounds of samples until the best losses are precise, or the runs are spent."""
    method = settings["derivatives"]
    own = isinstance(method, Kriging)
    if not (own or method == "kriging") or not near._active.free:
        return _ranked(steps.differentiate(near, method), settings)
    outcome: Result | ValueError | None = None
    frugal, last = settings["max_runs"] is None, math.inf
    for _ in range(_USUAL_ROUNDS if frugal else _MOST_ROUNDS):
        try:
            near = steps.sample(near, complete=own)
        except BudgetSpent as spent:
            outcome = outcome or spent
            break
        estimate = steps.differentiate(near, method)
        try:
            outcome = _ranked(estimate, settings)
        except RankDeficient as error:
            # Wider samples may yet show a gain, unless these are as good as exact.
            outcome = error
            if near._reduction.curvature_errors.max() < 1e-3:
                break
            continue
        doubt = _doubt(outcome, near)
        # Once a round only averages the noise down, it is not worth its runs unless asked for.
        slow = frugal and outcome.reliable and 0.1 > doubt > last * 2 / 3
        proven = all(ranking.optimal for ranking in outcome.rankings.values())
        interrupted = not proven and "time_limit" not in settings
        if doubt <= settings["precision"] or slow or interrupted:
            break
        last = doubt
    if not isinstance(outcome, Result):
        raise ValueError(str(outcome))
    return outcome


def _doubt(result: Result, near: Neighbourhood) -> float:
    """Return the largest relative half-width of a best loss, or chance that a rival is better."""
    if result.local_model is None:
        return 0.0
    # One round has no second look at a cross term, so a solver's step could pass for one.
    if near._turn == 1 and is_rough(near):
        return math.inf
    floor = negligible_loss(result.local_model)
    intervals = [ranking[0].loss_interval or (0.0, 0.0) for ranking in result.rankings.values()]
    step = result.newton_step
    moving = near._movable and not near._stuck
    if moving and step and step.significant and step.cost > 0.01 * intervals[0][1] + floor:
        return math.inf
    chances = [ranking[0].chance_near_best for ranking in result.rankings.values()]
    beaten = [1 - chance for chance in chances if chance is not None]
    return max([*beaten, *((high - low) / (low + floor) / 2 for low, high in intervals)])


def _status_notes(samples: Samples | None, use_warnings: bool) -> list[str]:
    """Say which runs were left out or doubtful; an optimizer's failures are only its exploring."""
    if samples is None or samples.status is None:
        return []
    stages = samples.stages or [""] * len(samples)
    counts = Counter(
        s for s, stage in zip(samples.status, stages, strict=True) if stage != "optimize"
    )
    notes = []
    if failed := counts.total() - counts["converged"] - counts["warning"]:
        notes.append(
            f"{failed} of the {counts.total()} runs around the optimum failed and "
            f"{'was' if failed == 1 else 'were'} left out."
        )
    if counts["warning"]:
        treatment = (
            "used; pass use_warnings=False to leave them out" if use_warnings else "left out"
        )
        notes.append(
            f"Runs that ended with a warning, {counts['warning']} in all, were {treatment}."
        )
    return notes
