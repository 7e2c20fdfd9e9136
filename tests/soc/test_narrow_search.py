"""The search by average loss on tableaux, against enumeration."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from socsurrogate import soc
from socsurrogate.soc._constraints import rules
from socsurrogate.soc._derived import loss_problem
from socsurrogate.soc._search import Leaders, _narrow, _tree
from socsurrogate.soc._search._rises import rises
from socsurrogate.soc._search._tableau import DROP, TAKE, decided, opened
from tests.soc.reference import AWKWARD, awkward_model, random_model, ranked

pytestmark = pytest.mark.usefixtures("always_search")


def enumerated(model, size):
    problem, subsets = loss_problem(model), np.array(list(combinations(range(model.ny), size)))
    subsets = subsets[problem.regular(subsets)]
    values = problem.norms(problem.errors(subsets), spectral=False)
    return subsets[np.argsort(values)], np.sort(values)


def bounds_on_the_way_to(model, subset, value, rng):
    """Decide the sensors in a random order, and return every bound met, in units of `value`."""
    problem, size = loss_problem(model), len(subset)
    leaders = Leaders(problem, None, rules(model.measurements), size, 1)
    sensors = _narrow.NarrowSearch(problem, leaders, value)._sensors
    node, bounds, only = opened(sensors, np.arange(model.ny), size), [], np.zeros(1, dtype=int)
    while node.doubt < _narrow._MOST_DOUBT and node.free.size:
        found, inside = rises(node, size - model.nu), np.isin(node.free[0], subset)
        rise = np.where(inside, found.single[0, TAKE], found.single[0, DROP]).max()
        if found.overlaps is not None:
            rise = max(rise, found.drop_shares(found.single[:, DROP] < 2)[0, ~inside].sum())
        bounds.append(found.bound[0] + rise)
        pick = rng.integers(len(inside), size=1)
        node = decided(node, *((only, only[:0]) if inside[pick[0]] else (only[:0], only)), pick)
    return np.array(bounds)


@pytest.mark.parametrize("kind", AWKWARD)
@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(0, 3), st.sampled_from([0, 5, 60]))
def test_no_bound_exceeds_the_value_of_a_subset(kind, seed, nu, spare, rank):
    model = awkward_model(kind, seed, 11, nu, 3)
    subsets, values = enumerated(model, nu + spare)
    rank, rng = min(rank, len(values) - 1), np.random.default_rng(seed)
    if values[rank]:
        with np.errstate(all="ignore"):
            assert (bounds_on_the_way_to(model, subsets[rank], values[rank], rng) < 1 + 1e-7).all()


@pytest.mark.parametrize("spare", [0, 2])
def test_the_last_bound_is_the_value(spare):
    model, rng = random_model(0, 11, 5, 3), np.random.default_rng(0)
    subsets, values = enumerated(model, 5 + spare)
    assert_allclose(bounds_on_the_way_to(model, subsets[3], values[3], rng)[-1], 1, rtol=1e-2)


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("spare", [0, 2])
def test_the_search_loses_nothing(kind, spare, monkeypatch):
    model = awkward_model(kind, 2, 12, 4, 3)
    # Without the swaps, a subset that is pruned wrongly is never found, and the limit falls far.
    monkeypatch.setattr(_tree.Swaps, "_offer", lambda *_: None)
    monkeypatch.setattr(_narrow, "_NUMBERS_AT_ONCE", 5000)
    found = soc.select(model, 4 + spare, 6, "average")
    assert_allclose(ranked(found), enumerated(model, 4 + spare)[1][:6] / 2, rtol=1e-8)


@pytest.mark.parametrize("size", [5, 7])
def test_the_search_keeps_to_the_rules(size):
    model, prices = random_model(3, 15, 5, 3), np.arange(15.0) % 4
    subsets, values = enumerated(model, size)
    allowed = (prices[subsets].sum(axis=1) <= size) & ((subsets < 6).sum(axis=1) >= 3)
    allowed &= (subsets == 9).any(axis=1) & (subsets != 1).all(axis=1)
    demands = {"prices": prices, "budget": size, "groups": [soc.Group(range(6), 3)]}
    found = soc.select(model, size, 6, "average", [9], [1], **demands)
    assert_allclose(ranked(found), values[allowed][:6] / 2, rtol=1e-8)


def test_tableaux_take_over_and_save_most_nodes(monkeypatch):
    searches, run = [], _tree.Search.run
    monkeypatch.setattr(
        _tree.Search, "run", lambda *given: searches.append(given[0]) or run(*given)
    )
    soc.select(random_model(0, 22, 11, 3), 12, criterion="average")
    monkeypatch.setattr(_tree, "suits", lambda *_: False)
    soc.select(random_model(0, 22, 11, 3), 12, criterion="average")
    assert searches[0].visited < 0.5 * searches[1].visited
