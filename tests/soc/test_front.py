import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from socsurrogate import soc
from tests.soc.reference import enumerated, losses, random_model, ranked

pytestmark = pytest.mark.usefixtures("always_search")


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(["worst_case", "average"]))
def test_front_against_size_equals_enumeration(seed, criterion):
    model = random_model(seed)
    front = soc.pareto_front(model, top=2, criterion=criterion, exclude=[3])
    assert front.optimal
    assert list(front.rankings) == [len(s.indices) for s in front] == list(range(2, 8))
    for size, ranking in front.rankings.items():
        expected = enumerated(8, size, lambda s: losses(model, s)[criterion], lambda s: 3 not in s)
        assert_allclose(ranked(ranking), [value for value, _ in expected[:2]])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["worst_case", "average"]), st.booleans())
def test_front_against_price_equals_enumeration(seed, criterion, ball):
    model = random_model(seed, 7, distribution="ball" if ball else "normal")
    prices = np.random.default_rng(seed).integers(0, 6, 7)
    points = sorted(
        (
            prices[list(subset)].sum(),
            value / (3 * size + 6 if ball and criterion == "average" else 1),
        )
        for size in range(2, 8)
        for value, subset in enumerated(7, size, lambda s: losses(model, s)[criterion])
    )
    expected = [points[0]]
    for price, value in points:
        if value < expected[-1][1] and price <= 16:
            expected.append((price, value))
    front = soc.pareto_front(model, against="price", criterion=criterion, prices=prices, budget=16)
    assert front.optimal
    assert_allclose(list(zip([s.price for s in front], ranked(front), strict=True)), expected)
    assert "price" in str(front)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "price"}, "needs prices"),
        ({"sizes": []}, "empty"),
        ({"sizes": [2, 9]}, "only 8"),
        ({"prices": np.ones(8), "budget": 1}, "the budget of 1"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        soc.pareto_front(random_model(0), **options)
