"""Searches with 12 or more inputs, on seeds that the search was not tuned on."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, nullcontext
from statistics import geometric_mean
from unittest import mock

from benchmarks._peers import ONE_THREAD
from benchmarks.plantwide._synthetic import synthetic
from benchmarks.plantwide._versions import RELEASE, release_source
from benchmarks.subset_search import _cases, _timer
from socsurrogate import soc
from socsurrogate._common.tables import text_table
from socsurrogate._local import default_time_limit

SEEDS = (201, 202)
SHAPES = [(36, 12, 6, 12), (34, 13, 4, 15), (32, 14, 5, 14), (32, 15, 5, 18)]
FAMILIES = (*_cases.FRESH, _cases.random, _cases.correlated)
CRITERIA = ("worst_case", "average")
RELEASE_CAP = 1.0
# A plant's inputs, disturbances and measurements, its seeds, and its sizes beyond the free inputs.
PLANTS = [
    ((10, 8, 100), (201, 202, 203), (0, 1, 2)),
    ((20, 10, 200), (201,), (0, 1, 2)),
    ((30, 15, 300), (201,), (1,)),
]
LARGE_SHAPES = [(200, 12, 10, 13), (300, 18, 15, 20)]
# How many subsets a study asks for, to set them against its ten best.
RIVALS = 30


def _matrices(model):
    return [getattr(model, name).tolist() for name in _timer.MATRICES]


@contextmanager
def _release():
    """Yield `_timer.timed` of the first release, which runs in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(release_source(folder))}
        command = [sys.executable, _timer.__file__]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, env=environment, **pipes) as worker:

            def timed(*case):
                print(json.dumps(case), file=worker.stdin, flush=True)
                return json.loads(worker.stdout.readline())

            yield timed


def _compared(label, model, size, release):
    """Return the seconds by each criterion, ours and then the release's, and if it was capped."""
    ours = [_timer.timed(_matrices(model), size, criterion, None) for criterion in CRITERIA]
    theirs = (
        [release(_matrices(model), size, c, RELEASE_CAP) for c in CRITERIA] if release else ours
    )
    for mine, other in zip(ours, theirs, strict=True):
        if other["proven"] and other["subsets"] != mine["subsets"]:
            raise SystemExit(f"{RELEASE} gave another answer for {label}.")
    seconds = [one["seconds"] for one in (*ours, *theirs)]
    print(label, *(f"{one:.3g}" for one in seconds), file=sys.stderr, flush=True)
    return *seconds, not theirs[1]["proven"]


def _summary(name, cases):
    worst, average, old_worst, old_average, capped = zip(*cases, strict=True)
    ratios, old = (
        [a / w for w, a in zip(*pair, strict=True)]
        for pair in ((worst, average), (old_worst, old_average))
    )
    means = [geometric_mean(x) for x in (worst, average, ratios, old_worst, old_average, old)]
    means = [float(f"{mean:.2g}") for mean in means]
    within = f"{sum(ratio <= 8 for ratio in ratios)} of {len(ratios)}"
    return [name, *means[:3], round(max(ratios), 1), within, *means[3:], sum(capped)]


def average_against_worst_case(quick: bool) -> None:
    """Print the time to prove the top ten by each criterion, beside the first release's."""
    shapes, seeds = ([(22, 12, 3, 13)], SEEDS[:1]) if quick else (SHAPES, SEEDS)
    groups = {
        family.__name__: [
            (f"{family.__name__} {shape}, seed {seed}", family(*shape[:3], seed), shape[3])
            for shape in shapes
            for seed in seeds
        ]
        for family in FAMILIES[: 1 if quick else None]
    }
    if not quick and (matlab := _cases.matlab_case()) is not None:
        groups["MATLAB"] = [("MATLAB 40 x 15 x 5", matlab, 15)]
    with nullcontext() if quick else _release() as release:
        timings = {
            name: [_compared(*case, release) for case in cases] for name, cases in groups.items()
        }
    timings["all"] = [case for cases in timings.values() for case in cases]
    header = ["family", "worst case", "average", "ratio", "largest", "within 8"]
    header += [] if quick else [f"{RELEASE}: worst case", "average", "ratio", "capped"]
    print(f"\nCPU seconds for the top {_timer.TOP} with many inputs, in geometric mean")
    print(text_table(header, [_summary(*group)[: len(header)] for group in timings.items()]))


def _stopped_cases():
    for shape, seeds, spares in PLANTS:
        for seed in seeds:
            model = synthetic(*shape, seed).truth
            for spare in spares:
                yield f"plant {'/'.join(map(str, shape))}, seed {seed}", model, model.nu + spare
    for shape in LARGE_SHAPES:
        yield from _cases.fresh([shape], SEEDS[0])


def _first_answer(model, size, criterion, seconds):
    """Return the best loss after `seconds`, that after ten times as many, and the gap then."""
    with mock.patch("time.monotonic", time.process_time):
        short, long = (
            soc.select(model, size, RIVALS, criterion, time_limit=limit, progress=False)
            for limit in (seconds, 10 * seconds)
        )
    return *(getattr(one[0], f"{criterion}_loss") for one in (short, long)), long.gap


def first_answers(quick: bool) -> None:
    """Print how much a ten times longer search improves on one with a study's default limit."""
    rows = []
    for name, model, size in _stopped_cases():
        seconds = 0.05 if quick else default_time_limit(model.nu, model.ny, size)
        for criterion in CRITERIA:
            short, long, gap = _first_answer(model, size, criterion, seconds)
            excess = round(100 * (short / long - 1), 1)
            rows.append([name, size, criterion, round(seconds, 1), excess, round(100 * gap)])
            print(*rows[-1], file=sys.stderr, flush=True)
        if quick:
            break
    print("\nBy how much the best loss exceeds that of a ten times longer search")
    print(text_table(["case", "size", "criterion", "CPU seconds", "excess, %", "gap, %"], rows))
