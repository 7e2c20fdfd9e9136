"""Plants whose local models are known in closed form."""

from dataclasses import dataclass

import numpy as np

from socsurrogate import Disturbance, Input, Measurement, Study, soc


def toy(v):
    """The example of Halvorsen and others: single losses are 100, 1.0025, 0.26 and 2."""
    u, d = v["u"], v["d"]
    return {"y1": 0.1 * (u - d), "y2": 20 * u, "y3": 10 * u - 5 * d, "J": (u - d) ** 2}


def toy_study(**changes):
    fields = {
        "model": toy,
        "inputs": {"u": Input(bounds=(-3, 5))},
        "disturbances": {"d": Disturbance(0, 1)},
        "measurements": {name: Measurement(1) for name in ("y1", "y2", "y3", "u")},
        "cost": "J",
    }
    return Study(**fields | changes)


class Counted:
    """A model that remembers its calls."""

    def __init__(self, model):
        self.model, self.points = model, []

    def __call__(self, values):
        self.points.append(dict(values))
        return self.model(values)


@dataclass
class Curved:
    study: Study
    truth: soc.LocalModel
    optimum: dict


def curved_plant(seed, nu=2, nd=2, active=1, pinned=0, decades=0.0):
    """A random plant that is quadratic in hidden coordinates, seen through curved ones.

    The hidden coordinates are the constraints' excesses, the distances from the upper bounds of
    the pinned inputs, and `nu` free ones. All are zero at the optimum.
    """
    rng = np.random.default_rng(seed)
    n, ny = active + nu, nu + 4
    total = n + pinned
    unit = 10 ** rng.uniform(-decades, decades, total + nd)
    centre = rng.uniform(1, 3, total + nd)
    rotation = np.linalg.qr(rng.normal(size=(n, n))).Q
    mixing = np.hstack([rotation, 0.3 * rng.normal(size=(n, pinned + nd))])
    root = rng.normal(size=(nu, nu))
    Juu, Jud = root @ root.T + np.eye(nu), rng.normal(size=(nu, nd))
    Gy, Gyd = rng.normal(size=(ny, nu)), rng.normal(size=(ny, nd))
    leak, prices = rng.normal(size=(ny, active)), rng.uniform(2, 5, active + pinned)
    names = [f"u{i}" for i in range(total)] + [f"d{i}" for i in range(nd)]

    def model(values):
        z = np.array([values[name] for name in names]) / unit - centre
        hidden = np.expm1(0.4 * mixing @ np.sinh(z)) / 0.4
        g, w, d = hidden[:active], hidden[active:], z[total:]
        excess = np.concatenate([g, z[n:total]])
        J = 7 + w @ Juu @ w / 2 + w @ Jud @ d + d.sum() - prices @ excess + 0.2 * excess @ excess
        y = 20 + Gy @ w + Gyd @ d + leak @ g + 0.1 * w @ w
        outputs = {f"y{i}": value for i, value in enumerate(y)}
        return outputs | {f"g{i}": 3 + value for i, value in enumerate(g)} | {"J": J}

    above = np.append(rng.uniform(0.5, 1, n), np.zeros(pinned))
    lower, upper = (centre[:total] - 0.8) * unit[:total], (centre[:total] + above) * unit[:total]
    nominal = centre * unit
    Wn = rng.uniform(0.01, 0.1, ny)
    study = Study(
        model,
        {names[i]: Input((lower[i], upper[i])) for i in range(total)},
        {names[i]: Disturbance(nominal[i], 0.05 * unit[i]) for i in range(total, total + nd)},
        {f"y{i}": Measurement(Wn[i]) for i in range(ny)},
        "J",
        [f"g{i} <= 3" for i in range(active)],
    )
    truth = soc.LocalModel(Gy, Gyd, Juu, Jud, np.full(nd, 0.05), Wn)
    return Curved(study, truth, dict(zip(names[:total], nominal, strict=False)))


def with_noise(model, level, seed=0):
    rng = np.random.default_rng(seed)
    return lambda v: {k: y * (1 + level * rng.standard_normal()) for k, y in model(v).items()}
