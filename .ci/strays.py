"""Name the processes that the tests have left running under Wine, and fail if there is one."""

import sys
import time
from contextlib import suppress

import psutil

# The helpers of a process that has just ended, such as loky's tracker, take a moment to follow.
EXITING_SECONDS = 20


def strays() -> list[str]:
    """Return the command lines of all processes but this one and Windows' own."""
    commands = []
    for pid in set(psutil.pids()) - {psutil.Process().pid}:
        with suppress(psutil.Error, OSError):
            commands.append(" ".join(psutil.Process(pid).cmdline()))
    return [line for line in commands if line and "c:\\windows\\" not in line.lower()[:12]]


if __name__ == "__main__":
    deadline = time.monotonic() + EXITING_SECONDS
    while (left := strays()) and time.monotonic() < deadline:
        time.sleep(0.2)
    print(f"Processes left running: {len(left)}", *left, sep="\n  ")
    sys.exit(bool(left))
