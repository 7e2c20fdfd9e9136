"""Correlation functions of points that have been divided by their length scales."""

from abc import ABC, abstractmethod
from math import factorial
from numbers import Real

import numpy as np
from scipy.spatial.distance import cdist

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import check_choice

# Correlations are held above exp(-100), as products of smaller ones are slow subnormal numbers.
_LARGEST_EXPONENT = 100.0
_SERIES_REACH = 0.25


def _decay(exponent: FloatArray) -> FloatArray:
    """Return exp(-exponent), overwriting the argument."""
    np.minimum(exponent, _LARGEST_EXPONENT, out=exponent)
    np.negative(exponent, out=exponent)
    return np.exp(exponent, out=exponent)


def _series(coefficients: tuple[float, ...], x: FloatArray) -> FloatArray:
    """Return the sum of coefficients[k] * x**(k + 1)."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2::-1]:
        total += coefficient
        total *= x
    return total


class Kernel(ABC):
    """A stationary correlation with what the likelihood and the predictor need of it."""

    mean_order: int  # derivatives that the predictor has
    process_order: int  # derivatives that have a finite variance

    def gram(self, points: FloatArray) -> FloatArray:
        """Return the (n, n) correlations among `points`, in LAPACK's column order."""
        return self.cross(points, points).T

    @abstractmethod
    def cross(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        """Return the (m, n) correlations of `targets` with `points`."""

    def weighted_sum(
        self, targets: FloatArray, points: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return `cross @ weights`."""
        return self.cross(targets, points) @ weights

    @abstractmethod
    def slopes(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        """Return the (m, n, d) derivatives of `cross` with respect to the targets."""

    @abstractmethod
    def sensitivities(
        self, points: FloatArray, gram: FloatArray, lower: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return tr(P dK) (d,) and dK @ weights (n, d), with dK taken by each log length scale.

        `lower` is the strict lower triangle of the symmetric P, and may be overwritten.
        """


class Radial(Kernel):
    """A correlation phi(s) of half the squared distance s."""

    mean_order = process_order = 2
    slope: float  # c = -phi'(0)

    @abstractmethod
    def profile(self, s: FloatArray, order: int) -> FloatArray:
        """Return (-1)**order times that derivative of phi; `s` may be overwritten."""

    @abstractmethod
    def tail(self, s: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """Sum the series of phi beyond its term in s, and tell where that has converged."""

    def weighted_sum(
        self, targets: FloatArray, points: FloatArray, weights: FloatArray
    ) -> FloatArray:
        # Long length scales give huge weights that cancel, which would make the prediction
        # ragged in its seventh digit. The part 1 - c s of phi is summed before the targets enter.
        s = 0.5 * cdist(targets, points, "sqeuclidean")
        near = s.sum(axis=1) < len(points)
        if near.all():
            return self._flat_sum(s, targets, points, weights)
        sums = np.empty(len(targets))
        sums[~near] = self.profile(s[~near], 0) @ weights
        if near.any():
            sums[near] = self._flat_sum(s[near], targets[near], points, weights)
        return sums

    def _flat_sum(
        self, s: FloatArray, targets: FloatArray, points: FloatArray, weights: FloatArray
    ) -> FloatArray:
        slope = self.slope
        tail, converged = self.tail(s)
        if not converged.all():
            tail = np.where(converged, tail, slope * s - 1 + self.profile(s, 0))
        total, moment = weights.sum(), weights @ points
        offset = total - 0.5 * slope * (weights @ (points * points)).sum()
        polynomial = slope * (targets * (moment - 0.5 * total * targets)).sum(axis=1)
        return offset + tail @ weights + polynomial

    def _between(self, targets: FloatArray, points: FloatArray, order: int) -> FloatArray:
        s = cdist(targets, points, "sqeuclidean")
        s *= 0.5
        return self.profile(s, order)

    def _steepness(self, points: FloatArray, gram: FloatArray) -> FloatArray:
        return self._between(points, points, 1).T

    def cross(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        return self._between(targets, points, 0)

    def slopes(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        return self._between(targets, points, 1)[:, :, None] * (points - targets[:, None])

    def curvatures(self, target: FloatArray, points: FloatArray) -> FloatArray:
        """Return the second derivatives of `cross` at one target, (n, upper triangle)."""
        i, j = np.triu_indices(len(target))
        offsets = points - target
        first, second = (self._between(target[None], points, order).T for order in (1, 2))
        return second * offsets[:, i] * offsets[:, j] - first * (i == j)

    def hessians(self, targets: FloatArray, points: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the (m, d, d) Hessians of `cross @ weights`."""
        offsets = points - targets[:, None]
        weighted = (self._between(targets, points, 2) * weights)[:, :, None] * offsets
        diagonal = self._between(targets, points, 1) @ weights
        return weighted.swapaxes(1, 2) @ offsets - diagonal[:, None, None] * np.eye(points.shape[1])

    def prior(self, d: int, order: int) -> FloatArray:
        """Return the covariance of the value and the derivatives up to `order` at one point."""
        i, j = np.triu_indices(d if order == 2 else 0)
        covariance = np.diag(np.r_[1.0, np.full(d, self.slope), np.zeros(len(i))])
        if order == 2:
            pure = (i == j).astype(float)
            covariance[0, 1 + d :] = covariance[1 + d :, 0] = -self.slope * pure
            pairings = np.outer(pure, pure) + np.diag(1 + pure)
            covariance[1 + d :, 1 + d :] = self.profile(np.zeros(1), 2)[0] * pairings
        return covariance

    def sensitivities(
        self, points: FloatArray, gram: FloatArray, lower: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        # dK is the steepness times (u_i - u_j)²; expanding the square leaves matrix products.
        n, d = points.shape
        steepness = self._steepness(points, gram)
        powers = np.concatenate([np.ones((n, 1)), points, points * points], axis=1)
        ones, linear, square = slice(0, 1), slice(1, d + 1), slice(d + 1, None)

        def squared_differences(sums: FloatArray) -> FloatArray:
            return (
                powers[:, square] * sums[:, ones] - 2 * points * sums[:, linear] + sums[:, square]
            )

        lower *= steepness
        traces = 2 * squared_differences(lower @ powers).sum(axis=0)
        return traces, squared_differences(steepness @ (powers * weights[:, None]))


class Gaussian(Radial):
    slope = 1.0
    _SERIES = tuple((-1) ** k / factorial(k) for k in range(2, 13))

    def tail(self, s: FloatArray) -> tuple[FloatArray, np.ndarray]:
        return s * _series(self._SERIES, s), s < _SERIES_REACH

    def profile(self, s: FloatArray, order: int) -> FloatArray:
        return _decay(s)

    def gram(self, points: FloatArray) -> FloatArray:
        half_squares = 0.5 * (points * points).sum(axis=1, keepdims=True)
        if half_squares.max() > 4:  # expanding the square would cost more digits than the nugget
            return super().gram(points)
        ones = np.ones_like(half_squares)
        left = np.concatenate([points, -half_squares, ones], axis=1)
        exponent = left @ np.concatenate([points, ones, -half_squares], axis=1).T
        return np.exp(exponent, out=exponent).T

    def _steepness(self, points: FloatArray, gram: FloatArray) -> FloatArray:
        return gram


class Matern52(Radial):
    slope = 5 / 3
    _SERIES = tuple((-1) ** k * (k - 1) * (k - 3) / 3 / factorial(k) for k in range(3, 15))

    def tail(self, s: FloatArray) -> tuple[FloatArray, np.ndarray]:
        r = np.sqrt(10 * s)
        return 10 * s * _series(self._SERIES, r), r < _SERIES_REACH

    def profile(self, s: FloatArray, order: int) -> FloatArray:
        r = np.sqrt(10 * s)
        factor = 1 + r + r * r / 3 if order == 0 else 5 / 3 * (1 + r) if order == 1 else 25 / 3
        return factor * _decay(r)


class Matern32(Radial):
    mean_order = process_order = 1
    slope = 3.0
    _SERIES = tuple((-1) ** k * (1 - k) / factorial(k) for k in range(3, 15))

    def tail(self, s: FloatArray) -> tuple[FloatArray, np.ndarray]:
        r = np.sqrt(6 * s)
        return 6 * s * _series(self._SERIES, r), r < _SERIES_REACH

    def profile(self, s: FloatArray, order: int) -> FloatArray:
        r = np.sqrt(6 * s)
        factor = 1 + r if order == 0 else 3.0
        return factor * _decay(r)


class PowerExponential(Kernel):
    """exp(-sum |u - v|**power / 2) for a power below 2."""

    process_order = 0

    def __init__(self, power: float) -> None:
        self.power = power
        self.mean_order = int(power > 1)

    def cross(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        exponent = np.zeros((len(targets), len(points)))
        for target, column in zip(targets.T, points.T, strict=True):
            exponent += np.abs(column - target[:, None]) ** self.power
        return _decay(0.5 * exponent)

    def slopes(self, targets: FloatArray, points: FloatArray) -> FloatArray:
        offsets = points - targets[:, None]
        steepness = 0.5 * self.power * np.sign(offsets) * np.abs(offsets) ** (self.power - 1)
        return self.cross(targets, points)[:, :, None] * steepness

    def sensitivities(
        self, points: FloatArray, gram: FloatArray, lower: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        traces, products = np.empty(points.shape[1]), np.empty(points.shape)
        for k, column in enumerate(points.T):
            change = (np.abs(column - column[:, None]) ** self.power).T
            change *= gram
            traces[k] = self.power * np.einsum("ij,ij->", change, lower)
            products[:, k] = 0.5 * self.power * (change @ weights)
        return traces, products


_RADIAL = {"gaussian": Gaussian(), "matern52": Matern52(), "matern32": Matern32()}


def make_kernel(name: str, power: float) -> Kernel:
    """Return the kernel of that name, refusing unknown names and invalid powers."""
    check_choice("kernel", name, [*_RADIAL, "power_exponential"])
    if name in _RADIAL:
        return _RADIAL[name]
    if not isinstance(power, Real) or not 0 < float(power) <= 2:
        raise ValueError(f"power must be above 0 and at most 2; got {power!r}.")
    return _RADIAL["gaussian"] if power == 2 else PowerExponential(float(power))
