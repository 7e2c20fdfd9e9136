"""A structure's losses over the scenarios, which are far from normally distributed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._outcome import Outcome

_LOW, _HIGH = 0.05, 0.95  # the quantiles of a 90 % interval
_GUMBEL_LIMITS = -np.log(-np.log([_LOW, _HIGH]))
_NO_SKEW = 1e-6  # below this the correction would only divide rounding errors


class Interval(NamedTuple):
    """A figure with its 90 % confidence limits."""

    value: float
    low: float
    high: float

    def widened(self, half_width: float, least: float = -np.inf) -> "Interval":
        """Add an independent error to both limits."""
        if not half_width:
            return self
        low = self.value - np.hypot(self.value - self.low, half_width)
        high = self.value + np.hypot(self.high - self.value, half_width)
        return Interval(self.value, float(max(low, min(least, self.low))), float(high))


class ModelErrors(NamedTuple):
    """The 90 % half-widths that a model of the range adds to one law's figures."""

    average: float
    disturbance: float
    worst: float
    relative: float  # the first, as a share of the average


@dataclass(frozen=True, eq=False)
class StructureLosses:
    """How one structure fares in n scenarios, with k draws of the noise and m constraints."""

    losses: FloatArray  # (n, k), or (n, 1) without draws
    without_noise: FloatArray  # (n,)
    average: Interval
    disturbance: Interval
    noise: Interval
    worst: Interval
    unsolved: np.ndarray  # (n,)
    saturated: np.ndarray  # (n,)
    violations: FloatArray  # (n, m), the largest over the draws


def summarize(
    outcome: Outcome, structure: int, count: int, model: ModelErrors | None = None
) -> StructureLosses:
    """Sum up one structure in the first `count` scenarios with a `model`'s errors, if any."""
    model = model or ModelErrors(0.0, 0.0, 0.0, 0.0)
    every = outcome.losses(structure)[:count]
    clean = every[:, 0]
    losses = every[:, 1:] if every.shape[1] > 1 else every
    found = np.array([one.found for one in outcome.optima[:count]])
    unsolved = found & np.isnan(every).any(axis=1)
    # The draw opposite to one without a steady state often loses the most, so it still counts.
    # Each part is averaged over the same draws, so that the parts add up.
    counted = ~np.isnan(losses + clean[:, None])
    mean, base = (by_scenario(np.where(counted, x, np.nan)) for x in (losses, clean[:, None]))
    return StructureLosses(
        losses,
        clean,
        average=average(mean, least=0.0).widened(model.average, least=0.0),
        disturbance=average(base, least=0.0).widened(model.disturbance, least=0.0),
        noise=average(mean - base).widened(model.average if every.shape[1] > 1 else 0.0),
        worst=worst(np.fmax.reduce(every, axis=1)).widened(model.worst),
        unsolved=unsolved,
        saturated=np.asarray(outcome.saturated[structure, :count].any(axis=1)),
        violations=outcome.violations(structure)[:count].max(axis=1),
    )


def by_scenario(losses: FloatArray) -> FloatArray:
    """Return one figure for each scenario of losses (n, k), whose mean is that of all known ones.

    A scenario counts by the number of its draws that are not NaN, as in a ratio estimator.
    """
    counts = np.count_nonzero(~np.isnan(losses), axis=1)
    if not counts.any():
        return np.full(len(losses), np.nan)
    sums, usual = np.nansum(losses, axis=1), counts[counts > 0].mean()
    return np.where(
        counts > 0, (sums + (usual - counts) * sums.sum() / counts.sum()) / usual, np.nan
    )


def average(losses: FloatArray, least: float = -np.inf) -> Interval:
    """Return the mean of one loss for each scenario, with limits corrected for skewness.

    The correction is the monotone cubic transformation of the t statistic of Hall (1992).
    Quasi-random scenarios are treated as independent, which errs on the wide side.
    """
    x = losses[~np.isnan(losses)]
    n = len(x)
    if n < 2:
        return Interval(float(x[0]), -np.inf, np.inf) if n else Interval(np.nan, np.nan, np.nan)
    mean, spread = float(x.mean()), float(x.std(ddof=1))
    skew = float(np.mean(((x - mean) / spread) ** 3)) if spread else 0.0
    shifts = stdtrit(n - 1, _HIGH) * np.array([1, -1]) / np.sqrt(n)
    if abs(skew) > _NO_SKEW:
        shifts = 3 / skew * (np.cbrt(1 + skew * (shifts - skew / (6 * n))) - 1)
    low, high = mean - spread * shifts
    return Interval(mean, float(max(low, min(least, mean))), float(high))


def worst(losses: FloatArray) -> Interval:
    """Return the largest of one loss for each scenario, with limits from an exponential tail."""
    x = np.sort(losses[~np.isnan(losses)])[::-1]
    if len(x) < 2:
        return average(x)
    k = max(1, int(np.sqrt(len(x))))
    tail = np.mean(x[:k] - x[k])
    low, high = x[k] + tail * (np.log(k) + _GUMBEL_LIMITS)
    return Interval(float(x[0]), float(min(max(low, x[-1]), x[0])), float(max(high, x[0] + tail)))
