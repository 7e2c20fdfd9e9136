"""Making loops that operators accept: few terms, ratios, and round numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socsurrogate._synthesis._blueprint import Blueprint, Duty
from socsurrogate._synthesis._merit import Trial, judge
from socsurrogate._synthesis._schemes import constant
from socsurrogate._synthesis._territory import Territory
from socsurrogate._synthesis._tuning import SETPOINT, Quadratic, tune

# What each step may add to the tuned loss, as shares of it, all steps so far together.
_FOR_TERMS, _FOR_COEFFICIENTS, _FOR_SETPOINTS = 0.005, 0.008, 0.01
_IDLE, _FOR_A_LOOP = 0.05, 0.02  # a loop in charge so seldom goes, if that adds no more to the loss
_MOST_TRIES = 3  # terms tried in turn, since dropping one may leave a loop with no gain
_RETUNING = 2  # solves
_MOST_DIGITS, _SAFE_DIGITS = 8, 6  # tried, and kept where the loss does not tell
_BACK_OFF_ROUNDING = 0.02  # of a back-off, which rounding may add to it
_AWAY_FROM_ZERO = 0.2  # of its mean: the least value of a ratio's denominator


def simplify(territory: Territory, trial: Trial, most_terms: int | None = None) -> Trial:
    """Drop terms and round numbers as far as the loss allows, and further for `most_terms`."""
    for k in trial.blueprint.having(Duty.ECONOMIC):
        trial = _without_idle_loop(territory, trial, k)
    while most_terms and (
        long := [
            k
            for k in trial.blueprint.having(Duty.ECONOMIC)
            if len(trial.blueprint.elements[k].terms) > most_terms
        ]
    ):
        trial = min(_without_a_term(territory, trial, long, math.inf), key=lambda one: one.merit)
    merit = trial.merit
    while shorter := _first_within(territory, trial, (1 + _FOR_TERMS) * merit):
        trial = shorter
    trial = judge(territory, _normalized(territory, trial.blueprint), trial)
    for k in trial.blueprint.having(Duty.ECONOMIC):
        trial = _as_ratio(territory, trial, k, (1 + _FOR_TERMS) * merit)
    for k in trial.blueprint.having(Duty.ECONOMIC):
        for column in trial.blueprint.elements[k].free_terms:
            trial = _rounded(territory, trial, (k, column), merit, _FOR_COEFFICIENTS)
    for k in [k for k, element in enumerate(trial.blueprint.elements) if element.free_setpoint]:
        trial = _rounded(territory, trial, (k, SETPOINT), merit, _FOR_SETPOINTS)
    return trial


def _without_idle_loop(territory: Territory, trial: Trial, k: int) -> Trial:
    """Keep an input on its bound, if its own loop does next to nothing but drive it there."""
    nominal, states = territory.nominal, trial.losses.states
    if not states.solved.any() or np.mean(states.chosen[states.solved, k] == 0) > _IDLE:
        return trial
    bounds = [bound for bound in (nominal.lower[k], nominal.upper[k]) if np.isfinite(bound)]
    resting = [trial.blueprint.changed(k, constant(nominal, k, bound, False)) for bound in bounds]
    trials = [judge(territory, one.regained(nominal.slopes)) for one in resting]
    best = min(trials, key=lambda one: one.merit, default=trial)
    best = tune(territory, best, _RETUNING) if best.merit < np.inf else best
    return best if best.merit <= (1 + _FOR_A_LOOP) * trial.merit else trial


def _first_within(territory: Territory, trial: Trial, cap: float) -> Trial | None:
    blueprint = trial.blueprint
    long = [k for k in blueprint.having(Duty.ECONOMIC) if len(blueprint.elements[k].terms) > 1]
    shorter = _without_a_term(territory, trial, long, cap - trial.merit) if long else iter(())
    return next((one for one in shorter if one.merit <= cap), None)


def _without_a_term(
    territory: Territory, trial: Trial, loops: list[int], room: float
) -> Iterator[Trial]:
    """Yield the trial without each of the terms that seem cheapest to drop."""
    model, elements = Quadratic(territory, trial), trial.blueprint.elements
    options = [
        (*model.pinning((k, j), -elements[k].row[j]), k, j)
        for k in loops
        for j in elements[k].terms
    ]
    # Among drops that cost nothing, the shortest step keeps the loops least mixed.
    options.sort(
        key=lambda one: (round(one[0] / (0.1 * _FOR_TERMS * trial.merit)), one[1] @ one[1])
    )
    for cost, step, k, j in options[:_MOST_TRIES]:
        if cost <= 2 * room:
            yield _fixed(territory, trial, model.taken(step), (k, j), 0.0)


def _fixed(
    territory: Territory, near: Trial, blueprint: Blueprint, number: tuple[int, int], value: float
) -> Trial:
    """Set one number for good, and tune the others again."""
    (k, j), element = number, blueprint.elements[number[0]]
    if j == SETPOINT:
        element = replace(element, setpoint=value, free_setpoint=False)
    else:
        row = np.where(np.arange(len(element.row)) == j, value, element.row)
        element = replace(
            element, row=row, free_terms=tuple(t for t in element.free_terms if t != j)
        )
    blueprint = blueprint.changed(k, element).regained(territory.nominal.slopes)
    return tune(territory, judge(territory, blueprint, near), _RETUNING)


def _normalized(territory: Territory, blueprint: Blueprint) -> Blueprint:
    """Give each loop's largest term the coefficient one. An input that holds itself is constant."""
    nominal = territory.nominal
    for k in blueprint.having(Duty.ECONOMIC):
        element = blueprint.elements[k]
        lead = int(np.argmax(np.abs(element.row) * territory.spread))
        size, free = element.row[lead], tuple(j for j in element.terms if j != lead)
        element = replace(
            element, row=element.row / size, setpoint=element.setpoint / size, free_terms=free
        )
        if element.terms == [territory.sensing.input_columns[k]]:
            element = constant(
                nominal, k, np.clip(element.setpoint, nominal.lower[k], nominal.upper[k]), True
            )
        blueprint = blueprint.changed(k, element)
    return blueprint.regained(nominal.slopes)


def _as_ratio(territory: Territory, trial: Trial, k: int, cap: float) -> Trial:
    """Hold a - r b at zero, which is a/b at r, if that costs little."""
    element = trial.blueprint.elements[k]
    if len(element.terms) != 2 or not territory.sensing.comparable[tuple(element.terms)]:
        return trial
    below = (trial.losses.states.values + trial.losses.states.errors)[:, element.free_terms[0]]
    cost, step = (model := Quadratic(territory, trial)).pinning((k, SETPOINT), -element.setpoint)
    if cost > 2 * (cap - trial.merit) or not (below / below.mean()).min() > _AWAY_FROM_ZERO:
        return trial
    blueprint = model.taken(step)
    blueprint = blueprint.changed(k, replace(blueprint.elements[k], ratio=True))
    ratio = _fixed(territory, trial, blueprint, (k, SETPOINT), 0.0)
    return ratio if ratio.merit <= cap else trial


def _rounded(
    territory: Territory, trial: Trial, number: tuple[int, int], tuned: float, share: float
) -> Trial:
    """Fix one number with the fewest digits that leave room for rounding the others."""
    model, (k, j) = Quadratic(territory, trial), number
    element = trial.blueprint.elements[k]
    value = float(element.setpoint if j == SETPOINT else element.row[j])
    left = sum((column == SETPOINT) == (j == SETPOINT) for _, column in model.numbers)
    room = max((1 + share) * tuned - trial.merit, 0.1 * share * tuned) / left
    nominal, tries = territory.nominal, _MOST_TRIES
    # A setpoint that is all but zero is zero.
    for near in [0.0] * (j == SETPOINT) + [
        significant(value, k) for k in range(1, _MOST_DIGITS + 1)
    ]:
        if element.duty is Duty.CONSTANT and not nominal.lower[k] <= near <= nominal.upper[k]:
            continue
        cost, step = model.pinning(number, near - value)
        if cost <= room and (tries := tries - 1) >= 0:
            rounded = _fixed(territory, trial, model.taken(step), number, near)
            if rounded.merit <= trial.merit + room:
                return rounded
    return _fixed(territory, trial, trial.blueprint, number, significant(value, _SAFE_DIGITS))


def significant(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")


def safe_setpoint(limit: float, side: int, back_off: float) -> float:
    """Return a round setpoint at least `back_off` inside an upper (+1) or lower (-1) limit."""
    exact = limit - side * back_off
    if back_off <= 0:
        return exact
    decimals = -math.floor(math.log10(_BACK_OFF_ROUNDING * back_off))
    return round(side * math.floor(side * exact * 10.0**decimals + 1e-9) / 10.0**decimals, decimals)
