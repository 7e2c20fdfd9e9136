import pickle

import numpy as np
import pytest

from socsurrogate import Disturbance, Input, Measurement, Study, plants


def starting_point(declaration):
    inputs = declaration["inputs"].items()
    return {name: u.get("start", np.mean(u["bounds"])) for name, u in inputs} | {
        name: d["nominal"] for name, d in declaration["disturbances"].items()
    }


@pytest.mark.parametrize("name", plants.NAMES)
def test_declaration_runs_at_its_start(name):
    declaration = pickle.loads(pickle.dumps(plants.declaration(name)))
    assert declaration["model"] is getattr(plants, name)
    point = starting_point(declaration)
    found = declaration["model"](point)
    assert set(declaration["measurements"]) <= set(point) | set(found)
    assert not set(point) & set(found)
    assert found == declaration["model"]({key: point[key] for key in declaration["inputs"]})
    assert all(m["noise"] > 0 for m in declaration["measurements"].values())


@pytest.mark.parametrize("name", plants.NAMES)
def test_outputs_are_smooth(name):
    declaration = plants.declaration(name)
    point = starting_point(declaration)
    line = [
        {key: x * (1 + 1e-9 * step * (j + 1)) for j, (key, x) in enumerate(point.items())}
        for step in range(10)
    ]
    found = np.array([list(declaration["model"](values).values()) for values in line])
    roughness = np.abs(np.diff(found, 3, axis=0)).max(axis=0) / 8
    assert (roughness <= 1e-12 * np.abs(found[0])).all()


def test_declarations_are_fresh():
    plants.declaration("cstr")["inputs"].clear()
    assert plants.declaration("cstr")["inputs"]


def test_unknown_name_lists_the_plants():
    with pytest.raises(ValueError, match="'evaporator'"):
        plants.declaration("boiler")


@pytest.mark.parametrize(
    ("name", "cost"),
    [("cstr", -0.514931), ("williams_otto", -190.98033), ("column_a", 0), ("deethanizer", 0)],
)
def test_a_study_finds_the_optimum_from_the_bounds(name, cost):
    fields = plants.declaration(name)
    for key, kind in (
        ("inputs", Input),
        ("disturbances", Disturbance),
        ("measurements", Measurement),
    ):
        fields[key] = {variable: kind(**entry) for variable, entry in fields[key].items()}
    result = Study(**fields).run(sizes=[2], top=1, rng=0)
    assert result.optimum.cost == pytest.approx(cost, abs=1e-4)
    assert result.reliable
