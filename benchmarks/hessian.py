"""The error of Juu from a noisy plant, against the usual recipes given as many runs."""

from itertools import product

import numpy as np

from benchmarks._reference import cost, noisy, truth
from socsurrogate import doe
from socsurrogate._common.tables import text_table
from socsurrogate.kriging import Kriging

NOISE = 1e-6
PLANTS = ("evaporator", "williams_otto", "cstr", "column_a")


class Problem:
    """A plant's cost, and the evaporator's active constraint, near the true optimum."""

    def __init__(self, name, seed):
        self.name, self.study = name, noisy(name, NOISE, seed)
        self.model, self.optimum = truth(name)
        self.dependent = ["F1"] if name == "evaporator" else []
        nominal = {key: d.nominal for key, d in self.study.disturbances.items()}
        self.fixed = self.optimum | nominal
        self.varied = [*self.dependent, *self.model.inputs, *nominal]
        self.size = np.array([abs(self.fixed[key]) or 1.0 for key in self.varied])
        self.at_zero = np.array([self.fixed[key] == 0 for key in self.varied])

    def __call__(self, relative):
        point = dict(self.fixed)
        for key, move in zip(self.varied, (relative * self.size).tolist(), strict=True):
            point[key] += move
        values = point | self.study.model(point)
        return np.array([cost(self.name, values), values.get("X2", 0.0)])

    def reduced(self, gradients, hessians):
        """Return Juu from the derivatives of the cost and the constraint in relative units."""
        n = len(self.dependent) + self.model.nu
        hessian, tangent = hessians[0, :n, :n], np.eye(n)
        if self.dependent:
            hessian = hessian - gradients[0, 0] / gradients[1, 0] * hessians[1, :n, :n]
            tangent = np.vstack([-gradients[1, 1:n] / gradients[1, 0], np.eye(n - 1)])
        tangent = tangent / self.size[len(self.dependent) : n]
        return tangent.T @ hessian @ tangent

    def error(self, Juu):
        """Return the largest relative error of the curvature in any direction."""
        root = np.linalg.inv(np.linalg.cholesky(self.model.Juu))
        return np.linalg.norm(root @ (Juu - self.model.Juu) @ root.T, 2)


def differences(problem, step, runs):
    """Repeat central differences in all variables and average, until the runs are spent."""
    d, n = len(problem.varied), len(problem.dependent) + problem.model.nu
    repeats = max(1, round(runs / (1 + 2 * d + 2 * n * (n - 1) + 4 * n * (d - n))))
    unit = step * np.eye(d)

    def f(x):
        return np.mean([problem(x) for _ in range(repeats)], axis=0)

    centre, gradients, hessians = f(np.zeros(d)), np.zeros((2, d)), np.zeros((2, d, d))
    for i in range(n):
        up, down = f(unit[i]), f(-unit[i])
        gradients[:, i] = (up - down) / (2 * step)
        hessians[:, i, i] = (up + down - 2 * centre) / step**2
        for j in range(i):
            corners = [a * b * f(a * unit[i] + b * unit[j]) for a, b in product([1, -1], repeat=2)]
            hessians[:, i, j] = hessians[:, j, i] = sum(corners) / (4 * step**2)
    return problem.reduced(gradients, hessians)


def box(problem, runs, seed):
    """Fit kriging to a Latin hypercube of ±0.5 % along the axes."""
    lower = np.where(problem.at_zero, 0.0, -0.005)
    X = doe.latin_hypercube(np.column_stack([lower, np.full(len(lower), 0.005)]), runs, rng=seed)
    model = Kriging(trend="quadratic").fit(X, np.array([problem(x) for x in X]))
    origin = np.zeros((1, len(lower)))
    return problem.reduced(model.gradient(origin)[0], model.hessian(origin)[0])


def main(quick: bool) -> None:
    rows, ratios = [], []
    for name in PLANTS[:1] if quick else PLANTS:
        figures = []
        for seed in range(2 if quick else 20):
            problem = Problem(name, seed)
            result = problem.study.supply(optimum=problem.optimum).run(
                sizes=problem.model.nu, rng=seed, free_inputs=problem.model.inputs
            )
            runs = result.n_runs
            found = [result.local_model.Juu, box(problem, runs, seed)]
            found += [differences(problem, step, runs) for step in (1e-4, 1e-3, 1e-2)]
            figures.append([runs, *map(problem.error, found)])
        runs, *errors = np.median(figures, axis=0)
        rows.append([name, round(runs), *(f"{error:.1e}" for error in errors)])
        ratios.append(errors[0] / np.array(errors))
    mean = np.exp(np.log(ratios).mean(axis=0))
    rows.append(["ours / theirs, geometric mean", None, *(f"{ratio:.2g}" for ratio in mean)])
    steps = [f"differences, {step}" for step in ("0.01 %", "0.1 %", "1 %")]
    print(text_table(["median error of Juu", "runs", "default", "±0.5 % box", *steps], rows))
