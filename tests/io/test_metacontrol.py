import copy
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate import io
from socsurrogate.study import Disturbance, Input, Measurement
from tests.io.forms import saved
from tests.io.projects import project


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: io.read_study(
        saved(tmp_path, json.dumps(content), "plant.mtc"), **options
    )


def noted(study, *words):
    return any(all(word in note for word in words) for note in study.notes)


@pytest.mark.parametrize("older", [False, True])
def test_both_layouts_give_the_reduced_problem(read, older):
    study = read(project(older))
    assert study.inputs == {"u": Input((0, 3), 1.0), "v": Input((2, 4), 2.0)}
    assert study.disturbances == {"d": Disturbance(1.0, 1.0 if older else None)}
    assert study.measurements == {
        "y1": Measurement(1.0),
        "y2": Measurement(),
        "ratio": Measurement(expression="y1/y2"),
    }
    assert (study.cost, study.constraints) == ("q^2", ("c1 <= 0",))
    assert study.definitions == {"c1": "y1 - 50"}
    assert study.samples.usable().sum() == 19
    assert np.isnan(study.samples.columns["y1"][0]) and study.samples.columns["v"][0] == 2
    assert noted(study, "v = 2") and noted(study, "1 of the 4 runs")


def test_what_a_project_lacks_is_named_and_can_be_supplied(read):
    study = read(project())
    with pytest.raises(ValueError, match=r"(?s)magnitude.*\bd\b"):
        study.run(rng=0)
    result = study.supply(magnitudes={"d": 1}, noise={"y2": 1, "ratio": 9}).run(sizes=[1], rng=0)
    losses = {s.names[0]: s.worst_case_loss for s in result.rankings[1]}
    # With u = d optimal and Juu = 2, the loss is (F² + 1) / Gy².
    assert [losses["y2"], losses["y1"]] == pytest.approx([26 / 100, 401 / 400], rel=0.01)
    assert set(study.notes) <= set(result.warnings)


def test_without_its_samples_a_project_is_the_whole_problem(read):
    content = project() | {"opt_info": {"mtc_opt_results": {"u": 1.25, "v": 2.0}}}
    study = read(content, samples=False)
    assert study.inputs == {"u": Input((0, 3), start=1.25), "v": Input((2, 4), start=2.0)}
    assert study.samples is None and "vout" in study.measurements
    assert type(study.model).__name__ == "AspenPlus"
    assert study.model.inputs["d"] == "\\Data\\d" and study.model.outputs["q"] == "\\Data\\q"


def test_unfinished_projects_open(read):
    content = project()
    reduced = content["reduced_space_info"]
    reduced["mtc_reduced_sampled_data"] = {"case": {}, "status": {}, "u": {}}
    reduced["mtc_reduced_d_bounds"] = [{"name": "d", "lb": 0.0, "nominal": 0.5, "ub": 1.0}]
    study = read(content)
    assert study.samples is None and list(study.inputs) == ["u", "v"]
    assert study.disturbances["d"].nominal is None and noted(study, "nominal d", "default")
    assert read({"simulation_info": content["simulation_info"]}).inputs["u"] == Input()
    with pytest.raises(ValueError, match="cost"):
        read({"simulation_info": {}}).run()


def test_slips_are_reported_and_not_repaired(read):
    content = project()
    content["soc_info"]["mtc_measurement_magnitude"]["Value"] = {"y1": 1, "y2": 1, "ratoi": 0.5}
    content["reduced_space_info"]["mtc_reduced_d_bounds"]["lb"]["0"] = -50
    content["simulation_info"]["mtc_expr_table"]["Expression"]["0"] = "2*q^2"
    study = read(content)
    assert noted(study, "expression of j", "its column") and study.cost == "2*q^2"
    assert noted(study, "'ratoi'", "'ratio'") and study.measurements["ratio"].noise is None
    assert noted(study, "range of d", "-50")


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in list(items)[:6]:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


PROJECTS = [project(), project(older=True)]


@given(st.data(), st.sampled_from(PROJECTS), st.sampled_from([None, "x", 3, [], [1], {"a": 1}]))
def test_a_damaged_project_opens_or_is_refused_by_name(tmp_path_factory, data, content, junk):
    part = content = copy.deepcopy(content)
    *keys, last = data.draw(st.sampled_from(list(places(content))))
    for key in keys:
        part = part[key]
    part[last] = junk
    file = saved(tmp_path_factory.getbasetemp(), json.dumps(content), "plant.mtc")
    try:
        assert io.read_study(file).name == "plant"
    except ValueError as error:
        assert "plant.mtc" in str(error)


def test_convert_keeps_the_study_and_both_tables(tmp_path):
    source = saved(tmp_path, json.dumps(project()), "plant.mtc")
    target, _, design = io.write_study(source, tmp_path / "plant.toml")
    assert 'ratio = { expression = "y1/y2" }  # still needed: noise' in target.read_text()
    before, after = io.read_study(source), io.read_study(target)
    for field in ("inputs", "disturbances", "measurements", "cost", "constraints", "notes"):
        assert getattr(after, field) == getattr(before, field)
    assert after.model.outputs == before.model.outputs
    np.testing.assert_equal(after.samples.columns, before.samples.columns)
    assert len(io.read_samples(design)) == len(io.read_samples(source, sheet="design")) == 4


@pytest.mark.parametrize(
    ("name", "slip"), [("co2_unit", "range of xco2"), ("c3_splitter", "'t30'")]
)
def test_real_projects_declare_what_their_study_files_do(cases, name, slip):
    study = io.read_study(cases / "metacontrol" / f"{name}.mtc")
    reference = io.read_study(cases / name / "study.toml")
    assert noted(study, slip) and not noted(study, "expression of")
    assert set(study.measurements) == set(reference.measurements)
    for name, other in reference.inputs.items():
        assert study.inputs[name].optimum == pytest.approx(other.optimum, rel=1e-6)
    np.testing.assert_equal(study.samples.columns, reference.samples.columns)


@pytest.mark.parametrize("name", ["co2_unit", "c3_splitter"])
def test_real_projects_rank_as_their_study_files_do(cases, name):
    reference = io.read_study(cases / name / "study.toml")
    study = io.read_study(cases / "metacontrol" / f"{name}.mtc").supply(
        magnitudes={name: d.magnitude for name, d in reference.disturbances.items()},
        noise={name: y.noise for name, y in reference.measurements.items()},
    )
    size = len(reference.inputs)
    ours, theirs = (s.run(sizes=[size], top=5, rng=0).rankings[size] for s in (study, reference))
    for one, other in zip(ours, theirs, strict=True):
        assert set(one.names) == set(other.names)
        assert one.worst_case_loss == pytest.approx(other.worst_case_loss, rel=1e-3)


def test_the_real_older_project_gives_the_gains_that_it_stores(cases):
    file = cases / "metacontrol" / "older_layout.mtc"
    study = io.read_study(file)
    assert list(study.inputs) == ["rr"] and noted(study, "xd = 0.995", "df", "c2")
    assert noted(study, "expression of j")
    model = study.supply(cost="j").run(sizes=[1], rng=0).local_model
    derivatives = json.loads(file.read_bytes())["differential_info"]
    assert model.Juu[0, 0] == pytest.approx(derivatives["mtc_juu"]["rr"]["rr"], rel=0.01)
    stored = derivatives["mtc_gy"]["rr"]
    assert dict(zip(model.measurements, model.Gy[:, 0], strict=True)) == pytest.approx(
        stored, rel=0.01
    )
