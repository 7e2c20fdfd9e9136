"""The exact local method by finite differences, written apart from the library's."""

from itertools import combinations

import numpy as np


def jacobian(f, x, steps):
    x = np.asarray(x, float)
    columns = [
        (8 * (f(x + h) - f(x - h)) - f(x + 2 * h) + f(x - 2 * h)) / (12 * h.sum())
        for h in np.diag(steps)
    ]
    return np.stack(columns, axis=-1)


class Local:
    """Matrices at the optimum near `u` of `plant`, which maps names to names."""

    def __init__(self, plant, declaration, cost, u, step=1e-3):
        disturbances = declaration["disturbances"]
        self.names = list(declaration["measurements"])
        self.Wn = np.array([m["noise"] for m in declaration["measurements"].values()])
        self.Wd = np.array([d["magnitude"] for d in disturbances.values()])
        keys, nu = [*u, *disturbances], len(u)
        x = np.array([*u.values(), *(d["nominal"] for d in disturbances.values())], float)
        steps = step * np.r_[x[:nu], self.Wd]

        def run(x):
            values = dict(zip(keys, x, strict=True))
            return values | plant(values)

        def slope(x):
            return jacobian(lambda v: run(np.r_[v, x[nu:]])[cost], x[:nu], steps[:nu])

        curvature = jacobian(lambda v: slope(np.r_[v, x[nu:]]), x[:nu], steps[:nu])
        for _ in range(4):
            x[:nu] -= np.linalg.solve(curvature, slope(x))
        self.optimum = run(x)
        self.Juu, self.Jud = np.hsplit(jacobian(slope, x, steps), [nu])
        gains = jacobian(lambda x: np.array([*map(run(x).get, self.names)]), x, steps)
        self.Gy, self.Gyd = np.hsplit(gains, [nu])

    def losses(self, names):
        """Worst-case and Gaussian average loss of the best combination of `names`."""
        rows = [self.names.index(name) for name in names]
        F = self.Gyd - self.Gy @ np.linalg.solve(self.Juu, self.Jud)
        if np.linalg.cond(self.Gy[rows]) > 1e7:
            return np.inf, np.inf
        Y = np.c_[F * self.Wd, np.diag(self.Wn)][rows]
        H = np.linalg.solve(Y @ Y.T, self.Gy[rows]).T
        M = np.linalg.cholesky(self.Juu).T @ np.linalg.solve(H @ self.Gy[rows], H @ Y)
        return np.linalg.norm(M, 2) ** 2 / 2, np.sum(M**2) / 2

    def best(self, size, which=0):
        return set(min(combinations(self.names, size), key=lambda s: self.losses(s)[which]))
