import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from socsurrogate import soc
from tests.soc.reference import enumerated, random_model, ranked

pytestmark = pytest.mark.usefixtures("always_search")


def curved_model(seed, scenarios, distribution="normal"):
    local, rng = random_model(seed, 9), np.random.default_rng(seed)
    d = rng.normal(size=(scenarios, 2))
    Y = 5 + d @ local.F.T + 0.1 * d**2 @ rng.normal(size=(2, 9))
    Y += 2e-3 * rng.normal(size=Y.shape)
    return soc.GlobalModel(Y, local.Gy, local.Juu, local.Wn, distribution=distribution)


def closed_form(model, subset):
    """Return [-setpoints, H] and the average loss, with the constant as one more measurement."""
    subset, scenarios = list(subset), len(model.Y)
    noise = model.Wn[subset] / (3**0.5 if model.distribution == "uniform" else 1)
    Y = np.column_stack([np.ones(scenarios), model.Y[:, subset]])
    stacked = np.vstack([Y / np.sqrt(scenarios), np.diag([0, *noise])])
    G = np.vstack([np.zeros(model.nu), model.Gy[subset]])
    X = np.linalg.solve(stacked.T @ stacked, G)
    H = (X @ np.linalg.inv(G.T @ X) @ sqrtm(model.Juu)).T
    return H, ((stacked @ H.T) ** 2).sum() / 2


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 4, 50]),
    st.integers(3, 7),
    st.sampled_from(["normal", "uniform"]),
)
def test_selection_equals_enumeration_of_the_closed_form(seed, scenarios, size, distribution):
    model = curved_model(seed, scenarios, distribution)
    expected = enumerated(
        9, size, lambda s: closed_form(model, s)[1], lambda s: 8 in s and not {0, 1} <= set(s)
    )[:4]
    groups = [soc.Group([0, 1], at_most=1)]
    ranking = soc.select(model, size, 4, "average", include=[8], groups=groups)
    assert [s.indices for s in ranking] == [subset for _, subset in expected]
    assert_allclose(ranked(ranking), [value for value, _ in expected], rtol=1e-6)
    best = ranking[0]
    H = closed_form(model, best.indices)[0]
    assert_allclose(np.column_stack([-best.setpoints, best.H]), H, rtol=1e-5, atol=1e-7)


def test_a_linear_plant_gives_the_local_loss():
    local = random_model(1)
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * local.Wd
    model = soc.GlobalModel(corners @ local.F.T, local.Gy, local.Juu, local.Wn)
    assert_allclose(soc.exact_local(model).average_loss, soc.exact_local(local).average_loss)


def test_bad_requests_are_named():
    model = curved_model(0, 20)
    with pytest.raises(ValueError, match="transpose it"):
        soc.GlobalModel(model.Y.T, model.Gy, model.Juu, model.Wn)
    with pytest.raises(ValueError, match="need a LocalModel"):
        soc.nullspace(model)
