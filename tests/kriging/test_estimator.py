import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import LeaveOneOut, ShuffleSplit, cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

from socsurrogate.kriging import Kriging, _estimator

KERNELS = ["gaussian", "matern52", "matern32", "power_exponential"]


def two_outputs(X):
    return np.column_stack([np.sin(3 * X[:, 0]) + np.cos(X[:, 1]), np.exp(X[:, 0] * X[:, 1])])


@pytest.fixture(scope="module")
def data():
    X = np.random.default_rng(0).uniform(0, 2, (45, 2))
    return X, two_outputs(X)


def test_passes_scikit_learns_checks():
    check_estimator(Kriging(), on_skip=None)


def test_each_output_is_fitted_as_if_alone(data):
    X, Y = data
    both, alone = Kriging().fit(X, Y), Kriging().fit(X, Y[:, 1])
    Z = X[:3] + 0.01
    for method in ("predict", "gradient", "hessian"):
        assert np.array_equal(getattr(both, method)(Z)[:, 1], getattr(alone, method)(Z))
    assert np.array_equal(both.derivative_covariance(Z[0])[1], alone.derivative_covariance(Z[0]))
    assert both.hessian(Z).shape == (3, 2, 2, 2)
    assert Kriging().fit(X, Y[:, :1]).gradient(Z).shape == (3, 1, 2)
    assert both.trend_[1] == alone.trend_
    assert both.length_scale_.shape == (2, 2)


def test_hyperparameters_can_be_fixed_bounded_and_started(data):
    X, Y = data
    fixed = Kriging(length_scale=[0.5, 2], nugget=1e-5).fit(X, Y)
    assert fixed.length_scale_ == pytest.approx(np.array([[0.5, 2]] * 2))
    assert fixed.nugget_ == pytest.approx([1e-5] * 2)
    bounded = Kriging("constant", length_scale_bounds=(0.2, 0.4), nugget_bounds=(1e-3, 1)).fit(X, Y)
    assert bounded.length_scale_ == pytest.approx(np.full((2, 2), 0.4))
    assert bounded.nugget_ == pytest.approx([1e-3] * 2)
    free = Kriging("constant").fit(X, Y)
    again = Kriging("constant", length_scale_start=free.length_scale_, nugget_start=free.nugget_)
    assert again.fit(X, Y).length_scale_ == pytest.approx(free.length_scale_, rel=0.1)


def test_random_starts_follow_rng_alone(data):
    fits = [Kriging(n_starts=3, rng=7).fit(*data).length_scale_ for _ in range(2)]
    assert np.array_equal(*fits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "cubic"}, "trend must be one of 'auto', 'constant'"),
        ({"kernel": "gauss"}, "kernel must be one of 'gaussian'"),
        ({"kernel": "power_exponential", "power": 3}, "power must be above 0"),
        ({"length_scale": [1, 2, 3]}, "length_scale has shape"),
        ({"length_scale": 0}, "length_scale must be positive"),
        ({"length_scale_bounds": (2, 1)}, r"must be \(lower, upper\) pairs"),
        ({"nugget": -1}, "nugget must be 0 or more"),
        ({"nugget": 1e-3, "nugget_start": 1}, "nugget fixes the value"),
        ({"n_starts": 0}, "n_starts must be"),
    ],
)
def test_bad_options_are_named_and_leave_no_stale_model(data, options, message):
    model = Kriging().fit(*data).set_params(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.gradient(data[0])


@pytest.mark.parametrize("kernel", KERNELS)
def test_added_points_give_the_model_of_all_points(data, kernel):
    X, Y = data
    options = {"kernel": kernel, "length_scale": 0.8, "nugget": 1e-6}
    grown = Kriging("quadratic", **options).fit(X[:30], Y[:30])
    grown.add_points(X[30:44], Y[30:44]).add_points(X[44:], Y[44:]).add_points(X[:1], Y[:1])
    whole = Kriging("quadratic", **options).fit(X, Y)
    Z = X + 0.05
    assert np.array(grown.predict(Z, True)) == pytest.approx(np.array(whole.predict(Z, True)), 1e-6)
    assert grown.gradient(Z) == pytest.approx(whole.gradient(Z), abs=1e-6)
    with pytest.raises(ValueError, match="y has 1 output"):
        grown.add_points(X, Y[:, 0])


def test_saving_memory_changes_no_result(data, monkeypatch):
    X, Y = data
    expected = np.array(Kriging(nugget=1e-6).fit(X, Y).predict(X + 0.1, True))
    monkeypatch.setattr(_estimator, "_KEPT_ENTRIES", 0)
    monkeypatch.setattr(_estimator, "_BLOCK_ENTRIES", 1000)
    assert np.array(Kriging(nugget=1e-6).fit(X, Y).predict(X + 0.1, True)) == pytest.approx(
        expected
    )


def test_cross_validation_agrees_with_scikit_learn_and_the_closed_form(data):
    X, Y = data
    model = Kriging("linear", length_scale=0.8, nugget=1e-6).fit(X[:20], Y[:20])
    refitted = model.cross_validate(LeaveOneOut())
    assert refitted.residuals == pytest.approx(model.leave_one_out().residuals, abs=1e-8)
    assert refitted.predicted == pytest.approx(cross_val_predict(model, X[:20], Y[:20], cv=20))
    assert list(model.cross_validate(4).rows) == list(range(20))
    assert len(model.cross_validate(ShuffleSplit(1, test_size=0.2, random_state=0)).rows) == 4


def test_scores_of_a_known_offset():
    X = np.arange(6.0)[:, None]
    scores = Kriging("linear").fit(X, 2 * X[:, 0]).validate(X, 2 * X[:, 0] + 0.5)
    assert (scores.mse, scores.rmse, scores.mae) == pytest.approx((0.25, 0.5, 0.5))
    assert scores.r2 == pytest.approx(1 - 0.25 / np.var(2 * X))
    assert (scores.explained_variance, scores.coverage) == pytest.approx((1, 0))
    assert "RMSE" in repr(scores)
    assert "<td>0.25</td>" in scores._repr_html_()


def test_psi_is_the_process_variance_times_the_root_of_the_determinant(data):
    X, y = data[0], data[1][:, 0]
    model = Kriging("constant", length_scale=0.3, nugget=1e-4).fit(X, y)
    R = np.exp(-(((X[:, None] - X) / 0.3) ** 2).sum(axis=2) / 2) + 1e-4 * np.eye(len(X))
    variance = model.process_std_**2 / y.var(ddof=1)
    assert model.psi_ == pytest.approx(variance * np.linalg.det(R) ** (1 / len(X)))
