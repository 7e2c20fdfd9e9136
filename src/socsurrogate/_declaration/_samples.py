"""A table of runs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from socsurrogate._common.arrays import FloatArray, read_only
from socsurrogate._common.names import check_choice, listing

STATUSES = ("converged", "warning", "failed", "timeout", "crashed")


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """A table with one row for each run of a plant model.

    Parameters
    ----------
    columns : mapping of str to array_like, shape (n,)
        The values of each variable. NaN marks a missing value.
    status : sequence of str, optional
        For each row "converged", "warning", "failed", "timeout" or "crashed". The outputs of
        the last three kinds are never used. By default every row has converged.
    rows : sequence of int, optional
        The number by which messages name each row. By default they count from 1.
    source : str, optional
        Where the table came from, for messages.
    messages : sequence of str, optional
        What the simulator said of each run.
    stages : sequence of str, optional
        The step of the study that asked for each run.
    notes : sequence of str, optional
        Remarks on how the table was read, which are repeated among a result's warnings.
    units : mapping of str to str, optional
        By column.
    problems : mapping of str to str, optional
        For each column that could not be read, the error to raise if a study needs it.
    """

    columns: Mapping[str, FloatArray]
    status: Sequence[str] | None = None
    rows: Sequence[int] | None = None
    source: str = "the samples"
    _: KW_ONLY
    messages: Sequence[str] | None = None
    stages: Sequence[str] | None = None
    notes: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        columns = {}
        for name, values in self.columns.items():
            try:
                columns[name] = read_only(values)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Column {name!r} of {self.source} must hold numbers only: {error}"
                ) from None
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "notes", tuple(self.notes))
        for name, values in columns.items():
            if values.ndim != 1 or len(values) != len(self):
                raise ValueError(
                    f"Column {name!r} of {self.source} has shape {values.shape}; every column "
                    f"needs one value for each of the {len(self)} rows."
                )
        for label in ("status", "rows", "messages", "stages"):
            if (entries := getattr(self, label)) is not None:
                object.__setattr__(
                    self, label, tuple(map(int if label == "rows" else str, entries))
                )
                if len(entries) != len(self):
                    raise ValueError(
                        f"{label} has {len(entries)} entries, but {self.source} has "
                        f"{len(self)} rows; give one for each."
                    )
        for status in set(self.status or ()):
            check_choice(f"Each status of {self.source}", status, STATUSES)

    def __len__(self) -> int:
        return next((values.size for values in self.columns.values()), 0)

    def __repr__(self) -> str:
        return f"<Samples: {len(self)} rows, {self.usable().sum()} usable; {listing(self.columns)}>"

    def usable(self, use_warnings: bool = True) -> np.ndarray:
        """Return a mask, shape (n,), of the rows whose outputs may be fitted."""
        accepted = STATUSES[: 2 if use_warnings else 1]
        if self.status is None:
            return np.ones(len(self), dtype=bool)
        return np.array([status in accepted for status in self.status], dtype=bool)

    def row_number(self, index: int) -> int:
        """Return the number by which the user knows the row at `index`."""
        return int(index) + 1 if self.rows is None else self.rows[index]
