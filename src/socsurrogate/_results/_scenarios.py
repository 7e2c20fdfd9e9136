"""What re-optimizing and validating over scenarios find."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from socsurrogate._common.arrays import FloatArray
from socsurrogate._declaration import Samples
from socsurrogate._results import _scenario_display
from socsurrogate._results._blocks import Printed, as_text


@dataclass(frozen=True)
class Limit:
    """A constraint or an input's bound, and how it fares at the scenarios' optima.

    Attributes
    ----------
    text : str
        Such as ``"P2 >= 40"``.
    nominally_active : bool
        Whether it is active at the nominal optimum.
    share : float
        Of the optimized scenarios, those in which it is active.
    where : str
        The range of one disturbance that best tells where it differs from nominal; "" if it
        never does.
    noise : float or None
        The error with which the limited quantity is measured. None if none is declared.
    back_off : float or None
        How far inside the limit to keep its setpoint: twice a normal error's standard deviation,
        or the half-width of a uniform one.
    back_off_cost : float or None
        What that costs on average over the scenarios, by their multipliers.
    """

    text: str
    nominally_active: bool
    share: float
    where: str = ""
    noise: float | None = None
    back_off: float | None = None
    back_off_cost: float | None = None


@dataclass(frozen=True)
class SurrogateCheck:
    """How far a kriging model of the whole range can be trusted, by runs that it had not seen.

    Attributes
    ----------
    n_samples : int
        Runs that the model is fitted to.
    n_checks : int
        Runs of the last check, each at an optimum or a closed loop that the model predicted in a
        new scenario.
    error : float
        The 90 % limit of the model's error in an average loss, as a share of that loss, for the
        structure where it is largest. The check sets its scale.
    passed : bool
        Whether `error` is at most 0.1.
    """

    n_samples: int
    n_checks: int
    error: float
    passed: bool


@dataclass(frozen=True, eq=False, repr=False)
class RangeModel:
    """A model of the whole operating range, kept as the runs that it is fitted to.

    Pass it as `surrogate` to try other structures, sensors, noise levels or prices with no
    further run. It is saved with the result or the design that holds it.

    Attributes
    ----------
    samples : Samples
        The runs, with every output of the simulator. Their stages are "probe" at the nominal
        optimum, "near" the optima, "far" from them where poor structures settle, and "failed".
    ranges : dict of str to (float, float)
        The lowest and highest value of each disturbance that it was made for.
    calibration : (float, float)
        How many times its own standard errors the errors of its check were, near and far.
    check : SurrogateCheck
        The verdict on the losses that were last taken from it.
    simulator : str
        The name of the model that made the runs.
    fingerprint : dict of str to str
        Digests of its code, files and settings, by which a change is noticed.
    """

    samples: Samples
    ranges: dict[str, tuple[float, float]]
    calibration: tuple[float, float]
    check: SurrogateCheck
    simulator: str = ""
    fingerprint: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        ranges = ", ".join(
            f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in self.ranges.items()
        )
        return f"<RangeModel of {len(self.samples)} runs; {ranges}>"


@dataclass(frozen=True, eq=False, repr=False)
class Optima(Printed):
    """The optimum of each of n scenarios, and where the active set changes.

    Attributes
    ----------
    disturbances, inputs, measurements : dict of str to ndarray, shape (n,)
        The scenarios, and the values at their optima: NaN where none was found.
    cost : ndarray, shape (n,)
    status : tuple of str
        "optimal"; "stalled" if the search ended early at a feasible point, which is used;
        "infeasible" if no point met the constraints; "failed" if the model did not run.
    limits : tuple of Limit
        Every constraint, and the bounds that are active anywhere.
    active : ndarray of bool, shape (n, len(limits))
        The active set of each scenario.
    surrogate : SurrogateCheck or None
        Set if a kriging model stood in for the simulator.
    """

    disturbances: dict[str, FloatArray]
    inputs: dict[str, FloatArray]
    measurements: dict[str, FloatArray]
    cost: FloatArray
    status: tuple[str, ...]
    limits: tuple[Limit, ...]
    active: NDArray[np.bool_]
    surrogate: SurrogateCheck | None = None

    @property
    def found(self) -> NDArray[np.bool_]:
        """For each scenario, whether it has an optimum."""
        return np.isfinite(self.cost)

    @property
    def changed(self) -> NDArray[np.bool_]:
        """For each scenario, whether its active set differs from the nominal one."""
        nominal = np.array([limit.nominally_active for limit in self.limits], dtype=bool)
        return self.found & (self.active != nominal).any(axis=1)

    @property
    def share_changed(self) -> float:
        """Of the scenarios with an optimum, those whose active set has `changed`."""
        return float(self.changed.sum() / max(self.found.sum(), 1))

    def _blocks(self) -> list[Any]:
        return _scenario_display.optima_blocks(self)


@dataclass(frozen=True)
class Loss:
    """A loss in the units of the cost, with 90 % confidence limits.

    Attributes
    ----------
    value, low, high : float
        NaN if no scenario was solved. From one scenario the limits are infinite.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "none solved"
        return f"{self.value:.4g} ({self.low:.3g} to {self.high:.3g})"


@dataclass(frozen=True)
class Violation:
    """How often and how far a structure breaks one constraint.

    Attributes
    ----------
    scenarios : int
    largest : float
        In the units of the constraint.
    """

    scenarios: int
    largest: float


@dataclass(frozen=True, eq=False, repr=False)
class ValidatedStructure(Printed):
    """What one structure loses on the nonlinear plant, in n scenarios with k noise draws each.

    Where a constraint is violated, the loss includes the violation times the multiplier that the
    constraint has at that scenario's optimum, so that breaking it gains nothing.

    Attributes
    ----------
    label : str
    names : tuple of str
        Its measurements y.
    H, setpoints : ndarray, shapes (nu, size) and (nu,)
        The loops hold H (y + noise) at the setpoints.
    predicted_loss : float or None
        The average loss by the local or global model, if it has one.
    average, disturbance, noise : Loss
        The average loss, and its parts: the loss without noise, and what noise adds.
    worst : Loss
        The largest loss met. Its limits are those for another set of as many scenarios.
    losses : ndarray, shape (n, k)
        NaN where no steady state or no optimum was found.
    disturbance_losses : ndarray, shape (n,)
        The same without noise.
    unsolved, violated, saturated : ndarray of bool, shape (n,)
        Scenarios in which, for any draw, no stable steady state was found, a constraint is
        broken, or an input stops at a bound so that the setpoints are not met.
    violations : dict of str to Violation
        By constraint.
    sweeps : dict of str to ndarray
        The loss without noise at the values in `Validation.sweeps`.
    sweeps_violated : dict of str to ndarray of bool
        Where a constraint is broken there.
    model_error : float or None
        If a model of the range stood in for the simulator: the 90 % limit of the difference
        between `average` and the simulator's in the same scenarios. It is part of every interval.
    """

    label: str
    names: tuple[str, ...]
    H: FloatArray
    setpoints: FloatArray
    predicted_loss: float | None
    average: Loss
    disturbance: Loss
    noise: Loss
    worst: Loss
    losses: FloatArray
    disturbance_losses: FloatArray
    unsolved: NDArray[np.bool_]
    violated: NDArray[np.bool_]
    saturated: NDArray[np.bool_]
    violations: dict[str, Violation]
    sweeps: dict[str, FloatArray]
    sweeps_violated: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    model_error: float | None = None

    @property
    def feasible(self) -> bool:
        """Whether every scenario was solved within the constraints."""
        return not (self.unsolved.any() or self.violated.any())

    def _blocks(self) -> list[Any]:
        return _scenario_display.structure_blocks([self], [""])


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Printed):
    """The losses of control structures on the nonlinear plant.

    Attributes
    ----------
    structures : tuple of ValidatedStructure
        In the order given; see `ranking`.
    baseline : ValidatedStructure
        The free inputs left at their nominal values, with the active constraints held.
    optima : Optima
        The scenarios, their optima and their active sets.
    sweeps : dict of str to ndarray
        The values through which each disturbance was moved alone.
    warnings : tuple of str
    n_runs : int
        Calls of the simulator.
    range_model : RangeModel or None
        The model that stood in for the simulator, if one did.
    """

    structures: tuple[ValidatedStructure, ...]
    baseline: ValidatedStructure
    optima: Optima
    sweeps: dict[str, FloatArray]
    warnings: tuple[str, ...]
    n_runs: int
    range_model: RangeModel | None = None

    @property
    def ranking(self) -> tuple[ValidatedStructure, ...]:
        """The structures by validated average loss, the `feasible` ones first.

        Among the others, an unsolved scenario counts as the worst loss that any structure met.
        """
        worst = [one.worst.value for one in (*self.structures, self.baseline)]
        penalty = max((loss for loss in worst if np.isfinite(loss)), default=1.0)
        found = self.optima.found

        def key(one: ValidatedStructure) -> tuple[bool, float]:
            return not one.feasible, float(np.nan_to_num(one.losses[found], nan=penalty).sum())

        return tuple(sorted(self.structures, key=key))

    def details(self) -> str:
        """Return as text the parts of each loss, the sweeps, the limits and every warning."""
        return as_text(self._detail_blocks())

    def _blocks(self) -> list[Any]:
        return _scenario_display.summary_blocks(self)

    def _detail_blocks(self) -> list[Any]:
        return _scenario_display.validation_blocks(self)
