"""The trust-region search from one starting run."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate.surropt._failures import nearest_wall
from socsurrogate.surropt._geometry import blind_directions, model_rows, point_along
from socsurrogate.surropt._model import LocalModel
from socsurrogate.surropt._noise import measure_noise
from socsurrogate.surropt._runs import Runs
from socsurrogate.surropt._settings import Settings
from socsurrogate.surropt._subproblem import Step, Subproblem
from socsurrogate.surropt._surrogate import Hyperparameters

T = TypeVar("T")
# A stage yields batches of points in the unit cube, and resumes once they are among the runs.
Stage: TypeAlias = Generator[FloatArray, None, T]

SMALLEST_RADIUS = 1e-10
_LARGEST_RADIUS = 0.5
_POOR, _GOOD = 0.1, 0.7
_GROWTH = 2.0
_KEEP = 0.5
_FLOOR = 0.3
_PEN = 1.5
_GEO = 0.5
_NOISE_WIDTHS = 3.0
_DEFAULT_CONSTRAINT_TOLERANCE = 1e-6


class LocalSearch:
    """Descend from run `centre` until a check on fresh, close runs finds no further gain."""

    def __init__(
        self, runs: Runs, settings: Settings, rng: np.random.Generator, centre: int
    ) -> None:
        self.runs, self.settings, self.rng, self.centre = runs, settings, rng, centre
        self.radius = settings.initial_radius
        q = 1 + runs.n_constraints
        self.noise = np.zeros(q)
        self.blocked = False
        self.outcome = ""
        self.hyperparameters = Hyperparameters.initial(q + 1, runs.n_inputs)
        self.spans = np.ones(q)  # how much each output changes over a tenth of the box
        self.multipliers = np.zeros(q - 1)
        self._penalties = np.zeros(q - 1)
        self._caution = _FLOOR
        self._noise_measured_at: FloatArray | None = None
        self._restoring_steps = 0
        self._restoring_scales = np.ones(q - 1)
        self._converged_in_a_row = 0
        self._downhill = np.zeros(runs.n_inputs)

    @property
    def point(self) -> FloatArray:
        """Return the centre of the trust region."""
        return self.runs.points[self.centre]

    @property
    def tolerance(self) -> FloatArray:
        """Return the violation up to which each constraint counts as met."""
        spans = self.spans[1:]
        limit = self.settings.constraint_tolerance or np.maximum(
            _DEFAULT_CONSTRAINT_TOLERANCE * np.minimum(1.0, spans), 1e-13 * spans
        )
        return np.maximum(limit, _NOISE_WIDTHS * self.noise[1:])

    @property
    def cost_noise(self) -> float:
        """Return the noise of the cost, with that of the constraints at their prices."""
        return float(np.linalg.norm(self.noise * np.append(1.0, self.multipliers)))

    @property
    def least_gain(self) -> float:
        """Return the fall in cost that is not worth a run."""
        cost, span = abs(self.runs.outputs[self.centre, 0]), self.spans[0]
        size = max(min(cost, 10 * span), 1e-6 * span)
        return max(self.settings.termination_tolerance * size, 1e-14 * cost, self.cost_noise / 4)

    def is_feasible(self, row: int) -> bool:
        """Say whether a run meets every constraint within its tolerance."""
        return bool((self.runs.violations(self.runs.outputs[row]) <= self.tolerance).all())

    def run(self) -> Stage[str]:
        """Search, and return "converged", "blocked", "infeasible" or "failed"."""
        checked = None
        while True:
            if not (yield from self._descend()):
                return "failed"
            if checked is not None and not self._gained_since(checked):
                if self.blocked and (yield from self._leap()):
                    continue
                if not self.is_feasible(self.centre):
                    return "infeasible"
                return "blocked" if self.blocked else "converged"
            checked = self.centre
            yield from self._measure_noise()
            radius = max(min(self.settings.refinement_tolerance, self.radius), 1e-7)
            radius = max(radius, self._noise_radius())
            yield from self._look_around(radius, self.runs.n_inputs)
            self.radius = min(max(self.radius, 10 * radius), _LARGEST_RADIUS)

    def _gained_since(self, row: int) -> bool:
        before, now = self.runs.outputs[[row, self.centre]]
        if not self.is_feasible(self.centre):
            old, new = self.runs.violations(np.array([before, now])) @ (1 / self._restoring_scales)
            return bool(new < 0.99 * old)
        return not self.is_feasible(row) or before[0] - now[0] > 10 * self.least_gain

    def _noise_radius(self) -> float:
        """Return the distance over which differences stand well clear of the noise."""
        sizes = np.append(1.0, np.abs(self.multipliers)) @ self.spans
        return float(min(0.3 * np.sqrt(self.cost_noise / sizes), 0.05))

    def _measure_noise(self) -> Stage[None]:
        last = self._noise_measured_at
        if last is not None and (not self.noise.any() or np.abs(last - self.point).max() < 0.02):
            return
        self._noise_measured_at = self.point
        d = self.runs.n_inputs
        length = 3e-5
        line = self.rng.uniform(0.3, 1.0, d) * np.where(self.point < 0.5, length, -length)
        noise = yield from measure_noise(self.runs, self.centre, line, 1e-10 * self.spans)
        if noise is not None:
            self.noise = np.where(noise > 1e-11 * self.spans, noise, 0.0)

    def _look_around(self, radius: float, most: int) -> Stage[bool]:
        """Run up to `most` points in the directions the model is blind in; False if none."""
        directions = blind_directions(self.runs, self.centre, radius)[:most]
        points = [point_along(self.runs, self.point, u, radius, self._downhill) for u in directions]
        if points := [point for point in points if not self.runs.has(point)]:
            yield np.array(points)
        return bool(points)

    def fit(self, centre: int, hyperparameters: Hyperparameters) -> LocalModel | None:
        """Fit the runs around run `centre`, if they span the space."""
        rows = model_rows(self.runs, centre, self.radius)
        if rows is None:
            return None
        return LocalModel(
            self.runs.points[rows],
            self.runs.outputs[rows],
            self.noise,
            self.multipliers,
            hyperparameters,
        )

    def _model(self) -> Stage[LocalModel | None]:
        """Fit a model, first making the runs that it lacks; None if they all fail."""
        radius = self.radius
        while (model := self.fit(self.centre, self.hyperparameters)) is None:
            if radius < 1e-6:
                return None
            yield from self._look_around(radius, self.runs.n_inputs)
            radius *= 0.6
        spans = model.variation(0.1)
        self.spans = np.where(spans > 0, spans, np.abs(self.runs.outputs[self.centre]) + 1e-100)
        self._downhill = -model.at(self.point)[1][0]
        return model

    def _step(
        self, model: LocalModel, radius: float, heed_failures: bool
    ) -> tuple[Step, FloatArray]:
        """Solve the subproblem; return the step and the weights of the merit that judges it."""
        scales = np.maximum(model.variation(radius), self.spans * 1e-12)
        if self._restoring_steps > 2 * self.runs.n_inputs + 5:
            # Weights that kept changing could trade one violation for another for ever.
            scales[1:] = self._restoring_scales * (scales[1:] / self._restoring_scales).max()
        wall = nearest_wall(self.runs, self.point, radius) if heed_failures else None
        problem = Subproblem(model, radius, scales, self.runs.is_equality, wall)
        step = problem.solve(self.settings.solver)
        if step.restoring and not self.is_feasible(self.centre):
            self._restoring_scales = scales[1:]
            self._restoring_steps += 1
            return step, np.append(0.0, 1 / scales[1:])
        self._restoring_steps = 0
        self.multipliers = step.multipliers
        wanted = np.maximum(_PEN * np.abs(step.multipliers), self._caution * scales[0] / scales[1:])
        self._penalties = wanted
        here = model.at(self.point)[0]
        repaired = self._penalties @ (
            self.runs.violations(here) - self.runs.violations(step.outputs)
        )
        rise = step.outputs[0] - here[0]
        if 0 < repaired < 1.5 * rise and not self.is_feasible(self.centre):
            self._penalties *= 1.5 * rise / repaired
        return step, np.append(1.0, self._penalties)

    def _merit(self, outputs: FloatArray, weights: FloatArray) -> FloatArray:
        return weights[0] * outputs[..., 0] + self.runs.violations(outputs) @ weights[1:]

    def _try(self, step: Step, weights: FloatArray) -> Stage[tuple[int, float]]:
        """Run a step; return the best new run and its merit, which is inf if all failed."""
        first = len(self.runs)
        yield self._with_companions(step.point)
        rows = self.runs.usable
        rows = rows[rows >= first]
        if not len(rows):
            return self.centre, np.inf
        merits = self._merit(self.runs.outputs[rows], weights)
        return int(rows[merits.argmin()]), float(merits.min())

    def _with_companions(self, point: FloatArray) -> FloatArray:
        """Fill a batch for idle workers with runs that sharpen the next model."""
        spare = (self.settings.batch_size or 1) - 1
        if not spare:
            return point[None]
        d = self.runs.n_inputs
        length = max(np.abs(point - self.point).max(), self._noise_radius()) / 2
        directions = np.vstack(
            [np.linalg.qr(self.rng.normal(size=(d, d)))[0] for _ in range(-(-spare // d))]
        )
        others = [point_along(self.runs, point, u, length, self._downhill) for u in directions]
        return np.array([point, *others[:spare]])

    def _descend(self) -> Stage[bool]:
        """Take steps until the model promises too little; False if no model can be built."""
        setbacks = stumbles = 0
        while self.radius > max(SMALLEST_RADIUS, self._noise_radius() / 30):
            model = yield from self._model()
            if model is None:
                return False
            # A lone failure may be chance, so after some good runs the wall is put to the test.
            step, weights = self._step(model, self.radius, self._converged_in_a_row % 4 != 3)
            self.blocked = step.blocked
            here = float(self._merit(model.at(self.point)[0], weights))
            promised = here - float(self._merit(step.outputs, weights))
            length = float(np.abs(step.point - self.point).max())
            if weights[0]:
                spent = promised <= self.least_gain and self.is_feasible(self.centre)
            else:
                spent = promised <= 1e-4 * here * min(1.0, 10 * self.radius)
            if not step.solved and length < 0.1 * self.radius and (stumbles := stumbles + 1) < 4:
                self.radius *= self.settings.second_contraction
                continue
            if spent or promised <= 0 or self.runs.has(step.point):
                if not spent and self.runs.has(step.point) and length > SMALLEST_RADIUS:
                    self.radius = length * self.settings.first_contraction
                    continue
                return True

            stumbles = 0
            row, merit = yield from self._try(step, weights)
            if np.isinf(merit):
                self._converged_in_a_row = 0
                self.radius = min(self.radius, 2 * length) * 0.8
                self.blocked = True
                continue
            self._converged_in_a_row += 1
            blur = float(np.linalg.norm(weights * self.noise))
            ratio = (here - merit + blur) / (promised + blur)
            if ratio > 0 and (merit < here or self.is_feasible(row)):
                self.centre = row
            if ratio >= _POOR and merit < here:
                setbacks = 0
                growth = _GROWTH if ratio >= _GOOD else 1.0
                self.radius = min(max(_KEEP * self.radius, growth * length), _LARGEST_RADIUS)
                continue
            setbacks += 1
            if setbacks >= 3 and self.radius < 1e-3 and self._noise_measured_at is None:
                return True
            radius = min(self.radius, max(2 * length, 0.1 * self.radius))
            if (yield from self._look_around(_GEO * radius, self.settings.batch_size or 1)):
                self.radius = radius * 0.9
            elif setbacks == 1:
                self.radius = radius * self.settings.first_contraction
            else:
                self.radius = radius * self.settings.second_contraction
        return True

    def _leap(self) -> Stage[bool]:
        """Try to step over a patch of failures; True if that found a better run."""
        for radius in (0.01, 0.05, 0.15, 0.3, 0.6):
            self.radius = radius
            model = self.fit(self.centre, self.hyperparameters)
            if model is None:
                break
            step, weights = self._step(model, radius, heed_failures=False)
            if not self.runs.has(step.point):
                here = float(self._merit(self.runs.outputs[self.centre], weights))
                row, merit = yield from self._try(step, weights)
                if merit < here - 10 * self.least_gain * weights[0]:
                    self.centre = row
                    return True
        return False
