import numpy as np
import pytest
from scipy.optimize import rosen

from socsurrogate import surropt

BOUNDS = [(-2, 2), (-1, 3), (-2, 2)]


def function(x):
    return rosen(x), [x @ x - 2]


def drive(optimizer, typed=lambda X: X, look=False):
    sizes = []
    while not optimizer.done:
        X = typed(optimizer.ask())
        optimizer.tell(X, *zip(*map(function, X), strict=True))
        sizes.append(len(X))
        if look:
            optimizer.result()
    return optimizer.result(), sizes


def new(**options):
    return surropt.Optimizer(BOUNDS, **{"rng": 0, "solver": "scipy"} | options)


@pytest.fixture(scope="module")
def reference():
    return surropt.minimize(function, BOUNDS, rng=0, solver="scipy")


def test_it_is_the_same_search_as_minimize_however_often_it_is_looked_at(reference):
    optimizer = new()
    result, _ = drive(optimizer, look=True)
    np.testing.assert_array_equal(result.history.x, reference.history.x)
    assert result.success and optimizer.ask().shape == (0, 3)


def test_batches_take_fewer_rounds(reference):
    result, sizes = drive(new(batch_size=4))
    assert result.success and result.fun == pytest.approx(reference.fun, rel=1e-5)
    assert max(sizes) == 4 and len(sizes) < 0.6 * reference.nfev


@pytest.mark.parametrize("decimals", [3, 5])
def test_points_may_be_rounded_by_hand(reference, decimals):
    result, _ = drive(new(), typed=lambda X: X.round(decimals))
    assert result.success and result.nfev < 150
    assert result.fun == pytest.approx(reference.fun, abs=2e-3)


def test_points_stay_pending_until_told():
    optimizer = new()
    asked = optimizer.ask()
    np.testing.assert_array_equal(optimizer.ask(), asked)
    optimizer.tell(asked[2], np.nan)
    optimizer.tell(asked[0], *function(asked[0]))
    np.testing.assert_array_equal(optimizer.ask(), np.delete(asked, [0, 2], axis=0))
    assert optimizer.result().status == "running"


def test_samples_outside_the_bounds_inform_but_cannot_win():
    X = np.array([[-1.0], [0.5], [0.8], [3.0]])
    result = surropt.minimize(lambda x: x[0], [(0, 1)], samples=(X, X[:, 0]), rng=0)
    assert result.success and result.x[0] == 0


def test_the_seed_decides_and_global_state_is_untouched():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert not np.array_equal(new(rng=1).ask(), new(rng=2).ask())
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 2)), [1, 2]), r"X must have shape \(k, 3\)"),
        (([0, np.nan, 0], 1), r"X\[1\] is NaN"),
        ((np.zeros((2, 3)), [1]), "f must have one value"),
        ((np.zeros((2, 3)), [1, 2], np.zeros((3, 2))), "g must have one row"),
        ((np.zeros(3), "error"), "NaN for a failed run"),
    ],
)
def test_a_bad_tell_is_refused_and_records_nothing(arguments, message):
    optimizer = new()
    with pytest.raises(ValueError, match=message):
        optimizer.tell(*arguments)
    assert optimizer.result().nfev == 0
