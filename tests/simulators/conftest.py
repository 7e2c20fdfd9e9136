import faulthandler
import sys
import tempfile
from contextlib import contextmanager
from functools import partial

import pytest

from tests.simulators.com_registry import DOUBLES, registered
from tests.simulators.helpers import alive, logged, time_only_hangs


@pytest.fixture
def com(monkeypatch, tmp_path):
    """The doubles, for this process and its workers. Yields a function that lists the servers."""
    monkeypatch.syspath_prepend(DOUBLES)
    monkeypatch.setenv("COM_DOUBLE_FOLDER", str(tmp_path))

    def servers():
        return logged(tmp_path / "servers.log")

    with (real_com if sys.platform == "win32" else imitated_com)(monkeypatch, tmp_path):
        yield servers
    for name, module in list(sys.modules.items()):
        if str(DOUBLES) in (getattr(module, "__file__", None) or ""):
            del sys.modules[name]
    assert not alive([*servers(), *logged(tmp_path / "children.log")])


@pytest.fixture
def timeout_for_hangs(monkeypatch):
    return partial(time_only_hangs, patch=monkeypatch.setattr)


@contextmanager
def imitated_com(monkeypatch, folder):
    monkeypatch.syspath_prepend(DOUBLES / "posix")
    monkeypatch.setenv("LOCALAPPDATA", tempfile.gettempdir())  # Where the adapters take turns.
    yield


@contextmanager
def real_com(monkeypatch, folder):
    pytest.importorskip("pythoncom", reason="needs the windows extra")
    faulthandler.disable()  # pytest turns it on, and it reports the exceptions that COM handles.
    with registered(folder) as prefix:
        monkeypatch.setenv("COM_DOUBLE_PROGID", prefix)
        yield
