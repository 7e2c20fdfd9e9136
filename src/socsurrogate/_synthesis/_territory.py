"""What a design is made for: scenarios with their optima, the sensors, and the limits' back-off."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from socsurrogate._common.arrays import FloatArray
from socsurrogate._operating_range import (
    FAR,
    NEAR,
    Atlas,
    ControlLaw,
    Losses,
    Nominal,
    RangeOptima,
    RunsFailed,
    constant_inputs,
)

# With normal noise no back-off is safe. It is set for this share of scenarios to break a limit,
# and never below two standard deviations.
_TOLERATED, _LEAST_DEVIATIONS = 0.003, 2.0
# A law is left to the chart of poor structures if it loses this share of what constant inputs do,
# or if this share of its steady states lies off the other chart.
_POOR, _OFF_CHART = 0.3, 0.2


@dataclass(frozen=True, eq=False)
class Sensing:
    """How the nv values are read."""

    noise: FloatArray  # (nv,), the size of each reading's error
    normal: bool  # whether those are standard deviations, or else half-widths
    input_columns: np.ndarray  # (n,), the value by which a loop reads each input
    comparable: np.ndarray  # (nv, nv), the pairs of measurements whose ratio means something
    allowed: np.ndarray  # (nv,), the measurements that economic loops may use


@dataclass(frozen=True, eq=False)
class Territory:
    """k scenarios on a model of the range."""

    atlas: Atlas
    sensing: Sensing
    optima: RangeOptima
    errors: FloatArray  # (k, draws, nv)
    deviations: float  # the back-off, in units of the noise

    @classmethod
    def of(cls, atlas: Atlas, sensing: Sensing, d: FloatArray, errors: FloatArray) -> Territory:
        """Optimize the scenarios `d`, and choose the back-off from how often limits are active."""
        optima = atlas.optimize(d)
        if not optima.found.any():
            raise RunsFailed(
                f"None of the {len(d)} scenarios has a point that runs and meets the constraints.",
                "Check the magnitudes, and give bounds to the disturbances.",
            )
        nominal = atlas.nominal
        active = optima.multipliers[optima.found, : len(nominal.equality)] != 0
        exposure = max(active.mean(axis=0) @ (sensing.noise[nominal.g] > 0), _TOLERATED * 2)
        deviations = max(-float(ndtri(_TOLERATED / exposure)), _LEAST_DEVIATIONS)
        return cls(atlas, sensing, optima, errors, deviations if sensing.normal else 1.0)

    def first(self, count: int) -> Territory:
        """Return the first scenarios, which in a Sobol sequence are spread as evenly as all."""
        rows = np.arange(min(count, len(self.errors)))
        return replace(self, optima=self.optima.take(rows), errors=self.errors[rows])

    @property
    def nominal(self) -> Nominal:
        """The nominal optimum."""
        return self.atlas.nominal

    def losses(self, law: ControlLaw, persist: bool = True) -> Losses:
        """Close a law's loops, on the chart near the optima unless it is a poor one."""
        found = self.atlas.losses(law, self.optima, self.errors, NEAR, persist=False)
        off_chart = found.states.outside.mean() > _OFF_CHART
        # Only a narrow valley, which needs measured coordinates, is too much for one chart.
        valley = FAR in self.atlas.charts and self.atlas.charts[NEAR].follows_valley
        poor = FAR in self.atlas.charts and (
            off_chart or (valley and not found.average < self.poor)
        )
        if poor and self.atlas.tier_of(law) == FAR:
            return self.atlas.losses(law, self.optima, self.errors, FAR, persist)
        return (
            self.atlas.losses(law, self.optima, self.errors, NEAR)
            if persist and not found.states.solved.all()
            else found
        )

    @cached_property
    def poor(self) -> float:
        """The loss from which a law counts as a poor one."""
        law = constant_inputs(self.nominal)
        return _POOR * abs(
            np.nan_to_num(self.atlas.losses(law, self.optima, self.errors, persist=False).average)
        )

    @cached_property
    def back_off(self) -> FloatArray:
        """How far inside a limit to hold each value, shape (nv,)."""
        back_off = self.deviations * self.sensing.noise
        back_off[self.nominal.g] *= ~self.nominal.equality
        return back_off

    @cached_property
    def feasible(self) -> RangeOptima:
        """The optima that were found."""
        return self.optima.take(np.flatnonzero(self.optima.found))

    @cached_property
    def active(self) -> np.ndarray:
        """For each `feasible` optimum, whether each constraint, lower and upper bound is active."""
        active = self.feasible.multipliers != 0
        active[:, np.flatnonzero(self.nominal.equality)] = True
        active[:, list(self.nominal.active.held)] = False
        return active

    @cached_property
    def to_coordinates(self) -> FloatArray:
        """The slopes (k, n, n) of the coordinates in the inputs, at the `feasible` optima."""
        return (
            np.linalg.pinv(self.feasible.slopes[:, -self.nominal.n :] / self.nominal.scale[:, None])
            / self.nominal.scale
        )

    @cached_property
    def slopes(self) -> FloatArray:
        """The slopes (k, nv, n) of the values in the inputs there."""
        return self.feasible.slopes @ self.to_coordinates

    @cached_property
    def hessians(self) -> FloatArray:
        """The Hessians (k, n, n) of the Lagrangian in the inputs there."""
        return self.to_coordinates.swapaxes(1, 2) @ self.feasible.hessians @ self.to_coordinates

    @cached_property
    def travel(self) -> FloatArray:
        """How far each input usually moves, or could at little cost: (n,)."""
        nominal = self.nominal
        cheap = np.sqrt(nominal.large_loss / nominal.hessian.diagonal())
        return np.hypot(self.feasible.values[:, -nominal.n :].std(axis=0), cheap)

    @cached_property
    def spread(self) -> FloatArray:
        """How far each value moves with the optimum and the inputs' usual moves: (nv,)."""
        by_inputs = np.linalg.norm(self.nominal.slopes * self.travel, axis=1)
        return np.maximum(self.feasible.values.std(axis=0), 0.1 * by_inputs) + 1e-300
