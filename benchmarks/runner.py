"""What workers gain, and what the runner and the journal cost."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

from socsurrogate._common.tables import text_table
from socsurrogate.simulators import Runner

SLEEP = 0.2
NAMES = [f"y{number}" for number in range(20)]


def sleeping(inputs):
    time.sleep(SLEEP)
    return {"y": inputs["x"]}


def instant(inputs):
    return dict.fromkeys(NAMES, inputs["x"] / 3)


def design(start, stop):
    return [{"x": float(x), **{f"u{j}": x / j for j in range(3, 9)}} for x in range(start, stop)]


def speed_up(n_runs, folder):
    def through_runner(workers):
        """Return the seconds of the whole design, and of its second half alone."""
        start = time.perf_counter()
        with Runner(sleeping, workers=workers, journal=folder / f"sleep{workers}.db") as runner:
            runner.run(design(0, n_runs // 2))
            halfway = time.perf_counter()
            runner.run(design(n_runs // 2, n_runs))
            second_half = time.perf_counter() - halfway
        assert all(run.usable for run in runner.history)
        return time.perf_counter() - start, second_half

    def through_threads(workers):
        start = time.perf_counter()
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(sleeping, design(0, n_runs)))
        return time.perf_counter() - start

    serial, serial_half = through_runner(1)
    rows = [[1, serial, 1.0, 1.0, None]]
    for workers in (2, 8):
        seconds, half = through_runner(workers)
        ceiling = serial / through_threads(workers)
        rows.append([workers, seconds, serial / seconds, serial_half / half, ceiling])
    print(f"{n_runs} runs of {SLEEP} s, with a journal, starting and ending the workers included")
    header = ["workers", "seconds", "speed-up", "once started", "bare threads"]
    print(text_table(header, rounded(rows)))


def overhead(n_runs, folder):
    edges = [0, n_runs // 10, n_runs - n_runs // 10, n_runs]
    setups = {
        "in process": {},
        "in process, journal": {"journal": folder / "here.db"},
        "replay of that journal": {"journal": folder / "here.db"},
        "2 workers, timeout, journal": {"workers": 2, "timeout": 60, "journal": folder / "two.db"},
        "1 worker, timeout, journal": {"timeout": 60, "journal": folder / "one.db"},
    }
    rows = []
    for name, options in setups.items():
        begin, costs = time.perf_counter(), []
        with Runner(instant, progress=False, **options) as runner:
            runner.run(design(-2, 0))  # Starts the workers.
            for points in (design(*span) for span in pairwise(edges)):
                start = time.perf_counter()
                runner.run(points)
                costs.append(1e3 * (time.perf_counter() - start) / len(points))
        rows.append([name, costs[0], costs[-1], 1e3 * (time.perf_counter() - begin) / n_runs])
    print(f"\nMilliseconds a run over {n_runs} instant runs of 7 inputs and 20 outputs")
    print(text_table(["setup", "first tenth", "last tenth", "all, with start"], rounded(rows)))


def rounded(rows):
    return [[float(f"{x:.3g}") if isinstance(x, float) else x for x in row] for row in rows]


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        speed_up(16 if quick else 320, Path(folder))
        overhead(500 if quick else 10_000, Path(folder))
