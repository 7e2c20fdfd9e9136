"""What the doubles share: a server process with a child of its own, and the flowsheets.

On Windows a double lives in that process, behind real COM. Elsewhere it lives in its client, and
an idle process that is not the client's child stands for the server.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pythoncom
from pythoncom import com_error

from tests.simulators.helpers import alive, eventually, log, logged, tag

REFUSED, FAILED_TO_START = -2147352567, -2146959355
WARNS, BLOCK_ERROR, UNCONVERGED, NO_VALUE, HANGS, DIES, NO_LICENCE = range(101, 108)
# What goes wrong in the evaporator, by the number of the run.
MISHAPS = {10: UNCONVERGED, 25: BLOCK_ERROR, 40: NO_VALUE, 55: DIES, 70: WARNS, 110: UNCONVERGED}


def folder():
    return Path(os.environ["COM_DOUBLE_FOLDER"])


def announce(pid):
    """Log a server that has not yet answered COM, and meet the trouble that a test has laid."""
    troubles = list(folder().glob("next-start-*"))
    for file in troubles:
        file.unlink()
    log(folder() / "servers.log", tag(pid))
    if folder() / "next-start-hangs" in troubles:
        time.sleep(900)
    if folder() / "next-start-fails" in troubles:
        raise com_error(FAILED_TO_START, "Server execution failed")


class StandIn:
    def __init__(self, executable):
        link = folder() / executable
        with suppress(FileExistsError):
            link.symlink_to("/bin/sh")
        command = 'set -m; "$0" -c "sleep 300; :" -Embedding >/dev/null 2>&1 & echo $!'
        self.pid = int(
            subprocess.check_output(["bash", "-c", command, link], start_new_session=True)
        )
        eventually(lambda: psutil.Process(self.pid).children())
        log(folder() / "children.log", psutil.Process(self.pid).children()[0].pid)
        announce(self.pid)

    def check(self):
        if not pythoncom.is_initialized:
            raise com_error(-2147220995, "Object is not connected to server")
        if not alive([self.pid]):
            raise com_error(-2147023174, "The RPC server is unavailable.")

    def end(self):
        """Exit, and leave the child behind."""
        if alive([self.pid]):
            os.kill(self.pid, signal.SIGKILL)
            eventually(lambda: not alive([self.pid]))


class ThisProcess:
    def __init__(self, executable):
        self.pid = os.getpid()
        command = [folder() / "bin" / "engine.exe", "-c", "import time; time.sleep(900)"]
        child = subprocess.Popen(command, creationflags=subprocess.DETACHED_PROCESS)
        log(folder() / "children.log", tag(child.pid))
        announce(self.pid)

    def check(self):
        pass

    def end(self):
        """Exit, and leave the child behind."""
        psutil.Process().kill()


Process = ThisProcess if sys.platform == "win32" else StandIn


def solve(case, values, process):
    """Return the outputs, and the trouble that the run meets."""
    log(folder() / "solves.log", values)
    if case["flowsheet"] == "evaporator":
        from socsurrogate.plants import evaporator

        outputs, trouble = evaporator(values), MISHAPS.get(len(logged(folder() / "solves.log")))
    else:
        outputs, trouble = {"y": values["x"] ** 2 + values["z"]}, values["x"]
    if trouble == HANGS:
        time.sleep(900)
    if trouble == DIES:
        process.end()
        raise com_error(-2147023170, "The remote procedure call failed.")
    return outputs, trouble
