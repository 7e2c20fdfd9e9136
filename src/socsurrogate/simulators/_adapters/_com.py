"""Starting a COM server on Windows, and knowing which process is ours."""

import gc
import importlib
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from .._guardian import (
    LAUNCHING_SECONDS,
    NOTICE,
    com_servers,
    give_notice,
    is_alive,
    new_com_servers,
)
from .._outcome import error_text
from ._adapter import FileAdapter

# The RPC server is unavailable, the call failed, the object has disconnected.
_DEAD_SERVER = {-2147023174, -2147023170, -2147417848}
# The name is unknown, or its class is not registered. Nothing has been started.
_NOT_INSTALLED = {-2147221005, -2147221164}
_EXITING_SECONDS = 15.0
# A start that has taken this long is stuck, and holds up the others no longer.
_TURN_SECONDS = 240.0


class ComAdapter(FileAdapter):
    """A simulator that lives in a COM server, which is not a child of this process."""

    _PRODUCT: ClassVar[str]
    _EXECUTABLES: ClassVar[tuple[str, ...]]

    def _require_software(self) -> None:
        try:
            self._pythoncom = importlib.import_module("pythoncom")
            self._client = importlib.import_module("win32com.client")
        except ImportError as error:
            raise ImportError(
                f"Opening {self.path.name} needs Windows, a licensed {self._PRODUCT} and pywin32 "
                f"(pip install pywin32), which could not be imported ({error}). Elsewhere, a "
                "study can use a table of samples or a finished journal."
            ) from error

    def _enter_com(self) -> None:
        # Never undone: pywin32 does not count these calls, so CoUninitialize would end COM for
        # every object of this thread, the user's own too.
        self._pythoncom.CoInitialize()
        self._server: Any = None
        self._process: Any = None

    def _start_server(self, progids: Sequence[str]) -> None:
        """Start a private server, and have its process ended with the workspace."""
        import psutil

        notice = self._workspace.folder / NOTICE
        with _one_start_at_a_time(notice):
            self._strangers = set(psutil.pids())
            self._earlier_servers = com_servers(self._EXECUTABLES)
            self._server = self._dispatch(progids)
            newcomers = new_com_servers(self._EXECUTABLES, self._earlier_servers)
            self._strangers -= newcomers.keys()  # Windows soon reuses a number.
            if not self._claim_reported_process():
                self._claim_if_alone(newcomers)
            notice.unlink(missing_ok=True)

    def _dispatch(self, progids: Sequence[str]) -> Any:
        errors = []
        for progid in progids:
            # If this process is killed before the server answers, its guardian ends the server.
            give_notice(self._workspace.folder, self._EXECUTABLES, self._earlier_servers)
            try:
                self._started_as = progid
                return self._client.DispatchEx(progid)
            except Exception as error:
                errors.append(error_text(error))
                self._end_failed_start(error)
        tried = progids[0] if len(progids) == 1 else f"{progids[0]} to {progids[-1]}"
        raise RuntimeError(
            f"{self._PRODUCT} could not be started as {tried} ({'; '.join(dict.fromkeys(errors))})."
            " Check that it is installed and licensed, or name your version with progid."
        )

    def _end_failed_start(self, error: Exception) -> None:
        """End a server that COM started and then gave up on, as one that waits for a licence."""
        if _code(error) not in _NOT_INSTALLED:
            self._claim_if_alone(new_com_servers(self._EXECUTABLES, self._earlier_servers))
        (self._workspace.folder / NOTICE).unlink(missing_ok=True)
        if self._process is not None:
            self._process = None
            self._workspace.end_processes()

    def _reported_pid(self) -> int | None:
        return None

    def _claim_reported_process(self) -> bool:
        pid = self._reported_pid()
        if pid and pid not in self._strangers:
            self._claim(pid)
        return bool(pid)

    def _claim(self, pid: int) -> None:
        import psutil

        with suppress(psutil.Error):
            self._process = psutil.Process(pid)
            self._workspace.own(pid)

    def _claim_if_alone(self, newcomers: dict[int, float]) -> None:
        # With two candidates, leaving ours running is better than ending someone's work.
        if len(newcomers) == 1:
            self._claim(*newcomers)

    def _drop_server(self) -> None:
        process, self._process, self._server = self._process, None, None
        gc.collect()  # A server stays up while any reference to it is left.
        if process is None:
            return
        deadline = time.monotonic() + _EXITING_SECONDS
        while is_alive(process) and time.monotonic() < deadline:
            time.sleep(0.01)
        self._workspace.end_processes()

    def _has_crashed(self, error: BaseException) -> bool:
        return is_dead_server(error) or (self._process is not None and not is_alive(self._process))


def is_dead_server(error: BaseException) -> bool:
    """Whether an error, or its cause, says that the server has gone."""
    cause = error.__cause__
    return _code(error) in _DEAD_SERVER or (cause is not None and is_dead_server(cause))


def _code(error: BaseException) -> int | None:
    code = getattr(error, "hresult", error.args[0] if error.args else None)
    return code if isinstance(code, int) else None


def fetch(owner: Any, member: str) -> Any:
    """Get a member without arguments, which late binding may already have called."""
    value = getattr(owner, member)
    return value() if callable(value) else value


@contextmanager
def _one_start_at_a_time(notice: Path) -> Iterator[None]:
    """Take turns with this user's other adapters, so that each can tell which server is its own."""
    # Not the temporary folder on Windows, since two studies may each have been given their own.
    folder = Path(os.environ.get("LOCALAPPDATA") or tempfile.gettempdir())
    turn = folder / "socsurrogate-com.turn"  # It names the notice of the latest start.
    with ExitStack() as held:
        with suppress(sqlite3.Error, OSError):
            # SQLite supplies a lock between processes that the system frees if its holder dies.
            lock = sqlite3.connect(turn.with_suffix(".lock"), timeout=_TURN_SECONDS)
            _wait_for_turn(held.enter_context(closing(lock)), turn)
            turn.write_bytes(os.fsencode(notice))
        yield


def _wait_for_turn(lock: sqlite3.Connection, turn: Path) -> None:
    def latest() -> str:
        return os.fsdecode(turn.read_bytes()) if turn.exists() else ""

    while not lock.in_transaction:
        ahead = latest()
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            if latest() == ahead:  # Otherwise the queue is long, but it moves.
                raise
    # If the last one was killed while starting, its guardian must find that server first.
    deadline = time.monotonic() + 2 * LAUNCHING_SECONDS
    while os.path.exists(latest()) and time.monotonic() < deadline:
        time.sleep(0.02)
