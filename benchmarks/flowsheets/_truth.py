"""What structures lose on a tightly converged flowsheet, in plain NumPy and SciPy.

A flowsheet with tables has no useful derivatives, and its differences depend on their steps. So no
step is chosen here: each is as long as the move that it stands for.
"""

import numpy as np
from scipy import optimize

from socsurrogate import soc

RESOLUTION = 3e-4  # of an input's range, for every optimum
FIRST_STEP = 0.03  # of an input's range; the steps then settle on their own
SETTLED = 0.01
MOST_ROUNDS = 12


class Truth:
    """A study's tight model, in free inputs that run from 0 to 1.

    The study may have one constraint, ``name <= limit`` or ``name >= limit``. It must be active,
    and the last input holds it.
    """

    def __init__(self, study, model):
        self.study, self.model, self.known, self.optima = study, model, {}, {}
        self.bounds = np.array([one.bounds for one in study.inputs.values()], dtype=float)
        self.nu = len(study.inputs) - len(study.constraints)
        self.cost = compile(study.cost.replace("^", "**"), "cost", "eval")
        self.nominal = np.array([one.nominal for one in study.disturbances.values()], dtype=float)
        self.Wd = np.array([one.magnitude for one in study.disturbances.values()], dtype=float)
        self.Wn = np.array([one.noise for one in study.measurements.values()], dtype=float)
        self.u = np.full(self.nu, 0.5)
        self.u = self.optimum(self.nominal)
        self.local_model = self._over_the_range()

    def _values(self, u, d):
        point = [*(self.bounds[:, 0] + u * np.ptp(self.bounds, axis=1)).tolist(), *d.tolist()]
        values = dict(zip([*self.study.inputs, *self.study.disturbances], point, strict=True))
        return values | self.model(values)

    def _held(self, u, d):
        name, _, limit = self.study.constraints[0].split()

        def excess(x):
            return self._values(np.append(u, x), d)[name] - float(limit)

        return self._values(np.append(u, optimize.brentq(excess, 0, 1, xtol=1e-8)), d)

    def at(self, u, d):
        """Return the cost, followed by the measurements."""
        if (key := (*u, *d)) not in self.known:
            values = self._held(u, d) if self.study.constraints else self._values(u, d)
            measured = map(values.get, self.study.measurements)
            self.known[key] = np.array([eval(self.cost, {}, values), *measured])
        return self.known[key]

    def optimum(self, d):
        if (key := tuple(d)) not in self.optima:
            self.optima[key] = optimize.minimize(
                lambda u: self.at(u, d)[0],
                self.u,
                method="COBYQA",
                bounds=[(0, 1)] * self.nu,
                options={"initial_tr_radius": 0.1, "final_tr_radius": RESOLUTION},
            ).x
        return self.optima[key]

    def _over_the_range(self):
        """Return the local model whose slopes are those over the real range.

        The optimum is found anew at plus and minus each magnitude. The inputs move both ways along
        the principal axes of Juu, until each move costs what the best smallest structure loses.
        """
        ends = [(self.nominal + step, self.nominal - step) for step in np.diag(self.Wd)]
        optimal = np.array([[self.at(self.optimum(d), d)[1:] for d in pair] for pair in ends])
        F = (optimal[:, 0] - optimal[:, 1]).T / (2 * self.Wd)
        steps = FIRST_STEP * np.eye(self.nu)
        for _ in range(MOST_ROUNDS):
            Gy, Juu = self._differences(steps)
            model = soc.LocalModel(Gy, F, Juu, np.zeros((self.nu, len(self.Wd))), self.Wd, self.Wn)
            loss = soc.select(model, self.nu, top=1)[0].worst_case_loss
            if np.abs(steps @ Juu @ steps.T / (2 * loss) - np.eye(self.nu)).max() < SETTLED:
                return model
            curvatures, axes = np.linalg.eigh(Juu)
            steps = (axes * np.sqrt(2 * loss / curvatures)).T
        raise RuntimeError("The steps did not settle.")

    def _differences(self, steps):
        """Return Gy and Juu from central differences along the rows of `steps`."""

        def f(move):
            return self.at(self.u + move, self.nominal)

        def second(a, b):
            if np.array_equal(a, b):
                return (f(a) - 2 * f(0) + f(-a))[0]
            return (f(a + b) - f(a - b) - f(b - a) + f(-a - b))[0] / 4

        back = np.linalg.inv(steps)
        gains = back @ np.array([(f(a) - f(-a))[1:] / 2 for a in steps])
        return gains.T, back @ np.array([[second(a, b) for b in steps] for a in steps]) @ back.T

    def real_loss(self, structure):
        """Return what a structure loses on the flowsheet itself, with its H as printed.

        This is the mean over its worst scenario of disturbances and errors, and the opposite one.
        """
        model, rows, H = self.local_model, list(structure.indices), structure.H
        best = soc.exact_local(model, rows).H
        causes = np.hstack([model.Gyd[rows] * self.Wd, np.diag(self.Wn[rows])])
        offsets = np.linalg.solve(best @ model.Gy[rows], best @ causes)
        worst = np.linalg.eigh(offsets.T @ model.Juu @ offsets).eigenvectors[:, -1]
        nominal, scale = self.at(self.u, self.nominal)[1:][rows], np.linalg.inv(H @ model.Gy[rows])

        def loss(scenario):
            d = self.nominal + scenario[: len(self.Wd)] * self.Wd
            setpoint = nominal - scenario[len(self.Wd) :] * self.Wn[rows]
            u = optimum = self.optimum(d)
            for _ in range(3 * MOST_ROUNDS):
                step = scale @ H @ (self.at(u, d)[1:][rows] - setpoint)
                if np.abs(step).max() < RESOLUTION / 10:
                    return self.at(u, d)[0] - self.at(optimum, d)[0]
                u = u - step
            return np.nan

        return (loss(worst) + loss(-worst)) / 2
