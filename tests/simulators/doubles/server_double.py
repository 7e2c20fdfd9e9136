"""What both doubles share: a real process that is not our child, and the flowsheets."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
from pythoncom import com_error

from tests.simulators.helpers import alive, eventually, log

REFUSED = -2147352567
WARNS, BLOCK_ERROR, UNCONVERGED, NO_VALUE, HANGS, DIES, NO_LICENCE = range(101, 108)


def folder():
    return Path(os.environ["COM_DOUBLE_FOLDER"])


class Process:
    def __init__(self, executable, flag="-Embedding"):
        link = folder() / executable
        with suppress(FileExistsError):
            link.symlink_to("/bin/sh")
        command = f'"$0" -c "sleep 300; :" {flag} >/dev/null 2>&1 & echo $!'
        self.pid = int(subprocess.check_output(["sh", "-c", command, link], start_new_session=True))
        self.group = os.getpgid(self.pid)
        eventually(lambda: psutil.Process(self.pid).children())
        log(folder() / "servers.log", self.pid)

    def check(self):
        if not alive([self.pid]):
            raise com_error(-2147023174, "The RPC server is unavailable.")

    def end(self):
        if alive([self.pid]):
            os.killpg(self.group, signal.SIGKILL)
            eventually(lambda: not alive([self.pid]))


def solve(case, values, process):
    """Return the outputs, and the trouble that the case's first input asks for."""
    log(folder() / "solves.log", values)
    if case["flowsheet"] == "evaporator":
        from socsurrogate.plants import evaporator

        try:
            return evaporator(values), None
        except ValueError:
            return {}, UNCONVERGED
    if values["x"] == HANGS:
        time.sleep(300)
    if values["x"] == DIES:
        process.end()
        raise com_error(-2147023170, "The remote procedure call failed.")
    return {"y": values["x"] ** 2 + values["z"]}, values["x"]
