import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import loadmat

from socsurrogate import soc
from tests.soc.reference import enumerated, losses, random_model, ranked

seeds = st.integers(0, 10**6)
criteria = st.sampled_from(["worst_case", "average"])


@given(seeds, st.integers(1, 4), st.integers(0, 3), st.integers(0, 4), criteria)
def test_select_equals_enumeration(seed, nu, nd, extra, criterion):
    model = random_model(seed, 9, nu, nd)
    expected = enumerated(9, nu + extra, lambda s: losses(model, s)[criterion])[:5]
    ranking = soc.select(model, nu + extra, 5, criterion)
    assert ranking.optimal
    assert [s.indices for s in ranking] == [subset for _, subset in expected]
    assert_allclose(ranked(ranking), [value for value, _ in expected])


@pytest.mark.parametrize(("size", "message"), [(1, "at least 2"), (9, "only 8"), (2.5, "whole")])
def test_impossible_size(size, message):
    with pytest.raises(ValueError, match=message):
        soc.select(random_model(0), size)


@pytest.mark.parametrize(("size", "top"), [(15, 5), (20, 10), (25, 10)])
def test_matlab_results(cases, size, top):
    folder = cases / "subset_40x15x5"
    given = loadmat(folder / "ny40_nu15_nd5_input.mat")
    expected = loadmat(folder / f"ny40_nu15_nd5_n{size}_nc{top}.mat")
    model = soc.LocalModel(*(given[name] for name in ("G", "Gd", "Juu", "Jud", "Wd", "Wn")))
    found = [soc.exact_local(model, subset - 1).worst_case_loss for subset in expected["sset"]]
    assert_allclose(found, expected["B"].ravel())
