import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate.derivatives import Derivatives, estimate_noise, from_kriging, from_samples
from socsurrogate.kriging import Kriging


@given(st.integers(0, 999), st.integers(1, 4))
def test_a_quadratic_is_exact_whatever_the_units(seed, d):
    rng = np.random.default_rng(seed)
    unit, gradient, root = 10 ** rng.uniform(-4, 4, d), rng.normal(size=d), rng.normal(size=(d, d))
    x = rng.uniform(-1, 1, (30, d))
    y = 5 + x @ gradient + np.einsum("ni,ij,nj->n", x, root + root.T, x) / 2
    found = from_samples((x + 2) * unit, y, 2 * unit)
    assert found.gradient[0] * unit == pytest.approx(gradient, abs=1e-9)
    assert found.hessian[0] * np.outer(unit, unit) == pytest.approx(root + root.T, abs=1e-9)


@pytest.mark.parametrize(("width", "noise"), [(0.01, 1e-5), (0.2, 1e-4), (0.3, 0)])
def test_errors_cover_noise_and_truncation(width, noise):
    scores = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=(2, 3))
        X = rng.uniform(-width, width, (40, 3))
        y = np.exp(X @ a) + np.cos(1 + X @ b) + noise * rng.standard_normal(40)
        found = from_samples(X, y, np.zeros(3))
        true = np.outer(a, a) - np.cos(1) * np.outer(b, b)
        scores.append(np.abs(found.hessian - true) / found.hessian_error)
    assert np.mean(np.array(scores) < 1.645) > 0.82
    assert np.median(scores) > 0.15


def test_draws_keep_the_errors_that_outputs_share():
    rng = np.random.default_rng(0)
    X, shared = rng.uniform(-1, 1, (80, 2)), 0.01 * rng.standard_normal(80)
    found = from_samples(X, np.column_stack([X[:, 0] + shared, X[:, 1] - shared]), [0, 0])
    _, gradients, _ = found.draw(2000, rng=0)
    assert gradients.std(axis=0) == pytest.approx(found.gradient_error, rel=0.1)
    assert gradients.sum(axis=1).std(axis=0).max() < 0.3 * found.gradient_error.min()
    assert found.noise == pytest.approx([0.01, 0.01], rel=0.3)


def test_from_a_fitted_kriging_model():
    X = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    y = X[:, 0] ** 2 + 3 * X[:, 0] * X[:, 1] + 5 * X[:, 1] ** 2 + np.sin(X[:, 0])
    found = from_kriging(Kriging().fit(X, y), [0, 0])
    assert found.hessian[0].ravel() == pytest.approx([2, 3, 3, 10], rel=0.01)
    assert found.hessian_error.max() < 0.01


def test_noise_is_told_from_slope_and_curvature():
    t = np.arange(200.0)
    Y = np.column_stack([t**2, t]) + [1e-3, 0] * np.random.default_rng(0).normal(size=(200, 2))
    assert estimate_noise(t, Y) == pytest.approx([1e-3, 0], abs=2e-4)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.eye(4, 2), "need from 9 to 2000 samples"),
        (np.ones((2001, 2)), "need from 9 to 2000 samples"),
        (np.column_stack([np.arange(12), np.ones(12)]), "Column 1 of X never changes"),
        (np.outer(np.arange(12), [1, 2]), "do not determine"),
        (np.full((12, 2), np.nan), r"X\[0, 0\] is NaN"),
    ],
)
def test_samples_that_cannot_answer(X, message):
    with pytest.raises(ValueError, match=message):
        from_samples(X, np.arange(len(X)), [0, 0])


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"hessian must have shape \(1, 2, 2\)"):
        Derivatives([0, 0], [1], [[1, 2]], np.eye(3))
