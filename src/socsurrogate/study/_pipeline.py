"""Calling the steps of a study in order."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from socsurrogate import surropt
from socsurrogate._common.arrays import checked_count
from socsurrogate._common.names import check_choice, suggestion
from socsurrogate.kriging import Kriging
from socsurrogate.simulators import Runner
from socsurrogate.study import _steps as steps
from socsurrogate.study._diagnosis import RankDeficient
from socsurrogate.study._estimate import Estimate, estimate_of
from socsurrogate.study._methods import from_exact, is_exact
from socsurrogate.study._neighbourhood import Neighbourhood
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

_DEFAULTS: dict[str, Any] = {
    "sizes": None,
    "top": 10,
    "criterion": "worst_case",
    "rng": 0,
    "max_runs": None,
    "precision": 0.02,
    "derivatives": "kriging",
    "free_inputs": None,
    "use_warnings": True,
    "optimizer": {},
}
_RUNNER = (
    "journal",
    "workers",
    "timeout",
    "retries",
    "client",
    "progress",
    "retry_failed",
    "identity",
)
_SELECTION = (
    *("include", "exclude", "groups", "budget", "constraints"),
    *("method", "hessian", "backend", "time_limit", "progress"),
)
_LIMITS = ("max_runs", "use_warnings")
_USUAL_ROUNDS = 6
_MOST_ROUNDS = 40


def run_study(study: Study, given: Mapping[str, Any]) -> Result:
    """Run a study with the options `given`, of which None means not given."""
    settings = _settings(study, given)
    seed = steps.seed_of(settings["rng"])
    sequel = _entry.Sequel.planned(study, seed, settings)
    if settings.get("method") == "global":
        del settings["method"]
    with ExitStack() as stack:
        runner = None
        if study.model is not None and (sequel or study.samples is None):
            runner = stack.enter_context(Runner(study.model, **_only(settings, _RUNNER)))
        result = _local_result(study, runner, settings, seed)
        if sequel is None or runner is None:
            return result
        plant = Simulated(study, runner, **_only(settings, _LIMITS))
        selection = _only(settings, ("criterion", *_SELECTION))
        return sequel.follow(plant, result, settings["top"], selection)


def validate_result(
    study: Study, result: Result, structures: Any, given: Mapping[str, Any]
) -> Validation:
    """Validate structures with the options `given`, and the study's own for its runs."""
    running = ("rng", *_RUNNER, *_LIMITS)
    settings = _DEFAULTS | _only(study.options, running) | _stated(_only(given, running))
    options = _only(study.options, ("constraint_noise",))
    options |= _stated({key: value for key, value in given.items() if key not in running})
    plan = _entry.validation_plan(study, steps.seed_of(settings["rng"]), options)
    with _entry.simulated(study, result, _only(settings, running[1:])) as plant:
        return validate(plant, result, structures, plan)


def rerank_globally(study: Study, result: Result, given: Mapping[str, Any]) -> Result:
    """Rank by the global method from a result's local model, with the options of a run."""
    settings = _settings(study, {**given, "method": "global"})
    del settings["method"]
    plan = _entry.global_plan(study, steps.seed_of(settings["rng"]), _only(settings, _entry.SHARED))
    with _entry.simulated(study, result, _only(settings, (*_RUNNER, *_LIMITS))) as plant:
        sizes = settings["sizes"] or list(result.rankings)
        if result.local_model is not None and sizes[0] < (free := result.local_model.nu):
            raise ValueError(f"Size {sizes[0]} is too small for the {free} free inputs.")
        selection = _only(settings, ("criterion", *_SELECTION))
        return rank_globally(plant, result, plan, sizes, settings["top"], selection)


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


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
        plant = Plant(study, runner, **_only(settings, _LIMITS))
        result = steps.with_record(_until_settled(_located(plant, settings, seed), settings), plant)
    notes = _status_notes(result.samples, settings["use_warnings"])
    return replace(result, warnings=(*result.warnings, *notes))


def _only(settings: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _settings(study: Study, given: Mapping[str, Any]) -> dict[str, Any]:
    """Merge the options, and check before the first run all that can be checked then."""
    known = [*_DEFAULTS, *_RUNNER, *_SELECTION, *_entry.SHARED, "validate"]
    for key in {**study.options, **given}:
        if key not in known:
            raise TypeError(f"{key!r} is not an option of a run. {suggestion(key, known)}")
    chosen = dict(study.options) | _stated(given)
    if chosen.get("method") == "global":
        chosen.setdefault("criterion", "average")
    settings = _DEFAULTS | chosen
    for key in settings["optimizer"]:
        if key not in (options := inspect.signature(surropt.Optimizer).parameters):
            raise TypeError(
                f"{key!r} is not an option of the optimizer. {suggestion(key, options)}"
            )
    check_choice(
        "criterion", settings["criterion"], ("worst_case", "average", "min_singular_value")
    )
    checked_count("top", settings["top"])
    if settings["max_runs"] is not None:
        checked_count("max_runs", settings["max_runs"])
    if not (isinstance(settings["precision"], int | float) and settings["precision"] > 0):
        raise ValueError(f"precision must be a share above zero; got {settings['precision']!r}.")
    if settings["sizes"] is not None and study.measurements:
        settings["sizes"] = steps.whole_sizes(settings["sizes"], len(study.measurements))
    for key in ("include", "exclude"):
        names = settings.get(key, ())
        for name in [names] if isinstance(names, str) else names:
            if isinstance(name, str) and name not in study.measurements:
                raise ValueError(f"{key} names {name!r}. {suggestion(name, study.measurements)}")
    return settings


def _located(source: Plant | Study, settings: Mapping[str, Any], seed: int) -> Neighbourhood:
    common = {"rng": seed, "use_warnings": settings["use_warnings"]}
    optimum = steps.stated_optimum(source.study if isinstance(source, Plant) else source)
    optimum = optimum or steps.optimize(source, **common | dict(settings["optimizer"]))
    near = steps.find_active(source, optimum, free_inputs=settings["free_inputs"], **common)
    steps.checked_sizes(settings["sizes"], near, settings)
    return near


def _ranked(estimate: Estimate, settings: Mapping[str, Any]) -> Result:
    return steps.rank(estimate, **_only(settings, ("sizes", "top", "criterion", *_SELECTION)))


def _until_settled(near: Neighbourhood, settings: Mapping[str, Any]) -> Result:
    """Add rounds of samples until the best losses are precise, or the runs are spent."""
    method = settings["derivatives"]
    own = isinstance(method, Kriging)
    if not (own or method == "kriging") or not near._active.free:
        return _ranked(steps.differentiate(near, method), settings)
    outcome: Result | ValueError | None = None
    for _ in range(_USUAL_ROUNDS if settings["max_runs"] is None else _MOST_ROUNDS):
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
        if _is_settled(outcome, near, settings["precision"]):
            break
    if not isinstance(outcome, Result):
        raise ValueError(str(outcome))
    return outcome


def _is_settled(result: Result, near: Neighbourhood, precision: float) -> bool:
    assert result.local_model is not None
    floor = negligible_loss(result.local_model)
    intervals = [ranking[0].loss_interval or (0.0, 0.0) for ranking in result.rankings.values()]
    precise = all(high + floor <= (low + floor) * (1 + 2 * precision) for low, high in intervals)
    step = result.newton_step
    arrived = not (
        near._movable and step and step.significant and step.cost > 0.01 * intervals[0][1]
    )
    return precise and arrived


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
