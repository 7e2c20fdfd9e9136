import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RectBivariateSpline

from socsurrogate.derivatives import from_splines, spline_design
from tests.derivatives.known_functions import Ridges


@given(seed=st.integers(0, 10**6), d=st.integers(1, 3), room=st.sampled_from([0, 0.01, 0.6, 9]))
def test_quadratics_are_exact_in_any_order_and_beside_a_bound(seed, d, room):
    rng = np.random.default_rng(seed)
    units, root, gradient = (
        10.0 ** rng.integers(-4, 5, d),
        rng.normal(size=(d, d)),
        rng.normal(size=d),
    )
    point, bounds = 3 * units, np.column_stack([(3 - room) * units, np.full(d, np.inf)])
    X = rng.permutation(spline_design(point, units, bounds=bounds))
    assert (bounds[:, 0] <= X).all()
    assert len(np.unique(X, axis=0)) == len(X) == [7, 25, 61][d - 1]
    U, hessian = (X - point) / units, root + root.T
    found = from_splines(X, 2 + U @ gradient + 0.5 * (U @ hessian * U).sum(axis=1), point)
    assert found.gradient[0] * units == pytest.approx(gradient, abs=1e-9)
    assert found.hessian[0] * np.outer(units, units) == pytest.approx(hessian, abs=1e-9)


def test_hessian_is_that_of_fitpacks_bicubic_spline():
    f, a, b = Ridges(3, 2), [-0.5, -0.1, 0, 0.3, 0.4], [-0.2, 0, 0.1, 0.3, 0.5, 0.8]
    X = np.array([(x, y) for x in a for y in b])
    y = np.array([f(x) for x in X])
    spline = RectBivariateSpline(a, b, y.reshape(5, 6))
    expected = [float(spline.ev(0, 0, dx=2 - k, dy=k)) for k in range(3)]
    assert from_splines(X, y, [0, 0]).hessian[0][np.triu_indices(2)] == pytest.approx(expected)


def test_akima_slope_ignores_a_distant_step():
    X = spline_design([0.0], 3.0)
    assert from_splines(X, X[:, 0] + 50 * (X[:, 0] > 1.5), [0]).gradient[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(("width", "noise"), [(0.3, 0), (0.3, 1e-4), (0.01, 1e-6)])
def test_error_bars_cover_noise_and_truncation(width, noise):
    X = spline_design([0, 0], width)
    functions = [Ridges(seed, 2, noise) for seed in range(100, 125)]
    scores = [f.scores(from_splines(X, [f(x) for x in X], [0, 0])) for f in functions]
    for part in zip(*scores, strict=True):
        assert np.mean(np.concatenate(part) < 1.645) > 0.85
        assert np.median(np.concatenate(part)) > 0.2


@pytest.mark.parametrize("row", [1, 6, 12, 24])
def test_a_failed_run_is_left_out_with_a_warning(row):
    f, X = Ridges(0, 2), spline_design([0, 0], 0.05)
    y = np.array([f(x) for x in X])
    y[row] = np.nan
    with pytest.warns(UserWarning, match=f"failed rows {row} "):
        found = from_splines(X, y, [0, 0])
    assert found.hessian[0] == pytest.approx(f.hessian, abs=1e-2)


def test_missing_samples_are_named():
    X = spline_design([0, 0, 0], 1.0)
    for kept, message in [
        (X.any(axis=1), "at the point itself"),
        ((X[:, 2] == 0) | X[:, :2].any(axis=1), "move variable 2 alone"),
        (X[:, 0] * X[:, 2] == 0, "variables 0 and 2 together"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_splines(X[kept], X[kept].sum(axis=1), [0, 0, 0])
    with pytest.raises(ValueError, match="Y needs 61 rows"):
        from_splines(X, np.ones(60), [0, 0, 0])
    with pytest.raises(ValueError, match="lost in the rounding"):
        spline_design([1e9], 1e-9)
