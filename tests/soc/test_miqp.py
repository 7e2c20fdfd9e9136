import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from socsurrogate import soc
from tests.soc.reference import awkward_model, random_model, ranked

pytest.importorskip("pyscipopt", reason="the miqp extra is not installed")


@pytest.mark.parametrize(
    ("kind", "criterion"),
    [
        ("plain", "average"),
        ("plain", "worst_case"),
        ("plain", "min_singular_value"),
        ("far units", "average"),
        ("some noise-free", "average"),
        ("no gain", "average"),
    ],
)
def test_miqp_agrees_with_branch_and_bound(kind, criterion):
    model = awkward_model(kind, 2, 7, 2, 2)
    options = {"exclude": [0], "constraints": LinearConstraint([0, 1, -1, 0, 0, 0, 0], ub=0)}
    ours = soc.select(model, 3, 2, criterion, **options)
    theirs = soc.select(model, 3, 2, criterion, backend="miqp", **options)
    assert theirs.optimal
    assert [s.indices for s in theirs] == [s.indices for s in ours]
    assert_allclose(theirs[0].average_loss, ours[0].average_loss)


def test_miqp_refuses_contradictions():
    groups = [soc.Group([i], at_least=1) for i in range(3)]
    with pytest.raises(ValueError, match="does all of this"):
        soc.select(random_model(0), 2, criterion="average", groups=groups, backend="miqp")


def test_miqp_lists_all_when_there_are_few():
    model = random_model(0, 4)
    found = ranked(soc.select(model, 3, 10, "average", backend="miqp"))
    assert_allclose(found, ranked(soc.select(model, 3, 10, "average")))
    assert np.size(found) == 4
