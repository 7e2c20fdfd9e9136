import sys
from pathlib import Path

import pytest

from tests.simulators.helpers import alive, logged


@pytest.fixture
def com(monkeypatch, tmp_path):
    """Stand-ins for pywin32, here and in workers. Yields a function that lists the servers."""
    if sys.platform == "win32":
        pytest.skip("the doubles start their servers through a POSIX shell")
    doubles = Path(__file__).parent / "doubles"
    monkeypatch.syspath_prepend(doubles)
    monkeypatch.setenv("COM_DOUBLE_FOLDER", str(tmp_path))

    def servers():
        return [int(pid) for pid in logged(tmp_path / "servers.log")]

    yield servers
    for name, module in list(sys.modules.items()):
        if str(doubles) in (getattr(module, "__file__", None) or ""):
            del sys.modules[name]
    assert not alive(servers())
