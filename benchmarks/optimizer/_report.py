"""Running the solvers over the problems, and the tables that compare them."""

import csv
import time
from importlib.util import find_spec
from itertools import product

import numpy as np

from benchmarks.optimizer._problems import PROBLEMS, SETTINGS, Instance
from benchmarks.optimizer._solvers import runs_to_solve
from socsurrogate import surropt
from socsurrogate._common.tables import text_table

DEFAULT_SOLVERS = ("surropt-scipy", "COBYQA", "COBYLA", "SLSQP")
_BUDGETS = (2, 5, 10, 20, 50, 100)
SEEDS = 7
_FIRST_SEED = 100  # the method was developed on lower ones
# egobox takes minutes for a hundred runs, so it meets the others on small problems and budgets.
SMALL_PROBLEMS = [name for name, problem in PROBLEMS.items() if len(problem.bounds) <= 4]
SHORT_BUDGET = 20


def count_runs(solvers, problems, settings, seeds=SEEDS, record=None, budget=_BUDGETS[-1]):
    """Return {solver: {(setting, problem, seed): runs to solve it, or inf}}.

    Every solver gets the same seeds, and `budget` times d + 1 runs.
    """
    known = {}
    if record and record.exists():
        rows = csv.reader(record.read_text().splitlines())
        known = {tuple(row[:-1]): float(row[-1]) for row in rows}
    counts = {solver: {} for solver in solvers}
    numbers = range(_FIRST_SEED, _FIRST_SEED + seeds)
    for seed, setting, problem, solver in product(numbers, settings, problems, solvers):
        key = (solver, setting, problem, str(seed), str(budget))
        if key not in known:
            known[key] = runs_to_solve(
                solver, Instance(problem, setting, seed, gradients=budget), seed
            )
            if record:
                with record.open("a", newline="") as stream:
                    csv.writer(stream).writerow([*key, known[key]])
        counts[solver][setting, problem, seed] = known[key]
    return counts


def _in_gradients(runs, keys):
    """Express counts in units of d + 1 runs, the price of one finite-difference gradient."""
    return np.array([runs[key] / (len(PROBLEMS[key[1]].bounds) + 1) for key in keys])


def _share(solved):
    return f"{100 * np.mean(solved):.1f} %"


def _summary_row(solver, runs, ours, keys, budgets):
    theirs, mine = _in_gradients(runs, keys), _in_gradients(ours, keys)
    both = np.isfinite(theirs) & np.isfinite(mine)
    ratio = f"{np.exp(np.log(mine[both] / theirs[both]).mean()):.2f}" if both.any() else ""
    profile = [_share(theirs <= budget) for budget in budgets]
    return [solver, len(keys), *profile, ratio, f"{np.sum(mine < theirs)}:{np.sum(theirs < mine)}"]


def compare(counts, most=_BUDGETS[-1]):
    """Print data profiles, and the first solver's runs against the others'."""
    ours, *peers = counts.values()
    best = {key: min(runs[key] for runs in peers) for key in ours} if len(peers) > 1 else None
    entrants = counts | ({"best of the others": best} if best else {})
    budgets = [budget for budget in _BUDGETS if budget <= most]
    header = ["solver", "instances", *map(str, budgets), "runs, first / it", "wins:losses"]
    groups = {s: [key for key in ours if key[0] == s] for s in SETTINGS}
    groups["held-out problems, all settings"] = [key for key in ours if PROBLEMS[key[1]].held_out]
    for title, keys in groups.items():
        if keys:
            rows = [_summary_row(*entrant, ours, keys, budgets) for entrant in entrants.items()]
            print(f"\n{title}: share solved within k (d + 1) runs\n{text_table(header, rows)}")

    def cell(runs, problem):
        found = np.array([n for key, n in runs.items() if key[:2] == (setting, problem)])
        solved = found[np.isfinite(found)]
        return f"{np.median(solved):.0f} ({len(solved)}/{len(found)})" if len(solved) else "-"

    setting = next(iter(ours))[0]
    rows = [
        [problem, len(PROBLEMS[problem].bounds), *(cell(runs, problem) for runs in counts.values())]
        for problem in dict.fromkeys(key[1] for key in ours)
    ]
    print(f"\n{setting}: median runs when solved (seeds solved)")
    print(text_table(["problem", "d", *counts], rows))


def plot_profiles(counts, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    budgets = np.geomspace(1, 100, 60)
    panels = figure.subplots(1, len(SETTINGS), sharey=True)
    for axes, setting in zip(panels, SETTINGS, strict=True):
        for solver, runs in counts.items():
            if len(needed := _in_gradients(runs, [key for key in runs if key[0] == setting])):
                axes.semilogx(budgets, (needed[:, None] <= budgets).mean(axis=0), label=solver)
        axes.set(title=setting, xlabel="runs / (d + 1)", ylim=(0, 1.02))
    panels[0].set_ylabel("share solved")
    panels[0].legend()
    figure.savefig(path)


def _evaporator_row(solver, seeds):
    reached, stopped, right = [], [], 0
    for seed in range(seeds):
        instance = Instance("evaporator", "smooth", seed, stop_at_target=False)
        result = surropt.minimize(instance, instance.bounds, rng=seed, solver=solver)
        reached.append(instance.solved_at or np.inf)
        stopped.append(result.nfev)
        right += result.success and instance.is_solution(result.x, instance.exact(result.x))
    return [solver, f"{right}/{seeds}", np.median(reached), np.median(stopped), max(stopped)]


def _time_row(solver, max_evals):
    rng = np.random.default_rng(0)
    mixing, centres = rng.normal(size=(10, 10)) / 3, rng.normal(size=(10, 10)) / 2
    limits = (centres**2).sum(axis=1) + 0.5

    def function(x):
        cost = np.cosh(mixing @ (x - 1)).sum() + 0.1 * ((x - 1) ** 4).sum()
        return cost, ((x - centres) ** 2).sum(axis=1) + 0.3 * np.sin(mixing @ x) - limits

    start = time.process_time()
    result = surropt.minimize(function, [(-3, 3)] * 10, max_evals, rng=0, solver=solver)
    return [solver, result.nfev, round((time.process_time() - start) / result.nfev, 4)]


def main(quick: bool) -> None:
    solvers = ["ipopt", "scipy"] if find_spec("cyipopt") else ["scipy"]
    print("The evaporator with no start point")
    header = ["solver", "solved", "median runs to 1e-4", "median runs to stop", "most runs"]
    print(text_table(header, [_evaporator_row(solver, 1 if quick else 10) for solver in solvers]))
    print("\nOur own work at 10 inputs and 10 constraints")
    rows = [_time_row(solver, 30 if quick else 300) for solver in solvers]
    print(text_table(["solver", "runs", "CPU seconds per run"], rows))
    if quick:
        problems = ["williams_otto", "three_bar_truss", "hs71", "himmelblau"]
        compare(count_runs(DEFAULT_SOLVERS, problems, SETTINGS, 1))
    else:
        compare(count_runs(DEFAULT_SOLVERS, PROBLEMS, SETTINGS))
        everyone = (*DEFAULT_SOLVERS, "egobox")
        counts = count_runs(everyone, SMALL_PROBLEMS, SETTINGS[:1], budget=SHORT_BUDGET)
        compare(counts, SHORT_BUDGET)
