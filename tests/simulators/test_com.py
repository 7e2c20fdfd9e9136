"""What Aspen Plus, HYSYS and PRO/II must all do, against their doubles."""

import importlib.util
import pickle
from functools import partial

import numpy as np
import pytest

from socsurrogate.simulators import Runner, check_simulator, from_settings
from tests.simulators import cases
from tests.simulators.helpers import (
    PATIENCE,
    alive,
    eventually,
    kill_interpreter,
    logged,
    points,
    start_script,
)

pytestmark = pytest.mark.parametrize("build", [cases.aspen, cases.hysys, cases.proii])


@pytest.mark.parametrize("reinitialise", ["always", "after_failure"])
def test_conformance(build, com, tmp_path, reinitialise):
    simulator = build(tmp_path, reinitialise=reinitialise)
    saved = simulator.path.read_bytes()
    check_simulator(simulator, {"x": np.float64(2)}, {"x": 3}, failing={"x": cases.UNCONVERGED})
    assert simulator.path.read_bytes() == saved


def test_closing_one_adapter_leaves_another_working(build, com, tmp_path):
    with build(tmp_path) as first:
        with build(tmp_path) as second:
            assert second.run({"x": 2}).outputs == {"y": 4}
        assert first.run({"x": 3}).outputs == {"y": 9}


def test_clean_warning_block_error_and_unconverged_runs_keep_status_and_message(
    build, com, tmp_path
):
    values = [2, cases.WARNS, cases.BLOCK_ERROR, cases.UNCONVERGED, cases.NO_VALUE, 3]
    with Runner(build(tmp_path, reinitialise="after_failure")) as runner:
        runs = runner.run(points(values))
    assert [run.status for run in runs] == ["converged", "warning", *["failed"] * 3, "converged"]
    assert [run.outputs.get("y") for run in runs] == [4, cases.WARNS**2, None, None, None, 9]
    expected = ["NEARLY DRY", "FLASH FAILED", "NOT CONVERGED", "No result for 'y'"]
    if build is cases.hysys:
        expected[:3] = ["Warnings in: E-100", "columns: T-100", "recycles: RCY-1"]
    for run, words in zip(runs[1:5], expected, strict=True):
        assert words in run.message
    assert runs[0].message == runs[-1].message == ""


@pytest.mark.parametrize("reinitialise", ["always", "after_failure"])
def test_an_input_that_is_left_out_has_its_saved_value(build, com, tmp_path, reinitialise):
    with build(tmp_path, reinitialise=reinitialise) as simulator:
        assert simulator.run({"x": 2, "z": 10}).outputs == {"y": 14}
        assert simulator.run({"x": 2}).outputs == {"y": 4}


def test_a_dead_server_is_a_crash_and_is_replaced(build, com, tmp_path):
    with Runner(build(tmp_path)) as runner:
        runs = runner.run(points([2, cases.DIES, 3]))
    assert [run.status for run in runs] == ["converged", "crashed", "converged"]
    assert len(com()) == 2


def test_a_hang_ends_our_server_and_not_the_users(build, com, tmp_path, timeout_for_hangs):
    (tmp_path / "hides-pid").touch()
    timeout = timeout_for_hangs(partial(cases.has_hung, tmp_path))
    with build(tmp_path) as theirs:
        with Runner(build(tmp_path), timeout=timeout, workers=2) as runner:
            runs = runner.run(points([1, 2, cases.HANGS, 4, 5]))
        assert set(alive(com())) == {com()[0]}
        assert theirs.run({"x": 3}).outputs == {"y": 9}
    assert [run.status for run in runs] == [*["converged"] * 2, "timeout", *["converged"] * 2]


@pytest.mark.parametrize("timeout", [None, 600])
def test_a_killed_study_leaves_no_server_and_no_copy(build, com, tmp_path, timeout):
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(build(tmp_path)))
    (scratch := tmp_path / "scratch").mkdir()
    source = f"""
        import pickle
        from socsurrogate.simulators import Runner
        with Runner(pickle.load(open("model.pickle", "rb")), timeout={timeout}) as runner:
            runner.run([{{"x": {cases.HANGS}}}])
    """
    study = start_script(tmp_path, source, env={"TMPDIR": str(scratch)})
    try:
        eventually(lambda: str(cases.HANGS) in "".join(logged(tmp_path / "solves.log")))
    finally:
        kill_interpreter(study)
    study.communicate(timeout=PATIENCE)
    # Here alone they may take a moment: the guardian ends them once it sees that the study is gone.
    eventually(lambda: not alive([*com(), *logged(tmp_path / "children.log")]))
    eventually(lambda: not any(path.is_dir() for path in scratch.iterdir()))


def test_saving_the_file_during_a_study_changes_nothing(build, com, tmp_path):
    with Runner(build(tmp_path)) as runner:
        runner.run(points([cases.DIES]))
        build(tmp_path, cases.SMALL | {"inputs": {"x": 1.0, "z": 50.0}})
        assert runner.run(points([2]))[0].outputs == {"y": 4}


def test_a_journal_replays_without_a_server_and_refuses_another_file(build, com, tmp_path):
    journal = tmp_path / "runs.db"
    for _ in range(2):
        with Runner(build(tmp_path), journal=journal) as runner:
            assert runner.run(points([2]))[0].outputs == {"y": 4}
    assert len(com()) == 1
    with pytest.raises(ValueError, match=r"different model.*'plant\.\w+'.*the model file"):
        Runner(build(tmp_path, cases.SMALL | {"edited": True}), journal=journal).run([])
    with pytest.raises(ValueError, match="the setting outputs"):
        Runner(build(tmp_path, outputs={"y": "Stream/TOP/y"}), journal=journal).run([])


def test_an_unmapped_input_stops_the_batch_before_any_run(build, com, tmp_path):
    with Runner(build(tmp_path)) as runner, pytest.raises(ValueError, match="Did you mean 'x'"):
        runner.run([{"x": 1}, {"xx": 2}])
    assert not com()


def test_a_version_that_is_not_installed_is_named(build, com, tmp_path):
    with pytest.raises(RuntimeError, match=r"could not be started as Other\.7.*-2147221005"):
        build(tmp_path, progid="Other.7").open()


@pytest.mark.skipif(importlib.util.find_spec("pythoncom") is not None, reason="pywin32 is here")
def test_without_windows_opening_says_what_is_needed(build, tmp_path):
    simulator = build(tmp_path, reinitialise="after_failure")
    simulator.path.unlink()
    assert from_settings(simulator.settings()).settings() == simulator.settings()
    with pytest.raises(ImportError, match=r"needs Windows, a licensed .* pywin32"):
        simulator.open()
    with pytest.raises(ImportError, match="needs Windows"), Runner(simulator, workers=2) as runner:
        runner.run(points([1]))
