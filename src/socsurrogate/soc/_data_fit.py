"""A quadratic cost in the independent directions of plant data, by partial least squares."""

import warnings

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.soc._data_input import Gains

MOST_COMPONENTS = 100
_FOLDS = 5
_ROUNDING = 1e-9
_SIGNIFICANT = 6.0


def quadratic_terms(z: FloatArray) -> FloatArray:
    """Return z and its products, weighted so that turning the axes of z changes no fit."""
    i, j = np.triu_indices(z.shape[1])
    return np.hstack([z, z[:, i] * z[:, j] * np.where(i == j, 0.5, np.sqrt(0.5))])


def unpack(coefficients: FloatArray, rank: int) -> tuple[FloatArray, FloatArray]:
    """Return the gradient and the Hessian from the coefficients of `quadratic_terms`."""
    i, j = np.triu_indices(rank)
    hessian = np.zeros((rank, rank))
    hessian[i, j] = hessian[j, i] = coefficients[rank:] * np.where(i == j, 1, np.sqrt(0.5))
    return coefficients[:rank], hessian


def principal_axes(x: FloatArray) -> FloatArray:
    """Return the directions in which centred data vary by more than rounding, as rows."""
    _, sizes, axes = np.linalg.svd(x, full_matrices=False)
    return axes[sizes > _ROUNDING * sizes[0]]


def independent_count(scores: FloatArray, least: int) -> int:
    """Count the leading principal components of which the others are quadratic functions.

    Those others are only the plant's curvature. Left in, they would explain the cost's curvature
    by a linear term, and leave none for H.
    """
    n, count = scores.shape
    for rank in range(least, count):
        terms = np.column_stack([np.ones(n), quadratic_terms(scores[:, :rank])])
        if n < 1.5 * terms.shape[1]:
            break
        terms /= np.linalg.norm(terms, axis=0)
        rest = scores[:, rank:]
        left = np.sum((rest - terms @ np.linalg.lstsq(terms, rest)[0]) ** 2, axis=0)
        # A weak disturbance is no function of the strong ones; what is far smaller is noise.
        explained = left / (n - terms.shape[1]) < 0.5 * rest.var(axis=0)
        if explained[0] and (explained | (rest.var(axis=0) < 0.01 * rest[:, 0].var())).all():
            return rank
    return count


def projection(axes: FloatArray, rank: int, gains: Gains, scale: FloatArray) -> FloatArray:
    """Return coordinates (rank, ny) of the scaled data that the inputs move along straight lines.

    The method takes Gy as constant. Where step tests show how the measurements bend, the dropped
    directions are used to cancel that bend.
    """
    kept, dropped = axes[:rank], axes[rank:]
    if not len(dropped) or gains.bends is None or not gains.pairs:
        return kept
    assert gains.scatter is not None and gains.bend_errors is not None
    bends = gains.bends / scale[:, None] / gains.bend_errors
    noise = np.linalg.norm(dropped * gains.scatter / scale)
    left, sizes, right = np.linalg.svd(dropped @ bends, full_matrices=False)
    clear = sizes > max(_SIGNIFICANT * noise, 1e-4 * np.linalg.norm(bends))
    return kept - kept @ bends @ (right[clear].T / sizes[clear]) @ left[:, clear].T @ dropped


def pls_path(terms: FloatArray, cost: FloatArray, components: int) -> FloatArray:
    """Return the PLS coefficients with 1, 2, ... `components` components, as rows."""
    from sklearn.cross_decomposition import PLSRegression

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "y residual is constant")
        # In large units, so that noise-free data do not meet scikit-learn's absolute tolerances.
        size = 1e8 / cost.std() if cost.std() else 1.0
        pls = PLSRegression(components, scale=False).fit(terms, cost * size)
    return np.cumsum(pls.x_rotations_ * pls.y_loadings_, axis=1).T / size


def cross_validation(
    terms: FloatArray, cost: FloatArray, rng: np.random.Generator, least: int
) -> FloatArray:
    """Return the error of predicting held-out costs with 1, 2, ... components."""
    from sklearn.model_selection import KFold

    most = min(terms.shape[1], len(cost) * (_FOLDS - 1) // _FOLDS - 2, max(MOST_COMPONENTS, least))
    squares = np.zeros(most)
    for train, test in KFold(_FOLDS, shuffle=True, random_state=rng.integers(2**31)).split(terms):
        path = pls_path(terms[train], cost[train], most)
        predicted = cost[train].mean() + path @ (terms[test] - terms[train].mean(axis=0)).T
        squares += np.sum((predicted - cost[test]) ** 2, axis=1)
    return np.sqrt(squares / len(cost))
