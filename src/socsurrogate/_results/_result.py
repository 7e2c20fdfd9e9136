"""What a study finds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.files import PathLike
from socsurrogate._declaration import Samples
from socsurrogate._results import _display
from socsurrogate._results._blocks import Printed, as_text
from socsurrogate._results._checks import Checks
from socsurrogate._results._recommendation import recommendation
from socsurrogate._results._scenarios import Optima, RangeModel, Validation
from socsurrogate.soc import GlobalModel, LocalModel, Ranking, Structure, constant_inputs


@dataclass(frozen=True, repr=False)
class Optimum(Printed):
    """The nominal operating point.

    Attributes
    ----------
    inputs, disturbances, outputs : dict of str to float
        The values there. `outputs` holds the measurements and every output that the study uses.
    cost : float
        The cost there.
    active : tuple of str
        Names of the variables that lie on a bound or constraint, to be controlled there.
    multipliers : dict of str to float
        For each active bound or constraint, such as ``"X2 >= 35.5"``, what backing off from it
        costs per unit. None where the samples do not show it.
    held_by : dict of str to str
        For each active output constraint, the input that it replaces in the local model. A
        structure's `pairing` says which input should control it.
    solver : str
        "ipopt" or "scipy", "journal" for one that earlier runs showed, or "" for one that the user
        stated.
    message : str
        How the point was found.
    cost_error : float or None
        The standard error of `cost`, with the simulator's noise and history counted in full.
    flat : tuple of str
        Inputs that change neither the cost nor an active constraint, and are left constant.
    """

    inputs: dict[str, float]
    cost: float
    active: tuple[str, ...] = ()
    multipliers: dict[str, float | None] = field(default_factory=dict)
    disturbances: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    held_by: dict[str, str] = field(default_factory=dict)
    solver: str = ""
    message: str = ""
    cost_error: float | None = field(default=None, kw_only=True)
    flat: tuple[str, ...] = field(default=(), kw_only=True)

    def _blocks(self) -> list[Any]:
        return _display.optimum_blocks(self, {})


@dataclass(frozen=True, eq=False)
class MatrixErrors:
    """Standard errors of a local model's matrices, from noise and truncation together.

    Attributes
    ----------
    Gy, Gyd, Juu, Jud : ndarray
        Shapes (ny, nu), (ny, nd), (nu, nu) and (nu, nd).
    """

    Gy: FloatArray
    Gyd: FloatArray
    Juu: FloatArray
    Jud: FloatArray


@dataclass(frozen=True, eq=False)
class OpenLoopGains:
    """Steady-state gains at the optimum with no loop closed, for pairing and tuning.

    Attributes
    ----------
    inputs, constraints, measurements : tuple of str
        The inputs that lie on no bound, the variables of the active output constraints, and the
        candidate measurements.
    to_constraints, to_measurements : ndarray
        Shapes (constraints, inputs) and (measurements, inputs).
    spread, saturation : tuple of float
        For each of `inputs`, by the local model: how far its optimum moves with the disturbances,
        as a standard deviation, and the chance that it reaches a bound.
    """

    inputs: tuple[str, ...]
    constraints: tuple[str, ...]
    measurements: tuple[str, ...]
    to_constraints: FloatArray
    to_measurements: FloatArray
    spread: tuple[float, ...] = ()
    saturation: tuple[float, ...] = ()

    def of(self, structure: Structure) -> FloatArray:
        """Return the square gain to a structure's controlled variables, then the constraints."""
        rows = [self.measurements.index(name) for name in structure.names]
        return np.vstack([structure.H @ self.to_measurements[rows], self.to_constraints])


@dataclass(frozen=True)
class NewtonStep:
    """Where the derivatives say that the optimum lies.

    Attributes
    ----------
    step, error : dict of str to float
        The move of each input from the nominal point, and its standard error.
    optimum : dict of str to float
        The inputs after the move.
    cost : float
        What the nominal point loses by not making the move.
    significant : bool
        Whether the move stands out from its error.
    """

    step: dict[str, float]
    error: dict[str, float]
    optimum: dict[str, float]
    cost: float
    significant: bool


@dataclass(frozen=True, eq=False)
class SearchHistory:
    """The optimizer's runs, in order.

    Attributes
    ----------
    cost, violation : ndarray, shape (n,)
        The cost and the largest constraint violation of each run; NaN for a failed run.
    """

    cost: FloatArray
    violation: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Result(Printed):
    """The ranked control structures of a study, and how far they can be trusted.

    Attributes
    ----------
    optimum : Optimum
        The nominal optimum and what is active there.
    local_model : soc.LocalModel or None
        The problem that remains with the active constraints held; None if they use up every input.
    rankings : dict of int to soc.Ranking
        The best structures of each size.
    reliable : bool
        Whether the samples settle the choice. If not, `warnings` says why and what to do.
    warnings : tuple of str
        Everything that the user should know, as sentences.
    n_runs : int
        Calls of the simulator. Runs replayed from a journal are not calls.
    ties : dict of int to tuple
        For each size, the measurement names of the structures that tie with the best one.
    errors : MatrixErrors or None
        Standard errors of the local model.
    newton_step : NewtonStep or None
        The check that the optimum is stationary.
    samples : Samples or None
        Every run behind the optimum and the local model, with its status. The runs of a
        validation, of the global method and of a `tight_model` are only counted, in `n_runs`.
    search : SearchHistory or None
        The optimizer's progress, if it ran.
    name : str
        The study's name.
    units : dict of str to str
        The units that were declared, by variable.
    global_model : soc.GlobalModel or None
        What `rankings` come from, if the global method was used.
    optima : Optima or None
        The scenarios behind `global_model`, with their active sets.
    validation : Validation or None
        The best structures' losses on the nonlinear plant, if they were asked for.
    open_loop_gains : OpenLoopGains or None
        The gains behind each structure's pairing.
    checks : Checks or None
        What the runs that test the local model found. None unless a model was sampled.
    range_model : RangeModel or None
        The model of the whole range, if ``surrogate`` was asked for. Later steps go on from it.
    near_limits : tuple of str
        Inactive limits that the local model's optimum reaches within the disturbances' magnitudes.
    scenario_warnings : tuple of str
        Those of `warnings` that the global method or a validation added.
    """

    optimum: Optimum
    local_model: LocalModel | None
    rankings: dict[int, Ranking]
    reliable: bool
    warnings: tuple[str, ...]
    n_runs: int
    ties: dict[int, tuple[tuple[str, ...], ...]] = field(default_factory=dict)
    errors: MatrixErrors | None = None
    newton_step: NewtonStep | None = None
    samples: Samples | None = None
    search: SearchHistory | None = None
    name: str = ""
    units: dict[str, str] = field(default_factory=dict)
    global_model: GlobalModel | None = None
    optima: Optima | None = None
    validation: Validation | None = None
    open_loop_gains: OpenLoopGains | None = None
    checks: Checks | None = field(default=None, kw_only=True)
    range_model: RangeModel | None = field(default=None, kw_only=True)
    near_limits: tuple[str, ...] = ()
    scenario_warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def recommendation(self) -> str:
        """What to control, in a sentence or two."""
        return recommendation(self)

    @property
    def baseline(self) -> Structure | None:
        """The losses with the free inputs left exactly constant; None if there are none.

        With the global method they are at their best constant values, as its setpoints are.
        """
        if self.local_model is None:
            return None
        if self.global_model is None or self.optima is None:
            return constant_inputs(self.local_model)
        optimal = [self.optima.inputs[name][self.optima.found] for name in self.local_model.inputs]
        return constant_inputs(self.global_model, np.column_stack(optimal))

    def details(self) -> str:
        """Return as text all that printing the result leaves out.

        That is every warning and ranking, the best H of each size, and any validation.
        """
        return as_text(self._detail_blocks())

    def save(self, path: PathLike) -> None:
        """Write the whole result as versioned JSON."""
        from socsurrogate import io

        io.save_result(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Read a result that `save` or ``socsurrogate run --json`` wrote."""
        from socsurrogate import io

        return io.load_result(path)

    def _blocks(self) -> list[Any]:
        return _display.summary_blocks(self)

    def _detail_blocks(self) -> list[Any]:
        return _display.detail_blocks(self)
