import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socsurrogate import io, plants, simulators
from socsurrogate.study import Disturbance, Input, Measurement, Samples, Study
from tests.io.forms import saved

DATA = Path(__file__).parent / "data"
TEXT = """# Température
cost = "(u - d)^2"
[inputs]
u = { bounds = [-2, 2], unit = "°C" }
[disturbances]
d = { nominal = 0, magnitude = 1 }
[measurements]
y = { noise = 0.5 }
"""
FIELDS = ("inputs", "disturbances", "measurements", "cost", "constraints", "definitions")
FIELDS += ("distribution", "name", "notes", "options")


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: io.read_study(saved(tmp_path, content, "s.toml"), **options)


def plant(x):
    return {"y": 3 * x["u"]}


def test_the_first_version_of_the_format_still_reads():
    study = Study.from_file(DATA / "study_v1.toml")
    assert study.inputs == {"u": Input((0, 3), 1, unit="kg/h")}
    assert study.measurements["top T"] == Measurement(1, price=200, unit="°C")
    assert study.options == {"sizes": [1], "top": 2}
    assert study.samples.columns["y1"][1] == 18 and study.samples.usable().sum() == 9
    best = study.run(rng=0).rankings[1][0]
    assert best.names == ("top T",) and best.worst_case_loss == pytest.approx(0.26, rel=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(read, encoding, newline):
    study = read(TEXT.replace("\n", newline).encode(encoding))
    assert study.inputs == {"u": Input((-2, 2), unit="°C")}
    assert study.disturbances == {"d": Disturbance(0, 1)}
    assert bool(study.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("version = 2\nnew = 1", "version is 2.*upgrade"),
        (TEXT.replace("measurements", "measurments"), "Did you mean 'measurements'"),
        (TEXT.replace("noise", "nosie"), r"'measurements\.y\.nosie'. Did you mean 'noise'"),
        (TEXT.replace("cost", "objective"), "Did you mean 'cost'"),
        (TEXT + 'constraints = ["u >= 0"]', "above the first"),
        (TEXT + "z = 0.5", r"Write z = \{ noise"),
        (TEXT + "y = { noise = 1 }", "only once"),
        (TEXT + "[samples]\nstatus = 'ok'", "names no file"),
        (TEXT.replace("0.5", '"0.5"'), "noise must be a number"),
        (TEXT.replace("0.5", "0,5"), "(?s)line 8.*decimal point"),
        (TEXT.replace('"(u - d)^2"', "“u”"), "straight quotes"),
        (TEXT.replace("[-2, 2]", "[2, -2]"), "'u' has reversed bounds"),
        ('samples = "C:\\users\\me.csv"', "single quotes"),
        ('model = "evaporater"', "Did you mean 'evaporator'"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
        pytest.param("#" * 2_000_001, "larger than 2 MB", id="large"),
    ],
)
def test_slips_name_the_file_and_the_remedy(read, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(text)
    assert "s.toml" in str(caught.value)


def test_an_unknown_option_suggests_the_right_one(read):
    with pytest.raises((ValueError, TypeError), match="Did you mean 'sizes'"):
        read(TEXT + "[run]\nsize = [1]").supply(model=plant).run()


def test_a_built_in_plant_brings_its_study_unless_the_file_has_inputs(read):
    study = read('model = "evaporator"\nconstraints = "X2 >= 36"')
    assert study.model is plants.evaporator and study.constraints == ("X2 >= 36",)
    assert study.inputs == Study.from_plant("evaporator").inputs
    assert read('model = "evaporator"\n' + TEXT).constraints == ()


def test_paths_are_relative_to_the_file(read, tmp_path):
    (tmp_path / "in").mkdir()
    saved(tmp_path, "u,d,y\n1,2,3\n", "in/runs.csv")
    saved(tmp_path, "def f(x):\n    return {'y': 7 * x['u']}\n", "in/own.py")
    before = list(sys.path)
    run = "[run]\njournal = 'log'\nvalidate = { scenarios = 'd.csv' }"
    text = f"model = 'in/own.py:f'\nsamples = 'in\\runs.csv'\n{TEXT}{run}"
    study = read(text)
    assert study.samples.columns["y"] == 3 and read(text, samples=False).samples is None
    assert Path(study.options["journal"]) == tmp_path / "log"
    assert Path(study.options["validate"]["scenarios"]) == tmp_path / "d.csv"
    with simulators.Runner(study.model) as runner:
        assert runner.run([{"u": 2.0}])[0].outputs == {"y": 14}
    assert sys.path == before


@given(st.text(min_size=1).filter(str.strip), st.floats(0, 1e300), st.text())
def test_a_written_study_reads_back(tmp_path_factory, name, number, text):
    study = Study(
        plants.evaporator,
        {name: Input((-np.inf, number + 1), number, unit=text)},
        {name + "d": Disturbance(number)},
        {name: Measurement(number, "`a b` + 1", price=2), "bare": Measurement()},
        "x^2",
        ["x >= 1"],
        definitions={name + "x": "2*y"},
        distribution="ball",
        name=text,
        notes=[text],
        options={"sizes": [2, 3], "criterion": "average"},
    )
    [file] = io.write_study(study, tmp_path_factory.getbasetemp() / "any.toml", overwrite=True)
    again = io.read_study(file)
    assert again.model is study.model
    assert [getattr(again, f) for f in FIELDS] == [getattr(study, f) for f in FIELDS]


@pytest.mark.parametrize("status", [None, ["warning", "failed"]])
def test_written_samples_and_functions_read_back(read, tmp_path, status):
    columns = {"u": [1.234, 1 / 3], "d": [1e-300, 2], "y": [5, np.nan], "status": [7, np.nan]}
    study = read(TEXT).supply(model=plant, samples=Samples(columns, status))
    again = io.read_study(io.write_study(study, tmp_path / "out.toml")[0])
    np.testing.assert_equal(again.samples.columns, study.samples.columns)
    assert again.samples.status == study.samples.status
    with simulators.Runner(again.model) as runner:
        assert runner.run([{"u": 2.0}])[0].outputs == {"y": 6}


def test_writing_replaces_nothing_unasked(read, tmp_path):
    study = read(TEXT).supply(samples=Samples({"u": [1.0]}))
    mine = saved(tmp_path, "mine", "out_samples.csv")
    with pytest.raises(FileExistsError, match="out_samples"):
        io.write_study(study, tmp_path / "out.toml")
    with pytest.raises(ValueError, match="top level"):
        io.write_study(study.supply(model=lambda x: x), tmp_path / "out.toml", overwrite=True)
    assert mine.read_text() == "mine" and not (tmp_path / "out.toml").exists()
