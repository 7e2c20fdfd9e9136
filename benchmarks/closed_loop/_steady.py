"""The steady-state side of a case: optima, structures, and the loss of holding c = H y."""

import numpy as np
from scipy.optimize import root

from socsurrogate import doe, plants, soc


def slopes(function, x, steps):
    return np.stack(
        [(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(steps)], axis=-1
    )


class Steady:
    """A plant in terms of its `free` inputs, with `held` = {input: (output, value)} eliminated."""

    def __init__(self, name, free, held=None):
        self.declaration, dynamics = plants.declaration(name), plants.dynamics(name)
        self.name, self.free, self.held = name, list(free), held or {}
        self.inputs, self.cost = dynamics["inputs"], dynamics["cost"]
        self.nominal = dynamics["disturbances"]
        self.names = list(self.declaration["measurements"])
        self.noise = {y: entry["noise"] for y, entry in self.declaration["measurements"].items()}
        self.magnitudes = np.array(
            [d["magnitude"] for d in self.declaration["disturbances"].values()]
        )
        self.u = np.array([self.inputs[name] for name in free])
        self.Juu = slopes(self.gradient, self.u, 1e-4 * self.u)
        self.Gy = slopes(self.measure, self.u, 1e-5 * self.u)

    def run(self, u, d=None):
        point = self.inputs | self.nominal | (d or {}) | dict(zip(self.free, u, strict=True))
        model = self.declaration["model"]

        def errors(v):
            found = model(point | dict(zip(self.held, v, strict=True)))
            return [found[output] - value for output, value in self.held.values()]

        if self.held:
            solved = root(errors, [point[name] for name in self.held], tol=1e-14).x
            point |= dict(zip(self.held, solved, strict=True))
        return point | model(point)

    def measure(self, u, d=None):
        found = self.run(u, d)
        return np.array([found[name] for name in self.names])

    def gradient(self, u, d=None):
        return slopes(lambda v: self.run(v, d)[self.cost], u, 1e-5 * self.u)

    def follow(self, residual, d):
        """Solve residual(u, d) = 0 by continuation from the nominal point."""
        u = self.u
        for share in (0.25, 0.5, 0.75, 1.0):
            part = {
                name: self.nominal[name] + share * (x - self.nominal[name]) for name, x in d.items()
            }
            found = root(residual, u, args=(part,), options={"factor": 0.1, "diag": 1 / self.u})
            if np.abs(found.fun).max() > 1e-5:
                raise RuntimeError(f"No steady state at {part}: {found.message}")
            u = found.x
        return u

    def optimal_measurements(self, d):
        return self.measure(self.follow(self.gradient, d), d)

    def optimal_cost(self, d):
        return self.run(self.follow(self.gradient, d), d)[self.cost]

    def local_model(self):
        d = np.array(list(self.nominal.values()))

        def by_disturbance(function):
            named = lambda d: function(self.u, dict(zip(self.nominal, d, strict=True)))  # noqa: E731
            return slopes(named, d, 1e-3 * self.magnitudes)

        return soc.LocalModel(
            Gy=self.Gy,
            Gyd=by_disturbance(self.measure),
            Juu=(self.Juu + self.Juu.T) / 2,
            Jud=by_disturbance(self.gradient),
            Wd=self.magnitudes,
            Wn=list(self.noise.values()),
            measurements=self.names,
            nominal=self.measure(self.u),
        )

    def global_model(self, scenarios):
        optima = []
        for row in doe.scenarios(list(self.nominal.values()), self.magnitudes, scenarios, rng=0):
            d = dict(zip(self.nominal, row, strict=True))
            optima.append(self.optimal_measurements(d))
        hessian = (self.Juu + self.Juu.T) / 2
        return soc.GlobalModel(optima, self.Gy, hessian, list(self.noise.values()), self.names)

    def loss(self, structure, d):
        rows = list(structure.indices)
        unit = np.linalg.inv(structure.H @ self.Gy[rows])
        u = self.follow(
            lambda u, d: unit @ (structure.H @ self.measure(u, d)[rows] - structure.setpoints), d
        )
        return self.run(u, d)[self.cost] - self.optimal_cost(d)
