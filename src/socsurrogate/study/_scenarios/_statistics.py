"""Confidence limits of losses, which are far from normally distributed."""

import numpy as np
from scipy.special import stdtrit

from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._scenarios._results import Loss

_GUMBEL_LIMITS = -np.log(-np.log([0.05, 0.95]))


def average(losses: FloatArray, least: float = -np.inf) -> Loss:
    """Return the mean of one loss for each scenario, with limits corrected for skewness.

    The correction is a monotone cubic transformation of the t statistic. Quasi-random scenarios
    are treated as independent, which errs on the wide side.
    """
    x = losses[~np.isnan(losses)]
    n = len(x)
    if n < 2:
        return Loss(float(x[0]), -np.inf, np.inf) if n else Loss(np.nan, np.nan, np.nan)
    mean, spread = float(x.mean()), float(x.std(ddof=1))
    skew = float(np.mean(((x - mean) / spread) ** 3)) if spread else 0.0
    shifts = stdtrit(n - 1, 0.95) * np.array([1, -1]) / np.sqrt(n)
    if abs(skew) > 1e-6:
        shifts = 3 / skew * (np.cbrt(1 + skew * (shifts - skew / (6 * n))) - 1)
    low, high = mean - spread * shifts
    return Loss(mean, float(max(low, min(least, mean))), float(high))


def worst(losses: FloatArray) -> Loss:
    """Return the largest of one loss for each scenario, with limits from an exponential tail."""
    x = np.sort(losses[~np.isnan(losses)])[::-1]
    if len(x) < 2:
        return average(x)
    k = max(1, int(np.sqrt(len(x))))
    tail = np.mean(x[:k] - x[k])
    low, high = x[k] + tail * (np.log(k) + _GUMBEL_LIMITS)
    return Loss(float(x[0]), float(min(max(low, x[-1]), x[0])), float(max(high, x[0] + tail)))
