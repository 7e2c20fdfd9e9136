import sys
from pathlib import Path

import pytest

from socsurrogate.simulators import AspenPlus, Runner, from_settings
from tests.simulators.helpers import points

PLANT = """
import threading
from dataclasses import dataclass
from neighbour_of_plant import GAIN

LOCK = threading.Lock()

@dataclass
class Stream:
    flow: float

def steady_state(u):
    with LOCK:
        return {"y": GAIN * Stream(u["x"]).flow}
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my_plant.py").write_text(PLANT)
    (tmp_path / "neighbour_of_plant.py").write_text("GAIN = 3")
    yield tmp_path
    for name in ("my_plant", "neighbour_of_plant"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("table", "timeout"),
    [
        ({"file": "my_plant.py", "function": "steady_state"}, 60),
        ({"kind": "python", "module": "my_plant", "function": "steady_state"}, 60),
        ({"function": "my_plant.py:steady_state"}, None),
        ({"function": "my_plant:steady_state"}, None),
    ],
)
def test_a_python_model_runs_here_and_in_workers(folder, table, timeout):
    search_path = list(sys.path)
    for calls in (1, 0):
        model = from_settings(table, folder)
        with Runner(model, timeout=timeout, journal=folder / "runs.db") as runner:
            assert (runner.run(points([2]))[0].outputs, runner.n_calls) == ({"y": 6}, calls)
        table = model.settings()
    assert sys.path == search_path


def test_an_edited_python_file_is_refused_unless_the_table_names_the_model(folder):
    table = {"file": "my_plant.py", "function": "steady_state"}
    with Runner(from_settings(table, folder), journal=folder / "runs.db") as runner:
        runner.run(points([2]))
    (folder / "my_plant.py").write_text(PLANT.replace("GAIN *", "GAIN +"))
    with pytest.raises(ValueError, match="the code of steady_state"):
        Runner(from_settings(table, folder), journal=folder / "runs.db").run([])
    named = from_settings(table | {"identity": "steady_state"}, folder)
    with Runner(named, journal=folder / "runs.db") as runner:
        assert runner.run(points([2]))[0].outputs == {"y": 6}


def test_faults_in_a_python_file_are_named_when_it_is_opened(folder):
    with pytest.raises(ValueError, match="Did you mean 'steady_state'"):
        from_settings({"function": "my_plant.py:steadystate"}, folder).open()
    (folder / "my_plant.py").write_text("\nx = 1 / 0")
    model = from_settings({"function": "my_plant.py:f"}, folder)
    with pytest.raises(ImportError, match=r"my_plant\.py, line 2: ZeroDivisionError"):
        model.open()


VARIABLES = {"inputs": {"x": "a"}, "outputs": {"y": "b"}}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("plant.bkp", "must be a table"),
        ({}, "needs a kind"),
        ({"kind": "aspenplus"}, "Did you mean 'aspen'"),
        ({"kind": ["fmu"]}, "unknown kind"),
        ({"knd": "fmu"}, "Did you mean 'kind'"),
        ({"path": "a.fmu"}, "Did you mean 'file'"),
        ({"file": "a.fmu", "stoptime": 1}, "Did you mean 'stop_time'"),
        ({"file": "a.bkp", "stop_time": 1}, "kind 'aspen' has no setting 'stop_time'"),
        ({"file": "a.bkp", "inputs": {}}, "needs 'outputs'"),
        ({"kind": "aspen", "file": 3, **VARIABLES}, "file must be the path"),
        ({"file": "a.bkp", **VARIABLES, "inputs": ["x"]}, "inputs must map"),
        ({"file": "a.bkp", **VARIABLES, "inputs": {"x": 1}}, "'x' is 1"),
        ({"file": "a.bkp", **VARIABLES, "inputs": {"x": "a", "z": "a"}}, "both set a"),
        ({"file": "a.bkp", **VARIABLES, "reinitialise": True}, "'always', 'after_failure'"),
        ({"file": "a.bkp", **VARIABLES, "extra_files": "a.dll"}, "must be a list"),
        ({"file": "a.fmu", **VARIABLES, "stop_time": "long"}, "stop_time must be"),
        ({"file": "my_plant.py"}, "needs 'function'"),
        ({"function": "f"}, "either 'file' or 'module'"),
        ({"file": "absent.py", "function": "f"}, r"absent\.py does not exist"),
    ],
)
def test_a_faulty_table_is_explained(table, words, folder):
    with pytest.raises((ValueError, FileNotFoundError), match=words):
        from_settings(table, folder)


def test_an_adapter_gives_its_table_back(tmp_path):
    table = {"file": "a.bkp", "extra_files": ["user.dll"], "restart_every": 50, **VARIABLES}
    simulator = from_settings(table, tmp_path)
    assert isinstance(simulator, AspenPlus)
    paths = {"file": str(tmp_path / "a.bkp"), "extra_files": [str(tmp_path / "user.dll")]}
    assert simulator.settings() == {"kind": "aspen", **table, **paths}


@pytest.mark.parametrize("file", [r"C:\Models\splitter.bkp", "C:/Models/splitter.bkp"])
def test_a_path_from_windows_is_kept_on_any_system(tmp_path, file):
    table = {"kind": "aspen", "file": file, **VARIABLES}
    assert from_settings(table, tmp_path).path == Path(file)
