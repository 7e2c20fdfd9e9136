import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.kriging_fit._functions import borehole, branin
from socsurrogate.kriging import Kriging
from socsurrogate.kriging._kernels import make_kernel
from socsurrogate.kriging._likelihood import Likelihood, descend
from socsurrogate.kriging._trends import basis


def grid(levels):
    axis = np.linspace(0, 1, levels)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def likelihood(kernel, n=40):
    rng = np.random.default_rng(0)
    U = rng.uniform(-1, 1, (n, 3))
    y = np.sin(3 * U[:, 0]) * U[:, 1] + np.cos(2 * U[:, 2]) + 0.02 * rng.normal(size=n)
    return Likelihood(make_kernel(kernel, 1.7), U, basis(U, 1), y)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32", "power_exponential"])
def test_likelihood_gradient_matches_differences(kernel):
    surface, theta = likelihood(kernel, n=110), np.array([-0.5, 1.0, 0.2, -5.0])
    differences = [
        (surface.at(theta + h).value - surface.at(theta - h).value) / 2e-5 for h in 1e-5 * np.eye(4)
    ]
    assert surface.derivatives(surface.at(theta))[0] == pytest.approx(differences, rel=1e-5)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_search_reaches_scipys_optimum(kernel):
    surface, start = likelihood(kernel), np.array([0.0, 0.0, 0.0, -4.0])
    low, high = np.array([-3, -3, -3, -15.0]), np.array([5, 0.1, 5, 2.0])
    peer = minimize(lambda t: surface.at(t).value, start, bounds=np.column_stack([low, high]))
    assert descend(surface, surface.at(start), low, high, 0.02).value < peer.fun + 0.2


def test_repeated_samples():
    X = np.array([[0], [0.25], [0.5], [0.5], [0.75], [1]])
    y = X[:, 0] ** 2
    model = Kriging().fit(X, y)
    assert model.predict([[0.5]])[0] == pytest.approx(0.25, abs=1e-6)
    assert model.leave_one_out().residuals.shape == (6,)
    y[3] = 0.35
    noisy = Kriging().fit(X, y)
    assert 0.25 < noisy.predict([[0.5]])[0] < 0.35
    assert 0.03 < noisy.noise_ < 0.1
    with pytest.raises(ValueError, match=r"Rows 2 and 3 .* same inputs"):
        Kriging(nugget=0).fit(X, y)


@pytest.mark.filterwarnings("error")
def test_dense_grid_with_a_near_twin():
    def f(X):
        return np.sin(3 * X[:, 0]) + X[:, 1] ** 2

    X = np.vstack([grid(20), grid(20)[207] + 1e-10])
    model = Kriging().fit(X, f(X))
    assert np.abs(model.predict(grid(33)) - f(grid(33))).max() < 1e-5
    assert 0 < model.nugget_ < 1e-8


@pytest.mark.parametrize("levels", [8, 12])
def test_grid_along_an_input_that_does_not_matter(levels):
    model = Kriging().fit(grid(levels), np.exp(grid(levels)[:, 0]))
    assert np.abs(model.predict(grid(33)) - np.exp(grid(33)[:, 0])).max() < 1e-4


def test_a_constant_input_has_no_gain():
    X = [[2, 10], [3, 10], [5, 10], [7, 10]]
    with pytest.warns(UserWarning, match=r"X\[:, 1\]: constant"):
        model = Kriging().fit(X, [67.8, 79.6, 89.3, 95])
    assert list(model.constant_inputs_) == [1]
    assert np.isnan(model.gradient([[4, 10]])[0]).tolist() == [False, True]
    assert np.isnan(model.hessian([[4, 10]])[0]).tolist() == [[False, True], [True, True]]
    known = np.isfinite(model.derivative_covariance([4, 10]).diagonal())
    assert known.tolist() == [True, True, False, True, False, False]
    with pytest.raises(ValueError, match="now varies"):
        model.add_points([[4, 11]], [80])


def test_branin_improves_with_the_grid():
    Z = np.random.default_rng(0).uniform(size=(300, 2))
    errors = [
        Kriging().fit(grid(k), branin(grid(k))).validate(Z, branin(Z)).rmse for k in (5, 8, 12)
    ]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


@given(seed=st.integers(0, 10**6), exponent=st.integers(-12, 12))
def test_outputs_that_the_trend_reproduces(seed, exponent):
    rng = np.random.default_rng(seed)
    X, unit = rng.uniform(1, 3, (25, 2)), 10.0**exponent
    a, b = X.T
    model = Kriging().fit(X, unit * np.column_stack([0 * a, 0 * a + 7, a - 2 * b, a * b + b * b]))
    assert list(model.trend_) == ["constant", "constant", "linear", "quadratic"]
    gradients = np.array([[0, 0], [0, 0], [1, -2], [2, 6]])
    assert model.gradient([[2, 2]])[0] / unit == pytest.approx(gradients, abs=1e-11)
    assert np.abs(model.derivative_covariance([2, 2])).max() < (1e-11 * unit) ** 2
    assert np.abs(model.leave_one_out().residuals).max() < 1e-11 * unit


def test_noise_is_recovered_and_the_error_bars_hold():
    rng = np.random.default_rng(3)
    X = rng.uniform(-1, 1, (70, 2))
    a, b = 0.3 * X.T
    Y = (np.exp(a) * np.sin(b + 1))[:, None] + 1e-4 * rng.normal(size=(70, 40))
    model = Kriging("quadratic").fit(X, Y)
    assert np.median(model.noise_) == pytest.approx(1e-4, rel=0.1)
    s, c = np.sin(1), np.cos(1)
    truth = [0.3 * s, 0.3 * c, 0.09 * s, 0.09 * c, -0.09 * s]
    triangle = model.hessian([[0, 0]])[0][:, *np.triu_indices(2)]
    errors = np.hstack([model.gradient([[0, 0]])[0], triangle]) - truth
    std = np.sqrt(model.derivative_covariance([0, 0]).diagonal(axis1=1, axis2=2))[:, 1:]
    assert 0.8 < np.mean(np.abs(errors) < 1.645 * std) < 0.98


@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32"])
def test_predictions_are_smooth_at_long_length_scales(kernel):
    X = np.random.default_rng(1).uniform(-1, 1, (40, 2))
    model = Kriging("constant", kernel=kernel, length_scale=20, nugget=0)
    model.fit(X, (X**2).sum(axis=1) + np.sin(X[:, 0]))
    line = 0.2 + np.linspace(0, 1e-6, 20)[:, None] * np.ones(2)
    assert np.abs(np.diff(model.predict(line), 3)).max() < 1e-9


def test_a_large_sample_starts_from_a_pilot_fit():
    U = np.random.default_rng(0).uniform(size=(1000, 8))
    model = Kriging().fit(U[:850], borehole(U[:850]))
    assert model.validate(U[850:], borehole(U[850:])).rmse < 1e-3 * borehole(U).std()


def test_bad_samples_are_named():
    X = np.random.default_rng(0).uniform(size=(12, 2))
    with pytest.raises(ValueError, match=r"y\[4\] is NaN"):
        Kriging().fit(X, np.where(np.arange(12) == 4, np.nan, 1.0))
    with pytest.raises(ValueError, match="12 rows and y has 11"):
        Kriging().fit(X, np.ones(11))
    with pytest.raises(ValueError, match="at least 7 distinct samples; got 6"):
        Kriging("quadratic").fit(X[:6], X[:6, 0])
    with pytest.raises(ValueError, match=r"term X\[:, 1\] \* X\[:, 1\]"):
        Kriging("quadratic").fit(np.column_stack([X[:, 0], X[:, 1] > 0.5]), X[:, 0])
    with pytest.raises(ValueError, match="same inputs"):
        Kriging().fit(np.ones((5, 2)), np.arange(5))
    with pytest.raises(ValueError, match="at most 10,000 samples; got 10,000,000,000"):
        Kriging().fit(np.broadcast_to(0.0, (10**10, 3)), np.broadcast_to(0.0, 10**10))
