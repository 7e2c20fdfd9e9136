"""Runs egobox in its own environment, asking the parent process for every evaluation."""

import itertools
import json
import sys

import egobox
import numpy as np


def main():
    task = json.loads(input())
    ng, nh = task["sizes"]

    def evaluate(points):
        rows = []
        for point in points:
            print("x", json.dumps(point.tolist()), flush=True)
            rows.append(json.loads(sys.stdin.readline()))
        return np.array(rows)

    d = len(task["start"])
    design = np.array([task["start"]])
    # It crashes on a design of which only one run converged. A point is charged for only once.
    for seed in itertools.count(task["seed"], 1000):
        design = np.vstack([design, egobox.lhs([[0.0, 1.0]] * d, d + 1, seed=seed)])
        if np.isfinite(evaluate(design)[:, 0]).sum() > 1:
            break
    specs = [egobox.CstrSpec.leq(0.0)] * ng + [egobox.CstrSpec.eq(0.0)] * nh
    egobox.Egor(
        [[0.0, 1.0]] * d,
        cstr_specs=specs or None,
        x_doe=design,
        infill_optimizer=egobox.InfillOptimizer.SLSQP,
        failsafe_strategy=egobox.FailsafeStrategy.IMPUTATION,
    ).minimize(evaluate, max_iters=task["budget"], seed=task["seed"])


if __name__ == "__main__":
    main()
