"""The best coefficients of an H in which each row may use only some measurements.

With the other rows held, the average loss is a quadratic in one row (see docs/theory.md), so the
rows are improved in turn. The problem is not convex, and the result is a local minimum.
"""

import time
from dataclasses import dataclass

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._derived import loss_problem
from socsurrogate.soc._linalg import IntArray, Mask
from socsurrogate.soc._models import Model

# Where one row's support holds another row, adding that row changes nothing. This much of a
# penalty, relative to the variances, settles the choice.
_RIDGE = 1e-13
# H Gy counts as singular beyond this condition number, for rows of unit length.
_WORST_CONDITION = 1e10
# Cycles and tolerance: enough to rank patterns, and enough to print their coefficients.
ROUGH = 30, 1e-4
FINE = 500, 1e-11


@dataclass(frozen=True)
class Patterns:
    """A stack of k matrices H, each row a short list of sensors, padded with zero weights."""

    sensors: IntArray  # (k, nu, terms)
    weights: FloatArray  # (k, nu, terms), on the scaled sensors
    free: Mask  # (k, nu, terms): the weights to be chosen; all of a row's terms, or none

    def __getitem__(self, chosen: IntArray | Mask | slice) -> "Patterns":
        return Patterns(self.sensors[chosen], self.weights[chosen], self.free[chosen])

    def __len__(self) -> int:
        return len(self.sensors)

    def dense(self, ny: int) -> FloatArray:
        """Return the matrices, shape (k, nu, ny)."""
        H = np.zeros((*self.sensors.shape[:2], ny))
        k, rows = np.indices(H.shape[:2], sparse=True)
        for term in range(self.sensors.shape[2]):
            H[k, rows, self.sensors[..., term]] += self.weights[..., term]
        return H


def joined(stacks: list[Patterns]) -> Patterns:
    """Put stacks of patterns one after another."""
    parts = ("sensors", "weights", "free")
    return Patterns(*(np.concatenate([getattr(one, part) for one in stacks]) for part in parts))


def best_weights(
    covariance: FloatArray, gains: FloatArray, free: Mask
) -> tuple[FloatArray, FloatArray]:
    """Minimize hᵀ covariance h subject to hᵀ gains = 1 for a stack; return h and the minimum.

    h is left unscaled, and is zero where no free sensor has a gain.
    """
    variances = np.einsum("kii->ki", covariance)
    ridge = _RIDGE * (np.abs(variances).max(axis=1, keepdims=True) + _RIDGE)
    matrix = covariance * (free[:, :, None] & free[:, None, :])
    np.einsum("kii->ki", matrix)[...] = np.where(free, np.abs(variances) + ridge, 1.0)
    weights = np.asarray(np.linalg.solve(matrix, (gains * free)[..., None])[..., 0], float)
    information = (weights * gains).sum(axis=1)
    return weights, 1 / np.where(information > 0, information, 1e-300)


class RowProblem:
    """A model in which Juu = I and each sensor's gains, drift and noise have unit length."""

    def __init__(self, model: Model) -> None:
        problem = loss_problem(model)
        nd, self.ny, self.nu = problem.nd, problem.ny, problem.nu
        gains = np.linalg.solve(problem.target[:, nd:].T, problem.rows[:, nd:].T).T
        drift = problem.rows[:, :nd] - gains @ problem.target[:, :nd]
        lengths = np.sqrt((gains**2).sum(axis=1) + (drift**2).sum(axis=1) + 1)
        self.gains, self.drift = gains / lengths[:, None], drift / lengths[:, None]
        self.noise = 1 / lengths
        self.units = problem.noise * lengths  # a weight divided by this applies to the raw sensor

    def _inverses(self, H: FloatArray) -> tuple[FloatArray, Mask]:
        """Return (H Gy)⁻¹ H for a stack, and which of them exist."""
        lengths = np.linalg.norm(H, axis=2, keepdims=True)
        H = H / np.where(lengths > 0, lengths, 1.0)
        square = H @ self.gains
        values = np.linalg.svd(square, compute_uv=False)
        regular = values[:, -1] * _WORST_CONDITION > np.maximum(values[:, 0], 1 / _WORST_CONDITION)
        square[~regular] = np.eye(self.nu)
        return np.asarray(np.linalg.solve(square, H), float), regular

    def _variance(self, estimators: FloatArray) -> FloatArray:
        errors = (estimators @ self.drift) ** 2, (estimators * self.noise) ** 2
        return errors[0].sum(axis=(1, 2)) + errors[1].sum(axis=(1, 2))

    def values(self, patterns: Patterns) -> FloatArray:
        """Return ‖M‖²_F of each pattern, infinite where H Gy is singular."""
        estimators, regular = self._inverses(patterns.dense(self.ny))
        return np.where(regular, self._variance(estimators), np.inf)

    def remainder(
        self, patterns: Patterns, row: int, sensors: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the one-input problem that the other rows leave to `row`, on (k, n) sensors.

        That is their covariance (k, n, n), their gains (k, n), and the other rows' part of the
        value (k,). Every pattern must be regular.
        """
        H = patterns.dense(self.ny)
        inverse = np.linalg.inv(H @ self.gains)
        direction = inverse[:, :, row] / np.linalg.norm(inverse[:, :, row], axis=1, keepdims=True)
        inverse[:, :, row] = 0.0
        inverse -= direction[:, :, None] * (direction[:, None, :] @ inverse)
        others, gains = inverse @ H, self.gains[sensors]
        # What each sensor still reads once the other loops have done their work.
        left = -gains @ others
        left[np.arange(len(H))[:, None], np.arange(sensors.shape[1]), sensors] += 1.0
        errors = np.concatenate([left @ self.drift, left * self.noise], axis=2)
        covariance = errors @ errors.swapaxes(1, 2)
        return covariance, (gains @ direction[..., None])[..., 0], self._variance(others)

    def polished(
        self, patterns: Patterns, cycles: int, tolerance: float, deadline: float = np.inf
    ) -> tuple[Patterns, FloatArray]:
        """Improve the free weights until a cycle gains less than `tolerance`; add the values.

        No cycle but the first starts after `deadline`, on the clock of `time.monotonic`.
        """
        patterns = Patterns(patterns.sensors, patterns.weights.copy(), patterns.free)
        values = self.values(patterns)
        moving = np.flatnonzero(np.isfinite(values))
        for _ in range(cycles):
            trial = patterns[moving]
            for row in range(self.nu):
                chosen = np.flatnonzero(trial.free[:, row].sum(axis=1) > 1)
                if len(chosen):
                    some = trial[chosen]
                    covariance, gains, _ = self.remainder(some, row, some.sensors[:, row])
                    weights = best_weights(covariance, gains, some.free[:, row])[0]
                    trial.weights[chosen, row] = weights / np.linalg.norm(weights, axis=1)[:, None]
            before, after = values[moving], self.values(trial)
            better = after < before
            patterns.weights[moving[better]] = trial.weights[better]
            values[moving[better]] = after[better]
            moving = moving[after < before * (1 - tolerance)]
            if not len(moving) or time.monotonic() >= deadline:
                break
        return patterns, values

    def restarted(
        self, patterns: Patterns, starts: int, deadline: float = np.inf
    ) -> tuple[Patterns, FloatArray]:
        """Return the best of each pattern from its own weights and from scattered ones."""
        if time.monotonic() >= deadline:
            return self.polished(patterns, *FINE, deadline)
        count = len(patterns)
        many = patterns[np.repeat(np.arange(count), starts)]
        # A fixed seed stands for a fixed set of starts: the answer is the same every time.
        scattered = np.random.default_rng(0).normal(size=many.weights.shape)
        scattered[::starts] = patterns.weights
        many.weights[many.free] = scattered[many.free]
        many, values = self.polished(many, *ROUGH, (time.monotonic() + deadline) / 2)
        best = values.reshape(count, starts).argmin(axis=1) + starts * np.arange(count)
        return self.polished(many[best], *FINE, deadline)
