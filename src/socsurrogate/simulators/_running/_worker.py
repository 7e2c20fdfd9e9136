"""One simulator in a process of its own, which can be killed and replaced."""

import faulthandler
import multiprocessing
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from math import inf
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import loky
import psutil

from .._guardian import end_processes, is_alive
from .._outcome import error_text
from .._protocol import Run
from .._workspace import Workspace, submit_to_supervision
from ._host import Host, open_patiently
from ._shipping import BUILD_IT_THERE

_POLL_SECONDS = 0.1
_LEAST_OPENING_SECONDS = 300.0
_CLOSING_SECONDS = 60.0
_EXITING_SECONDS = 5.0
_SPAWN_LOCK = threading.Lock()
# Windows reports a fault as a status from here up, which is looked up in hexadecimal.
_FIRST_WINDOWS_FAULT = 0x80000000


class Abandoned(BaseException):
    """The caller no longer wants the run in progress."""


class _Overdue(Exception):
    """A call to the worker passed its time limit."""


class Worker:
    """Supervise a worker process. One thread at a time may use it.

    Each worker is a loky pool of one. A shared pool would lose every run in progress, and every
    open simulator, when one of its processes is killed.
    """

    def __init__(self, packed: bytes, timeout: float | None, abandon: threading.Event) -> None:
        self._packed = packed
        self._timeout = inf if timeout is None else timeout
        self._abandon = abandon
        self._pool: Any = None
        self._process: psutil.Process | None = None
        self._child: BaseProcess | None = None
        self._has_opened = False

    @property
    def is_open(self) -> bool:
        """Whether the process lives, with its simulator open."""
        return self._process is not None and is_alive(self._process)

    def run(self, point: dict[str, float], derivatives: bool = False) -> Run:
        """Simulate `point`. The time limit does not count the opening of the simulator."""
        if not self.is_open:
            self._kill()
            open_patiently(self._start, self._has_opened, self._pause)
        start = time.perf_counter()
        try:
            run, still_open = self._result(
                self._pool.submit(_run, point, derivatives), self._timeout
            )
        except _Overdue:
            message = f"No result within the time limit of {self._timeout:g} s."
            run, still_open = Run(point, {}, "timeout", message, time.perf_counter() - start), False
        except BrokenExecutor:
            self._kill()
            message = f"The worker process died{self._cause_of_death()}."
            run, still_open = Run(point, {}, "crashed", message, time.perf_counter() - start), False
        except BaseException:
            self._kill()
            raise
        if not still_open:
            self._kill()
        return run

    def close(self) -> None:
        """Let the simulator close and the process exit, and use force if they do not."""
        if self._pool is None:
            return
        deadline = threading.Timer(_EXITING_SECONDS, end_processes, [self._workspace.folder])
        try:
            with suppress(_Overdue, BrokenExecutor, Abandoned):
                self._result(self._pool.submit(_close), _CLOSING_SECONDS)
                deadline.start()
                self._pool.shutdown()
        finally:
            deadline.cancel()
            self._kill()

    def _start(self) -> None:
        limit = max(self._timeout, _LEAST_OPENING_SECONDS)
        self._workspace = Workspace()
        self._pool = loky.ProcessPoolExecutor(
            1, initializer=_enlist, initargs=(self._workspace.folder,)
        )
        try:
            self._process = psutil.Process(self._result(self._spawn(), limit))
            self._workspace.own(self._process.pid)
            self._result(self._pool.submit(_open, self._packed), limit)
        except BaseException as error:
            self._kill()
            if isinstance(error, _Overdue):
                raise TimeoutError(
                    f"The simulator did not open within {limit:g} s. Check that it is not waiting "
                    "for a licence or showing a dialog."
                ) from None
            if isinstance(error, BrokenExecutor):
                raise RuntimeError(
                    f"The worker process died{self._cause_of_death()} while opening the model. "
                    "Open it without workers and timeout to see why."
                ) from None
            raise
        self._has_opened = True

    def _spawn(self) -> Future[int]:
        # Dask's workers are daemons, which may not have children lest they orphan them. The
        # workspace's guardian rules that out.
        with _SPAWN_LOCK:
            this_process = multiprocessing.current_process()
            was_daemon, this_process.daemon = this_process.daemon, False
            others = set(multiprocessing.active_children())
            try:
                future: Future[int] = self._pool.submit(_process_id)
            finally:
                this_process.daemon = was_daemon
            # It keeps the exit code, which loky's own error leaves out on Windows.
            self._child = next(iter(set(multiprocessing.active_children()) - others), None)
            return future

    def _result(self, future: Future[Any], limit: float) -> Any:
        deadline = time.monotonic() + limit
        while not wait([future], min(_POLL_SECONDS, max(0, deadline - time.monotonic()))).done:
            if self._abandon.is_set():
                raise Abandoned
            if time.monotonic() >= deadline:
                raise _Overdue
            if self._process and not is_alive(self._process):
                # Children that inherited its pipes would hide its death from the pool.
                end_processes(self._workspace.folder)
        return future.result()

    def _pause(self, seconds: float) -> None:
        if self._abandon.wait(seconds):
            raise Abandoned

    def _kill(self) -> None:
        pool, self._pool, self._process = self._pool, None, None
        if pool is not None:
            self._workspace.close()
            pool.shutdown(kill_workers=True)

    def _cause_of_death(self) -> str:
        code = self._child.exitcode if self._child else None
        if code is None:
            return ""
        with suppress(ValueError):
            if code < 0:
                return f" of the signal {signal.Signals(-code).name}"
        return f" with exit code {hex(code) if code >= _FIRST_WINDOWS_FAULT else code}"


# The rest runs in the worker process.

_host: Host


def _enlist(folder: Path) -> None:
    submit_to_supervision(folder)
    # The supervisor decides what Ctrl-C means; a run that it cut short must not count as failed.
    signal.signal(signal.SIGINT, lambda *_: None)
    # loky replaces a process whose memory has grown, which would drop the open simulator.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = inf


def _process_id() -> int:
    return psutil.Process().pid


def _open(packed: bytes) -> None:
    global _host
    if sys.platform == "win32":
        # loky turns it on after `_enlist`, and it reports even the exceptions that COM handles.
        faulthandler.disable()
    try:
        simulator = pickle.loads(packed)
    except Exception as error:
        raise RuntimeError(
            f"A worker could not load the model ({error_text(error)}). {BUILD_IT_THERE} Every "
            "module that the model uses must also be importable where the worker runs."
        ) from error
    _host = Host(simulator)
    try:
        _host.open()
    except Exception as error:
        if type(error).__module__ == "builtins":
            raise
        # Other exceptions may not survive the journey back.
        raise RuntimeError(f"Opening the simulator failed: {error_text(error)}") from error


def _run(point: dict[str, float], derivatives: bool) -> tuple[Run, bool]:
    run = _host.run(point, derivatives)
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    return run, _host.is_open


def _close() -> None:
    _host.close()
