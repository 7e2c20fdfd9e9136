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
from socsurrogate._operating_range._whole._atlas import COSTLY, Atlas, Losses
from socsurrogate._operating_range._whole._runs import RunLog

_WORTH_SOLVING = 0.01  # of an average: what one steady state must be able to change it by
_STANDARD_ERRORS = 2.0  # by which a loss may be off
# A loss of so many averages has few runs beyond it, and may be off by this share.
_FAR_OUT, _OUTERMOST = 6.0, 0.15
_USUAL_RUNS = (4, 15)  # to confirm a plain steady state, and to tell if the loops run away
_MOST_RUNS = 40  # for either


class _Doubtful(NamedTuple):
    law: int
    scenario: int
    rows: list[int]  # that share the steady state
    risk: float
    runs: int


class _OutOfRuns(Exception):
    pass


class Tails:
    """The steady states of one demand that have been solved on the simulator."""

    def __init__(self, log: RunLog) -> None:
        self._log = log
        self.states: dict[tuple[int, int], SteadyState | None] = {}  # by law and row

    def solve(
        self,
        atlas: Atlas,
        found: Sequence[Losses],
        optima: Sequence[ScenarioOptimum],
        rows: np.ndarray,
    ) -> None:
        """Add the riskiest of the `rows` (draws, k) of all laws, while the runs last."""
        for law, scenario, own, *_ in _worth_solving(atlas, found, rows):
            # If the runs give out, the model's answer stands, with its doubt.
            with suppress(_OutOfRuns):
                if (law, own[0]) not in self.states:
                    state = _solve(self._log, found[law], own[0], scenario, optima[scenario])
                    self.states |= {(law, row): state for row in own}
        # Loops that level off may yet stop on a bound, where the model has no runs to tell. They
        # are tried until the simulator agrees with the model that one has no steady state.
        with suppress(_OutOfRuns):
            for law, scenario, row in _costly_and_lost(found, noisy_rows(rows)):
                if (law, row) not in self.states:
                    state = _solve(self._log, found[law], row, scenario, optima[scenario])
                    self.states[law, row] = state
                    if state is None:
                        break


def _costly_and_lost(found: Sequence[Losses], rows: np.ndarray) -> list[tuple[int, int, int]]:
    """Return the law, scenario and row of unsolved loops that could change an average."""
    lost = []
    for law, one in enumerate(found):
        unsolved = ~(one.states.solved | one.fails) & one.optima.found
        weights = (one.unchecked / one.size - 1) * unsolved
        heavy = np.argwhere(weights[rows] >= _WORTH_SOLVING * rows.size).tolist()
        lost += [(-weights[rows[j, i]], law, i, int(rows[j, i])) for j, i in heavy]
    return [one[1:] for one in sorted(lost)]


def _worth_solving(atlas: Atlas, found: Sequence[Losses], rows: np.ndarray) -> list[_Doubtful]:
    """Return the steady states that could change an average, those that pay best for runs first."""
    doubtful, count = [], noisy_rows(rows).size
    for law, one in enumerate(found):
        risks = _risks(atlas, one.take(rows.ravel()), count).reshape(rows.shape)
        states = one.states
        far = states.chains.far_on_bound(states.chosen, states.values, one.optima.values)
        plain = states.solved & ~far.any(axis=1)
        felt = states.errors[rows] @ states.chains.law.rows.T
        for scenario in np.flatnonzero(risks.sum(axis=0) >= _WORTH_SOLVING).tolist():
            # Draws that a law does not feel share one steady state.
            kinds = np.unique(felt[:, scenario] + 0.0, axis=0, return_inverse=True)[1].ravel()
            for same in kinds == np.unique(kinds)[:, None]:
                own, risk = rows[same, scenario].tolist(), risks[same, scenario].sum()
                if risk >= _WORTH_SOLVING:
                    runs = _USUAL_RUNS[not plain[own[0]]]
                    doubtful.append(_Doubtful(law, scenario, own, risk, runs))
    return sorted(doubtful, key=lambda one: -one.risk / one.runs)


def noisy_rows(rows: np.ndarray) -> np.ndarray:
    """Return those of the `rows` (draws, k) that an average is taken over."""
    return rows[min(1, len(rows) - 1) :]


def left_in_doubt(atlas: Atlas, losses: Losses, count: int) -> FloatArray:
    """Return what to add to the errors of the rows that were worth solving, if they were not."""
    errors = _unmodelled_errors(atlas, losses)
    return np.where(errors >= _WORTH_SOLVING * count * losses.average, errors, 0.0)


def _unmodelled_errors(atlas: Atlas, losses: Losses) -> FloatArray:
    """Return by how much the few rows that rule an average may be off, all else apart.

    They lie beyond the runs, where the model's own standard errors are no guide.
    """
    states, average = losses.states, losses.size
    outermost = np.where(losses.values > _FAR_OUT * average, _OUTERMOST * losses.values, 0.0)
    if not atlas.charts[losses.tier].narrow:
        return np.asarray(outermost)
    # A bound that stops one of the inputs that must move together takes the plant to the valley's
    # side, or out of it. Then the guess is the law's worst loss, as likely as not.
    stopped = states.chains.saturated(states.chosen).any(axis=1) & states.solved
    leaves = stopped & (np.abs(losses.values) > COSTLY * average)
    leaves |= ~states.solved & states.chains.cornered(losses.optima.values)
    guess = np.where(leaves, np.nanmax(losses.values, initial=average) / 2, 0.0)
    guess = np.maximum(guess, stopped * COSTLY * average)
    return np.maximum(outermost, guess * ~np.asarray(losses.fails) * losses.optima.found)


def _risks(atlas: Atlas, losses: Losses, count: int) -> FloatArray:
    """Return by what share each row may make an average of `count` wrong."""
    states, chart = losses.states, atlas.charts[losses.tier]
    average = losses.size
    errors = chart.standard_errors(states.s, states.d, states.sensitivity(losses.weights))
    errors *= _STANDARD_ERRORS * atlas.calibration.get(losses.tier, 1.0) * ~np.isnan(losses.values)
    size = np.abs(losses.unchecked - average)
    risks = [
        np.where(atlas.unsure(losses), size, np.minimum(errors, size)),
        size * atlas.edge_chances(losses) * losses.optima.found,
        _unmodelled_errors(atlas, losses),
    ]
    return np.asarray(np.max(risks, axis=0) / average / count)


def _solve(
    log: RunLog, losses: Losses, row: int, scenario: int, optimal: ScenarioOptimum
) -> SteadyState | None:
    """Try two starts, of the model's steady state, the one without noise, and the optimum."""
    nominal, states, floor = log.nominal, losses.states, max(log.remaining - _MOST_RUNS, 0)
    # The model has looked for a fold on the way, which is enough where little depends on it.
    usual = losses.values[row] <= COSTLY * losses.average
    loops = Loops(nominal, states.chains.law, seeks_folds=not usual)

    def modelled(k: int) -> SteadyState:
        slopes = states.slopes[k] @ np.linalg.pinv(states.slopes[k, -nominal.n :])
        return SteadyState(states.values[k], slopes, False)

    def evaluate(points: FloatArray, stage: str) -> FloatArray:
        if log.remaining - len(points) < floor:
            raise _OutOfRuns
        return log.spend(points)

    # A costly state on a bound may be a second one, so the way there is taken as on the plant.
    stopped = states.chains.saturated(states.chosen[row]).any()
    order = dict.fromkeys((scenario, row) if stopped and not usual else (row, scenario))
    starts = [modelled(k) for k in order if states.solved[k]]
    starts.append(SteadyState(optimal.values, nominal.slopes, False))

    def solved_from(start: SteadyState) -> SteadyState | None:
        task = settle(loops, states.d[row], optimal, states.errors[row], start)
        return together([task], evaluate, "")[0]

    state = solved_from(starts[0])
    if state is None and len(starts) > 1:
        with suppress(_OutOfRuns):  # the first search has had its answer
            state = solved_from(starts[1])
    return state
