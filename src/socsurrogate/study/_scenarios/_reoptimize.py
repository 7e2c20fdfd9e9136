"""Finding each scenario's optimum by sequential quadratic programming, from a close start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.study._scenarios._line_search import line_search, restored
from socsurrogate.study._scenarios._lockstep import Evaluate, Task, run_at, together
from socsurrogate.study._scenarios._nominal import Nominal
from socsurrogate.study._scenarios._quadratic import Step, quadratic_step
from socsurrogate.study._scenarios._slopes import PRECISION, measure_slopes, step_length

_MOST_ITERATIONS = 80
_MOST_IDLE = 3  # steps in a row that gain no more than the noise
_FIRST_WAVE = 16
_MOST_TEACHERS = 400


class Optimal(NamedTuple):
    """The end of one scenario's search. Without an optimum, `values` is NaN."""

    status: str
    values: FloatArray
    slopes: FloatArray
    multipliers: FloatArray  # the constraints, then the lower and the upper bounds

    @property
    def found(self) -> bool:
        """Whether there is a point to measure losses from."""
        return self.status in ("optimal", "stalled")


def predicted_optimum(nominal: Nominal, d: FloatArray) -> FloatArray:
    """Return the local model's optimum, with every constraint linearized."""
    change = d - nominal.d
    slopes = nominal.slopes.copy()
    slopes[0] -= nominal.hessian @ nominal.optimal_moves @ change
    excess = nominal.values[nominal.g] + nominal.drift @ change
    return nominal.u + quadratic_step(nominal, nominal.u, excess, slopes, nominal.hessian).move


def reoptimize_all(nominal: Nominal, scenarios: FloatArray, evaluate: Evaluate) -> list[Optimal]:
    """Optimize the scenarios in growing waves, each started from what the earlier ones taught."""
    predicted = np.reshape([predicted_optimum(nominal, d) for d in scenarios], (-1, nominal.n))
    x = (scenarios - nominal.d) / nominal.spread
    optima: list[Optimal] = []
    while len(optima) < len(scenarios):
        wave = slice(len(optima), max(_FIRST_WAVE, 3 * len(optima)))
        known = [i for i, one in enumerate(optima) if one.status == "optimal"][:_MOST_TEACHERS]
        misses = np.array([optima[i].values[-nominal.n :] - predicted[i] for i in known])
        starts = predicted[wave] + _learned(nominal, x[known], misses, x[wave])
        tasks = zip(scenarios[wave], starts, predicted[wave], strict=True)
        optima += together((reoptimize(nominal, d, guesses) for d, *guesses in tasks), evaluate)
    return optima


def _learned(nominal: Nominal, x: FloatArray, misses: FloatArray, new: FloatArray) -> FloatArray:
    """Predict the local model's misses by ridge regression on a polynomial, where that helps."""
    best = np.zeros((len(new), nominal.n))
    if len(x) < 8 or not x.any():
        return best
    size, root = 2 * np.mean(x**2) * x.shape[1], np.linalg.cholesky(nominal.hessian)
    least = np.sum((misses @ root) ** 2) / 2
    for degree in (2, 4):
        values, vectors = np.linalg.eigh((1 + x @ x.T / size) ** degree)
        for ridge in values[-1] * np.logspace(-9, -2, 8):
            shrunk = vectors / (values + ridge)
            weights = shrunk @ (vectors.T @ misses)
            left_out = weights / np.sum(shrunk * vectors, axis=1, keepdims=True)
            if (error := np.sum((left_out @ root) ** 2)) < least:
                least, best = error, (1 + new @ x.T / size) ** degree @ weights
    return best


def _first_run(
    nominal: Nominal, d: FloatArray, guesses: Sequence[FloatArray], depth: int
) -> Task[FloatArray | None]:
    """Find a point that runs: a guess, or else one on the way from an easier scenario."""
    holding = nominal.u + nominal.holding_moves @ (d - nominal.d)
    starts = [nominal.within(u) for u in (*guesses, holding, nominal.u)]
    nudged = [nominal.within(starts[0] + share * nominal.scale) for share in (1e-4, -1e-3)]
    for u in {u.tobytes(): u for u in (starts[0], *starts[1:], *nudged)}.values():
        if (values := (yield from run_at(u, d))) is not None:
            return values
    if depth:
        halfway = (d + nominal.d) / 2
        easier = yield from reoptimize(nominal, halfway, [(starts[0] + nominal.u) / 2], depth - 1)
        for share in (2.0, 1.5, 1.0) if easier.found else ():
            u = nominal.within(nominal.u + share * (easier.values[-nominal.n :] - nominal.u))
            if (values := (yield from run_at(u, d))) is not None:
                return values
    return None


def reoptimize(
    nominal: Nominal, d: FloatArray, guesses: Sequence[FloatArray], depth: int = 1
) -> Task[Optimal]:
    """Minimize the cost at the disturbances `d`, from the first of `guesses` that runs."""
    n, g = nominal.n, nominal.g
    nothing = np.full_like(nominal.values, np.nan)
    step = Step(np.zeros(n), nominal.multipliers, np.zeros(2 * n), False)
    values = yield from _first_run(nominal, d, guesses, depth)
    if values is None:
        return Optimal("failed", nothing, nominal.slopes, np.zeros(g.stop - 1 + 2 * n))

    curvature, multipliers, slopes = _Curvature(nominal), nominal.multipliers, nominal.slopes
    if multipliers.any():
        aimed = np.zeros_like(multipliers)
        values = yield from restored(
            nominal, d, values, slopes, nominal.hessian, step, aimed, nominal.small_loss
        )
    status, restarts, idle = "stalled", 1, 0
    for iteration in range(_MOST_ITERATIONS):
        u, noise = values[-n:], nominal.cost_noise(multipliers)
        new, hessian = yield from measure_slopes(
            nominal, u, d, values, curvature.hessian, multipliers, slopes
        )
        if new is None:
            break
        slopes = new
        hessian = curvature.update(hessian, values, slopes, step, step_length(nominal, noise))
        step = quadratic_step(nominal, u, values[g], slopes, hessian)
        multipliers = multipliers if step.relaxed else step.multipliers
        tolerance = max(PRECISION * nominal.small_loss, 0.1 * n * noise)
        gain = step.move @ hessian @ step.move / 2
        # Across a released limit the curvature is only a guess until a step has measured it.
        if gain <= tolerance and (iteration or gain < 1e-6 * tolerance or _holds(nominal, step)):
            values, status = values + slopes @ step.move, "optimal"
            values[0] += gain
            values[-n:] = nominal.within(values[-n:])
            break
        better = yield from line_search(nominal, d, values, slopes, hessian, step, tolerance)
        if better is not None:
            change = better[0] - values[0] + multipliers @ (better[g] - values[g])
            values, idle = better, 0 if abs(change) > 3 * noise else idle + 1
            if idle < _MOST_IDLE:
                continue
        if gain <= 30 * tolerance:
            status = "optimal"
            break
        if not (restarts and iteration) or step.relaxed:
            break
        curvature, restarts, idle = _Curvature(nominal), restarts - 1, 0
    if not step.relaxed and (nominal.violation(values) > nominal.leeway).any():
        aimed = np.minimum(values[g], 0)
        values = yield from restored(nominal, d, values, slopes, curvature.hessian, step, aimed, 0)
    if (nominal.violation(values) > 3 * nominal.leeway).any():
        status, values = "infeasible", nothing
    values[0] += multipliers @ np.where(np.abs(values[g]) <= 3 * nominal.leeway, values[g], 0)
    return Optimal(status, values, slopes, np.concatenate([step.multipliers, step.on_bounds]))


def _holds(nominal: Nominal, step: Step) -> bool:
    """Say whether a step keeps all that is active at the nominal optimum."""
    bounds = [i + nominal.n * (side > 0) for i, side in nominal.active.pinned.items()]
    constraints = list(nominal.active.constraints)
    return bool(step.multipliers[constraints].all() and step.on_bounds[bounds].all())


class _Curvature:
    """The Hessian of the Lagrangian, learned by damped BFGS updates.

    It is kept in the coordinates of the reduced problem, where each nominally active constraint
    replaces an input. In the inputs themselves it is indefinite and changes fast.
    """

    def __init__(self, nominal: Nominal) -> None:
        self.nominal, self.hessian = nominal, nominal.hessian
        rest = [*nominal.active.free, *nominal.active.pinned]
        self.picked = [1 + i for i in nominal.active.constraints] + [i - nominal.n for i in rest]
        self.frame = nominal.slopes[self.picked]
        self.before: tuple[FloatArray, FloatArray] | None = None

    def update(
        self, hessian: FloatArray, values: FloatArray, slopes: FloatArray, step: Step, blur: float
    ) -> FloatArray:
        """Carry the Hessian to a new point, which `step` led to, and learn from the change."""
        nominal, n, frame = self.nominal, self.nominal.n, slopes[self.picked]
        carry: np.ndarray = np.eye(n)
        curved = False
        if nominal.active.constraints and 0.02 < np.linalg.det(frame @ nominal.basis) < 50:
            carry, curved = np.linalg.solve(self.frame, frame), True
            hessian, self.frame = carry.T @ hessian @ carry, frame
        if self.before is not None and not step.relaxed:
            change, pressure = values - self.before[0], step.on_bounds[n:] - step.on_bounds[:n]
            old, new = (
                at[0] + step.multipliers @ at[nominal.g] + pressure
                for at in (self.before[1], slopes)
            )
            move = np.asarray(
                np.linalg.solve(frame, change[self.picked]) if curved else change[-n:], float
            )
            hessian = _updated(hessian, move, new - old @ carry, blur)
        self.before = values, slopes
        scale = np.sqrt(np.abs(hessian.diagonal()))
        if scale.all() and np.linalg.eigvalsh(hessian / np.outer(scale, scale))[0] > 1e-13:
            self.hessian = hessian
        return self.hessian


def _updated(hessian: FloatArray, move: FloatArray, turn: FloatArray, blur: float) -> FloatArray:
    """Return the damped BFGS update, unless the move is too short to tell from the noise."""
    image = hessian @ move
    expected, measured = move @ image, move @ turn
    if expected < (blur / 2) ** 2:
        return hessian
    if measured < 0.2 * expected:
        share = 0.8 * expected / (expected - measured)
        turn, measured = share * turn + (1 - share) * image, 0.2 * expected
    return hessian - np.outer(image, image) / expected + np.outer(turn, turn) / measured
