"""Small models that worker processes can import quickly, and ways to watch processes."""

import os
import sqlite3
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[2]
# Only a failing test waits this long, so it can be far more than a busy machine needs.
PATIENCE = 300


def log(path, line):
    with ExitStack() as held:
        if sys.platform == "win32":  # There, two processes that append can overwrite each other.
            lock = held.enter_context(closing(sqlite3.connect(f"{path}.lock", timeout=60)))
            lock.execute("BEGIN EXCLUSIVE")
        with open(path, "a") as file:
            file.write(f"{line}\n")


def logged(path):
    return path.read_text().splitlines() if path.exists() else []


def tag(pid=None):
    """Name a process, by default this one. Windows soon reuses a number, so there add its start."""
    process = psutil.Process(pid)
    return f"{process.pid} {process.create_time()}" if sys.platform == "win32" else str(process.pid)


def alive(pids):
    """Return those of some numbers or tags whose processes still run."""

    def is_alive(given):
        pid, _, started = str(given).partition(" ")
        try:
            process = psutil.Process(int(pid))
            if started and float(started) != process.create_time():
                return False
            return process.status() != psutil.STATUS_ZOMBIE
        except (psutil.Error, OSError):
            return False

    return [pid for pid in pids if is_alive(pid)]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def time_only_hangs(has_hung, patch=setattr):
    """Return a short time limit that no sound run can pass, however busy the machine is.

    Its clock starts when the run has ended, or when `has_hung(point)` says that it never will.
    """
    from concurrent.futures import wait

    from loky import ProcessPoolExecutor

    from socsurrogate.simulators._running import _worker

    submit = ProcessPoolExecutor.submit

    def submit_and_wait(pool, function, *arguments):
        future = submit(pool, function, *arguments)
        if function is _worker._run:
            eventually(lambda: wait([future], 0.05).done or has_hung(arguments[0]))
        return future

    patch(ProcessPoolExecutor, "submit", submit_and_wait)
    return 0.1


def points(values):
    return [{"x": float(value)} for value in values]


def square(u):
    return {"y": u["x"] ** 2}


def toy(x):
    u, d = x["u"], x["d"]
    return {"y1": 0.1 * (u - d), "y2": 20 * u, "y3": 10 * u - 5 * d, "y4": u}


def kill_ancestor_once(marker, candidates):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    next(parent for parent in psutil.Process().parents() if parent.pid in candidates).kill()
    time.sleep(300)


def kill_interpreter(process):
    """Kill a script's process alone. On Windows, a virtual environment's is a launcher's child."""
    victim = psutil.Process(process.pid)
    if sys.platform == "win32" and sys.prefix != sys.base_prefix:
        victim = min(victim.children(), key=psutil.Process.create_time)
    victim.kill()


def start_script(folder, source, *arguments, **options):
    script = folder / "script.py"
    script.write_text(textwrap.dedent(source))
    path = os.pathsep.join([str(ROOT), *sys.path])
    return subprocess.Popen(
        [sys.executable, script, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path} | options.pop("env", {}),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **options,
    )


def run_script(folder, source, *arguments, **options):
    process = start_script(folder, source, *arguments, **options)
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output
