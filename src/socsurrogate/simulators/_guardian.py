"""Ending the processes listed in a workspace, also after its owner has been killed.

This file doubles as a script, which waits for its standard input to close. The system closes it
when the owner dies, however that happens, so nothing relies on a hung process helping itself.
"""

import json
import os
import shutil
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

LEDGER = ".socsurrogate-owned"
OPEN_MARK = ".socsurrogate-open"
NOTICE = ".socsurrogate-starting"
# COM makes a server's process at once, however long that then takes to answer.
LAUNCHING_SECONDS = 15.0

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


def descendants(process: Any) -> list[Any]:
    """Return the children of a psutil process, and theirs."""
    import psutil

    found = []
    with suppress(psutil.Error):
        # psutil's own recursion would take in a stranger whose dead parent had a child's number.
        for child in process.children():
            found += [child, *descendants(child)]
    return found


def com_servers(programs: Sequence[str]) -> dict[int, float]:
    """Return the number and start time of each process of `programs` that COM has started."""
    import psutil

    parents, started = {}, {}
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            # Not just its first word, since a path with spaces may have been left unquoted.
            command = " ".join(process.cmdline()).lower() + " "
            if "embedding" in command and any(f"{name.lower()} " in command for name in programs):
                parents[pid], started[pid] = process.ppid(), process.create_time()
    return {pid: at for pid, at in started.items() if started.get(parents[pid], inf) > at}


def new_com_servers(programs: Sequence[str], earlier: dict[int, float]) -> dict[int, float]:
    """Return those that are not among `earlier`, though they may have the number of one."""
    servers = com_servers(programs).items()
    return {pid: at for pid, at in servers if abs(at - earlier.get(pid, inf)) > _CLOCK_SLACK}


def give_notice(folder: Path, programs: Sequence[str], earlier: dict[int, float]) -> None:
    """Note that COM is about to start a server, whose number is not known until it answers."""
    (folder / NOTICE).write_text(json.dumps([programs, list(earlier.items()), time.time()]))


def end_processes(folder: Path) -> None:
    """Kill every process listed in or under `folder`, with its descendants, and wait for them."""
    # A file may be gone already, and Windows deletes none that a dying process still has open.
    for mark in _found(folder, OPEN_MARK):
        with suppress(OSError):
            mark.unlink()
    if _end_listed(folder):
        _end_listed(folder)  # What a worker listed in its last moment.
    for notice in _found(folder, NOTICE):
        with suppress(OSError, ValueError):
            _end_starting_server(*json.loads(notice.read_text()))
            notice.unlink()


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


def _end_listed(folder: Path) -> bool:
    killed = []
    for ledger in _found(folder, LEDGER):
        with suppress(OSError):
            for line in ledger.read_text().split("\n")[:-1]:
                pid, started, leads_group = line.split()
                killed += _kill_family(int(pid), float(started), leads_group == "True")
            ledger.unlink()
    _wait_for(killed)
    return bool(killed)


def _end_starting_server(programs: list[str], earlier: list[Any], asked_at: float) -> None:
    latest = asked_at + LAUNCHING_SECONDS
    deadline = time.monotonic() + min(latest - time.time(), LAUNCHING_SECONDS)
    while True:
        new = new_com_servers(programs, dict(earlier)).items()
        servers = [(pid, started) for pid, started in new if started <= latest]
        if servers or time.monotonic() > deadline:
            break
        time.sleep(0.05)
    # With two candidates, leaving ours running is better than ending someone's work.
    if len(servers) == 1:
        _wait_for(_kill_family(*servers[0], leads_group=False))


def _wait_for(killed: list[Any]) -> None:
    deadline = time.monotonic() + _DYING_SECONDS
    while any(map(is_alive, killed)) and time.monotonic() < deadline:
        time.sleep(0.002)


def _kill_family(pid: int, started: float, leads_group: bool) -> list[Any]:
    import psutil

    family = []
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if abs(process.create_time() - started) > _CLOCK_SLACK:
            return []  # The number now belongs to a stranger.
        family = [process, *descendants(process)]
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
