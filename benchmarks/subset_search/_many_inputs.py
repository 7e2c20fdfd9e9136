"""Searches with 12 or more inputs, on seeds that the search was not tuned on."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, nullcontext
from statistics import geometric_mean

from benchmarks._peers import ONE_THREAD
from benchmarks.plantwide._versions import RELEASE, release_source
from benchmarks.subset_search import _cases, _timer
from socsurrogate._common.tables import text_table

SEEDS = (101, 102)
SHAPES = [(36, 12, 6, 12), (34, 13, 4, 15), (32, 14, 5, 14), (32, 15, 5, 18)]
FAMILIES = (*_cases.FRESH, _cases.random, _cases.correlated)
CRITERIA = ("worst_case", "average")
RELEASE_CAP = 4.0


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


def first_answers(quick: bool, seconds: float = 1.0) -> None:
    """Print how much a ten times longer search improves on one that stops at its limit."""
    cases = _cases.fresh([(200, 12, 10, 13), (300, 18, 15, 20)], SEEDS[0])
    cases, seconds = (cases[:1], 0.1) if quick else (cases, seconds)
    rows = []
    for name, model, size in cases:
        for criterion in CRITERIA:
            short, long = (
                _timer.timed(_matrices(model), size, criterion, n * seconds) for n in (1, 10)
            )
            excess, gap = (
                round(100 * (short["best"] / long["best"] - 1), 1),
                round(100 * long["gap"]),
            )
            rows.append([name, size, criterion, short["best"], long["best"], excess, gap])
    print(f"\nThe best loss after {seconds:g} and after {10 * seconds:g} CPU seconds")
    print(text_table(["case", "size", "criterion", "short", "long", "excess, %", "gap, %"], rows))
