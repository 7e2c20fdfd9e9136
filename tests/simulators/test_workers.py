import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from socsurrogate.simulators import Factory, Run, Runner, Workspace, read_journal
from tests.simulators import helpers
from tests.simulators.helpers import alive, eventually, logged, points, run_script, start_script

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def troubled(pids):
    def model(u):
        helpers.log(pids, helpers.tag())
        if u["x"] in (3, 6):
            command = [sys.executable, "-Sc", "import time; time.sleep(300)"]
            helpers.log(pids, helpers.tag(subprocess.Popen(command, close_fds=False).pid))
        if u["x"] == 3:
            time.sleep(300)
        if u["x"] == 6:
            os._exit(9)
        if u["x"] == 7:
            sys.exit("giving up")
        return {"y": u["x"] ** 2}

    return model


def test_a_hang_on_case_3_of_5_is_timed_out_and_nothing_is_left_alive(tmp_path, timeout_for_hangs):
    timeout = timeout_for_hangs(lambda u: u["x"] == 3 and len(logged(tmp_path / "pids")) == 4)
    with Runner(troubled(tmp_path / "pids"), timeout=timeout) as runner:
        runs = runner.run(points([1, 2, 3, 4, 5]))
    assert [run.status for run in runs] == [*["converged"] * 2, "timeout", *["converged"] * 2]
    assert "limit of 0.1 s" in runs[2].message
    assert len(set(logged(tmp_path / "pids"))) == 3
    assert not alive(logged(tmp_path / "pids"))


def test_a_crash_costs_only_its_own_run_and_is_retried(tmp_path):
    threads = set(threading.enumerate())
    with Runner(troubled(tmp_path / "pids"), workers=2, retries=1) as runner:
        runs = runner.run(points([1, 6, 7, 4, 5]))
    assert [run.status for run in runs[1:3]] == ["crashed", "failed"]
    assert [run.outputs.get("y") for run in runs] == [1, None, None, 16, 25]
    assert runs[1].message == "The worker process died with exit code 9."
    assert runner.n_calls == 7
    assert not alive(logged(tmp_path / "pids"))
    eventually(lambda: set(threading.enumerate()) <= threads)


def test_a_fault_in_compiled_code_is_named_in_a_run_and_in_the_opening():
    def fault(*_):
        if sys.platform == "win32":
            os._exit(0xC0000005 - 2**32)  # An access violation, without its dialog.
        os.kill(os.getpid(), signal.SIGKILL)

    cause = "with exit code 0xc0000005" if sys.platform == "win32" else "of the signal SIGKILL"
    with Runner(fault, workers=2) as runner:
        assert runner.run(points([1]))[0].message == f"The worker process died {cause}."
    with (
        Runner(Factory(fault), workers=2) as runner,
        pytest.raises(RuntimeError, match=f"died {cause} while opening"),
    ):
        runner.run(points([1]))


def test_each_worker_keeps_one_simulator_and_the_time_limit_leaves_out_its_opening(
    tmp_path, timeout_for_hangs
):
    events, timeout = tmp_path / "events", timeout_for_hangs(lambda u: False)

    class SlowToOpen:
        def open(self):
            helpers.log(events, "open")
            eventually(lambda: len(logged(events)) >= 2)
            time.sleep(3 * timeout)

        def run(self, inputs):
            return Run(inputs, {"pid": os.getpid()})

        def close(self):
            helpers.log(events, "close")

    with Runner(SlowToOpen(), workers=2, timeout=timeout) as runner:
        for _ in range(3):
            runner.run(points(range(4)))
        assert len({run.outputs["pid"] for run in runner.history}) == 2
    assert logged(events) == ["open", "open", "close", "close"]


def test_a_worker_that_died_between_runs_costs_no_run():
    with Runner(lambda u: {"pid": os.getpid()}, timeout=helpers.PATIENCE) as runner:
        pid = int(runner.run(points([1]))[0].outputs["pid"])
        worker = helpers.tag(pid)
        psutil.Process(pid).kill()
        eventually(lambda: not alive([worker]))
        assert runner.run(points([2]))[0].usable


def test_a_model_that_cannot_be_pickled_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        Runner(lambda u: {"y": lock.locked()}, workers=2).run(points([1]))


def test_a_script_needs_no_main_guard_and_a_module_need_not_be_importable(tmp_path):
    (tmp_path / "hidden").mkdir()
    (tmp_path / "hidden" / "far.py").write_text("def cube(x):\n    return x**3\n")
    source = """
        import importlib.util, sys
        from socsurrogate.simulators import Runner
        spec = importlib.util.spec_from_file_location("far", "hidden/far.py")
        far = sys.modules["far"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(far)
        print("started")
        def model(u):
            return {"y": far.cube(u["x"])}
        never_closed = Runner(model, workers=2)
        print([run.outputs["y"] for run in never_closed.run([{"x": 2}, {"x": 3}])])
    """
    assert run_script(tmp_path, source) == "started\n[8.0, 27.0]\n"


def test_a_function_from_a_notebook_runs_in_workers_and_keeps_its_journal(tmp_path):
    pytest.importorskip("IPython", reason="runs cells as a notebook's kernel does")
    source = """
        from IPython.core.interactiveshell import InteractiveShell
        shell = InteractiveShell.instance()
        use = (
            "with Runner(model, workers=2, journal='runs.db') as runner:\\n"
            "    print(runner.run([{'x': 4}])[0].outputs, runner.n_calls)"
        )
        imports = "import math\\nfrom socsurrogate.simulators import Runner\\n"
        model = "def model(u):\\n    return {'y': gain * math.sqrt(u['x'])}"
        for cell in [imports + "gain = 3", model, use, imports + model, use]:
            shell.run_cell(cell).raise_error()
    """
    output = run_script(tmp_path, source, env={"IPYTHONDIR": str(tmp_path / "ipython")})
    assert output == "{'y': 6.0} 1\n{'y': 6.0} 0\n"


STUCK = """
    import ctypes, os, sys
    from socsurrogate.simulators import Runner
    from tests.simulators.helpers import log, points
    def model(u):
        log("calls", os.getpid())
        if u["x"] >= 4:
            ctypes.PyDLL(None).sleep(300)  # Holds the interpreter's lock.
        return {"y": u["x"]}
    with Runner(model, workers=int(sys.argv[1]), journal="runs.db") as runner:
        runner.run(points(range(8)))
"""


@posix_only
@pytest.mark.parametrize(
    ("workers", "number"),
    [(2, signal.SIGINT), (1, signal.SIGINT), (2, getattr(signal, "SIGKILL", 9))],
)
def test_a_stopped_parent_keeps_every_finished_run_and_leaves_no_process(tmp_path, workers, number):
    source = "\n    import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + STUCK
    study = start_script(tmp_path, source, workers, start_new_session=True)
    try:
        eventually(lambda: len(logged(tmp_path / "calls")) == 4 + workers)
        family = [child.pid for child in psutil.Process(study.pid).children(recursive=True)]
        time.sleep(0.1)
        (os.killpg if number == signal.SIGINT else os.kill)(study.pid, number)
        study.communicate(timeout=helpers.PATIENCE)
    finally:
        study.kill()
    eventually(lambda: not alive(family))
    assert sorted(run.outputs["y"] for run in read_journal(tmp_path / "runs.db")) == [0, 1, 2, 3]


def test_a_workspace_ends_its_processes_although_its_list_is_held_open(monkeypatch):
    def refuse(path, missing_ok=False):
        raise PermissionError(13, "Access is denied", str(path))

    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as ours:
        workspace = Workspace()
        workspace.own(ours.pid)
        monkeypatch.setattr(type(workspace.folder), "unlink", refuse)
        workspace.close()
        assert not alive([ours.pid])
    assert not workspace.folder.exists()


def test_a_workspace_ends_what_it_owns_and_spares_a_stranger_with_the_same_number():
    command = [sys.executable, "-Sc", "import time; time.sleep(300)"]
    ours, stranger = subprocess.Popen(command), subprocess.Popen(command)
    try:
        workspace = Workspace()
        workspace.own(ours.pid)
        with pytest.raises(ValueError, match="cannot own"):
            workspace.own(os.getpid())
        (ledger,) = workspace.folder.glob("*owned")
        helpers.log(ledger, f"{stranger.pid} {time.time() - 3600} True")
        workspace.close()
        assert alive([ours.pid, stranger.pid]) == [stranger.pid]
        assert not workspace.folder.exists()
    finally:
        for process in (ours, stranger):
            process.kill()
            process.wait()
