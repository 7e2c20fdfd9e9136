import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate import plants
from tests.plants.local import Local

THESIS_FLOWS = {"q1": 0.4078, "q2": 0.1089, "q3": 0.3888, "q4": 0.2126}


def test_cstr_local_matrices():
    local = Local(plants.cstr, plants.declaration("cstr"), "J", {"Ti": 424.0})
    found = [local.optimum[name] for name in ("Ti", "cA", "cB", "T")]
    assert found == pytest.approx([424.292, 0.4977, 0.5023, 426.803], rel=1e-4)
    assert local.optimum["J"] == pytest.approx(-0.514931, abs=1e-6)
    assert local.Gy[:, 0] == pytest.approx([-0.00116, 0.00116, 1.0058, 1], abs=2e-5)
    assert np.c_[local.Juu, local.Jud][0] == pytest.approx([2.333e-4, -1.771e-3, 8.734e-3], 5e-4)


@given(st.floats(300, 560), st.floats(0.5, 1.5), st.floats(0, 0.5))
def test_cstr_balances_close(Ti, cA_in, cB_in):
    y = plants.cstr({"Ti": Ti, "cA_in": cA_in, "cB_in": cB_in})
    RT = 1.987 * y["T"]
    made = 60 * (5000 * np.exp(-10000 / RT) * y["cA"] - 1e6 * np.exp(-15000 / RT) * y["cB"])
    expected = [cA_in - made, cB_in + made, Ti + 5 * made]
    assert [y["cA"], y["cB"], y["T"]] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("FA", "expected"),
    [
        (1.8275, (4.78742, 89.7039, 190.9803)),
        (0.8 * 1.8275, (3.92005, 87.1926, 172.2836)),
        (1.2 * 1.8275, (5.62682, 91.7463, 205.7347)),
    ],
)
def test_williams_otto_optimum(FA, expected):
    declaration = plants.declaration("williams_otto")
    declaration["disturbances"]["FA"]["nominal"] = FA
    start = {"FB": round(expected[0], 1), "TR": round(expected[1])}
    optimum = Local(plants.williams_otto, declaration, "profit", start).optimum
    assert (optimum["FB"], optimum["TR"], optimum["profit"]) == pytest.approx(expected, rel=2e-6)


@given(st.floats(3, 6), st.floats(70, 100), st.floats(0.5, 3))
def test_williams_otto_conserves_mass(FB, TR, FA):
    y = plants.williams_otto({"FB": FB, "TR": TR, "FA": FA})
    fractions = [y[f"x{species}"] for species in "ABCEGP"]
    assert min(fractions) > 0
    assert sum(fractions) == pytest.approx(1, abs=1e-14)


def test_atropine_at_the_thesis_flows():
    y = plants.atropine(THESIS_FLOWS)
    assert y["E_factor"] == pytest.approx(13.057265, abs=1e-6)
    assert y["production"] == pytest.approx(78.6540, abs=1e-4)


def test_atropine_optimum_and_losses():
    start = {"q1": 0.3365, "q2": 0.08975, "q3": 0.44, "q4": 0.1915}
    local = Local(plants.atropine, plants.declaration("atropine"), "E_factor", start, step=3e-4)
    assert local.Gyd.shape == (36, 14)
    optimum = [local.optimum[name] for name in (*start, "E_factor")]
    assert optimum == pytest.approx([0.33650, 0.08975, 0.44053, 0.19147, 12.40770], abs=6e-6)
    for names, percent in [
        ("c5r3 c1aq c7aq c11or", 0.5763),
        ("c1r3 c5r3 c7aq c11or", 0.5774),
        ("c3r2 c5r3 c7aq c11or", 0.5901),
        ("c5r3 c11r3 c1aq c7aq", 0.5423),
        ("c5r2 c1aq c7aq c5or c11or", 0.3552),
        (" ".join(local.names), 0.1424),
    ]:
        assert 100 * local.losses(names.split())[1] == pytest.approx(percent, abs=2e-4)


@pytest.mark.parametrize(
    ("plant", "values", "message"),
    [
        (plants.atropine, THESIS_FLOWS | {"q3": 0}, "q3 is 0"),
        (plants.atropine, THESIS_FLOWS | {"M1": 10}, "M1 exceeds"),
        (plants.atropine, THESIS_FLOWS | {"T2": -300}, "T2"),
        (plants.cstr, {"Ti": 424, "cA_in": -1}, "cA_in"),
        (plants.williams_otto, {"FB": -1, "TR": 80}, "FB is -1"),
    ],
)
def test_unphysical_arguments_are_named(plant, values, message):
    with pytest.raises(ValueError, match=message):
        plant(values)
