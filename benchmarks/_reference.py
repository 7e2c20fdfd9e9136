"""True local models of the built-in plants, found without the study's own machinery."""

from functools import cache
from math import factorial

import numpy as np
from scipy import optimize

from socsurrogate import Study, plants, soc


def _evaporator(values):
    """Run the evaporator with P100 on its bound and F1 solved for X2 = 35.5."""

    def run(F1):
        point = {**values, "F1": F1, "P100": 400.0}
        return point | plants.evaporator(point)

    v = run(optimize.newton(lambda F1: 35.5 / run(F1)["X2"] - 1, 9.5, tol=1e-13))
    return v


def cost(name, v):
    """Return a plant's cost from its inputs and outputs."""
    if name == "evaporator":
        steam_and_water = 600 * v["F100"] + 0.6 * v["F200"]
        return steam_and_water + 1.009 * (v["F2"] + v["F3"]) + 0.2 * v["F1"] - 4800 * v["F2"]
    return -v["profit"] if name == "williams_otto" else v["J"]


# The reduced plant, its free inputs near the optimum, and a relative step that suits it.
_REDUCED = {
    "evaporator": (_evaporator, {"F3": 24.72, "F200": 217.7}, 1e-2),
    "williams_otto": (plants.williams_otto, {"FB": 4.787, "TR": 89.7}, 5e-3),
    "cstr": (plants.cstr, {"Ti": 424.3}, 3e-3),
    "column_a": (plants.column_a, {"L": 2.706293, "V": 3.206293}, 1e-4),
}


def _stencil(offsets, order):
    powers = np.vander(offsets, increasing=True).T
    return np.linalg.solve(powers, factorial(order) * (np.arange(len(offsets)) == order))


@cache
def truth(name: str) -> tuple[soc.LocalModel, dict[str, float]]:
    """Return a plant's local model and optimal inputs, by nine-point finite differences."""
    plant, guess, step = _REDUCED[name]
    study = Study.from_plant(name)
    start = guess | {key: d.nominal for key, d in study.disturbances.items()}
    z, nu, unit = np.array(list(start.values())), len(guess), np.eye(len(start))
    h = step * np.where(z == 0, 1, np.abs(z))
    offsets = [np.arange(9.0) - (4 if value else 0) for value in z]

    def run(at):
        point = dict(zip(start, at.tolist(), strict=True))
        return point | plant(point)

    def f(at):
        values = run(at)
        return np.array([cost(name, values), *(values[key] for key in study.measurements)])

    def derivative(g, i, order=1):
        terms = list(zip(_stencil(offsets[i], order), offsets[i] * h[i], strict=True))
        return lambda at: sum(w * g(at + t * unit[i]) for w, t in terms) / h[i] ** order

    def second(i, j):
        return (derivative(f, i, 2) if i == j else derivative(derivative(f, i), j))(z)[0]

    for _ in range(3):
        gradient = np.array([derivative(f, i)(z) for i in range(len(z))]).T
        hessian = np.array([[second(i, j) for j in range(len(z))] for i in range(nu)])
        z[:nu] -= np.linalg.solve(hessian[:, :nu], gradient[0, :nu])
    model = soc.LocalModel(
        Gy=gradient[1:, :nu],
        Gyd=gradient[1:, nu:],
        Juu=(hessian[:, :nu] + hessian[:, :nu].T) / 2,
        Jud=hessian[:, nu:],
        Wd=[d.magnitude for d in study.disturbances.values()],
        Wn=[m.noise for m in study.measurements.values()],
        measurements=list(study.measurements),
        inputs=list(guess),
        distribution=study.distribution,
    )
    values = run(z)
    return model, {key: float(values[key]) for key in study.inputs}


def noisy(name: str, level: float, seed: int) -> Study:
    """Return a plant's study with independent normal noise of relative size `level` on outputs."""
    study, rng = Study.from_plant(name), np.random.default_rng([seed, 99])

    def model(values):
        outputs = study.model(values)
        return {key: y * (1 + level * rng.standard_normal()) for key, y in outputs.items()}

    return study.supply(model=model)
