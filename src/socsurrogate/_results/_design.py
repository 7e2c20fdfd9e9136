"""What a design is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal

from socsurrogate._common.files import PathLike
from socsurrogate._results import _design_display, _dynamics
from socsurrogate._results._blocks import Printed, as_text
from socsurrogate._results._result import Result
from socsurrogate._results._scenarios import Optima, RangeModel
from socsurrogate.control import Process, TunedLoops


@dataclass(frozen=True)
class Loop:
    """One controller at steady state. It asks its input for the move (setpoint - controlled)/gain.

    Parameters
    ----------
    input : str
        The input that it moves.
    controlled : str
        An expression, such as ``"X2"``, ``"F200/F1"`` or ``"F100 - 6.3*F2"``.
    setpoint : float
        With the back-off included.
    gain : float
        The change of `controlled` for a unit of `input`. Its sign is the controller's action. It
        is taken with the faster loops closed: those that hold limits come first.
    select : {None, "min", "max"}
        None for the input's regular loop. An override takes the smaller or the larger of its own
        move and the move so far.
    limit : str, optional
        The constraint that it keeps, for display.
    """

    input: str
    controlled: str
    setpoint: float
    gain: float
    select: Literal["min", "max"] | None = None
    _: KW_ONLY
    limit: str = ""

    def __post_init__(self) -> None:
        owner = f"The loop of {self.controlled!r} by {self.input!r}"
        if self.select not in (None, "min", "max"):
            raise ValueError(f"{owner} has select = {self.select!r}; give None, 'min' or 'max'.")
        for name in ("setpoint", "gain"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"{owner} has {name} = {value!r}; give a finite number.")
            object.__setattr__(self, name, float(value))
        if not self.gain:
            raise ValueError(f"{owner} has no gain; give one of the right sign.")


@dataclass(frozen=True, repr=False)
class Alternative(Printed):
    """One complete set of loops, and how it fares over the range.

    Attributes
    ----------
    sensors : tuple of str
        The measurements that its regular loops use, apart from limited variables that they hold.
    loops : tuple of Loop
        Input by input: the regular loop, and then the overrides in the order that they apply.
    constant : dict of str to float
        The value of each input that has no regular loop. Overrides may still move it.
    average_loss : float
        With noise and back-off, against re-optimizing with no back-off. A broken limit is charged
        at its multiplier. NaN if no scenario has a steady state.
    loss_interval : (float, float)
        Its 90 % limits, from the model's error and the number of scenarios.
    violation_share, unsolved_share : float
        Of the scenarios, those in which a limit is broken, and those with no stable steady state.
    """

    sensors: tuple[str, ...]
    loops: tuple[Loop, ...]
    constant: dict[str, float]
    average_loss: float
    loss_interval: tuple[float, float]
    violation_share: float
    unsolved_share: float

    def _blocks(self) -> list[Any]:
        return _design_display.loop_blocks(self)


@dataclass(frozen=True)
class OperatingRegion:
    """The part of the range in which the same limits are active at the optimum.

    Attributes
    ----------
    active : tuple of str
        Those constraints and bounds, such as ``"P2 >= 40"``.
    share : float
        Of the scenarios.
    centre : dict of str to float
        The disturbances of a typical scenario in it.
    """

    active: tuple[str, ...]
    share: float
    centre: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Design(Alternative):
    """Loops that keep the limits over the whole range of the disturbances, at little loss.

    Each loop asks for the move (setpoint - controlled)/gain. An input starts from its regular
    loop's move, or from the move to its constant value. Its overrides then apply in order, each
    taking the smaller or the larger move, and last its bounds. At steady state every move is zero.

    Attributes
    ----------
    sensors, loops, constant, average_loss, loss_interval, violation_share, unsolved_share
        As for `Alternative`.
    reliable : bool
        Whether the simulator confirmed the loss, and the loops settle within the limits in nearly
        every scenario. If not, `warnings` says why and what to do.
    warnings : tuple of str
    n_runs : int
        Calls of the simulator in all, without those of a result that it went on from.
    alternatives : tuple of Alternative
        The best loops for each number of sensors that gains something, from the simplest on.
    baseline : Alternative
        The free inputs left at their nominal values, the active constraints held, no overrides.
    regions : tuple of OperatingRegion
        The largest first.
    optima : Optima
        The optimum of each of some scenarios, for a map of the regions.
    bounds : dict of str to (float, float)
        Of each input.
    result : Result
        The local study that it started from.
    range_model : RangeModel or None
        None if there was no simulator, so that the local model stood in.
    remarks : tuple of str
        What the comparison of the alternatives shows, as sentences.
    constraint_noise : dict of str to float
        As it was given.
    definitions : dict of str to str
        The study's definitions, and the measurements that are expressions.
    result_runs : int
        The calls behind a result that it went on from, which come on top of `n_runs`.
    """

    reliable: bool
    warnings: tuple[str, ...]
    n_runs: int
    alternatives: tuple[Alternative, ...]
    baseline: Alternative
    regions: tuple[OperatingRegion, ...]
    optima: Optima
    bounds: dict[str, tuple[float, float]]
    result: Result
    range_model: RangeModel | None = None
    remarks: tuple[str, ...] = ()
    constraint_noise: dict[str, float] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    result_runs: int = field(default=0, kw_only=True)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def tune(
        self,
        process: Process,
        scenarios: Iterable[Mapping[str, float]] | None = None,
        *,
        tau_c: Mapping[str, float] | None = None,
    ) -> TunedLoops:
        """Tune the loops one after another by SIMC, and simulate them with their selectors.

        Parameters
        ----------
        process : control.Process
            A dynamic model of the plant, with the study's names.
        scenarios : iterable of mapping of str to float, optional
            The disturbances to step through. By default a typical scenario of each region, and
            then those that take each input near its least and its greatest optimal value.
        tau_c : mapping of str to float, optional
            Closed-loop time constants of your own, by the text of the controlled variable.

        Returns
        -------
        control.TunedLoops
            See `control.tune_loops`.
        """
        _dynamics.check_process(process, self.bounds, self.optima.disturbances)
        if scenarios is None:
            scenarios = _dynamics.telling_scenarios(self.regions, self.optima)
        options = {"constant": self.constant, "bounds": self.bounds, "tau_c": tau_c}
        return _dynamics.tuned(process, self.loops, scenarios, self.definitions, **options)

    def details(self) -> str:
        """Return as text every warning, the regions, and the loops of each alternative."""
        return as_text(self._detail_blocks())

    def save(self, path: PathLike) -> None:
        """Write the whole design as versioned JSON."""
        from socsurrogate import io

        io.save_design(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Design:
        """Read a design that `save` or ``socsurrogate design --json`` wrote."""
        from socsurrogate import io

        return io.load_design(path)

    def _blocks(self) -> list[Any]:
        return _design_display.summary_blocks(self)

    def _detail_blocks(self) -> list[Any]:
        return _design_display.detail_blocks(self)
