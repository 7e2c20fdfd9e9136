"""The same outcome as solving on the plant gives, from the whole-range model, with its errors."""

from __future__ import annotations

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._batches import Evaluate
from socsurrogate._operating_range._outcome import Outcome
from socsurrogate._operating_range._reoptimize import ScenarioOptimum
from socsurrogate._operating_range._statistics import ModelErrors
from socsurrogate._operating_range._whole._atlas import Atlas, Losses
from socsurrogate._operating_range._whole._check import Check, refine_and_check
from socsurrogate._operating_range._whole._forecast import Demand
from socsurrogate._operating_range._whole._optima import RangeOptima
from socsurrogate._operating_range._whole._survey import Survey
from socsurrogate._operating_range._whole._tails import Tails, left_in_doubt, noisy_rows

# The half-width of a 90 % interval, in standard errors. It exceeds the normal 1.64 because those
# are scaled by a few checks, and because a kriging model's errors have long tails.
_HALF_WIDTH = 2.5
_SOLVED_TO = 1.5e-3  # of a loss: about where the searches on the model and on the plant stop
# Of the runs that are left once the range is open; and the fewest that are of use, and the most.
_TAIL_SHARE, _TAIL_RUNS = 0.33, (30, 120)


def default_budget(dimension: int) -> int:
    """Return the runs that a model of so many inputs and disturbances may take unless told."""
    return int(np.clip(5 * dimension**2, 300, 1500))


def least_budget(dimension: int) -> int:
    """Return the fewest runs that give a trend, its curvature along each variable, and a check."""
    return 6 * (dimension + 2)


def half_width(atlas: Atlas, losses: Losses, rows: np.ndarray | None = None) -> float:
    """Return the 90 % half-width of the model's error in the mean loss of some rows."""
    losses = losses if rows is None else losses.take(rows)
    of_model = _HALF_WIDTH * np.linalg.norm(atlas.standard_errors(losses))
    return float(np.hypot(of_model, _SOLVED_TO * np.nan_to_num(losses.average)))


def scenario_optima(optima: RangeOptima) -> list[ScenarioOptimum]:
    """Return the optima one by one, with slopes in the inputs."""
    n = optima.s.shape[1]
    slopes = optima.slopes @ np.linalg.pinv(optima.slopes[:, -n:])
    status = np.select(
        [optima.fails | optima.outside, optima.broken.any(axis=1), optima.converged],
        ["failed", "infeasible", "optimal"],
        "stalled",
    )
    values = np.where(optima.found[:, None], optima.values, np.nan)
    return list(map(ScenarioOptimum, status.tolist(), values, slopes, optima.multipliers))


def refine_and_solve(
    survey: Survey, demand: Demand, count: int, wanted: float, passing: float
) -> tuple[Outcome, list[ModelErrors], Check]:
    """Make the model as precise as is `wanted`, and solve its most doubtful states on the plant.

    The runs that those leave go to the model too, unless every relative error is `passing`.
    """
    log, tails = survey.log, Tails(survey.log)
    reserve = min(round(_TAIL_SHARE * log.remaining), _TAIL_RUNS[1])
    check = refine_and_check(survey, demand, wanted, reserve * (reserve >= _TAIL_RUNS[0]))
    outcome, errors = solve_on_model(survey.atlas, demand, count, tails)
    if log.remaining >= _TAIL_RUNS[0] and not all(one.relative <= passing for one in errors):
        check = refine_and_check(survey, demand, wanted)
        outcome, errors = solve_on_model(survey.atlas, demand, count, tails)
    return outcome, errors, check


def solve_on_model(
    atlas: Atlas, demand: Demand, count: int, tails: Tails | None = None
) -> tuple[Outcome, list[ModelErrors]]:
    """Solve a demand whose first draw is zero, and average its first `count` scenarios.

    With `tails`, the most doubtful steady states are solved on the simulator.
    """
    nominal, (total, draws) = atlas.nominal, demand.errors.shape[:2]
    optima = atlas.optimize(demand.scenarios)
    each = scenario_optima(optima)
    found = [atlas.losses(law, optima, demand.errors) for law in demand.laws]
    rows = np.arange(draws * total).reshape(draws, total)[:, :count]
    known = ~np.isnan([one.values for one in found])
    values = np.where(known[..., None], [one.states.values for one in found], np.nan)
    saturated = known & [one.states.chains.saturated(one.states.chosen).any(1) for one in found]
    modelled = np.ones_like(known)
    if tails:
        tails.solve(atlas, found, each, rows)
    for (law, row), state in tails.states.items() if tails else ():
        modelled[law, row] = False
        values[law, row], saturated[law, row] = state[::2] if state else (np.nan, False)
    errors = [_errors(atlas, one, rows, own) for one, own in zip(found, modelled, strict=True)]
    shape = len(found), draws, total
    values, saturated = values.reshape(*shape, -1), saturated.reshape(shape)
    return Outcome(nominal, each, values.swapaxes(1, 2), saturated.swapaxes(1, 2)), errors


def _errors(atlas: Atlas, losses: Losses, rows: np.ndarray, modelled: np.ndarray) -> ModelErrors:
    """Return the errors of one law's figures over `rows` (draws, k), from those `modelled`."""
    every, clean, noisy = (r[modelled[r]] for r in (rows, rows[0], noisy_rows(rows)))
    worst = every[np.argsort(-losses.values[every], kind="stable")[:1]]
    doubts = left_in_doubt(atlas, losses, noisy_rows(rows).size)
    widths = [
        float(np.hypot(half_width(atlas, losses, r), np.linalg.norm(doubts[r]) / len(r)))
        if len(r)
        else 0.0
        for r in (noisy, clean, worst)
    ]
    return ModelErrors(widths[0], widths[1], widths[2], widths[0] / losses.take(noisy).size)


def linear_stand_in(points: FloatArray, values: FloatArray, centre: FloatArray) -> Evaluate:
    """Return the plane through the runs nearest to `centre`, for a probe that may make no runs."""
    ran = ~np.isnan(values[:, 0])
    scale = points[ran].std(axis=0) + 1e-300
    x = (points[ran] - centre) / scale
    # A plane misses a run by the square of its distance.
    weights = 1 / (np.sum(x**2, axis=1) + 1e-6)[:, None]
    terms = weights * np.c_[np.ones(len(x)), x]
    plane = np.linalg.lstsq(terms, weights * values[ran], rcond=None)[0]
    return lambda at, stage: plane[0] + (at - centre) / scale @ plane[1:]
