"""The benchmark's problems, their three settings, and the rule for having solved one."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.optimizer import _standard as standard
from socsurrogate import plants

SETTINGS = ("smooth", "noisy", "failing")
TOLERANCE = 1e-4
NOISE = 1e-6


@dataclass(frozen=True)
class Problem:
    function: Callable
    bounds: list
    best_cost: float
    best_x: list
    held_out: bool = False


def evaporator(x):
    y = plants.evaporator(dict(zip(("F1", "F3", "P100", "F200"), x, strict=True)))
    return y["J"], [35.5 - y["X2"], 40 - y["P2"], y["P2"] - 80]


def _plant(name, best_cost, best_x, held_out=False):
    """Pose a plant whose cost is one of its outputs and which has no constraints."""
    declared = plants.declaration(name)
    inputs, output = declared["inputs"], declared["cost"].removeprefix("-")
    sign = 1 if output == declared["cost"] else -1

    def function(x):
        return sign * declared["model"](dict(zip(inputs, x, strict=True)))[output], []

    bounds = [entry["bounds"] for entry in inputs.values()]
    return Problem(function, bounds, best_cost, best_x, held_out)


PROBLEMS = {
    "williams_otto": _plant("williams_otto", -190.98033, [4.78742, 89.7039]),
    "column_a": _plant("column_a", 0.0, [2.706293, 3.206293]),
    "atropine": _plant("atropine", 12.407705, [0.336505, 0.0897512, 0.440532, 0.191471]),
    "deethanizer": _plant("deethanizer", 0.0, [79.2421, 48.5836]),
    "evaporator": Problem(
        evaporator,
        [(0, 20), (0, 100), (0, 400), (0, 400)],
        -582.233082,
        [9.46898, 24.7209, 400, 217.739],
    ),
    "three_bar_truss": Problem(
        standard.three_bar_truss, [(0, 1)] * 2, 263.895843, [0.788675, 0.408248]
    ),
    "g06": Problem(standard.g06, [(13, 100), (0, 100)], -6961.81388, [14.095, 0.842961]),
    "rosenbrock_in_disc": Problem(
        standard.rosenbrock_in_disc, [(-2, 2)] * 2, 0.00861565066, [0.907234, 0.822755]
    ),
    "spring": Problem(
        standard.spring,
        [(0.05, 0.2), (0.25, 1.3), (2, 15)],
        0.0126652328,
        [0.0516891, 0.356718, 11.289],
    ),
    "welded_beam": Problem(
        standard.welded_beam,
        [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        1.72485231,
        [0.20573, 3.47049, 9.03662, 0.20573],
    ),
    "pressure_vessel": Problem(
        standard.pressure_vessel,
        [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2,
        5885.33277,
        [0.778169, 0.384649, 40.3196, 200],
    ),
    "hs71": Problem(standard.hs71, [(1, 5)] * 4, 17.0140173, [1, 4.743, 3.82115, 1.37941]),
    "cantilever": Problem(
        standard.cantilever,
        [(1, 20)] * 5,
        1.33995636,
        [6.01602, 5.30917, 4.49433, 3.50147, 2.15267],
    ),
    "himmelblau": Problem(
        standard.himmelblau,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        -30665.5387,
        [78, 33, 29.9953, 45, 36.7758],
    ),
    "speed_reducer": Problem(
        standard.speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.47107,
        [3.5, 0.7, 17, 7.3, 7.71532, 3.35021, 5.28665],
    ),
    "g09": Problem(
        standard.g09,
        [(-10, 10)] * 7,
        680.630057,
        [2.3305, 1.95137, -0.477541, 4.36573, -0.624487, 1.03813, 1.59423],
    ),
    "heat_exchangers": Problem(
        standard.heat_exchangers,
        [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5,
        7049.24802,
        [579.307, 1359.97, 5109.97, 182.018, 295.601, 217.982, 286.417, 395.601],
    ),
    "g07": Problem(
        standard.g07,
        [(-10, 10)] * 10,
        24.3062091,
        [2.172, 2.36368, 8.77393, 5.09598, 0.990655, 1.43057, 1.32164, 9.82873, 8.28009, 8.37593],
    ),
    "tubular_column": Problem(
        standard.tubular_column,
        [(2, 14), (0.2, 0.8)],
        26.5313279,
        [5.45116, 0.291965],
        held_out=True,
    ),
    "gas_pipeline": Problem(
        standard.gas_pipeline,
        [(20, 50), (1, 10), (20, 50), (0.1, 60)],
        2964895.37,
        [50, 1.17828, 24.5926, 0.388353],
        held_out=True,
    ),
    "two_reactors": Problem(
        standard.two_reactors,
        [(0.1, 10)] * 8,
        3.95116344,
        [6.46511, 2.23271, 0.667397, 0.595756, 5.93268, 5.52723, 1.01332, 0.400668],
        held_out=True,
    ),
    "chemical_equilibrium": Problem(
        standard.chemical_equilibrium,
        [(1e-4, 1)] * 10,
        -47.7610909,
        [
            0.0406681,
            0.14773,
            0.783153,
            0.00141422,
            0.485247,
            0.000693178,
            0.0273993,
            0.0179473,
            0.0373144,
            0.0968713,
        ],
        held_out=True,
    ),
}


class Finished(BaseException):
    """Stops a solver that has reached the target or spent its budget."""


class Instance:
    """One problem, setting and seed. It counts every call, and judges it without noise."""

    def __init__(self, name, setting, seed, *, stop_at_target=True, noise=NOISE, gradients=100):
        self.problem = problem = PROBLEMS[name]
        self.bounds = np.array(problem.bounds, dtype=float)
        self.budget = gradients * (len(self.bounds) + 1)
        self.calls, self.solved_at = 0, None
        self._stop_at_target = stop_at_target
        self.noise = noise if setting == "noisy" else 0.0
        self._obstacles = None
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        while True:
            self.start = rng.uniform(*self.bounds.T)
            if (outputs := self.exact(self.start)) is not None:
                break
        self.sizes = [len(part) for part in outputs[1:]]
        if setting == "failing":
            self._obstacles = self._place_obstacles(rng)

    def to_unit(self, x):
        return (np.asarray(x) - self.bounds[:, 0]) / np.ptp(self.bounds, axis=1)

    def _place_obstacles(self, rng):
        """Put a ball midway from the start to the optimum, and a plane 5 % from the optimum."""
        start, best = self.to_unit(self.start), self.to_unit(self.problem.best_x)
        normal = rng.normal(size=len(start))
        normal /= np.linalg.norm(normal) * (-1 if normal @ (start - best) > 0 else 1)
        return (start + best) / 2, np.linalg.norm(start - best) / 5, normal, normal @ best + 0.05

    def exact(self, x):
        """Return (f, g, h) without noise, or None if the run fails."""
        if self._obstacles is not None:
            middle, radius, normal, level = self._obstacles
            if (
                np.linalg.norm(self.to_unit(x) - middle) < radius
                or normal @ self.to_unit(x) > level
            ):
                return None
        try:
            f, g, h = (*self.problem.function([float(value) for value in x]), [])[:3]
            outputs = float(f), np.array(g, dtype=float), np.array(h, dtype=float)
        except (ArithmeticError, ValueError, TypeError, RuntimeError):
            return None
        return outputs if np.isfinite(np.hstack(outputs)).all() else None

    def is_solution(self, x, outputs):
        """Say whether a point, whose `exact` outputs are given, solves the problem."""
        if outputs is None:
            return False
        (f, g, h), best, unit = outputs, self.problem.best_cost, self.to_unit(x)
        violation = np.concatenate([g, np.abs(h), -unit, unit - 1]).max()
        return f <= best + TOLERANCE * (abs(best) or 1.0) and violation <= TOLERANCE

    def __call__(self, x):
        """Return (f, g, h) as a solver sees them: all NaN if the run fails."""
        if self.calls >= self.budget:
            raise Finished
        self.calls += 1
        outputs = self.exact(x)
        if self.solved_at is None and self.is_solution(x, outputs):
            self.solved_at = self.calls
            if self._stop_at_target:
                raise Finished
        if outputs is None:
            return np.nan, *(np.full(size, np.nan) for size in self.sizes)
        if not self.noise:
            return outputs
        # The same point gives the same noise, as in a simulator. A constraint is a difference
        # that vanishes when active, so its noise is relative to 1 + |g|.
        rng = np.random.default_rng(zlib.crc32(np.asarray(x, dtype=float).tobytes()))
        f, g, h = outputs
        return f * (1 + self.noise * rng.normal()), *(
            part + self.noise * (1 + np.abs(part)) * rng.normal(size=len(part)) for part in (g, h)
        )
