import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from socsurrogate import doe

CUBE = [(0, 1)] * 3
METHODS = ["maximin", "plain", "centred"]


@given(st.integers(1, 70), st.integers(1, 6), st.sampled_from(METHODS), st.integers(0, 99))
def test_one_point_per_stratum(n, d, method, seed):
    box = np.array([(-3.0, 5.0)]) * 100.0 ** np.arange(-2, d - 2)[:, None]
    points = doe.latin_hypercube(box, n, method=method, rng=seed)
    position = (points - box[:, 0]) / np.ptp(box, axis=1) * n
    assert (np.sort(np.floor(position), axis=0) == np.arange(n)[:, None]).all()
    assert method != "centred" or np.allclose(position % 1, 0.5)


def test_maximin_spreads_points_further_than_the_best_of_many_plain_designs():
    def gaps(method, count):
        designs = (doe.latin_hypercube(CUBE, 20, method=method, rng=s) for s in range(count))
        return [pdist(design).min() for design in designs]

    assert min(gaps("maximin", 20)) > max(gaps("plain", 200))


@pytest.mark.parametrize(
    "design",
    [
        lambda rng: doe.latin_hypercube(CUBE, 10, rng=rng),
        lambda rng: doe.sobol(CUBE, 10, rng=rng),
        lambda rng: doe.scenarios([0, 1], [1, 2], 10, rng=rng),
    ],
)
def test_randomness_comes_from_rng_alone(design):
    before = repr(np.random.get_state())  # noqa: NPY002
    generator = np.random.default_rng(1)
    assert (design(1) == design(1)).all()
    assert (design(generator) != design(generator)).any()
    assert repr(np.random.get_state()) == before  # noqa: NPY002


def test_vertices_come_first_and_are_not_repeated():
    box = [(0.1, 0.7), (-5, 3)]
    points = doe.latin_hypercube(box, 12, vertices=True, rng=0)
    assert points.shape == (12, 2)
    assert set(map(tuple, points[:4])) == set(itertools.product(*box))
    more = doe.latin_hypercube(box, 3, vertices=True, existing=points, rng=0)
    assert cdist(more, points).min() > 0


@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from(METHODS))
def test_an_extension_takes_empty_strata(m, n, method):
    old = doe.latin_hypercube(CUBE, m, method="plain", rng=m)
    new = doe.latin_hypercube(CUBE, n, method=method, existing=old, rng=n)
    for before, after in zip(np.floor(old.T * (m + n)), np.floor(new.T * (m + n)), strict=True):
        assert len(set(after) - set(before)) == n


def test_a_maximin_extension_keeps_away_from_the_old_points():
    old = doe.latin_hypercube(CUBE, 20, rng=0)
    gaps = {
        method: cdist(doe.latin_hypercube(CUBE, 15, method=method, existing=old, rng=1), old).min()
        for method in METHODS
    }
    assert gaps["maximin"] > max(0.2, gaps["plain"])


def test_grid():
    expected = list(itertools.product([0, 0.5, 1], [3], [-1, 1]))
    assert np.array_equal(doe.grid([(0, 1), (2, 4), (-1, 1)], [3, 1, 2]), expected)
    assert doe.grid(CUBE, 4).shape == (64, 3)


def test_sobol_is_balanced_and_extends():
    points = doe.sobol([(0, 32), (0, 32)], 32, rng=0)
    assert (np.sort(np.floor(points), axis=0) == np.arange(32)[:, None]).all()
    assert np.array_equal(doe.sobol([(0, 32), (0, 32)], 11, rng=0), points[:11])


@pytest.mark.parametrize("quasi_random", [True, False])
def test_random_scenarios_follow_their_truncated_distributions(quasi_random):
    options = {"bounds": [(-np.inf, np.inf), (0, np.inf), (0, 9)], "quasi_random": quasi_random}
    laws = {
        "normal": [stats.norm(5, 2), stats.truncnorm(-0.5, np.inf, 1, 2)],
        "uniform": [stats.uniform(3, 4), stats.uniform(0, 3)],
    }
    for kind, (free, limited) in laws.items():
        points = doe.scenarios([5, 1, 7], [2, 2, 0], 2000, kind=kind, rng=0, **options)
        for column, law in zip(points.T, [free, limited], strict=False):
            assert stats.kstest(column, law.cdf).statistic < (0.003 if quasi_random else 0.04)
        assert (points[:, 2] == 7).all()


def test_corners_and_sweeps():
    corners = doe.scenarios([0, 10], [1, 2], kind="corners", bounds=[(0, 5), (0, 20)])
    assert corners.tolist() == [[0, 8], [0, 12], [1, 8], [1, 12]]
    some = doe.scenarios([0] * 4, [1] * 4, 15, kind="corners", rng=0)
    assert len(np.unique(some, axis=0)) == 15 and (abs(some) == 1).all()
    sweeps = doe.scenarios([0, 10], [1, 2], kind="one_at_a_time")
    assert sweeps.tolist() == [[-1, 10], [1, 10], [0, 8], [0, 12]]
    assert doe.scenarios([0], [2], 4, kind="one_at_a_time").ravel().tolist() == [-2, -1, 1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: doe.latin_hypercube(CUBE, 5, method="maxmin"), "'maximin', 'plain', 'centred'"),
        (lambda: doe.latin_hypercube([(1, 0)], 5), "swap"),
        (lambda: doe.latin_hypercube(CUBE, 0), "n must"),
        (lambda: doe.latin_hypercube(CUBE, 7, vertices=True), "take 8 points"),
        (lambda: doe.latin_hypercube(CUBE, 7, existing=[[0, 1]]), r"\(m, 3\)"),
        (lambda: doe.grid(CUBE, [2, 2]), "each of the 3"),
        (lambda: doe.grid(CUBE, 2.5), "whole number"),
        (lambda: doe.grid(CUBE, 1000), "1,000,000,000 points"),
        (lambda: doe.scenarios([0, 1], [1]), "one value per disturbance"),
        (lambda: doe.scenarios([0], [-1]), r"magnitude\[0\]"),
        (lambda: doe.scenarios([0], [1], bounds=[(1, 2)]), "outside"),
        (lambda: doe.scenarios([0], [1], 3, kind="corners"), "only 2"),
        (lambda: doe.scenarios([0], [1], 3, kind="one_at_a_time"), "multiple of 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
