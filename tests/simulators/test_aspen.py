import pytest

from socsurrogate.simulators import Runner, TreeNode
from socsurrogate.simulators._adapters import _com
from tests.simulators.cases import BLOCK, SMALL, UNCONVERGED, WARNS, aspen
from tests.simulators.helpers import alive, logged, points


def test_a_version_without_a_working_archive_call_is_opened_another_way(com, tmp_path):
    with aspen(tmp_path, SMALL | {"broken": ["InitFromArchive2", "InitFromFile2"]}) as simulator:
        assert simulator.run({"x": 3}).outputs == {"y": 9}
        assert len(alive(com())) == 1


def test_a_file_that_will_not_open_is_named_with_every_attempt(com, tmp_path):
    methods = ["InitFromArchive2", "InitFromFile2", "InitFromFile"]
    with pytest.raises(RuntimeError, match=r"plant\.bkp") as caught:
        aspen(tmp_path, SMALL | {"broken": methods}).open()
    assert all(f"{method} is unable" in str(caught.value) for method in methods)


def test_every_faulty_variable_is_named_before_the_design_is_spent(com, tmp_path):
    inputs = {name.lower(): rf"{BLOCK}\Input\{name}" for name in ["x", "FIXED", "UNSET", "PHASE"]}
    inputs |= {"typo": r"\Data\Blocks\B11\Input\x", "parent": "Data/Streams/FEED/Input/TEMP"}
    outputs = {name.lower(): rf"{BLOCK}\Output\{name}" for name in ["y", "EMPTY", "yy"]}
    runner = Runner(aspen(tmp_path, inputs=inputs, outputs=outputs))
    with runner, pytest.raises(ValueError, match=r"plant\.bkp") as caught:
        runner.run(points(range(10)))
    expected = [
        rf"input 'fixed': {BLOCK}\Input\FIXED rejected the value 7.5",
        rf"input 'unset': {BLOCK}\Input\UNSET cannot be entered",
        "holds the text 'V'",
        r"\Data\Blocks has no 'B11'. Did you mean 'B1'?",
        "add one of MIXED",
        rf"output 'empty': {BLOCK}\Output\EMPTY has no value",
        rf"output 'yy': {BLOCK}\Output\yy does not exist",
    ]
    for line, words in zip(str(caught.value).splitlines()[1:], expected, strict=True):
        assert words in line
    assert runner.n_calls == 0


def test_a_value_that_is_refused_or_ignored_fails_its_run(com, tmp_path):
    inputs = {"x": rf"{BLOCK}\Input\x", "deaf": rf"{BLOCK}\Input\DEAF"}
    with aspen(tmp_path, inputs=inputs) as simulator:
        assert rf"'x': {BLOCK}\Input\x rejected the value -2000.0" in (
            simulator.run({"x": -2000}).message
        )
        assert "ignored the value 4.0 and holds 3.0" in simulator.run({"deaf": 4}).message
        assert simulator.run({"x": 2}).outputs == {"y": 4}


def test_browsing_gives_paths_values_and_units(com, tmp_path):
    with aspen(tmp_path) as simulator:
        assert str(simulator.browse()[0]) == "\\Data\\Blocks\\..."
        (node,) = simulator.browse("Data/Streams/FEED/Input/TEMP")
        assert node == TreeNode(r"\Data\Streams\FEED\Input\TEMP\MIXED", 25.0, "kmol/hr", False)
        assert simulator.units == dict.fromkeys("xzy", "kmol/hr")
        with pytest.raises(ValueError, match="Did you mean 'Streams'"):
            simulator.browse(r"\Data\Stream")


def test_after_failure_reinitialises_only_then(com, tmp_path):
    with aspen(tmp_path, reinitialise="after_failure") as simulator:
        simulator.run({"x": 1})
        before = len(logged(tmp_path / "reinits.log"))
        usable = [simulator.run(x).usable for x in points([2, WARNS, UNCONVERGED, 3, 4])]
    assert usable == [True, True, False, True, True]
    assert len(logged(tmp_path / "reinits.log")) == before + 1


def test_the_completion_mask_serves_where_the_summary_code_is_absent(com, tmp_path):
    with aspen(tmp_path, SMALL | {"lacks_summary_code": True}) as simulator:
        statuses = [simulator.run(x).status for x in points([2, WARNS, UNCONVERGED])]
    assert statuses == ["converged", "warning", "failed"]


def test_a_server_that_cannot_be_renewed_costs_one_run(com, tmp_path, monkeypatch):
    def refuse_once(adapter, progids):
        monkeypatch.setattr(_com.ComAdapter, "_dispatch", dispatch)
        raise RuntimeError("No licence.")

    dispatch = _com.ComAdapter._dispatch
    with Runner(aspen(tmp_path, restart_every=1)) as runner:
        runner.run(points([1]))
        monkeypatch.setattr(_com.ComAdapter, "_dispatch", refuse_once)
        assert [run.status for run in runner.run(points([2, 3]))] == ["crashed", "converged"]


def test_a_server_that_lingers_is_killed_and_servers_can_be_renewed(com, tmp_path, monkeypatch):
    monkeypatch.setattr(_com, "_EXITING_SECONDS", 0.05)
    with aspen(tmp_path, SMALL | {"lingers": True}, restart_every=2) as simulator:
        assert [simulator.run(x).outputs["y"] for x in points(range(5))] == [0, 1, 4, 9, 16]
        assert (len(com()), len(alive(com()))) == (3, 1)
