"""A COM server is ended also if its start fails or is cut short. All adapters share this code."""

import json
import pickle
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from socsurrogate.simulators import Runner, _guardian
from socsurrogate.simulators._adapters import _com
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


def test_a_server_that_com_gives_up_on_is_ended_and_not_the_users(com, tmp_path):
    with cases.proii(tmp_path):
        (tmp_path / "next-start-fails").touch()
        with pytest.raises(RuntimeError, match="could not be started"):
            cases.proii(tmp_path).open()
        assert (len(com()), alive(com())) == (2, com()[:1])
        assert len(alive(logged(tmp_path / "children.log"))) == 1


@pytest.mark.parametrize("timeout", [None, 600])
def test_a_study_killed_while_its_server_starts_leaves_none_and_spares_the_next(
    com, tmp_path, timeout
):
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(cases.hysys(tmp_path)))
    (tmp_path / "next-start-hangs").touch()
    source = f"""
        import pickle
        from socsurrogate.simulators import Runner
        Runner(pickle.load(open("model.pickle", "rb")), timeout={timeout}).run([{{"x": 1}}])
    """
    study = start_script(tmp_path, source)
    try:
        eventually(com)
    finally:
        kill_interpreter(study)
    with cases.hysys(tmp_path) as following:
        assert following.run({"x": 2}).outputs == {"y": 4}
        assert (len(com()), alive(com())) == (2, com()[1:])
    study.communicate(timeout=PATIENCE)


def test_a_worker_killed_while_its_server_starts_leaves_none_and_spares_the_users(com, tmp_path):
    def workers():
        children = psutil.Process().children(recursive=True)
        return {child for child in children if "loky.backend.popen" in command_of(child)}

    others = workers()
    with cases.proii(tmp_path), ThreadPoolExecutor(1) as thread:
        (tmp_path / "next-start-hangs").touch()
        with Runner(cases.proii(tmp_path), workers=2) as runner:
            running = thread.submit(runner.run, points([1]))
            eventually(lambda: len(com()) == 2)
            max(workers() - others, key=psutil.Process.create_time).kill()
            with pytest.raises(RuntimeError, match=r"died.* while opening"):
                running.result()
        assert alive(com()) == com()[:1]


def command_of(process):
    try:
        return " ".join(process.cmdline())
    except (psutil.Error, OSError):
        return ""


def test_a_server_with_the_number_of_a_process_that_has_just_ended_is_ours(
    com, tmp_path, monkeypatch
):
    def dispatch_and_reuse(adapter, progids):
        server = dispatch(adapter, progids)
        pid = int(com()[0].split()[0])
        adapter._strangers.add(pid)
        adapter._earlier_servers[pid] = time.time() - 3600
        return server

    dispatch = _com.ComAdapter._dispatch
    monkeypatch.setattr(_com.ComAdapter, "_dispatch", dispatch_and_reuse)
    cases.aspen(tmp_path).__enter__().close()
    assert (len(com()), alive(com())) == (1, [])


@pytest.mark.parametrize(
    ("count", "age", "is_ended"), [(1, 0, True), (2, 0, False), (1, 3600, False)]
)
def test_a_notice_ends_only_a_lone_server_that_came_soon_after_it(tmp_path, count, age, is_ended):
    program = f"{tmp_path.name}.exe"
    command = [sys.executable, "-Sc", "print(flush=True); input()", program, "-Embedding"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    servers = [subprocess.Popen(command, **pipes) for _ in range(count)]
    try:
        assert all(server.stdout.readline() for server in servers)
        (tmp_path / _guardian.NOTICE).write_text(json.dumps([[program], [], time.time() - age]))
        _guardian.end_processes(tmp_path)
        assert len(alive([server.pid for server in servers])) == (0 if is_ended else count)
        assert not (tmp_path / _guardian.NOTICE).exists()
    finally:
        for server in servers:
            server.communicate(b"\n")


@pytest.mark.parametrize("moves", [True, False])
def test_a_start_waits_for_a_long_queue_but_not_for_a_stuck_one(tmp_path, moves):
    class Lock(sqlite3.Connection):
        def execute(self, statement):
            if ahead:
                turn.write_text(str(tmp_path / ahead.pop()))
                raise sqlite3.OperationalError("database is locked")
            return super().execute(statement)

    turn, ahead = tmp_path / "turn", ["a", "b", "c"] if moves else ["a", "a", "a"]
    with closing(sqlite3.connect(":memory:", factory=Lock)) as lock:
        if moves:
            _com._wait_for_turn(lock, turn)
        else:
            with pytest.raises(sqlite3.OperationalError):
                _com._wait_for_turn(lock, turn)
        assert lock.in_transaction == moves
