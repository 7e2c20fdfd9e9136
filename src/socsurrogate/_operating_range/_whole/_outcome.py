"""The same outcome as solving on the plant gives, from the whole-range model, with its errors."""

from __future__ import annotations

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._batches import Evaluate
from socsurrogate._operating_range._outcome import Outcome
from socsurrogate._operating_range._reoptimize import ScenarioOptimum
from socsurrogate._operating_range._statistics import ModelErrors
from socsurrogate._operating_range._whole._atlas import Atlas, Losses
from socsurrogate._operating_range._whole._forecast import Demand
from socsurrogate._operating_range._whole._optima import RangeOptima

# The half-width of a 90 % interval, in standard errors. It exceeds the normal 1.64 because those
# are scaled by a few checks, and because a kriging model's errors have long tails.
_HALF_WIDTH = 2.5
_SOLVED_TO = 1.5e-3  # of a loss: about where the searches on the model and on the plant stop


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


def solve_on_model(atlas: Atlas, demand: Demand, count: int) -> tuple[Outcome, list[ModelErrors]]:
    """Solve a demand whose first draw is zero, and average its first `count` scenarios."""
    nominal, (total, draws) = atlas.nominal, demand.errors.shape[:2]
    optima = atlas.optimize(demand.scenarios)
    values = np.zeros((len(demand.laws), total, draws, len(nominal.values)))
    saturated, errors = np.zeros(values.shape[:3], dtype=bool), []
    rows = np.arange(draws * total).reshape(draws, total)[:, :count]
    for k, law in enumerate(demand.laws):
        losses = atlas.losses(law, optima, demand.errors)
        states, known = losses.states, ~np.isnan(losses.values)
        values[k] = (
            np.where(known[:, None], states.values, np.nan).reshape(draws, total, -1).swapaxes(0, 1)
        )
        saturated[k] = (
            (known & states.chains.saturated(states.chosen).any(axis=1)).reshape(draws, total).T
        )
        worst = rows.ravel()[[np.nan_to_num(losses.values[rows.ravel()], nan=-np.inf).argmax()]]
        noisy = rows[min(1, draws - 1) :].ravel()
        average, clean, largest = (half_width(atlas, losses, r) for r in (noisy, rows[0], worst))
        mean = losses.take(noisy).average
        errors.append(
            ModelErrors(average, clean, largest, average / float(np.fmax(mean, nominal.small_loss)))
        )
    return Outcome(nominal, scenario_optima(optima), values, saturated), errors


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
