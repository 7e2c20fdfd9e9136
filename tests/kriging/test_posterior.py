"""The posterior against the bordered kriging system, solved in 60-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from socsurrogate.kriging import Kriging

TERMS = {"constant": 1, "linear": 3, "quadratic": 6}
decimals = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])


def correlation(kernel, A, B, lengths):
    squared = (((A[:, None] - B) / lengths) ** 2).sum(axis=2)
    if kernel == "gaussian":
        return np.exp(-squared / 2)
    r = np.sqrt(squared * (5 if kernel == "matern52" else 3))
    return (1 + r + (r * r / 3 if kernel == "matern52" else 0)) * np.exp(-r)


def monomials(X, trend):
    a, b = X.T
    return np.column_stack([a * 0 + 1, a, b, a * a, a * b, b * b])[:, : TERMS[trend]]


def eliminate(matrix, right):
    table, n = np.hstack([matrix, right]), len(matrix)
    for k in range(n):
        table[k] /= table[k, k]
        others = np.arange(n) != k
        table[others] -= np.outer(table[others, k], table[k])
    return table[:, n:]


def exact_posterior(model, X, y, z):
    """Mean and covariance of differences with a step of 1e-9 about z."""
    with localcontext(prec=70):
        X, y, z, lengths = map(decimals, (X, y, z, model.length_scale_))
        h = Decimal("1e-9")
        Z = z + h * decimals([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
        rules = [decimals([0, 1, 0]), decimals([-0.5, 0, 0.5]) / h, decimals([1, -2, 1]) / h**2]
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        stencil = np.array([np.outer(rules[i], rules[j]).ravel() for i, j in orders])
        F = monomials(X, model.trend)
        n, p = F.shape
        K = correlation(model.kernel, X, X, lengths) + decimals(model.nugget_ * np.eye(n))
        system = np.block([[K, F], [F.T, decimals(np.zeros((p, p)))]])
        right = np.vstack([correlation(model.kernel, X, Z, lengths), monomials(Z, model.trend).T])
        right, padded = right @ stencil.T, np.append(y, decimals(np.zeros(p)))
        solved = eliminate(system, np.column_stack([right, padded]))
        prior = stencil @ correlation(model.kernel, Z, Z, lengths) @ stencil.T
        covariance = (prior - right.T @ solved[:, :-1]) * (padded @ solved[:, -1]) / (n - p)
        return (padded @ solved[:, :-1]).astype(float), covariance.astype(float)


@pytest.mark.parametrize("trend", TERMS)
@pytest.mark.parametrize(
    ("kernel", "length", "nugget", "tolerance"),
    [
        ("gaussian", 0.7, 1e-3, 1e-6),
        ("gaussian", 8.0, 0, 0.05),
        ("gaussian", 100.0, 0, 0.25),
        ("matern52", 1.5, 1e-6, 1e-6),
        ("matern32", 1.5, 1e-6, 1e-6),
    ],
)
def test_derivatives_and_their_covariance(trend, kernel, length, nugget, tolerance):
    U = np.random.default_rng(0).uniform(-1, 1, (25, 2))
    units = np.array([0.5, 20.0])
    X, y, z = (U + 2) * units, np.sin(U[:, 0] + 0.3) * np.exp(U[:, 1]), np.array([2.2, 1.5]) * units
    model = Kriging(trend, kernel=kernel, length_scale=length * units, nugget=nugget).fit(X, y)
    order = 1 if kernel == "matern32" else 2
    kept = slice(3 * order)
    mean, covariance = exact_posterior(model, X, y, z)
    std = np.sqrt(covariance.diagonal()[kept])
    error = model.derivative_covariance(z, order=order) - covariance[kept, kept]
    assert np.abs(error / np.outer(std, std)).max() < tolerance
    value, value_std = model.predict([z], return_std=True)
    ours = [*value, *model.gradient([z])[0]]
    if order == 2:
        ours.extend(model.hessian([z])[0][np.triu_indices(2)])
    assert np.abs((ours - mean[kept]) / std).max() < 4 * tolerance
    assert value_std[0] == pytest.approx(std[0], rel=4 * tolerance)


@pytest.mark.parametrize("trend", TERMS)
def test_leave_one_out_equals_refitting(trend):
    rng = np.random.default_rng(1)
    X = rng.uniform(0, 2, (14, 2))
    y = np.sin(2 * X[:, 0]) + X[:, 1] ** 3 + 0.01 * rng.normal(size=14)
    options = {"length_scale": [0.8, 1.5], "nugget": 1e-3}
    model = Kriging(trend, **options).fit(X, y)
    held_out = model.leave_one_out()
    for k in range(14):
        rest = Kriging(trend, **options).fit(np.delete(X, k, 0), np.delete(y, k))
        alone = rest.validate(X[[k]], y[[k]])
        assert held_out.residuals[k] == pytest.approx(alone.residuals[0], abs=1e-9)
        assert held_out.std[k] / model.noise_ == pytest.approx(alone.std[0] / rest.noise_)
