"""The whole evaporator study, from the function and its bounds to the ranking."""

import time

import numpy as np

from socsurrogate import Study
from socsurrogate._common.tables import text_table

COST, BEST_LOSS = -582.23308, 56.7126


def main(quick: bool) -> None:
    rows = []
    for solver in ("auto", "scipy"):
        figures = []
        for seed in range(2 if quick else 20):
            start = time.perf_counter()
            study = Study.from_plant("evaporator")
            result = study.run(sizes=[2, 3], rng=seed, optimizer={"solver": solver})
            best = result.rankings[2][0]
            right = set(result.optimum.active) == {"X2", "P100"} and best.names == ("F3", "F200")
            errors = abs(result.optimum.cost / COST - 1), abs(best.worst_case_loss / BEST_LOSS - 1)
            seconds = time.perf_counter() - start
            figures.append([right and result.reliable, *errors, result.n_runs, seconds])
        right, cost, loss, runs, seconds = np.array(figures).T
        worst = [f"{cost.max():.0e}", f"{loss.max():.0e}", np.median(runs), round(runs.max())]
        counted = f"{right.sum():.0f} of {len(right)}"
        rows.append([result.optimum.solver, counted, *worst, round(seconds.max(), 1)])
    header = ["solver", "right and reliable", "worst cost error", "worst loss error"]
    print(text_table([*header, "median runs", "most runs", "most seconds"], rows))
