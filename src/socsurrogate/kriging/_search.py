"""Choosing one output's trend, length scales and nugget."""

from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.kriging._algebra import EPSILON, smallest_nugget
from socsurrogate.kriging._kernels import Kernel
from socsurrogate.kriging._likelihood import TYPICAL_LENGTH, Likelihood, Trial, descend
from socsurrogate.kriging._posterior import Posterior
from socsurrogate.kriging._trends import LeastSquares

_TOLERANCE = 0.02  # in log likelihood, where a difference below 1 means nothing
_PILOT_SAMPLES = 400
_REDUNDANT = 0.4  # share of the degrees of freedom
_CLEARLY_BETTER = 0.9  # share of the leave-one-out error that a richer trend must get below
_SCREENED = ((1.5, 1e-6), (0.5, 1e-4), (1.5, 1e-2), (5.0, 1e-8))  # length scale, nugget


@dataclass(frozen=True)
class Search:
    """Where to look, in log length scales followed by the log nugget."""

    kernel: Kernel
    low: FloatArray
    high: FloatArray
    start: FloatArray  # NaN where the caller gave none
    n_starts: int
    seed: int

    def point(self, log_lengths: float | FloatArray, nugget: float) -> FloatArray:
        """Complete the caller's start with these values, within the bounds."""
        theta = np.empty(len(self.low))
        theta[:-1], theta[-1] = log_lengths, np.log(nugget)
        return np.clip(np.where(np.isnan(self.start), theta, self.start), self.low, self.high)


def _factorable(likelihood: Likelihood, theta: FloatArray) -> Trial:
    trial = likelihood.at(theta)
    while trial.fit is None:
        trial = likelihood.at(np.append(trial.theta[:-1], trial.theta[-1] + 2))
    return trial


def _without_redundancy(
    search: Search, likelihood: Likelihood, best: Trial, tolerance: float
) -> Trial:
    """Search again if many samples are more exact than the least nugget can express.

    That happens on a grid when the output ignores an input. Each such sample rewards a small
    process variance, whatever the fit, and together they pull the length scales far too short.
    """
    n, terms = likelihood.terms.shape
    redundant = min(2 * best.nugget_slope, n - terms - 1)
    if best.theta[-1] > np.log(2 * smallest_nugget(n)) or redundant < _REDUNDANT * (n - terms):
        return best
    likelihood.redundant = redundant
    low, high = (np.append(side[:-1], best.theta[-1]) for side in (search.low, search.high))
    return descend(likelihood, likelihood.at(best.theta), low, high, tolerance)


def _theta(posterior: Posterior) -> FloatArray:
    return np.log(np.append(posterior.lengths, posterior.nugget))


def _most_likely(
    search: Search,
    points: FloatArray,
    values: FloatArray,
    trend: LeastSquares,
    earlier: Posterior | None = None,
) -> Posterior:
    """Search from the most likely of a few starts, `earlier`'s hyperparameters among them."""
    theta = search.low
    if (search.low < search.high).any():
        residual = trend.split(values)[1]
        residual = residual / (np.abs(residual).max() or 1.0)
        likelihood = Likelihood(search.kernel, points, trend.terms, residual)
        starts = [search.point(np.log(length), nugget) for length, nugget in _SCREENED]
        if earlier is not None:
            starts = [starts[0], np.clip(_theta(earlier), search.low, search.high)]
        distinct = {start.tobytes(): start for start in starts}.values()
        trials = (_factorable(likelihood, start) for start in distinct)
        first = min(trials, key=lambda trial: trial.value)
        tolerance = _TOLERANCE * max(1.0, len(points) / 50)
        best = descend(likelihood, first, search.low, search.high, tolerance)
        if search.n_starts > 1:
            rng = np.random.default_rng(search.seed)
            anywhere = replace(search, start=np.full(len(theta), np.nan))
            for _ in range(search.n_starts - 1):
                log_lengths = rng.normal(np.log(TYPICAL_LENGTH), 1.0, len(theta) - 1)
                trial = _factorable(
                    likelihood, anywhere.point(log_lengths, 10 ** rng.uniform(-8, 0))
                )
                trial = descend(likelihood, trial, search.low, search.high, tolerance)
                best = trial if trial.value < best.value else best
        theta = _without_redundancy(search, likelihood, best, tolerance).theta
    return _posterior(search, points, values, trend, theta)


def _posterior(
    search: Search, points: FloatArray, values: FloatArray, trend: LeastSquares, theta: FloatArray
) -> Posterior:
    scales = np.exp(theta)
    return Posterior(search.kernel, points, values, trend, scales[:-1], float(scales[-1]))


def _is_exact(trend: LeastSquares, values: FloatArray) -> bool:
    """Tell whether the trend leaves only the rounding of the values."""
    return bool(np.abs(trend.split(values)[1]).max() <= 32 * EPSILON * np.abs(values).max())


def _held_out_error(posterior: Posterior) -> float:
    return float(np.abs(posterior.leave_one_out()[0]).mean())


def _pilot(
    search: Search, points: FloatArray, values: FloatArray, trends: list[LeastSquares]
) -> tuple[Search, list[LeastSquares]]:
    """Choose the trend and a start on part of a large sample."""
    size = max(_PILOT_SAMPLES, 2 * trends[-1].terms.shape[1])
    if len(points) < 2 * size:
        return search, trends
    rows = np.random.default_rng(search.seed).choice(len(points), size, replace=False)
    smaller = [LeastSquares(points[rows], trend.degree) for trend in trends]
    if any(trend.undetermined_term() for trend in smaller):
        return search, trends
    pilot = fit_output(search, points[rows], values[rows], smaller)
    return replace(search, start=_theta(pilot), n_starts=1), [trends[smaller.index(pilot.trend)]]


def fit_output(
    search: Search, points: FloatArray, values: FloatArray, trends: list[LeastSquares]
) -> Posterior:
    """Fit with the simplest of `trends`, or a richer one if its leave-one-out error is less."""
    for trend in trends:
        if _is_exact(trend, values):
            theta = search.point(np.log(TYPICAL_LENGTH), 1.0)
            return _posterior(search, points, values, trend, theta)
    trends = trends[:1] + [t for t in trends[1:] if len(points) >= 1.5 * t.terms.shape[1] + 2]
    if (search.low < search.high).any():
        search, trends = _pilot(search, points, values, trends)
    simplest = _most_likely(search, points, values, trends[0])
    if len(trends) == 1:
        return simplest
    richest = _most_likely(search, points, values, trends[-1], simplest)
    error = _held_out_error(richest)
    if error >= _CLEARLY_BETTER * _held_out_error(simplest):
        return simplest
    if len(trends) == 3:
        # A search of its own for the linear trend would cost a third more and seldom wins.
        linear = _posterior(search, points, values, trends[1], _theta(richest))
        if error >= _CLEARLY_BETTER * _held_out_error(linear):
            return linear
    return richest
