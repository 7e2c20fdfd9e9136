import re
import time

import numpy as np
import pytest

from socsurrogate.simulators import Run, Runner
from socsurrogate.simulators._running import _host
from tests.simulators.helpers import points, square


class Moody:
    def __init__(self, refusals=()):
        self.events = []
        self.refusals = refusals

    def open(self):
        self.events.append("open")
        if self.events.count("open") in self.refusals:
            raise OSError("no licence")

    def run(self, inputs):
        self.events.append(inputs["x"])
        if inputs["x"] == 1:
            raise OSError("link lost")
        return {2: Run(inputs, {"y": np.nan}), 3: {"y": 3}}.get(inputs["x"], Run(inputs, {"y": 0}))

    def close(self):
        self.events.append("close")


def test_a_simulator_is_not_trusted_and_is_reopened_after_it_raises():
    simulator = Moody()
    with Runner(simulator) as runner:
        runs = runner.run(points([0, 1, 2, 3]))
    assert [run.status for run in runs] == ["converged", "failed", "failed", "failed"]
    assert [run.message for run in runs[1:]] == [
        "OSError: link lost",
        "Not a finite number: y = NaN.",
        "TypeError: run() returned dict; return a Run.",
    ]
    assert simulator.events == ["open", 0, 1, "close", "open", 2, 3, "close"]


def test_a_first_opening_that_fails_is_an_error_and_a_later_one_is_tried_again(monkeypatch):
    monkeypatch.setattr(_host, "_REOPENING_PAUSES", (0, 0))
    simulator = Moody(refusals=[1])
    with Runner(simulator) as runner, pytest.raises(OSError, match="no licence"):
        runner.run(points([0]))
    assert simulator.events == ["open", "close"]
    with Runner(Moody(refusals=[2, 3])) as runner:
        assert runner.run(points([1, 0]))[1].usable


def test_retries_stop_at_the_first_success_and_stay_on_record():
    calls = []

    def flaky(u):
        calls.append(u["x"])
        return {"y": 1.0 if calls.count(u["x"]) > u["x"] else np.nan}

    with Runner(flaky, retries=2) as runner:
        runs = runner.run(points([0, 2, 5]))
    assert [run.usable for run in runs] == [True, True, False]
    assert (runner.n_calls, len(runner.retried), runner.history) == (7, 4, runs)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": np.nan}, "timeout"),
        ({"timeout": "5"}, "timeout"),
        ({"retries": -1}, "retries"),
        ({"journal": True}, "journal"),
        ({"identity": 3}, "identity"),
        ({"client": object(), "workers": 2}, "not both"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Runner(square, **options)


def test_bad_models_and_points_are_named_before_any_run():
    with pytest.raises(TypeError, match="must be a function"):
        Runner("plant.bkp")
    with pytest.raises(TypeError, match="give an instance"):
        Runner(Moody)
    with Runner(square) as runner:
        with pytest.raises(ValueError, match=r"points\[1\] has 'x' = nan"):
            runner.run(points([1, np.nan]))
        with pytest.raises(TypeError, match=r"points\[0\] is a str"):
            runner.run({"x": 1})
        assert (runner.run([]), runner.n_calls) == ([], 0)
    with pytest.raises(RuntimeError, match="closed"):
        runner.run(points([1]))


def test_progress_gives_the_time_left_and_is_silent_off_a_terminal(capsys):
    def slow(u):
        time.sleep(0.11)
        return square(u)

    with Runner(slow) as runner:
        runner.run(points([1]))
    assert capsys.readouterr() == ("", "")
    with Runner(slow, progress=True) as runner:
        runner.run(points([1, 2]), label="design")
    shown = capsys.readouterr().err
    assert "design" in shown
    assert re.search(r"1/2 \[\d\d:\d\d<\d\d:\d\d", shown)
    with Runner(slow, progress=True) as runner:
        runner.expect(40, "design")
        runner.run(points([1]))
    assert "1/40" in capsys.readouterr().err
