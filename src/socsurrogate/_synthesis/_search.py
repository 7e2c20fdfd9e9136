"""The search over schemes, sensors and coefficients, for each number of sensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from socsurrogate._synthesis._blueprint import Blueprint
from socsurrogate._synthesis._drafts import LEAST_NOISE, Drafts
from socsurrogate._synthesis._guards import add_guards
from socsurrogate._synthesis._merit import Trial, judge
from socsurrogate._synthesis._schemes import schemes
from socsurrogate._synthesis._simplify import simplify
from socsurrogate._synthesis._territory import Territory
from socsurrogate._synthesis._tuning import tune

# Scenarios for comparing drafts, and for tuning the winners without fitting their accidents.
_SCREENING, _TUNING = 64, 256
_DRAFT_SOLVES, _FINAL_SOLVES = 4, 12
_SCHEMES_KEPT, _SUBSETS, _FINALISTS = 3, 4, 4
_MOST_TUNED, _MOST_GUARDED = 8, 2  # of the drafts of one size, the best as drafted
CONTENDER = 1.5  # times the best merit: other sizes get no runs of their own, and little tuning
_HOPELESS = 4.0  # times the best merit so far: a draft with that loss is not worth tuning
_SPARE_SENSORS = 3  # beyond one for each loop, past which few plants gain
# Fewer sensors are preferred within the first of these, or within the second if none were asked
# for.
_SAME_MERIT, _KNEE = 1.02, 1.05


def sizes_for(territory: Territory, sensors: int | None) -> list[int]:
    """Return the numbers of sensors to design for."""
    loops = max(len(scheme.movers) for scheme in schemes(territory))
    most = min(
        int(territory.sensing.allowed.sum()), loops + _SPARE_SENSORS if sensors is None else sensors
    )
    usual = [
        size
        for size in range(loops + _SPARE_SENSORS)
        if size < 2 or size >= loops - 1 or size == loops // 2
    ]
    return sorted({size for size in (*usual, most) if size <= most}) if loops else [0]


def _blurred(territory: Territory, count: int) -> Territory:
    """Return some scenarios in which no sensor is perfect."""
    few, y = territory.first(count), territory.nominal.y
    # A fixed pattern of signs, the same in every run.
    signs = np.sign(
        np.sin(
            np.outer(1 + np.arange(len(few.errors)), np.sqrt(2 + np.arange(y.stop - y.start)) * 1e3)
        )
    )
    exact = territory.sensing.noise[y] < LEAST_NOISE * territory.spread[y]
    errors = few.errors.copy()
    opposite = (-1.0) ** np.arange(errors.shape[1])[:, None]
    errors[..., y] += signs[:, None] * opposite * exact * LEAST_NOISE * territory.spread[y]
    return replace(few, errors=errors)


def free_inputs(territory: Territory) -> tuple[int, ...]:
    """Return the inputs that are usually left for economics."""
    return min((scheme.movers for scheme in schemes(territory)), key=len)


def first_draft(territory: Territory, sensors: int | None) -> list[Trial]:
    """Return a plausible design quickly, to show where the plant will operate."""
    drafts, few = Drafts(territory, schemes(territory)[0]), _blurred(territory, _SCREENING)
    size = min(len(drafts.movers) + 1, max(sizes_for(territory, sensors)))
    return _tried(few, _drafted(drafts, size, 1, ()))[:1]


def search(
    territory: Territory, sizes: Sequence[int], suggested: Sequence[tuple[int, ...]]
) -> dict[int, list[Trial]]:
    """Return the best few trials of each size. The `suggested` sets of sensors are tried too."""
    few, many = _blurred(territory, _SCREENING), territory.first(_TUNING)
    options = [Drafts(many, scheme) for scheme in schemes(territory)]
    found: dict[int, list[Trial]] = {}
    compared_short = False
    for size in sorted(sizes, reverse=True):
        # The schemes are compared afresh once there are too few sensors for every loop.
        short = size < len(options[0].movers)
        if size in (max(sizes), 0) or (short and not compared_short):
            options, compared_short = _by_merit(few, options, size)[: 2 * _SCHEMES_KEPT], short
        # The other sizes are only there to compare with, and get less of the effort.
        main = size == max(sizes) or (not short and size <= len(options[0].movers) + 1)
        kept, subsets = (_SCHEMES_KEPT, _SUBSETS) if main else (1, 2)
        drafted = [
            one for drafts in options[:kept] for one in _drafted(drafts, size, subsets, suggested)
        ]
        if trials := _tried(few, drafted):
            # Faults may go with more tuning, so the lowest loss is always among them.
            lowest = min(trials, key=lambda one: one.loss)
            found[size] = list(dict.fromkeys([*trials[: _FINALISTS - 1], lowest]))
    return found


def _drafted(
    drafts: Drafts, size: int, subsets: int, suggested: Sequence[tuple[int, ...]]
) -> list[list[Blueprint]]:
    """Return, for each set of sensors and of loops, the ways to draft them."""
    found: list[list[Blueprint]] = []
    loops = min(size, len(drafts.movers))
    if size and not loops:
        return []
    for count in range(loops, min(size, 1) - 1, -1):
        # With a loop fewer, a weak input is left alone and its sensor serves the others.
        if found and (count < loops - 1 or subsets == 1):
            break
        for looped in drafts.choices(count, 2 if subsets > 1 and count == loops else 1):
            sets = drafts.subsets(looped, size, subsets if count == loops else 1)
            sets += [one for one in suggested if len(one) == size and count == len(drafts.movers)]
            found += [drafts.blueprints(looped, one) for one in dict.fromkeys(sets)]
    return [ways for ways in found if ways]


def _by_merit(territory: Territory, options: Sequence[Drafts], size: int) -> list[Drafts]:
    """Order the schemes by how they do with their best sensors."""
    merits: list[float] = []
    for drafts in options:
        trials = _tried(territory, _drafted(drafts, size, 1, ()), min(merits, default=np.inf))
        merits.append(trials[0].merit if trials else np.inf)
    return [options[k] for k in np.argsort(merits, kind="stable")]


def _tried(
    territory: Territory, drafted: Sequence[Sequence[Blueprint]], best: float = np.inf
) -> list[Trial]:
    """Improve the drafts that could beat the `best` merit so far, and return all, best first."""
    trials = [
        min((judge(territory, way) for way in ways), key=lambda one: one.merit) for ways in drafted
    ]
    trials = [trial for trial in trials if trial.merit < np.inf]
    tuned: list[Trial] = []
    for trial in sorted(trials, key=lambda one: one.merit):
        if trial.loss < _HOPELESS * best and (len(tuned) < _MOST_TUNED or trial.merit < best):
            trial = tune(territory, trial, _DRAFT_SOLVES)
        # Overrides mend faults, but seldom lower the loss.
        if (
            (trial.unsolved or trial.faults.any())
            and trial.loss < best
            and len(tuned) < _MOST_GUARDED
        ):
            trial = add_guards(territory, trial)
        tuned.append(trial)
        best = min(best, trial.merit)
    return sorted(tuned, key=lambda one: one.merit)


def polish(territory: Territory, finalists: Mapping[int, Sequence[Trial]]) -> dict[int, Trial]:
    """Tune the finalists of each size on more scenarios, and keep the best."""
    many, best = _blurred(territory, _TUNING), {}
    least = min(trials[0].merit for trials in finalists.values())
    for size, trials in finalists.items():
        close = [one for one in trials if one.loss <= CONTENDER * least]
        tuned = [
            tune(many, judge(many, one.blueprint), _DRAFT_SOLVES) for one in close or trials[:1]
        ]
        best[size] = min(tuned, key=lambda one: one.merit)
        if close:
            best[size] = tune(many, add_guards(many, best[size]), _FINAL_SOLVES)
    return best


def finish(territory: Territory, trial: Trial, most_terms: int | None, thorough: bool) -> Trial:
    """Guard a blueprint over all the scenarios if `thorough`, and simplify it."""
    blueprint = trial.blueprint
    if thorough:
        every = _blurred(territory, len(territory.errors))
        blueprint = tune(every, add_guards(every, judge(every, blueprint)), _DRAFT_SOLVES).blueprint
    some = _blurred(territory, 2 * _TUNING if thorough else 2 * _SCREENING)
    return simplify(some, judge(some, blueprint), most_terms)


def preferences(merits: Mapping[int, float], asked: bool) -> list[int]:
    """Order the sizes, from the smallest that is as good as the best (nearly, unless `asked`)."""
    cap = min(merits.values()) * (_SAME_MERIT if asked else _KNEE)
    return sorted(merits, key=lambda size: (max(merits[size], cap), size))
