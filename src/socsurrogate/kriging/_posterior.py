"""One output's process given its samples, in inputs scaled to [-1, 1]."""

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.kriging import _trends
from socsurrogate.kriging._algebra import (
    EPSILON,
    Whitened,
    cholesky,
    invert_lower,
    smallest_nugget,
    solve_lower,
)
from socsurrogate.kriging._kernels import Kernel, Radial


class Posterior:
    """Universal kriging at fixed hyperparameters.

    `factor` is the Cholesky factor of the correlations with the nugget, if already known.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: FloatArray,
        values: FloatArray,
        trend: _trends.LeastSquares,
        lengths: FloatArray,
        nugget: float,
        factor: FloatArray | None = None,
    ) -> None:
        self.kernel, self.points, self.values, self.trend = kernel, points, values, trend
        self.lengths, self.nugget = lengths, nugget
        self._scaled = points / lengths
        # Only what least squares leaves passes through the ill-conditioned correlations.
        self._coefficients, residual = trend.split(values)
        self._unit = float(np.abs(residual).max()) or 1.0
        self._residual = residual / self._unit
        fit = self._whiten(factor)
        self._kept: Whitened | None = fit
        self._coefficients += self._unit * solve_lower(fit.triangle, fit.projection, transpose=True)
        self._weights = self._unit * solve_lower(fit.factor, fit.residual, transpose=True)
        self._slope, self._curvature = _trends.slope_and_curvature(
            self._coefficients, points.shape[1]
        )
        self._rounding = 0.5 * EPSILON * float(np.abs(values).max())
        self.process_std = self._unit * fit.variance**0.5
        self.noise = max(self.process_std * self.nugget**0.5, self._rounding)
        spread = float(np.std((values - values[0]) / self._unit, ddof=1)) or 1.0
        self.psi = float(
            fit.variance / spread**2 * np.exp(2 * np.log(fit.factor.diagonal()).mean())
        )

    def _whiten(self, factor: FloatArray | None = None) -> Whitened:
        if factor is None:
            gram = self.kernel.gram(self._scaled)
            while (factor := cholesky(gram, self.nugget)) is None:
                self.nugget = max(4 * self.nugget, smallest_nugget(len(gram)))
        return Whitened(factor, self.trend.terms, self._residual)

    def release(self) -> None:
        """Free the n by n factor; variances then recompute it."""
        self._kept = None

    def whitened(self) -> Whitened:
        """Return the factorization behind the variances."""
        return self._kept or self._whiten()

    def extended(
        self, points: FloatArray, values: FloatArray, trend: _trends.LeastSquares
    ) -> "Posterior":
        """Condition on `points`, whose first rows are ours, by bordering the factor."""
        n, old = len(self.points), self.whitened().factor
        new = points[n:] / self.lengths
        factor: FloatArray | None = old
        if len(new):
            border = solve_lower(old, self.kernel.cross(new, self._scaled).T)
            corner = cholesky(self.kernel.cross(new, new) - border.T @ border, self.nugget)
            factor = None
            if corner is not None:
                factor = np.zeros((len(points), len(points)), order="F")
                factor[:n, :n], factor[n:, :n], factor[n:, n:] = old, border.T, corner
        return Posterior(self.kernel, points, values, trend, self.lengths, self.nugget, factor)

    def mean(self, targets: FloatArray) -> FloatArray:
        """Return the (m,) predictions."""
        process = self.kernel.weighted_sum(targets / self.lengths, self._scaled, self._weights)
        return _trends.basis(targets, self.trend.degree) @ self._coefficients + process

    def gradient(self, targets: FloatArray) -> FloatArray:
        """Return the (m, d) gradients."""
        process = self._weights @ self.kernel.slopes(targets / self.lengths, self._scaled)
        return self._slope + targets @ self._curvature + process / self.lengths

    def hessian(self, targets: FloatArray) -> FloatArray:
        """Return the (m, d, d) Hessians."""
        assert isinstance(self.kernel, Radial)
        process = self.kernel.hessians(targets / self.lengths, self._scaled, self._weights)
        process = 0.5 * (process + process.swapaxes(1, 2))
        return self._curvature + process / (self.lengths * self.lengths[:, None])

    @staticmethod
    def _split(
        fit: Whitened, correlations: FloatArray, terms: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return roots of the variance that the samples explain and that the trend adds back."""
        explained = solve_lower(fit.factor, correlations)
        return explained, solve_lower(fit.triangle, terms) - fit.orthonormal.T @ explained

    def std(self, targets: FloatArray, fit: Whitened) -> FloatArray:
        """Return the (m,) standard deviations of the noise-free function."""
        correlations = self.kernel.cross(targets / self.lengths, self._scaled).T
        terms = _trends.basis(targets, self.trend.degree).T
        explained, added = self._split(fit, correlations, terms)
        variance = 1 - (explained**2).sum(axis=0) + (added**2).sum(axis=0)
        return self.process_std * np.sqrt(np.maximum(variance, EPSILON))

    def derivative_covariance(self, target: FloatArray, order: int) -> FloatArray:
        """Return the covariance of the value and the derivatives up to `order` at a point."""
        assert isinstance(self.kernel, Radial)
        fit, d, scaled = self.whitened(), len(target), target[None] / self.lengths
        columns = [
            self.kernel.cross(scaled, self._scaled).T,
            self.kernel.slopes(scaled, self._scaled)[0],
        ]
        if order == 2:
            columns.append(self.kernel.curvatures(scaled[0], self._scaled))
        per_length = 1 / _trends.basis(self.lengths[None], order)[0]
        prior = self.kernel.prior(d, order) * np.outer(per_length, per_length)
        terms = _trends.basis_derivatives(target, self.trend.degree)[:, : len(prior)]
        explained, added = self._split(fit, np.hstack(columns) * per_length, terms)
        # The estimates are `gains.T @ values`, so the noise's share is a Gram matrix, free of
        # cancellation. Only the rest is a difference, whose rounding is made harmless.
        gains = solve_lower(fit.factor, explained + fit.orthonormal @ added, transpose=True)
        per_noise = gains.T @ gains
        rest = prior - explained.T @ explained + added.T @ added - self.nugget * per_noise
        size = np.sqrt(
            np.abs(rest.diagonal())
            + self.nugget * per_noise.diagonal()
            + EPSILON * prior.diagonal()
        )
        eigenvalues, vectors = np.linalg.eigh(rest / np.outer(size, size))
        root = self.process_std * size[:, None] * vectors * np.sqrt(np.abs(eigenvalues))
        return root @ root.T + self.noise * self.noise * per_noise

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Return each sample less its prediction from the others, and that residual's std.

        Both are infinite for a sample without which the trend is undetermined.
        """
        fit = self.whitened()
        inverse = invert_lower(fit.factor)
        inverse -= fit.orthonormal @ (fit.orthonormal.T @ inverse)
        precision = np.einsum("ij,ij->j", inverse, inverse)
        needed = (self.trend.orthonormal**2).sum(axis=1) > 1 - 1e-12
        precision[needed] = 1.0
        std = np.maximum(self.process_std / np.sqrt(precision), self._rounding)
        return np.where(needed, np.inf, self._weights / precision), np.where(needed, np.inf, std)
