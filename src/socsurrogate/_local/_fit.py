"""The samples around the optimum, and the quadratic model fitted to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._expressions import Formulas
from socsurrogate._local._active_set import choose_active_set
from socsurrogate._local._evidence import Confirmation, Knot
from socsurrogate._local._frame import Frame
from socsurrogate._local._noise import History, NoiseProbe, step_noise
from socsurrogate._local._reduction import ActiveSet, Reduction
from socsurrogate._local._regression import Estimator, Samples, expand
from socsurrogate._local._sampler import Approach
from socsurrogate._local._space import Space
from socsurrogate.derivatives import (
    MAX_SAMPLES,
)

# Earlier runs more than this many radii from the centre would add more truncation than they help.
FARTHEST_USED = 3.0
# Over this many radii the fit's own Taylor series is as good as a new fit.
_TINY_MOVE = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same while an optimum is studied."""

    formulas: Formulas
    seed: int = 0
    preferred: tuple[int, ...] = ()  # inputs that should hold the constraints, if they can
    movable: bool = False  # whether the optimum may be refined; a stated one stays put


@dataclass(frozen=True, eq=False, repr=False)
class LocalFit:
    """The samples taken so far, the active set, and the reduced problem fitted to them."""

    problem: Problem
    space: Space
    rows: FloatArray  # (k, len(formulas.names))
    frame: Frame  # the coordinates of the latest samples
    terms: np.ndarray  # (n, n) mask of the Hessian entries that the samples determine
    position: FloatArray  # (n,) the optimum, in the frame
    active: ActiveSet
    designed: bool = False  # whether the rows were run to order, and more can be
    rounds: int = 0  # of samples that move inputs and disturbances together
    solution: Reduction | None = None  # None until the rows are fitted
    unprobed: Reduction | None = None  # the fit before the probes, until the first round
    bound_multipliers: Mapping[int, FloatArray] = field(default_factory=dict)
    searched: FloatArray | None = None  # the rows of the optimizer's runs
    postponed: FloatArray | None = None  # (nz,) a point of the latest round that is still to run
    borrowed: bool = False  # whether earlier runs stand in for the next round of samples
    stuck: bool = False  # whether the model fails on the way to the optimum
    # Inputs that are held because the cost ignores them, each with the most that it could matter.
    flat: Mapping[int, float] = field(default_factory=dict)
    # What the checks have found; None for one that has not been made.
    probe: NoiseProbe | None = None
    history: History | None = None
    knots: tuple[Knot, ...] | None = None
    confirmation: Confirmation | None = None
    # Set once narrow samples have misled: (nd,) the limits of the widths that replace them.
    least_widths: FloatArray | None = None
    most_widths: FloatArray | None = None

    @property
    def rough(self) -> bool:
        """Whether wide samples have replaced narrow ones."""
        return self.least_widths is not None

    @property
    def rough_disturbances(self) -> tuple[int, ...]:
        """The positions, among all variables, of the disturbances in which the plant is rough."""
        widths = () if self.least_widths is None else self.least_widths
        return tuple((self.space.n_inputs + np.flatnonzero(widths)).tolist())

    @property
    def clean(self) -> bool:
        """Whether the model has shown no noise or roughness so far."""
        return self.probe is not None and self.probe.clean and not self.rough

    @property
    def approach(self) -> Approach | None:
        """How each sample is approached, if the model depends on its history."""
        return None if self.history is None else self.history.approach

    @property
    def least_noise(self) -> FloatArray:
        """What the noise of each column is known to reach, from its steps and its history."""
        if self.probe is None:
            return np.zeros(self.rows.shape[1])
        steps = step_noise(np.vstack([self.probe.rows, self.rows]), self.probe.stepped)
        return steps if self.history is None else np.maximum(steps, self.history.left)

    @property
    def disturbance_knots(self) -> list[Knot]:
        """The knots that leave the optimum where it is, and can therefore be taken out."""
        knots, n = self.knots or (), self.space.n_inputs
        oblique = sum(one.half_jump != 0 for one in knots if one.variable < n)
        own = [replace(k, half_jump=k.half_jump * (oblique == 0)) for k in knots if k.variable >= n]
        return [one for one in own if one.half_jump.any()]

    def without_knots(self, rows: FloatArray) -> FloatArray:
        """Return rows as they would be if each disturbance had the mean of its two slopes."""
        for one in self.disturbance_knots:
            rows = rows - np.outer(np.abs(rows[:, one.variable] - one.value), one.half_jump)
        return rows

    @property
    def formulas(self) -> Formulas:
        """The cost, constraints and measurements."""
        return self.problem.formulas

    @property
    def reduction(self) -> Reduction:
        """The fitted derivatives, with the active set held."""
        assert self.solution is not None
        return self.solution

    @property
    def point(self) -> FloatArray:
        """The inputs and disturbances at which the derivatives hold."""
        values = self.reduction.expansion.values[0, : len(self.space.names)]
        return np.clip(values, self.space.lower, self.space.upper)

    def nearby(self, frame: Frame | None = None) -> tuple[FloatArray, FloatArray]:
        """Return the coordinates and the raw values of the samples that belong in the fit."""
        x = (frame or self.frame).coordinates(self.rows[:, : len(self.space.names)])
        distance = np.linalg.norm(x, axis=1)
        close = np.flatnonzero(distance <= (FARTHEST_USED if self.designed else np.inf))
        if self.designed:
            # The latest round has up to n (n + 3) runs, and all of them are needed.
            close = close[-max(MAX_SAMPLES, (x.shape[1] + 3) ** 2) :]
        used = close[np.argsort(distance[close], kind="stable")]
        used = used if self.designed else used[:MAX_SAMPLES]
        return x[used], self.without_knots(self.rows[used])


def fitted(fit: LocalFit, estimator: Estimator | None = None) -> LocalFit:
    """Fit the samples at the present position, with the present active set held."""
    x, rows = fit.nearby()
    samples = Samples(x, rows, fit.terms, fit.least_noise, fit.rough_disturbances)
    expansion = expand(
        fit.formulas, samples, fit.frame, fit.position, fit.active, fit.problem.seed, estimator
    )
    return replace(fit, solution=Reduction(fit.formulas, expansion, fit.active))


def fitted_with_active_set(fit: LocalFit) -> LocalFit:
    """Fit the samples, and find from the fit which constraints are active."""
    fit = fitted(fit)
    active = choose_active_set(
        fit.formulas,
        fit.reduction.expansion,
        fit.space,
        fit.active,
        stated=not fit.problem.movable,
        preferred=fit.problem.preferred,
    )
    return fit if active == fit.active else fitted(replace(fit, active=active))


def fitted_at(fit: LocalFit, point: FloatArray) -> LocalFit:
    """Fit the same samples at a point that differs from the last one in its inputs."""
    position = fit.frame.coordinates(point[None])[0]
    position[fit.frame.n_inputs :] = 0
    if fit.clean and np.linalg.norm(position - fit.position) < _TINY_MOVE:
        expansion, nz = fit.reduction.expansion, len(point)
        slopes = expansion.gradients[0, :nz] / fit.space.scale[:, None]
        step = np.linalg.lstsq(slopes, (point - fit.point) / fit.space.scale, rcond=None)[0]
        moved = expansion.moved(np.tile(step, (len(expansion.values), 1)))
        return replace(fit, position=position, solution=Reduction(fit.formulas, moved, fit.active))
    return fitted(replace(fit, position=position))
