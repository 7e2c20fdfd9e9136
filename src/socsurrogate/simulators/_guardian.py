"""Ending the processes listed in a workspace, also after its owner has been killed.

This file doubles as a script, which waits for its standard input to close. The system closes it
when the owner dies, however that happens, so nothing relies on a hung process helping itself.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

LEDGER = ".socsurrogate-owned"
OPEN_MARK = ".socsurrogate-open"

# Outside Windows, start times are derived from the boot time, which moves when the clock is set.
_CLOCK_SLACK = 0.0 if os.name == "nt" else 2.0
_DYING_SECONDS = 5.0
# Windows keeps a dying process's files locked for a moment.
_DELETING_PAUSES = (0.0, 0.1, 0.4, 1.5)


def is_alive(process: Any) -> bool:
    """Whether a psutil process still runs. Its exit status is left for its parent to collect."""
    import psutil

    try:
        # Windows has no zombies, and finds a status by listing every thread of the machine.
        is_zombie = sys.platform != "win32" and process.status() == psutil.STATUS_ZOMBIE
        return process.is_running() and not is_zombie
    except psutil.Error:
        return False


def end_processes(folder: Path) -> None:
    """Kill every process listed in or under `folder`, with its descendants, and wait for them."""
    # A file may be gone already, and Windows deletes none that a dying process still has open.
    for mark in _found(folder, OPEN_MARK):
        with suppress(OSError):
            mark.unlink()
    killed = []
    for ledger in _found(folder, LEDGER):
        with suppress(OSError):
            for line in ledger.read_text().split("\n")[:-1]:
                pid, started, leads_group = line.split()
                killed += _kill_family(int(pid), float(started), leads_group == "True")
            ledger.unlink()
    deadline = time.monotonic() + _DYING_SECONDS
    while any(map(is_alive, killed)) and time.monotonic() < deadline:
        time.sleep(0.002)


def sweep(folder: Path) -> None:
    """End the processes of a workspace and delete it."""
    end_processes(folder)
    for pause in _DELETING_PAUSES:
        time.sleep(pause)
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return


def _found(folder: Path, name: str) -> list[Path]:
    return [Path(root, name) for root, _, files in os.walk(folder) if name in files]


def _kill_family(pid: int, started: float, leads_group: bool) -> list[Any]:
    import psutil

    family = []
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if abs(process.create_time() - started) > _CLOCK_SLACK:
            return []  # The number now belongs to a stranger.
        family = [process]
        family += process.children(recursive=True)
    if leads_group and sys.platform != "win32":
        # The group also holds the children of a process that has already died.
        for other in psutil.pids():
            with suppress(OSError, psutil.Error):
                if other and os.getpgid(other) == pid:  # To getpgid, 0 means this process.
                    family.append(psutil.Process(other))
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    return family


if __name__ == "__main__":
    if not sys.stdin.buffer.read(1):
        sweep(Path(sys.argv[1]))
