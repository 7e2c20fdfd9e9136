"""Choosing one output's trend, length scales and nugget."""

from dataclasses import dataclass, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.kriging._algebra import EPSILON
from socsurrogate.kriging._kernels import Kernel
from socsurrogate.kriging._likelihood import TYPICAL_LENGTH, Likelihood, Trial, descend
from socsurrogate.kriging._posterior import Posterior
from socsurrogate.kriging._trends import LeastSquares

_TOLERANCE = 0.02  # in log likelihood, where a difference below 1 means nothing
_PILOT_SAMPLES = 400
_CLEARLY_BETTER = 0.9  # share of the leave-one-out error that a richer trend must get below
_SCREENED = ((0.5, 1e-4), (1.5, 1e-6), (1.5, 1e-2), (5.0, 1e-8))  # length scale, nugget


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


def _most_likely(
    search: Search, points: FloatArray, values: FloatArray, trend: LeastSquares
) -> Posterior:
    theta = search.low
    if (search.low < search.high).any():
        residual = trend.split(values)[1]
        residual = residual / (np.abs(residual).max() or 1.0)
        likelihood = Likelihood(search.kernel, points, trend.terms, residual)
        screened = dict.fromkeys(tuple(search.point(np.log(a), b)) for a, b in _SCREENED)
        trials = (_factorable(likelihood, np.array(theta)) for theta in screened)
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
        theta = best.theta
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
    start = np.log(np.append(pilot.lengths, pilot.nugget))
    return replace(search, start=start, n_starts=1), [trends[smaller.index(pilot.trend)]]


def fit_output(
    search: Search, points: FloatArray, values: FloatArray, trends: list[LeastSquares]
) -> Posterior:
    """Fit with each of `trends`, simplest first, and keep the best by leave-one-out error."""
    for trend in trends:
        if _is_exact(trend, values):
            theta = search.point(np.log(TYPICAL_LENGTH), 1.0)
            return _posterior(search, points, values, trend, theta)
    if (search.low < search.high).any():
        search, trends = _pilot(search, points, values, trends)
    best = _most_likely(search, points, values, trends[0])
    if len(trends) > 1:
        least = _held_out_error(best)
        for trend in trends[1:]:
            candidate = _most_likely(search, points, values, trend)
            if (error := _held_out_error(candidate)) < _CLEARLY_BETTER * least:
                best, least = candidate, error
    return best
