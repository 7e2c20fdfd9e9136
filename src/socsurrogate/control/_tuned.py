"""What `tune_loops` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

from socsurrogate._common.tables import WIDTH, Table, filled, html_table, text_table
from socsurrogate.control._loops import Loop
from socsurrogate.control._process import Process
from socsurrogate.control._trajectory import Trajectory
from socsurrogate.control._tuning import DelayModel


@dataclass(frozen=True)
class Configuration:
    """One position of the selectors.

    Attributes
    ----------
    acting : tuple of int
        Positions of the loops that are in charge of their inputs.
    description : str
        The overrides that act and the inputs at a bound, or "regular".
    scenarios : tuple of int
        Positions in `TunedLoops.steady_states` at which it occurs. An override that acts in none
        is judged on the process at its nominal point.
    pole : complex
        The rightmost pole of the closed loop at any of them.
    stable : bool
    """

    acting: tuple[int, ...]
    description: str
    scenarios: tuple[int, ...]
    pole: complex
    stable: bool


@dataclass(frozen=True, eq=False, repr=False)
class TunedLoops:
    """Loops with settings, and how they fare.

    Attributes
    ----------
    loops : tuple of Loop
        In the order given.
    process : Process
        With the controlled variables, the bounds and the constant inputs, at its nominal steady
        state. Pass it to `simulate` with `loops` for trials of your own.
    order : tuple of int
        The order in which the loops were closed, which is the one to commission them in.
    models : tuple of DelayModel
        What each loop was tuned on: the plant with the earlier loops closed.
    tau_c : tuple of float
        Each loop's closed-loop time constant.
    configurations : tuple of Configuration
    steady_states : tuple of dict of str to float, or None
        Every variable at the nominal point and then in each scenario. None where no steady state
        was found.
    trajectory : Trajectory or None
        The steps through all of them and back to the nominal point. None if it was not simulated,
        or failed.
    stable : bool
        Whether every steady state exists, is stable, and was reached in the simulation.
    warnings : tuple of str
    """

    loops: tuple[Loop, ...]
    process: Process
    order: tuple[int, ...]
    models: tuple[DelayModel, ...]
    tau_c: tuple[float, ...]
    configurations: tuple[Configuration, ...]
    steady_states: tuple[Mapping[str, float] | None, ...]
    trajectory: Trajectory | None
    stable: bool
    warnings: tuple[str, ...]

    def _tables(self) -> tuple[Table, Table]:
        loops: list[list[object]] = [
            [
                *(loop.input, loop.controlled, loop.setpoint, loop.select),
                *(loop.settings.kc, loop.settings.ki, self.tau_c[i], self.order.index(i) + 1),
            ]
            for i, loop in enumerate(self.loops)
        ]
        configurations: list[list[object]] = [
            [
                *(one.description, len(one.scenarios), "yes" if one.stable else "NO"),
                -1 / one.pole.real if one.stable else None,
            ]
            for one in self.configurations
        ]
        return (
            (["input", "controlled", "setpoint", "select", "kc", "ki", "tau_c", "order"], loops),
            (["configuration", "scenarios", "stable", "time constant"], configurations),
        )

    def _sentences(self) -> list[str]:
        return [*self.warnings, f"These loops are {'stable' if self.stable else 'NOT stable'}."]

    def __repr__(self) -> str:
        tables = (text_table(*table, WIDTH) for table in self._tables())
        return "\n\n".join([*tables, filled(*self._sentences())])

    def _repr_html_(self) -> str:
        tables = "".join(html_table(*table) for table in self._tables())
        return tables + "".join(f"<p>{escape(text)}</p>" for text in self._sentences())
