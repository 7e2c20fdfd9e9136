import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import brentq

from socsurrogate import plants
from tests.plants.local import Local

POINT = {"F1": 9.469, "F3": 24.72, "P100": 400, "F200": 217.74}


def on_the_active_constraints(values):
    def run(F3):
        return plants.evaporator({**values, "P100": 400, "F3": F3})

    F3 = brentq(lambda F3: run(F3)["X2"] - 35.5, 10, 60, xtol=1e-14)
    return run(F3) | {"F3": F3}


@pytest.fixture(scope="module")
def local():
    start = {"F200": 217.7, "F1": 9.47}
    return Local(on_the_active_constraints, plants.declaration("evaporator"), "J", start)


def test_optimum(local):
    assert local.optimum["J"] == pytest.approx(-582.23308, abs=1e-5)
    expected = [51.4117, 88.4001, 81.0658, 1.3337, 9.4342, 45.5495, 24.7211, 8.1353, 217.74, 9.469]
    assert [local.optimum[name] for name in local.names] == pytest.approx(expected, rel=4e-5)
    hessian = [[0.005564, -0.133386], [-0.133386, 16.736625]]
    np.testing.assert_allclose(local.Juu, hessian, rtol=1e-4)


def test_losses(local):
    assert local.best(2) == {"F3", "F200"}
    assert local.losses(["F3", "F200"]) == pytest.approx((56.7126, 57.1191), rel=2e-5)
    assert local.losses(["F2", "F100", "F200"]) == pytest.approx((11.6643, 11.7592), rel=2e-5)
    assert local.losses(local.names) == pytest.approx((7.5015, 7.5687), rel=2e-5)


@given(st.floats(8.5, 20), st.floats(0, 100), st.floats(0, 400), st.floats(1, 400))
def test_balances_close(F1, F3, P100, F200):
    try:
        y = plants.evaporator({"F1": F1, "F3": F3, "P100": P100, "F200": F200})
    except ValueError:
        assume(False)
    assert y["F4"] == pytest.approx(y["F5"], abs=1e-12)
    assert y["F2"] + y["F4"] == pytest.approx(F1, abs=1e-12)
    assert 0.07 * F200 * (y["T201"] - 25) == pytest.approx(y["Q200"], rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F200": 0}, "F200 is 0"),
        ({"F3": 0, "P100": 0}, "P2 is -"),
        ({"X1": np.nan}, "finite number for X1"),
        ({"T20": 25}, "Did you mean 'T200'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        plants.evaporator(POINT | change)


def test_missing_input_is_named():
    with pytest.raises(ValueError, match="needs F3, P100, F200"):
        plants.evaporator({"F1": 10})
