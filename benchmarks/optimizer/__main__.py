"""Run part of the optimizer benchmark."""

import argparse
from pathlib import Path

from benchmarks.optimizer._problems import PROBLEMS, SETTINGS
from benchmarks.optimizer._report import DEFAULT_SOLVERS, SEEDS, compare, count_runs, plot_profiles
from benchmarks.optimizer._solvers import SOLVERS

parser = argparse.ArgumentParser(prog="python -m benchmarks.optimizer", description=__doc__)
parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=DEFAULT_SOLVERS)
parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
parser.add_argument("--most-inputs", type=int, help="leave out problems with more inputs")
parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
parser.add_argument("--seeds", type=int, default=SEEDS, help="for every solver")
parser.add_argument("--budget", type=int, default=100, help="runs, in multiples of d + 1")
parser.add_argument("--record", type=Path, help="a file that keeps the counts, to resume from")
parser.add_argument("--plot", type=Path, help="draw the data profiles into this image file")
arguments = parser.parse_args()
most = arguments.most_inputs or float("inf")
counts = count_runs(
    arguments.solvers,
    [name for name in arguments.problems if len(PROBLEMS[name].bounds) <= most],
    arguments.settings,
    arguments.seeds,
    arguments.record,
    arguments.budget,
)
compare(counts, arguments.budget)
if arguments.plot:
    plot_profiles(counts, arguments.plot)
