"""A private folder and a list of processes, none of which outlive their owner."""

import os
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import _guardian

# Set in a worker process, whose supervisor clears this folder when it ends the worker.
_supervised_folder: Path | None = None


class Workspace:
    """A temporary folder and a set of processes that end with the process that made them.

    A simulator makes one in `open` and closes it in `close`. The clean-up also happens when the
    worker is killed for a timeout, when it crashes, and when the whole study is killed.

    Attributes
    ----------
    folder : pathlib.Path
        An absolute path for private copies and scratch files.
    """

    def __init__(self) -> None:
        made = tempfile.mkdtemp(prefix="socsurrogate-", dir=_supervised_folder)
        self.folder = Path(made).resolve()
        (self.folder / _guardian.OPEN_MARK).touch()
        guardian = None if _supervised_folder else _start_guardian(self.folder)
        self._jobs: list[Any] = []
        self._release = weakref.finalize(
            self, _release, self.folder, self._jobs, guardian, os.getpid()
        )

    def own(self, pid: int) -> None:
        """Have the process `pid` and its descendants ended with the workspace.

        Give only a process that you started. Its start time is noted, so a later process with
        the same number is left alone. Its descendants are ended even if it has crashed by then:
        on Windows always, and elsewhere if it leads a process group.
        """
        if pid == os.getpid():
            raise ValueError("A workspace cannot own the process that made it; give the server's.")
        _enter_in_ledger(self.folder, pid, _leads_group(pid))
        if sys.platform == "win32":
            self._own_on_windows(pid)

    def _own_on_windows(self, pid: int) -> None:
        import psutil

        from ._job_object import JobObject

        # The process first, so that a child is either born into its job or already listed.
        self._jobs.append(JobObject(pid))
        with suppress(psutil.Error):
            for child in _guardian.descendants(psutil.Process(pid)):
                self._jobs.append(JobObject(child.pid))
                # So that a supervisor, which does not hold these jobs, can wait for it to end.
                _enter_in_ledger(self.folder, child.pid, leads_group=False)

    def end_processes(self) -> None:
        """End the owned processes and keep the folder, as before a server is started anew."""
        _end_jobs(self._jobs)
        _guardian.end_processes(self.folder)

    def close(self) -> None:
        """End the owned processes and delete the folder. Safe to call twice."""
        self._release()


def submit_to_supervision(folder: Path) -> None:
    """List this worker process in its supervisor's workspace, or exit if that has ended."""
    global _supervised_folder
    _supervised_folder = folder
    if sys.platform != "win32":
        os.setpgid(0, 0)
    try:
        _enter_in_ledger(folder, os.getpid(), leads_group=True)
    except OSError:
        os._exit(1)
    # A sweep removes the mark before it reads the ledger, so one side always notices the other.
    if not (folder / _guardian.OPEN_MARK).exists():
        os._exit(1)


def _enter_in_ledger(folder: Path, pid: int, leads_group: bool) -> None:
    import psutil

    try:
        started = psutil.Process(pid).create_time()
    except psutil.NoSuchProcess:
        return
    with open(folder / _guardian.LEDGER, "a") as ledger:
        ledger.write(f"{pid} {started!r} {leads_group}\n")


def _leads_group(pid: int) -> bool:
    """Whether a process heads a group of its own, which then holds only its descendants."""
    if sys.platform != "win32":
        with suppress(OSError):
            return os.getpgid(pid) == pid != os.getpgrp()
    return False


def _end_jobs(jobs: list[Any]) -> None:
    while jobs:
        jobs.pop().end()


def _start_guardian(folder: Path) -> subprocess.Popen[bytes]:
    # In a session or console of its own, it survives the signal that ends its owner.
    return subprocess.Popen(
        [sys.executable, "-P", _guardian.__file__, str(folder)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _release(
    folder: Path, jobs: list[Any], guardian: subprocess.Popen[bytes] | None, owner: int
) -> None:
    if os.getpid() != owner:
        return  # A forked copy is exiting.
    _end_jobs(jobs)
    _guardian.sweep(folder)
    if guardian:
        guardian.communicate(b"done")
