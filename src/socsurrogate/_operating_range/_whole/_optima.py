"""The optima of a model in all scenarios at once, by sequential quadratic programming."""

from __future__ import annotations

from dataclasses import dataclass

import daqp
import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range._nominal import Nominal
from socsurrogate._operating_range._whole._surface import Stride, Surface

_LAST_STEP = 1e-3  # the step after it would be about its square
_MOST_STEPS = 40
_DIFFERENCE_STEP = 2e-3  # for the Hessian: well above the rounding in a kriging model's slopes
_FLATTEST = 1e-6  # the least curvature, as a share of the largest
# What the first constraint's violation costs where not all can be met, against the cost's slope,
# and how many times less each later one's does.
_FIRST_PRIORITY, _PRIORITY_RATIO, _LAST_PRIORITY = 1e6, 30.0, 1e2
_MET = 1e-5  # a violation that a step of this length would remove counts as none
_EQUALITY = 5  # DAQP's flag


@dataclass(frozen=True, eq=False)
class RangeOptima:
    """The optima of k scenarios. Rows that are not `found` hold the last iterate."""

    d: FloatArray  # (k, nd)
    s: FloatArray  # (k, n)
    values: FloatArray  # (k, nv)
    slopes: FloatArray  # (k, nv, n), in the coordinates
    hessians: FloatArray  # (k, n, n), of the Lagrangian, made positive definite
    multipliers: FloatArray  # (k, m + 2 n): the constraints, the lower and the upper bounds
    broken: np.ndarray  # (k, m), the constraints that give way because not all can be met
    converged: np.ndarray  # (k,)
    outside: np.ndarray  # (k,), the search ended where the model can no longer be trusted
    fails: np.ndarray  # (k,), it ended where the simulator fails

    @property
    def found(self) -> np.ndarray:
        """Where there is a point to measure losses from."""
        return ~(self.broken.any(axis=1) | self.outside | self.fails)

    def take(self, rows: np.ndarray) -> RangeOptima:
        """Return some of the scenarios."""
        return RangeOptima(*(part[rows] for part in vars(self).values()))

    def sensitivity(self, nominal: Nominal) -> FloatArray:
        """Return how errors of the model's values change the optimal cost, (k, nv)."""
        return self.multipliers @ limit_rows(nominal) + np.eye(len(nominal.values))[0]

    def eased(self, nominal: Nominal, excess: FloatArray) -> FloatArray:
        """Return how the optima move (k, n) if their active constraints give by `excess` (k, m)."""
        n, active = self.s.shape[1], self.multipliers != 0
        normals = limit_rows(nominal) @ self.slopes * active[..., None]
        lengths = np.linalg.norm(normals, axis=2) + ~active
        normals = normals / lengths[..., None]
        across = np.linalg.solve(self.hessians, normals.swapaxes(1, 2))
        given = np.pad(excess, ((0, 0), (0, 2 * n))) / lengths
        return (across @ np.linalg.pinv(normals @ across, 1e-10) @ given[..., None])[..., 0]


def limit_rows(nominal: Nominal) -> FloatArray:
    """Return the constraints, the lower and the upper bounds as rows over the values."""
    unit = np.eye(len(nominal.values))
    return np.vstack([unit[nominal.g], -unit[-nominal.n :], unit[-nominal.n :]])


def optimize(surface: Surface, d: FloatArray, start: FloatArray) -> RangeOptima:
    """Minimize the cost in the scenarios `d` (k, nd), from the coordinates `start` (k, n)."""
    nominal, (count, n) = surface.nominal, start.shape
    rows, m = limit_rows(nominal), len(nominal.equality)
    limits = np.r_[np.zeros(m), -nominal.lower, nominal.upper]
    limits[list(nominal.active.held)] = np.inf
    s = start.clip(surface.lower, surface.upper)
    multipliers = np.tile(np.r_[nominal.multipliers, np.zeros(2 * n)], (count, 1))
    hessians, broken = np.zeros((count, n, n)), np.zeros((count, m), dtype=bool)
    converged, outside, fails = np.zeros((3, count), dtype=bool)
    open_, stride = np.arange(count), Stride(count, n)
    for _ in range(_MOST_STEPS):
        values, slopes = surface.predict(s[open_], d[open_], False)
        normals = rows @ slopes
        weights = multipliers[open_] @ rows + np.eye(len(nominal.values))[0]
        exact = _hessians(surface, s[open_], d[open_], slopes, weights)
        active = multipliers[open_] != 0
        hessians[open_] = _positive_definite(exact, normals, active, nominal)
        box = surface.lower - s[open_], surface.upper - s[open_]
        room = limits - values @ rows.T
        steps, multipliers[open_], broken[open_], outside[open_] = _quadratic_steps(
            nominal, hessians[open_], slopes[:, 0], normals, room, box
        )
        converged[open_] = done = np.abs(steps).max(axis=1) < _LAST_STEP
        steps = np.where(done[:, None], steps, stride.shortened(open_, steps))
        s[open_] += steps
        open_ = open_[np.abs(steps).max(axis=1) >= np.where(done, np.inf, _LAST_STEP / 10)]
        if not len(open_):
            break
    values, slopes = surface.predict(s, d)
    # The last step leaves the active limits a little off, which is worth their multipliers.
    excess = values @ rows.T - np.nan_to_num(limits, posinf=0)
    values[:, 0] += np.sum(multipliers * excess, axis=1)
    values[:, -n:] = nominal.clip(values[:, -n:])
    return RangeOptima(
        d, s, values, slopes, hessians, multipliers, broken, converged, outside, fails
    )


def _hessians(
    surface: Surface, s: FloatArray, d: FloatArray, slopes: FloatArray, weights: FloatArray
) -> FloatArray:
    columns = [
        np.einsum("kv,kvn->kn", weights, surface.predict(s + step, d, False)[1] - slopes)
        for step in _DIFFERENCE_STEP * np.eye(s.shape[1])
    ]
    table = np.stack(columns, axis=1) / _DIFFERENCE_STEP
    return (table + table.swapaxes(1, 2)) / 2


def _positive_definite(
    hessians: FloatArray, normals: FloatArray, active: np.ndarray, nominal: Nominal
) -> FloatArray:
    """Mirror negative curvatures along and across the active limits apart.

    The step along them is then still Newton's, however the cost curves across them.
    """
    units = normals * (active / (np.linalg.norm(normals, axis=2) + 1e-300))[..., None]
    across = np.linalg.pinv(units, 1e-8) @ units
    along = np.eye(hessians.shape[1]) - across
    curvatures, axes = np.linalg.eigh(along @ hessians @ along + across @ hessians @ across)
    largest = np.maximum(np.abs(curvatures).max(axis=1, keepdims=True), nominal.small_loss)
    curvatures = np.maximum(np.abs(curvatures), _FLATTEST * largest)
    return (axes * curvatures[:, None]) @ axes.swapaxes(1, 2)


def _quadratic_steps(
    nominal: Nominal,
    hessians: FloatArray,
    gradients: FloatArray,
    normals: FloatArray,
    room: FloatArray,
    box: tuple[FloatArray, FloatArray],
) -> tuple[FloatArray, FloatArray, np.ndarray, np.ndarray]:
    """Return the steps, the multipliers, the constraints that give way, and where the box binds."""
    (count, n), m = gradients.shape, len(nominal.equality)
    size = np.abs(hessians).max(axis=(1, 2))
    lengths = np.linalg.norm(normals, axis=2) + 1e-300
    equal = np.r_[np.zeros(n, bool), nominal.equality, np.zeros(2 * n, bool)]
    equal[[n + j for j in nominal.active.held]] = False
    with np.errstate(over="ignore"):
        upper = np.hstack([box[1], room / lengths]).clip(-1e30, 1e30)
    lower = np.where(equal, upper, np.hstack([box[0], np.full(room.shape, -np.inf)])).clip(-1e30)
    flags = (_EQUALITY * equal).astype(np.int32)
    steps, duals = np.zeros((count, n)), np.zeros(upper.shape)
    broken = np.zeros((count, m), dtype=bool)
    scaled = hessians / size[:, None, None], gradients / size[:, None], normals / lengths[..., None]
    for k, program in enumerate(zip(*scaled, upper, lower, strict=True)):
        step, _, flag, details = daqp.solve(*program, flags.copy(), primal_tol=1e-9)
        if flag > 0:
            steps[k], duals[k] = step, details["lam"]
        else:
            steps[k], broken[k] = _by_priority(*program, m)
    return (
        steps,
        duals[:, n:] * size[:, None] / lengths,
        broken,
        np.asarray(duals[:, :n].any(axis=1)),
    )


def _by_priority(
    hessian: FloatArray,
    gradient: FloatArray,
    normals: FloatArray,
    upper: FloatArray,
    lower: FloatArray,
    m: int,
) -> tuple[FloatArray, np.ndarray]:
    """Return the step that breaks the last constraints first, and those that it breaks."""
    n, count = len(gradient), len(normals)
    prices = np.maximum(_FIRST_PRIORITY / _PRIORITY_RATIO ** np.arange(count), _LAST_PRIORITY)
    prices[m:] = _FIRST_PRIORITY * _PRIORITY_RATIO
    curvature = np.eye(n + count)
    curvature[:n, :n] = hessian + _FLATTEST**0.5 * np.eye(n)
    rows = np.block([[np.eye(n), np.zeros((n, count))], [normals, -np.diag(prices**-0.5)]])
    gradient = np.r_[gradient / max(np.abs(gradient).max(), 1.0), np.zeros(count)]
    found, _, flag, _ = daqp.solve(curvature, gradient, rows, upper, lower)
    if flag <= 0:
        return np.zeros(n), np.ones(m, dtype=bool)
    excess = np.abs(found[n : n + m]) * prices[:m] ** -0.5
    # Squared penalties leave a trace of the violation on the constraints that win.
    return found[:n], excess >= max(excess.max(initial=0) / _PRIORITY_RATIO**0.5, _MET)
