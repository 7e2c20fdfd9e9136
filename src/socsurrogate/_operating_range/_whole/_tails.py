"""Solving on the simulator the few steady states that weigh most and are known least.

Near the end of a law's steady states, one scenario can lose a hundred times the average, and a
tiny error decides whether the loops settle there at all. No affordable model is that precise.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._batches import together
from socsurrogate._operating_range._closed_loop import Loops, SteadyState, settle
from socsurrogate._operating_range._reoptimize import ScenarioOptimum
from socsurrogate._operating_range._whole._atlas import Atlas, Losses
from socsurrogate._operating_range._whole._runs import RunLog
from socsurrogate._operating_range._whole._steady import SteadyStates

_WORTH_SOLVING = 0.01  # of an average: what one steady state must be able to change it by
_STANDARD_ERRORS = 2.0  # by which a loss may be off
_AMONG_THE_OTHERS = 3.0  # times the average loss: a state on a bound is then still in the valley
_FEWEST_RUNS, _MOST_RUNS = 5, 30  # for one steady state; it usually takes about ten


class Tail(NamedTuple):
    """What the simulator gave for one row of one law's losses. None means no steady state."""

    law: int
    row: int
    state: SteadyState | None


class _OutOfRuns(Exception):
    pass


def solve_tails(
    log: RunLog,
    atlas: Atlas,
    found: Sequence[Losses],
    optima: Sequence[ScenarioOptimum],
    rows: np.ndarray,
) -> list[Tail]:
    """Solve the riskiest of the `rows` (draws, k) of all laws, while the runs last."""
    risks = np.array(
        [
            _risks(atlas, one.take(rows.ravel())) / rows[min(1, len(rows) - 1) :].size
            for one in found
        ]
    )
    tails: list[Tail] = []
    solved: dict[tuple[int, int, bytes], SteadyState | None] = {}
    for place in np.argsort(-risks, axis=None, kind="stable"):
        law, column = divmod(int(place), rows.size)
        if risks[law, column] < _WORTH_SOLVING or log.remaining < _FEWEST_RUNS:
            break
        row, scenario, states = int(rows.flat[column]), column % rows.shape[1], found[law].states
        # Draws that a law does not feel share one steady state.
        key = law, scenario, (states.chains.law.rows @ states.errors[row] + 0.0).tobytes()
        # If the runs give out, the model's answer stands, with its doubt.
        with suppress(_OutOfRuns):
            if key not in solved:
                solved[key] = _solve(log, states, row, scenario, optima[scenario])
            tails.append(Tail(law, row, solved[key]))
    return tails


def _risks(atlas: Atlas, losses: Losses) -> FloatArray:
    """Return by how much each row's loss may be wrong, in average losses."""
    states, chart = losses.states, atlas.charts[losses.tier]
    average = np.fmax(losses.average, atlas.nominal.small_loss)
    errors = chart.standard_errors(states.s, states.d, states.sensitivity(losses.weights))
    errors *= _STANDARD_ERRORS * atlas.calibration.get(losses.tier, 1.0) * ~np.isnan(losses.values)
    size = np.abs(losses.unchecked - average)
    risks = np.where(atlas.unsure(losses), size, np.minimum(errors, size))
    return np.maximum(risks, off_valley(atlas, losses) / 2) / average


def off_valley(atlas: Atlas, losses: Losses) -> FloatArray:
    """Return what each row may lose if its loops end outside a narrow valley, or else zero.

    That happens past a fold, and where a bound stops one of the inputs that must move together.
    The model has next to no runs there, so the guess is the law's worst loss, as likely as not.
    """
    states = losses.states
    stopped = states.chains.saturated(states.chosen).any(axis=1)
    stopped &= losses.values > _AMONG_THE_OTHERS * losses.average
    leaves = (stopped | ~states.solved) & ~np.asarray(losses.fails) & losses.optima.found
    worst = np.nanmax(losses.values, initial=atlas.nominal.small_loss)
    return np.asarray(leaves * worst * atlas.charts[losses.tier].narrow)


def _solve(
    log: RunLog, states: SteadyStates, row: int, scenario: int, optimal: ScenarioOptimum
) -> SteadyState | None:
    """Start from the model's steady state, or else from the one without noise and the optimum."""
    nominal, floor = log.nominal, max(log.remaining - _MOST_RUNS, 0)
    loops = Loops(nominal, states.chains.law)

    def modelled(k: int) -> SteadyState:
        slopes = states.slopes[k] @ np.linalg.pinv(states.slopes[k, -nominal.n :])
        return SteadyState(states.values[k], slopes, False)

    def evaluate(points: FloatArray, stage: str) -> FloatArray:
        if log.remaining - len(points) < floor:
            raise _OutOfRuns
        return log.spend(points)

    starts = [modelled(k) for k in (row, scenario) if states.solved[k]][:1]
    if not states.solved[row]:
        starts.append(SteadyState(optimal.values, nominal.slopes, False))

    def solved_from(start: SteadyState) -> SteadyState | None:
        task = settle(loops, states.d[row], optimal, states.errors[row], start)
        return together([task], evaluate, "")[0]

    state = solved_from(starts[0])
    if state is None and len(starts) > 1:
        with suppress(_OutOfRuns):  # the first search has had its answer
            state = solved_from(starts[1])
    return state
