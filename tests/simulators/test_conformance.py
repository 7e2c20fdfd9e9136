import subprocess
import sys
import threading

import pytest

from socsurrogate.simulators import Run, check_simulator


class Sound:
    def open(self):
        self.last = None

    def run(self, inputs):
        if inputs["x"] < 0:
            return self.fail(inputs)
        return Run(inputs, {"y": self.value(inputs["x"])})

    def fail(self, inputs):
        return Run(inputs, status="failed", message="negative flow")

    def value(self, x):
        return x

    def close(self):
        pass


def check(simulator):
    check_simulator(simulator, {"x": 1}, {"x": 2}, failing={"x": -1})


def drifting(self, x):
    self.last = x + (self.last or 0) / 100
    return self.last


def poisoning(self, inputs):
    self.value = lambda x: 0.0
    return Sound.fail(self, inputs)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"value": lambda self, x: 1.0}, "stale"),
        ({"value": lambda self, x: float("nan")}, "report it as failed"),
        ({"value": drifting}, "changed after a run at another point"),
        ({"fail": poisoning}, "changed after a failed run"),
        ({"fail": lambda self, u: 1 / 0}, "should report a status"),
        ({"fail": lambda self, u: Run(u, status="failed")}, "needs a message"),
        ({"fail": lambda self, u: Run(u, {"y": 1.0})}, "has the status 'converged'"),
        ({"run": lambda self, u: {"y": 1}}, "not a Run"),
        ({"run": lambda self, u: Run(u, {"y": u.pop("x")})}, "changed its argument"),
        ({"close": lambda self: delattr(self, "last")}, "second close"),
        ({"lock": threading.Lock()}, "Pickling"),
    ],
)
def test_each_broken_promise_is_named(members, words):
    check(Sound())
    with pytest.raises(AssertionError, match=words):
        check(type("Faulty", (Sound,), members)())


def test_a_leaked_process_is_noticed():
    class Leaky(Sound):
        def open(self):
            command = [sys.executable, "-Sc", "import time; time.sleep(300)"]
            self.servers = getattr(self, "servers", None) or [subprocess.Popen(command)]

        def __reduce__(self):
            return Sound, ()

    simulator = Leaky()
    try:
        with pytest.raises(AssertionError, match="left the processes"):
            check(simulator)
    finally:
        simulator.servers[0].kill()
        simulator.servers[0].wait()
