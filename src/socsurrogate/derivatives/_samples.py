"""Derivatives from scattered samples, by kriging with its hyperparameters integrated out.

A fitted `Kriging` treats its length scales and nugget as known. Near one point the samples
rarely determine them, so its error bars come out too narrow. Here the trend is the quadratic
Taylor polynomial at the point, the random process is the remainder of the series, and the
posterior is averaged over the remainder's size, decay and direction.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from socsurrogate._common.arrays import FloatArray, finite_array
from socsurrogate.derivatives._result import Derivatives, unpack

MAX_SAMPLES = 2000
SPARE_SAMPLES = 3

# How much smaller each term of the remainder is than the one before, at the farthest sample.
_DECAYS = (0.002, 0.015, 0.08, 0.3, 0.8)
# The remainder's largest variance over the noise variance: from just hidden to overwhelming.
_RATIOS = 10.0 ** np.arange(-1.0, 13.1, 0.25)
# Hidden, comparable to the noise, or far above it: equally likely, however many ratios each spans.
_BAND = np.digitize(_RATIOS, [1.0, 1e3])
_RATIO_PRIOR = 1 / np.bincount(_BAND)[_BAND]
_HIGHEST_ORDER = 8
_MOST_SAMPLES_FOR_OWN_METRIC = 300
_EPS = np.finfo(float).eps


def taylor_terms(offsets: FloatArray) -> FloatArray:
    """Return the (n, p) terms whose coefficients are the value, gradient and Hessian."""
    rows, columns = np.triu_indices(offsets.shape[1])
    products = offsets[:, rows] * offsets[:, columns] * np.where(rows == columns, 0.5, 1.0)
    return np.hstack([np.ones((len(offsets), 1)), offsets, products])


def kept_terms(hessian_terms: np.ndarray) -> np.ndarray:
    """Turn a (d, d) mask of Hessian entries into a mask of the p Taylor terms."""
    d = len(hessian_terms)
    return np.concatenate([np.ones(1 + d, dtype=bool), hessian_terms[np.triu_indices(d)]])


def distinct(rows: FloatArray) -> np.ndarray:
    """Return the positions of the rows that repeat no earlier one."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])


def from_samples(
    X: ArrayLike,
    Y: ArrayLike,
    point: ArrayLike,
    *,
    terms: ArrayLike | None = None,
    least_noise: ArrayLike = 0.0,
) -> Derivatives:
    """Estimate derivatives at `point` from samples around it.

    This is universal kriging with a quadratic trend. Its errors cover the noise, which it
    estimates, and the terms beyond the quadratic. Distant samples count for less, as far as
    those terms show in them. An exact copy of a sample says nothing new, and counts once.

    Parameters
    ----------
    X : array_like, shape (n, d)
        At most 2,000 points, and three more than there are derivatives to find.
    Y : array_like, shape (n,) or (n, q)
        The outputs there.
    point : array_like, shape (d,)
    terms : array_like of bool, shape (d, d), optional
        The Hessian entries to estimate. The others are returned as zero. Leave an entry out
        when no sample moves its two variables together.
    least_noise : float or array_like, shape (q,), optional
        A standard deviation that each output's noise is known to reach, such as that of its
        rounding. Without it, an output that never changes counts as exact.

    Returns
    -------
    Derivatives
    """
    X, Y = finite_array("X", X, ndim=2), finite_array("Y", Y)
    centre = finite_array("point", point, ndim=1)
    Y = Y[:, None] if Y.ndim == 1 else Y
    n, d = X.shape
    mask = np.ones((d, d), dtype=bool) if terms is None else np.asarray(terms, dtype=bool)
    if Y.ndim != 2 or len(Y) != n or len(centre) != d or mask.shape != (d, d):
        raise ValueError(
            f"For X of shape {X.shape}, Y needs {n} rows, point {d} entries and terms shape "
            f"{(d, d)}; got {Y.shape}, {centre.shape} and {mask.shape}."
        )
    floor = finite_array("least_noise", least_noise)
    if floor.shape not in ((), (1,), Y.shape[1:]) or (floor < 0).any():
        raise ValueError(
            f"least_noise must be one number, or one for each of the {Y.shape[1]} outputs, and "
            f"none below zero; got {floor}."
        )
    kept, once = kept_terms(mask), distinct(np.hstack([X, Y]))
    X, Y, n = X[once], Y[once], len(once)
    if not kept.sum() + SPARE_SAMPLES <= n <= MAX_SAMPLES:
        raise ValueError(
            f"Derivatives with error bars in {d} variable(s) need from {kept.sum() + SPARE_SAMPLES}"
            f" to {MAX_SAMPLES} samples; got {n} distinct ones. Add samples, or keep those nearest "
            "the point."
        )
    if len(constant := np.flatnonzero(np.ptp(X, axis=0) == 0)):
        raise ValueError(f"Column {constant[0]} of X never changes; vary it or leave it out.")
    width = np.abs(X - centre).max(axis=0)
    model = _Expansion((X - centre) / width, kept)
    fits = [model.fit(*pair) for pair in zip(Y.T, np.broadcast_to(floor, Y.shape[1]), strict=True)]
    means, covariances, noise, residuals = (np.array(part) for part in zip(*fits, strict=True))

    rows, columns = np.triu_indices(d)
    unit = np.concatenate([[1.0], width, width[rows] * width[columns]])
    return Derivatives(
        centre,
        *unpack(means / unit, d),
        covariance=covariances / np.outer(unit, unit),
        correlation=correlation_of(residuals),
        noise=noise,
        method="kriging",
    )


def is_determined(offsets: FloatArray, kept: np.ndarray) -> bool:
    """Say whether samples at scaled `offsets` tell the Taylor terms in `kept` apart."""
    if len(offsets) < kept.sum() + SPARE_SAMPLES:
        return False
    singular = linalg.svdvals(taylor_terms(offsets)[:, kept])
    return bool(singular[-1] > 1e-9 * singular[0])


class _Expansion:
    """What all outputs sampled at the same points share."""

    def __init__(self, offsets: FloatArray, kept: np.ndarray) -> None:
        if not is_determined(offsets, kept):
            raise ValueError(
                "The samples do not determine every derivative: vary each variable over three "
                "levels or more, and each pair together, as a Latin hypercube does."
            )
        self.offsets, self.kept = offsets, kept
        p = kept.sum()
        basis, triangle = linalg.qr(taylor_terms(offsets)[:, kept])
        self.least_squares = linalg.solve_triangular(triangle[:p], basis[:, :p].T)
        self.contrasts = basis[:, p:]
        self.isotropic = list(self._remainders(np.eye(offsets.shape[1])))

    def _remainders(self, metric: FloatArray) -> Iterator[tuple[FloatArray, ...]]:
        """Yield, for each decay, the remainder's covariance as the fit needs it."""
        products = self.offsets @ metric @ self.offsets.T
        products /= products.diagonal().max()
        cubic = products * products * products
        for decay in _DECAYS:
            step, series = decay**2 * products, np.ones_like(products)
            for _ in range(_HIGHEST_ORDER - 3):
                series = 1 + step * series
            kernel = cubic * series
            visible = kernel @ self.contrasts
            values, vectors = np.linalg.eigh(self.contrasts.T @ visible)
            # A design that hides the remainder from its residuals must not make it boundless.
            size = max(values[-1], 1e-3)
            yield (
                np.maximum(values, 0) / size,
                vectors,
                self.least_squares @ visible @ vectors / size,
                self.least_squares @ kernel @ self.least_squares.T / size,
            )

    def _own_remainders(self, coefficients: FloatArray) -> list[tuple[FloatArray, ...]]:
        """Suppose that an output's higher terms lie along the directions in which it curves."""
        n, d = self.offsets.shape
        values, vectors = np.linalg.eigh(unpack(self._spread(coefficients), d)[2])
        largest = np.abs(values).max()
        if d == 1 or n > _MOST_SAMPLES_FOR_OWN_METRIC or largest == 0:
            return []
        return list(self._remainders(vectors * (np.abs(values) / largest + 0.05) @ vectors.T))

    def _prior(self, coefficients: FloatArray, noise_variances: FloatArray) -> FloatArray:
        """Doubt a remainder far larger than the fall from the linear to the quadratic term implies.

        Few samples cannot tell noise from a remainder by themselves.
        """
        first = 1 + self.offsets.shape[1]
        linear = np.linalg.norm(coefficients[1:first])
        quadratic = np.linalg.norm(coefficients[first:])
        plausible = quadratic * min(1.0, 30 * quadratic / (linear + 1e-100)) + 1e-100
        return _RATIO_PRIOR * (0.01 + 1 / (1 + _RATIOS * noise_variances / plausible**2))

    def _spread(self, coefficients: FloatArray) -> FloatArray:
        full = np.zeros(len(self.kept))
        full[self.kept] = coefficients
        return full

    def fit(
        self, y: FloatArray, least_noise: float
    ) -> tuple[FloatArray, FloatArray, float, FloatArray]:
        """Return one output's posterior mean and covariance, its noise and its white residuals."""
        level, spread = np.median(y), max(np.ptp(y), least_noise)
        unit = spread or 1.0
        ordinary = self.least_squares @ (y - level) / unit
        residual = self.contrasts.T @ (y - level) / unit
        dof = len(residual)
        rounding = dof * (_EPS * np.abs(y).max() / unit) ** 2 + 1e-100
        remainders = self.isotropic
        if residual @ residual > 100 * rounding:
            remainders = remainders + self._own_remainders(ordinary)

        rotated = np.array([residual @ vectors for _, vectors, _, _ in remainders])[:, None]
        variances = 1 + _RATIOS[:, None] * np.array([r[0] for r in remainders])[:, None]
        squares = (rotated**2 / variances).sum(axis=2) + rounding
        evidence = -0.5 * (np.log(variances).sum(axis=2) + dof * np.log(squares))
        # The likeliest noise of each case, or else the least that is known.
        bounded = np.maximum(squares, dof * (least_noise / unit) ** 2)
        evidence -= 0.5 * dof * (np.log(bounded / squares) + squares / bounded - 1)
        squares = bounded
        weights = special.softmax(evidence + np.log(self._prior(ordinary, squares / dof)))
        # Widened so that normal 90 % limits are those of Student's t.
        scaled = weights * squares / dof * (special.stdtrit(dof, 0.95) / special.ndtri(0.95)) ** 2

        gains = _RATIOS[:, None] / variances
        noise_part = self.least_squares @ self.least_squares.T
        unexplained = [
            np.trace(r[3]) - g @ (r[2] ** 2).sum(axis=0)
            for r, g in zip(remainders, gains, strict=True)
        ]
        scaled *= _capped(weights, squares * (np.trace(noise_part) + _RATIOS * np.abs(unexplained)))

        covariance = scaled.sum() * noise_part
        shifts = []
        for k, (_, _, link, aliased) in enumerate(remainders):
            shifts.append(-(gains[k] * rotated[k]) @ link.T)
            explained = link * (scaled[k] * _RATIOS @ gains[k]) @ link.T
            covariance += (scaled[k] @ _RATIOS) * aliased - explained
        shift = weights.ravel() @ np.concatenate(shifts)
        disagreement = np.concatenate(shifts) - shift
        covariance += disagreement.T * weights.ravel() @ disagreement

        mean = self._spread((ordinary + shift) * unit)
        mean[0] += level
        full = np.zeros((len(mean), len(mean)))
        full[np.ix_(self.kept, self.kept)] = covariance * spread**2
        best, ratio = np.unravel_index(weights.argmax(), weights.shape)
        white = remainders[best][1] @ (rotated[best, 0] / np.sqrt(variances[best, ratio]))
        noise = np.exp(0.5 * (weights * np.log(squares / dof)).sum()) * spread
        return mean, full, float(noise), white


def _capped(weights: FloatArray, variances: FloatArray) -> FloatArray:
    """Return factors that keep rare, very wide cases from setting the width of 90 % limits."""
    order = np.argsort(variances, axis=None)
    cap = variances.flat[order[np.searchsorted(weights.flat[order].cumsum(), 0.9)]]
    return np.minimum(1.0, cap / variances)


def correlation_of(residuals: FloatArray) -> FloatArray:
    """Return the correlation between the rows of white residuals."""
    norms = np.linalg.norm(residuals, axis=1, keepdims=True)
    units = residuals / np.where(norms > 0, norms, 1.0)
    correlation = units @ units.T
    np.fill_diagonal(correlation, 1.0)
    return correlation
