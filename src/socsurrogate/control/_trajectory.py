"""What a simulation returns."""

from collections.abc import Mapping
from dataclasses import dataclass

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import suggestion
from socsurrogate._common.tables import WIDTH, filled, html_table, text_table


@dataclass(frozen=True)
class Period:
    """The time between two scheduled changes.

    Attributes
    ----------
    start, end : float
    values : dict of str to float
        Every variable at the end, before the next change.
    loss : float or None
        The cost at the end less the optimal cost.
    integrated_loss : float or None
        The integral of that difference over the period.
    """

    start: float
    end: float
    values: Mapping[str, float]
    loss: float | None
    integrated_loss: float | None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The course of a simulation. ``trajectory[name]`` is any variable's true value over time.

    Attributes
    ----------
    time : ndarray, shape (points,)
        At the instant of a change, the other fields hold the values after it.
    states : ndarray, shape (points, states)
    variables, inputs, controlled : dict of str to ndarray, shape (points,)
        All variables, the inputs, and those that a controller holds or limits.
    setpoints : dict of str to ndarray, shape (points,)
        Of the variables that are held.
    cost, loss : ndarray, shape (points,), or None
        The cost if the process names one, and its excess if the optimal cost was given.
    integrated_cost, integrated_loss : float or None
        Their integrals, computed by the solver rather than from the recorded points.
    periods : tuple of Period
    warnings : tuple of str
        Inputs that end a period at a limit, where a setpoint may be out of reach.
    """

    time: FloatArray
    states: FloatArray
    variables: Mapping[str, FloatArray]
    inputs: Mapping[str, FloatArray]
    controlled: Mapping[str, FloatArray]
    setpoints: Mapping[str, FloatArray]
    cost: FloatArray | None
    loss: FloatArray | None
    integrated_cost: float | None
    integrated_loss: float | None
    periods: tuple[Period, ...]
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> FloatArray:
        if name not in self.variables:
            raise KeyError(f"There is no variable {name!r}. {suggestion(name, self.variables)}")
        return self.variables[name]

    def _table(self) -> tuple[list[str], list[list[object]]]:
        names = list({**self.inputs, **self.controlled})
        losses = [] if self.loss is None else ["loss", "integrated_loss"]
        rows: list[list[object]] = [
            [p.start, p.end, *(p.values[n] for n in names), *(getattr(p, n) for n in losses)]
            for p in self.periods
        ]
        return ["from", "to", *names, *(name.replace("_", " ") for name in losses)], rows

    def __repr__(self) -> str:
        table = text_table(*self._table(), WIDTH)
        return filled("At the end of each period:", table, *self.warnings)

    def _repr_html_(self) -> str:
        notes = (
            html_table(["Warnings"], [[text] for text in self.warnings]) if self.warnings else ""
        )
        return html_table(*self._table()) + notes
