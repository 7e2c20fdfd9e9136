import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate.kriging import Kriging

TRENDS = ["constant", "linear", "quadratic"]


def wavy(X):
    return np.sin(2 * X[:, 0]) * np.exp(X[:, 1] / 2) + X[:, 0] * X[:, -1] ** 2


def central(function, z, steps):
    """Differences of `function` along each input, on the last axis."""
    return np.stack(
        [(function([z + h]) - function([z - h]))[0] / (2 * h.sum()) for h in np.diag(steps)], -1
    )


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_derivatives_match_differences_with_scales_1e8_apart(trend, kernel):
    units = np.array([1e-4, 1.0, 1e4])
    U = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    Y = np.column_stack([wavy(U), 1e6 * wavy(U[:, ::-1])])
    model = Kriging(trend, kernel=kernel).fit((U + 3) * units, Y)
    z, size = np.array([3.2, 2.7, 3.4]) * units, np.array([[1.0], [1e6]])
    gradient = central(model.predict, z, 5e-3 * units)
    assert model.gradient([z])[0] * units / size == pytest.approx(gradient * units / size, abs=5e-4)
    hessian = central(model.gradient, z, 5e-3 * units)
    scale = np.outer(units, units) / size[:, :, None]
    assert model.hessian([z])[0] * scale == pytest.approx(hessian * scale, abs=5e-4)


@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("kernel", ["gaussian", "matern52", "matern32", "power_exponential"])
def test_gradient_of_a_bowl(trend, kernel):
    X = np.random.default_rng(1).uniform(-10, 10, (30, 2))
    model = Kriging(trend, kernel=kernel).fit(X, (X**2).sum(axis=1) + 3 * X[:, 0])
    z = np.array([1.0, 2.0])
    assert model.gradient([z])[0] == pytest.approx([5, 4], rel=0.25 if "power" in kernel else 0.1)
    assert model.gradient([z])[0] == pytest.approx(central(model.predict, z, [2e-2] * 2), rel=3e-3)


@pytest.mark.parametrize("trend", ["auto", *TRENDS])
def test_hessian_is_symmetric_and_accurate(trend):
    X = np.random.default_rng(2).uniform(-1, 1, (40, 2))
    a, b = X.T
    hessian = Kriging(trend).fit(X, a**2 + 3 * a * b + 5 * b**2 + np.sin(a)).hessian([[0, 0]])[0]
    assert np.array_equal(hessian, hessian.T)
    assert hessian == pytest.approx(np.array([[2, 3], [3, 10]]), rel=0.01)


@pytest.mark.parametrize("kernel", ["matern32", "power_exponential"])
def test_rough_kernels_refuse_a_hessian(kernel):
    X = np.random.default_rng(2).uniform(-1, 1, (20, 2))
    model = Kriging(kernel=kernel).fit(X, wavy(X))
    with pytest.raises(ValueError, match=f"{kernel} kernel is too rough for a Hessian"):
        model.hessian(X)
    with pytest.raises(ValueError, match="too rough"):
        model.derivative_covariance(X[0])


@given(seed=st.integers(0, 10**6), trend=st.sampled_from(TRENDS), length=st.floats(0.1, 300))
def test_covariance_is_positive_semidefinite_without_a_nugget(seed, trend, length):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (40, 3))
    model = Kriging(trend, length_scale=length, nugget=0).fit(X, wavy(X))
    covariance = model.derivative_covariance(X[0] if seed % 2 else rng.uniform(-1, 1, 3))
    std = np.sqrt(covariance.diagonal())
    assert np.linalg.eigvalsh(covariance / np.outer(std, std))[0] > -1e-12


def test_c3_splitter_gains_are_near_aspens(cases):
    with open(cases / "c3_splitter" / "samples.csv") as stream:
        rows = list(csv.DictReader(stream))
    with open(cases / "c3_splitter" / "aspen_gains.csv") as stream:
        (_, *inputs), *gains = csv.reader(stream)
    X = [[float(row[name]) for name in inputs] for row in rows]
    Y = [[float(row[gain[0]]) for gain in gains] for row in rows]
    gradient = Kriging("quadratic").fit(X, Y).gradient([[13.515915, 0.634933, 147, 273, 0]])[0]
    errors = (gradient - np.array([gain[1:] for gain in gains], dtype=float)) ** 2
    assert errors[:, :2].mean() <= 7e-6  # published: 1.67e-5
    assert errors[:, 2:].mean() <= 7.5e-9  # published: 3.17e-8
