"""The methods kept for long searches among many candidates, on problems small enough to check."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from socsurrogate import soc
from socsurrogate.soc._constraints import rules
from socsurrogate.soc._derived import loss_problem
from socsurrogate.soc._search import _bidirectional, _frame, _relaxation, _tree
from tests.soc.reference import AWKWARD, awkward_model, random_model, ranked

pytestmark = pytest.mark.usefixtures("always_search")


def assert_finds_the_best(model, size, criterion):
    problem, subsets = loss_problem(model), np.array(list(combinations(range(model.ny), size)))
    subsets = subsets[problem.regular(subsets)]
    values = problem.norms(problem.errors(subsets), criterion == "worst_case") / 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tree, "_LONG_SEARCH", 0)
        patch.setattr(_relaxation, "_MANY", 0)
        patch.setattr(_frame.Frame, "wide", True)
        patch.setattr(_tree, "suits", lambda *_: False)
        # Without the swaps, a subset that is pruned wrongly is never found.
        patch.setattr(_tree.Swaps, "_offer", lambda *_: None)
        ranking = soc.select(model, size, 6, criterion)
    assert ranking.optimal
    assert_allclose(ranked(ranking), np.sort(values)[:6], rtol=1e-8)


@pytest.mark.parametrize("kind", AWKWARD)
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["worst_case", "average"]))
def test_long_strides_lose_nothing(kind, seed, nu, criterion):
    assert_finds_the_best(awkward_model(kind, seed, 12, nu, 2), nu + 2, criterion)


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("nu", [2, 3])
def test_counting_the_last_picks_loses_nothing(kind, nu):
    size = 2 * nu + 6
    assert_finds_the_best(awkward_model(kind, 0, size + 4, nu, 1), size, "worst_case")


@pytest.mark.parametrize("criterion", ["worst_case", "average"])
def test_single_precision_guesses_lose_nothing(criterion):
    assert_finds_the_best(random_model(0, 60, 2, 1, Wn=1.0), 3, criterion)


def surviving(model, size, rng, rank):
    """Prune random nodes, at a limit just above one subset's value, and say who is left."""
    problem, everyone = loss_problem(model), np.arange(model.ny)
    subsets = np.array(list(combinations(everyone, size)))
    subsets = subsets[problem.regular(subsets)]
    values = problem.norms(problem.errors(subsets), spectral=False)
    limit = max(np.sort(values)[min(rank, len(values) - 1)] * (1 + 1e-7), problem.zero)
    good = (subsets[values <= limit][:, :, None] == everyone).any(axis=1)
    frame = _frame.whitened(problem, everyone, rules(model.measurements), size, spectral=False)
    nodes = _frame.root(frame, everyone < 0, 0.0)[np.zeros(60, dtype=int)]
    # Each node holds a good subset, and has some of its sensors decided.
    inside = good[rng.integers(len(good), size=len(nodes))]
    nodes.free = rng.random(inside.shape) < rng.random((len(nodes), 1))
    nodes.fixed = inside & ~nodes.free

    def members():
        usable = nodes.fixed | nodes.free
        return ((nodes.fixed[:, None] <= good) & (good <= usable[:, None])).all(axis=2)

    before = members()
    with np.errstate(all="ignore"):
        _bidirectional.Bidirectional(problem, size).prune(frame, nodes, limit, alone=True)
    return before, members()


@pytest.mark.parametrize("kind", AWKWARD)
@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(0, 3), st.sampled_from([0, 5, 60]))
def test_no_node_loses_a_subset_within_the_limit(kind, seed, nu, extra, rank):
    model = awkward_model(kind, seed, 11, nu, 3)
    before, after = surviving(model, nu + extra, np.random.default_rng(seed), rank)
    assert before.any(axis=1).all()
    assert (before == after).all()


@pytest.mark.parametrize("criterion", ["worst_case", "average"])
def test_roaming_finds_the_proven_best_at_once(criterion, monkeypatch):
    model, demands = (
        random_model(1, 36, 6, 6),
        {"include": [3], "groups": [soc.Group(range(18), 0, 2)]},
    )
    best = soc.select(model, 7, 1, criterion, **demands)
    monkeypatch.setattr(_tree, "_BEYOND_PROOF", 0)
    monkeypatch.setattr(_tree.Swaps, "descend", lambda swaps, *_: swaps.walk(1))
    early = soc.select(model, 7, 1, criterion, time_limit=0, **demands)
    assert (early.optimal, early[0].indices) == (False, best[0].indices)
