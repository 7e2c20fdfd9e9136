import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate import plants
from tests.plants.local import Local


def test_column_a_published_values():
    flows = {"L": 2.70629, "V": 3.20629}
    nominal, more_feed = plants.column_a(flows), plants.column_a(flows | {"F": 1.01})
    assert (nominal["xD"], nominal["xB"]) == pytest.approx((0.99, 0.01), abs=1e-6)
    assert (more_feed["xD"], more_feed["xB"]) == pytest.approx((0.9925, 0.0172), abs=5e-5)


def test_column_a_local_matrices_and_losses():
    start = {"L": 2.706293, "V": 3.206293}
    local = Local(plants.column_a, plants.declaration("column_a"), "J", start, step=2e-5)
    np.testing.assert_allclose(local.Juu, [[38853.6, -38910.7], [-38910.7, 38975.3]], rtol=1e-5)
    np.testing.assert_allclose(local.Jud[0], [19609.9, 39696.8, 38886.0], rtol=1e-5)
    top = -np.c_[local.Gy, local.Gyd][-1] / 10
    assert top == pytest.approx([0.8754, -0.8618, 0.3939, 0.8812, 0.8677], abs=1e-4)
    assert local.best(2, which=1) == {"T12", "T30"}
    assert local.losses(["T12", "T30"]) == pytest.approx((0.2809, 0.5437), abs=1e-4)
    assert local.losses(local.names) == pytest.approx((0.0511, 0.0804), abs=1e-4)


def test_deethanizer_meets_its_specifications_at_a_strict_minimum():
    declaration = plants.declaration("deethanizer")
    local = Local(plants.deethanizer, declaration, "J", {"B": 79.242, "V": 48.584}, step=2e-5)
    assert local.optimum["top_propane"] == pytest.approx(0.005, rel=1e-6)
    assert local.optimum["bottom_ethane"] == pytest.approx(0.01, rel=1e-6)
    assert len(local.names) == 16
    assert np.linalg.eigvalsh(local.Juu).min() > 0
    downward = [local.optimum[f"T{stage}"] for stage in ("D", 2, 7, 10, 19, 25, 34, "B")]
    assert downward == sorted(downward)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_any_column_closes_its_balances(seed, partial, by_temperature):
    rng = np.random.default_rng(seed)
    stages, components = rng.integers(2, 70), rng.integers(1, 7)
    feed_stage, feed = rng.integers(1, stages), rng.dirichlet(np.ones(components))
    q, D, L = rng.uniform(0.5, 1.2), rng.uniform(0.05, 0.95), rng.uniform(0.6, 10)
    V = L + D - (1 - q)
    alpha = np.exp(rng.uniform(0, 3, components))
    constants = np.c_[np.full(components, 8.0), rng.uniform(1800, 3000, components)]
    equilibrium = {"k_values": constants} if by_temperature else {"volatilities": alpha}
    column = plants.Column(stages, feed_stage, partial_condenser=partial, **equilibrium)
    profile = column.solve(feed, L, V, q=q)
    x, y = profile.x, profile.y
    if by_temperature:
        expected = x * np.exp(constants[:, 0] - constants[:, 1] / profile.T[:, None])
    else:
        expected = alpha * x / (x @ alpha)[:, None]
    np.testing.assert_allclose(y, expected, atol=1e-11)
    np.testing.assert_allclose([x.sum(axis=1), y.sum(axis=1)], 1, atol=1e-11)
    cut = feed_stage - 1
    stripping = (L + q) * x[1 : cut + 1] - V * y[:cut] - (1 - D) * profile.bottoms
    rectifying = (L + D) * y[cut:-1] - L * x[cut + 1 :] - D * profile.distillate
    np.testing.assert_allclose(np.r_[stripping, rectifying], 0, atol=1e-11)
    np.testing.assert_allclose(D * profile.distillate + (1 - D) * profile.bottoms, feed, atol=1e-11)


def test_refusals():
    with pytest.raises(ValueError, match="D is -"):
        plants.column_a({"L": 3, "V": 2.5})
    with pytest.raises(ValueError, match="L is -"):
        plants.deethanizer({"B": 60, "V": 30})
    with pytest.raises(ValueError, match="either volatilities or k_values"):
        plants.Column(10, 5)
    with pytest.raises(ValueError, match="feed_stage"):
        plants.Column(10, 10, volatilities=[2, 1])
    with pytest.raises(ValueError, match="2 flows"):
        plants.Column(10, 5, volatilities=[2, 1]).solve([1, 1, 1], 2, 3)
