"""What both doubles share: a real process that is not our child, and the flowsheets."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
from pythoncom import com_error

from tests.simulators.helpers import alive, eventually, log, logged

REFUSED = -2147352567
WARNS, BLOCK_ERROR, UNCONVERGED, NO_VALUE, HANGS, DIES, NO_LICENCE = range(101, 108)
# What goes wrong in the evaporator, by the number of the run.
MISHAPS = {10: UNCONVERGED, 25: BLOCK_ERROR, 40: NO_VALUE, 55: DIES, 70: WARNS, 110: UNCONVERGED}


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
    """Return the outputs, and the trouble that the run meets."""
    log(folder() / "solves.log", values)
    if case["flowsheet"] == "evaporator":
        from socsurrogate.plants import evaporator

        outputs, trouble = evaporator(values), MISHAPS.get(len(logged(folder() / "solves.log")))
    else:
        outputs, trouble = {"y": values["x"] ** 2 + values["z"]}, values["x"]
    if trouble == HANGS:
        time.sleep(300)
    if trouble == DIES:
        process.end()
        raise com_error(-2147023170, "The remote procedure call failed.")
    return outputs, trouble
