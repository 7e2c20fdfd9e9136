"""What the methods and the search return."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import overload

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.digits import interval
from socsurrogate._common.tables import Figure, Table, Tabular

_INTERVAL_DIGITS = 4
CRITERIA = {
    "worst_case": "worst-case loss",
    "average": "average loss",
    "min_singular_value": "minimum singular value",
}


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Tabular):
    """A set of measurements y and the combinations c = H y to hold constant.

    Attributes
    ----------
    indices : tuple of int
        Positions among the model's measurements, sorted and counted from zero.
    names : tuple of str
        Their names.
    H : ndarray, shape (nu, size)
        The identity when size equals nu; otherwise scaled so that H Gy = Juu^½. Multiplying it
        from the left by any regular matrix changes no loss.
    setpoints : ndarray, shape (nu,), or None
        The values at which to hold c. None if the model has no `nominal`.
    condition_number : float
        Of the chosen rows of Gy, in the model's units.
    worst_case_loss, average_loss : float
        In the units of the cost. The average follows the model's `distribution`.
    loss_interval : (float, float) or None
        90 % interval of the ranked loss. None for exact matrices.
    chance_near_best : float or None
        Probability that the loss is near the best one's, given the errors of the matrices.
    pairing : tuple of (str, str), or None
        Pairs of a controlled variable and the input that should control it.
    F : ndarray, shape (size, nd), or None
        The chosen rows of the optimal sensitivity. None for a global model.
    min_singular_value : float or None
        Of the scaled gain, when that was the criterion.
    price : float or None
        The sum of the sensors' prices, when prices were given.
    spans : ndarray, shape (size,), or None
        How far each measurement varies at optimal operation, its noise included. H times these
        does not depend on the measurements' units.
    """

    indices: tuple[int, ...]
    names: tuple[str, ...]
    H: FloatArray
    setpoints: FloatArray | None
    condition_number: float
    worst_case_loss: float
    average_loss: float
    loss_interval: tuple[float, float] | None = None
    chance_near_best: float | None = None
    pairing: tuple[tuple[str, str], ...] | None = None
    F: FloatArray | None = None
    min_singular_value: float | None = None
    price: float | None = None
    spans: FloatArray | None = None

    def _title(self) -> str:
        figures = "; ".join(
            f"{label} {value:.5g}" if isinstance(value, float) else f"{label} {value}"
            for label, value in _figures(self).items()
            if value is not None
        )
        return f"Structure of {', '.join(self.names)}\n{figures[0].upper()}{figures[1:]}"

    def _table(self) -> Table:
        rows: list[list[object]] = [
            [name, *column] for name, column in zip(self.names, self.H.T.tolist(), strict=True)
        ]
        if self.setpoints is not None:
            rows.append(["setpoint", *self.setpoints.tolist()])
        return ["H", *(f"c{j + 1}" for j in range(len(self.H)))], rows


def _figures(structure: Structure) -> dict[str, object]:
    bounds, chance = structure.loss_interval, structure.chance_near_best
    return {
        "min singular value": structure.min_singular_value,
        "worst-case loss": structure.worst_case_loss,
        "average loss": structure.average_loss,
        "90 % interval": bounds and Figure(interval(*bounds, _INTERVAL_DIGITS)),
        "near best": None if chance is None else Figure(f"{100 * chance:.0f} %"),
        "price": structure.price,
        "condition": float(f"{structure.condition_number:.3g}"),
        "pairing": structure.pairing
        and ", ".join(
            f"{u} stays constant" if c == u else f"{u} controls {c}" for c, u in structure.pairing
        ),
    }


def structure_table(
    label: str, keys: Sequence[int], structures: Sequence[Structure], baseline: Structure | None
) -> Table:
    """Tabulate structures above constant inputs, without the figures that none of them has."""
    figures = [_figures(structure) for structure in structures]
    titles = figures[0] if figures else {}
    shown = [title for title in titles if any(row[title] is not None for row in figures)]
    # A line has no room for these. Each structure prints its own.
    crowded = ("pairing", "condition") if "90 % interval" in shown else ("pairing",)
    shown = [title for title in shown if title not in crowded]
    rows: list[list[object]] = [
        [key, ", ".join(structure.names), *(row[title] for title in shown)]
        for key, structure, row in zip(keys, structures, figures, strict=True)
    ]
    if baseline is not None:
        losses = {
            "worst-case loss": baseline.worst_case_loss,
            "average loss": baseline.average_loss,
        }
        rows.append([None, "constant inputs", *map(losses.get, shown)])
    return [label, "measurements", *shown], rows


class Structures(Tabular, Sequence[Structure]):
    """A sequence of the structures in the attribute `structures`."""

    structures: tuple[Structure, ...]

    def __len__(self) -> int:
        return len(self.structures)

    @overload
    def __getitem__(self, index: int) -> Structure: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Structure, ...]: ...

    def __getitem__(self, index: int | slice) -> Structure | tuple[Structure, ...]:
        return self.structures[index]


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Structures):
    """The best structures of one size, best first. It is a sequence of `Structure`.

    Attributes
    ----------
    structures : tuple of Structure
        Fewer than asked for if fewer subsets are allowed and can control the plant.
    size : int
        Measurements in each structure.
    criterion : str
        What they are ranked by.
    optimal : bool
        Whether the search finished, which proves that no subset left out is better.
    gap : float
        Zero if `optimal`. Otherwise it is proven that no subset left out has a loss below
        ``1 - gap`` times that of the last structure listed.
    baseline : Structure or None
        The losses with the inputs left exactly constant. None for a `GlobalModel`, which does not
        know the optimal inputs.
    """

    structures: tuple[Structure, ...]
    size: int
    criterion: str
    optimal: bool = True
    gap: float = 0.0
    baseline: Structure | None = field(default=None, kw_only=True)

    def _title(self) -> str:
        proof = "" if self.optimal else f" (search stopped early; gap {100 * self.gap:.3g} %)"
        criterion = CRITERIA.get(self.criterion, self.criterion)
        return f"Best structures of size {self.size} by {criterion}{proof}"

    def _table(self) -> Table:
        return structure_table("rank", range(1, len(self) + 1), self.structures, self.baseline)
