"""The order of work in a local study: optimize, locate, then sample until the ranking settles."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from socsurrogate import _local
from socsurrogate._declaration import Samples, check_complete
from socsurrogate._findings import RankDeficient
from socsurrogate._results import Result
from socsurrogate.kriging import Kriging
from socsurrogate.study import _steps as steps
from socsurrogate.study._estimate import Estimate, estimate_of
from socsurrogate.study._exact import NotExact, exact_result
from socsurrogate.study._methods import from_exact, is_exact
from socsurrogate.study._neighbourhood import Neighbourhood, sampler_of
from socsurrogate.study._options import RunOptions
from socsurrogate.study._plant import BudgetSpent, Plant, opened

if TYPE_CHECKING:
    from socsurrogate.study._study import Study

Ranked = tuple[Estimate, dict[int, _local.Assessed]]

# Rounds of samples without a limit on runs, and with one that the user means to be spent.
_USUAL_ROUNDS = 6
_MOST_ROUNDS = 40
# Once the loss is known to the first share, a round that leaves more than the second share of the
# imprecision is only averaging the noise down, and is not worth its runs unless they are offered.
_FAIRLY_PRECISE = 0.1
_SLOW_PROGRESS = 2 / 3
# Fewer failures in a row than this are the optimizer feeling its way along an edge.
_LONG_STREAK = 10


def local_result(study: Study, plant: Plant | None, options: RunOptions) -> Result:
    """Rank the structures from the plant's runs, or without a plant from the study's table."""
    method = options.local.derivatives
    preferred = steps.preferred_dependents(study, options.local.free_inputs)
    stated = steps.stated_optimum(study)
    exact = is_exact(method) and stated is not None
    check_complete(study, needs_runs=not exact)
    if exact and stated is not None:
        near = from_exact(study, stated, options.seed, preferred, method)
        return _ranked(estimate_of(near), options)
    if plant is None:
        result = _ranked(steps.differentiate(_located(study, options), method), options)
    else:
        result = _from_runs(plant, options)
    notes = _status_notes(result.samples, options.running.use_warnings)
    return replace(result, warnings=(*result.warnings, *notes))


def _from_runs(plant: Plant, options: RunOptions) -> Result:
    """Use the simulator's own derivatives where it has sound ones, and else sample it."""
    notes: list[str] = []
    if options.any_derivatives and plant.offers_derivatives:
        try:
            return exact_result(plant, options, lambda estimate: _ranked(estimate, options))
        except NotExact as reason:
            notes.append(reason.note)
    try:
        estimate, assessed = _until_settled(_located(plant, options), options)
    except ValueError as error:
        error.args = (" ".join([str(error), *notes]),) if notes else error.args
        raise
    result = _with_bias_measured(_with_far_losses(estimate, assessed), assessed, options)
    return replace(result, warnings=(*result.warnings, *notes))


def _located(source: Plant | Study, options: RunOptions) -> Neighbourhood:
    common: dict = {"rng": options.seed, "use_warnings": options.running.use_warnings}
    optimum = steps.stated_optimum(source.study if isinstance(source, Plant) else source)
    optimum = optimum or steps.optimize(source, **common | dict(options.local.optimizer))
    near = steps.find_active(source, optimum, free_inputs=options.local.free_inputs, **common)
    steps.checked_sizes(options.ranking.sizes, near, options.ranking.selection)
    return near


def _assessed(
    estimate: Estimate, options: RunOptions, quick: bool = False
) -> dict[int, _local.Assessed]:
    ranking = options.ranking
    return steps.assessed_sizes(estimate, ranking.sizes, ranking.top, quick, **ranking.selection)


def _ranked(estimate: Estimate, options: RunOptions) -> Result:
    return steps.result_of(estimate, _assessed(estimate, options))


def _until_settled(near: Neighbourhood, options: RunOptions) -> Ranked:
    """Add rounds of samples until the best losses are precise, or the runs are spent."""
    method = options.local.derivatives
    own = isinstance(method, Kriging)
    if not (own or method == "kriging") or not near.fit.active.free:
        estimate = steps.differentiate(near, method)
        return estimate, _assessed(estimate, options)
    outcome: Ranked | ValueError | None = None
    frugal, last = options.running.max_runs is None, math.inf
    for _ in range(_USUAL_ROUNDS if frugal else _MOST_ROUNDS):
        try:
            near = steps.sample(near, complete=own)
        except BudgetSpent as spent:
            outcome = outcome or spent
            break
        estimate = steps.differentiate(near, method)
        try:
            assessed = _assessed(estimate, options, quick=True)
        except RankDeficient as error:
            # Wider samples may yet show a gain.
            outcome = error
            if _local.is_as_good_as_exact(near.fit):
                break
            continue
        outcome = estimate, assessed
        if estimate.matrices is None:
            break
        imprecision = _local.imprecision(estimate.near.fit, estimate.matrices, assessed)
        if imprecision <= options.local.precision:
            break
        if frugal and _is_good_enough(estimate, assessed, imprecision, last):
            break
        last = imprecision
    if not isinstance(outcome, tuple):
        raise outcome if isinstance(outcome, BudgetSpent) else ValueError(str(outcome))
    estimate, assessed = outcome
    if all(one.ranking.optimal for one in assessed.values()):
        return outcome
    return estimate, _assessed(estimate, options)


def _is_good_enough(
    estimate: Estimate, assessed: dict[int, _local.Assessed], imprecision: float, last: float
) -> bool:
    """Say whether a further round would gain too little for its runs."""
    precise, slow = imprecision < _FAIRLY_PRECISE, math.inf > imprecision > last * _SLOW_PROGRESS
    # No round removes what the choice of a width does to a rough plant's slopes.
    if slow and estimate.matrices is not None and estimate.matrices.secants:
        return True
    enough = (precise or slow) if estimate.near.fit.rough else (precise and slow)
    return enough and steps.result_of(estimate, assessed).reliable


def _with_far_losses(estimate: Estimate, assessed: dict[int, _local.Assessed]) -> Estimate:
    """Make the runs, if any, that it takes to tell whether the local loss is a poor guide."""
    near, firsts = estimate.near, [one.ranking[0] for one in assessed.values()]
    if near.plant is None or estimate.local_model is None:
        return estimate
    with sampler_of(near.plant, near.fit) as run:
        fit = _local.with_far_losses_settled(near.fit, run, estimate.local_model, firsts)
    return replace(estimate, near=replace(near, fit=fit))


def _with_bias_measured(
    estimate: Estimate, assessed: dict[int, _local.Assessed], options: RunOptions
) -> Result:
    """Return the result, after a handful of runs of the tight model if there is one."""
    near, model = estimate.near, options.local.tight_model
    if model is None or near.plant is None or estimate.matrices is None:
        return steps.result_of(estimate, assessed)
    running = replace(options.running, max_runs=None, workers=None, client=None)
    if running.journal is not None:
        # A journal holds the runs of one model, so the tight one has its own beside it.
        path = Path(running.journal)
        running = replace(running, journal=path.with_stem(f"{path.stem}-tight"))
    with opened(replace(near.study, model=model), running) as tight:
        tight.bind(near.fit.formulas)
        fit = _local.unbiased(near.fit, tight.evaluate)
    unbiased = None if fit is None else estimate_of(replace(near, fit=fit))
    result = steps.result_of(estimate, assessed, unbiased)
    notes = (
        []
        if fit
        else [f"The solver's bias could not be measured with tight_model. {tight.failures()}"]
    )
    return replace(
        result, n_runs=result.n_runs + tight.n_calls, warnings=(*result.warnings, *notes)
    )


def _status_notes(samples: Samples | None, use_warnings: bool) -> list[str]:
    """Say which runs failed or were doubtful. A few failures far from the optimum are normal."""
    if samples is None or samples.status is None:
        return []
    runs = list(zip(samples.status, samples.stages or [""] * len(samples), strict=True))
    counts = Counter(status for status, stage in runs if stage not in _local.DISTANT_STAGES)
    notes = []
    searched = ~samples.usable()[[stage == "optimize" for _, stage in runs]]
    streak = max((len(list(group)) for failed, group in groupby(searched) if failed), default=0)
    if streak >= _LONG_STREAK:
        notes.append(
            f"{searched.sum()} of the optimizer's {len(searched)} runs failed, {streak} of them "
            "in a row. A better optimum may lie where the model does not converge."
        )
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
