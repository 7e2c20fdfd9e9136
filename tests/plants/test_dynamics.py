import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socsurrogate import plants


def point_of(model):
    return model["state"], *(np.array([*model[k].values()]) for k in ("inputs", "disturbances"))


@pytest.mark.parametrize("name", ["cstr", "evaporator", "atropine"])
@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_steady_states_are_the_plants(name, seed):
    nominal, rng = plants.dynamics(name), np.random.default_rng(seed)
    values = nominal["inputs"] | nominal["disturbances"]
    values = {key: x * rng.uniform(0.9, 1) for key, x in values.items()}
    model = plants.dynamics(name, values)
    np.testing.assert_allclose(model["derivatives"](*point_of(model)), 0, atol=1e-11)
    assert model["outputs"](*point_of(model)) == pytest.approx(getattr(plants, name)(values), 1e-11)


def test_atropine_jacobian_is_sparse_and_matches_differences():
    model, rng = plants.dynamics("atropine"), np.random.default_rng(0)
    x, u, d = point_of(model)
    x = x * rng.uniform(0.8, 1.2, len(x)) + 0.01
    jacobian, f = model["jacobian"](x, u, d), model["derivatives"]
    assert jacobian.nnz < 0.02 * len(x) ** 2
    for step in 1e-6 * rng.normal(size=(3, len(x))):
        expected = (f(x + step, u, d) - f(x - step, u, d)) / 2
        np.testing.assert_allclose(jacobian @ step, expected, atol=1e-12)


def test_plant_without_dynamics_is_refused():
    with pytest.raises(ValueError, match="'cstr', 'evaporator', 'atropine'"):
        plants.dynamics("column_a")
