"""The evaporator, with a log of its calls and with faults."""

import os
import time
import zlib
from dataclasses import dataclass
from math import nan
from pathlib import Path

from socsurrogate.plants import evaporator


def key(inputs):
    return repr(sorted(inputs.items()))


@dataclass(frozen=True)
class Watched:
    """Logs the start and the end of each call, and fails at one point in eight."""

    log: Path
    seconds: float = 0.0
    faults: tuple[str, ...] = ()
    seed: int = 0

    def __call__(self, inputs):
        self.write("start", inputs)
        time.sleep(self.seconds)
        fault = self.fault_at(inputs)
        if fault == "raise":
            raise RuntimeError("The flowsheet did not converge.")
        if fault == "hang":
            time.sleep(3600)
        if fault == "die":
            os._exit(1)
        try:
            return evaporator(inputs) | ({"T2": nan} if fault == "nan" else {})
        finally:
            self.write("end", inputs)

    def fault_at(self, inputs):
        draw = zlib.crc32(f"{self.seed}{key(inputs)}".encode()) >> 4
        return self.faults[draw // 8 % len(self.faults)] if self.faults and not draw % 8 else None

    def has_hung(self, inputs):
        started = (point for _, point in self.events("start"))
        return self.fault_at(inputs) == "hang" and key(inputs) in started

    def write(self, event, inputs):
        # A file for each process: on Windows, two that append can overwrite each other.
        with open(f"{self.log}.{os.getpid()}", "a") as file:
            file.write(f"{event} {os.getpid()} {key(inputs)}\n")

    def files(self):
        return list(self.log.parent.glob(f"{self.log.name}.*"))

    def events(self, wanted):
        """Return the process and the point of each logged event of one kind."""
        lines = [line for file in self.files() for line in file.read_text().splitlines()]
        events = (line.split(" ", 2) for line in lines)
        return [(int(pid), point) for event, pid, point in events if event == wanted]
