"""Plant data over time, and the averages of its steady periods."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import listing, stretches, suggestion
from socsurrogate._common.tables import WIDTH, filled, text_table
from socsurrogate._history._clock import duration, moment
from socsurrogate._history._steady import find_periods
from socsurrogate._reading import folded, split_unit, tidy

_NOTES_SHOWN = 12
_LEAST_COVERAGE = 0.25  # of the readings that a tag usually has in so long a period


def find_name(
    name: str, known: Collection[str], source: str, problems: Mapping[str, str] | None = None
) -> str:
    """Return the one known name that `name` is, but for case, spaces or a unit in brackets."""
    every = [*known, *(problems or ())]
    for form in (tidy, folded):
        for bare in (False, True):
            matches = [n for n in every if form(split_unit(n)[0] if bare else n) == form(name)]
            if len(matches) > 1:
                raise ValueError(f"{source}: {name!r} could be {listing(matches)}; write it out.")
            if matches and problems and matches[0] in problems:
                raise ValueError(problems[matches[0]])
            if matches:
                return matches[0]
    raise ValueError(f"{source} has no column {name!r}. {suggestion(name, every)}")


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Tags over time, as `read_history` returns them.

    ``history["TI-204"]`` gives a tag, and ``pandas.DataFrame(dict(history), history.time)`` all.

    Attributes
    ----------
    columns : mapping of str to ndarray, shape (n,)
        The numeric tags, with NaN where a reading is missing or bad.
    time : ndarray, shape (n,), or None
        As in the table: numpy.datetime64, or numbers. Times with no date fall in 1970.
    elapsed : ndarray, shape (n,)
        Since the first row that was read: seconds for timestamps, else the units of the table's
        clock, else rows.
    rows : ndarray of int, shape (n,)
        Each row's number in the file, counted from 1.
    source : str
    states : mapping of str to ndarray of str, shape (n,)
        The tags that hold only text, such as a controller's mode.
    units : mapping of str to str
    remarks : tuple of str
        What the reader assumed or did about the table as a whole.
    problems : mapping of str to str
        Why each of the remaining columns could not be read.
    """

    columns: Mapping[str, FloatArray]
    time: np.ndarray | None
    elapsed: FloatArray
    rows: np.ndarray
    source: str
    _: KW_ONLY
    states: Mapping[str, np.ndarray] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    problems: Mapping[str, str] = field(default_factory=dict)
    _clock_unit: float | None = None  # in seconds
    # For each tag, a code for each row and what the codes of its missing readings mean
    _causes: Mapping[str, tuple[np.ndarray, tuple[str, ...]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in (*self.columns.values(), *self.states.values(), *vars(self).values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def keys(self) -> list[str]:
        """Return the names of the numeric tags."""
        return list(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        tags = {**self.columns, **self.states}
        return tags[find_name(name, tags, self.source, self.problems)]

    def numbers(self, name: str) -> FloatArray:
        """Return a tag, shape (n,), or say why it has no numbers."""
        values = self[name]
        if values.dtype.kind != "f":
            texts = listing(repr(text) for text in dict.fromkeys(values[:1000].tolist()) if text)
            raise ValueError(
                f"{self.source}: {name!r} holds no numbers, only text such as {texts:.80}; leave "
                "it out, or write plain numbers with no unit."
            )
        return values

    def gaps(self, name: str) -> dict[str, np.ndarray]:
        """Return the positions of a tag's missing readings, by their cause."""
        name = find_name(name, self.columns, self.source, self.problems)
        missing = np.isnan(self.columns[name])
        codes, causes = self._causes.get(name, (np.zeros(len(self), int), ("empty",)))
        return {
            causes[code]: np.flatnonzero(missing & (codes == code))
            for code in np.unique(codes[missing])
        }

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks and problems, and the rows and causes of all missing readings."""
        gaps = (
            f"{name} is {cause} in {stretches('row', self.rows[positions])}."
            for name in self
            for cause, positions in self.gaps(name).items()
        )
        return (*self.remarks, *self.problems.values(), *gaps)

    def select(self, rows: ArrayLike) -> Self:
        """Return the rows where a mask is true, such as ``history["MODE"] == "MAN"``."""
        mask = np.asarray(rows)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise ValueError(f"rows must hold True or False for each of the {len(self)} rows.")
        if not mask.any():
            raise ValueError(f"No row of {self.source} is selected; check the condition.")
        own: dict[str, Any] = {
            name: value[mask] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(
            self,
            columns={name: values[mask] for name, values in self.columns.items()},
            states={name: values[mask] for name, values in self.states.items()},
            _causes={name: (codes[mask], why) for name, (codes, why) in self._causes.items()},
            **own,
        )

    def between(self, start: Any = None, end: Any = None) -> Self:
        """Return the rows from `start` to `end`, each a time such as ``"2024-03-01 08:30"``."""
        times = self.elapsed if self.time is None else self.time
        mask = np.ones(len(self), dtype=bool)
        if start is not None:
            mask &= times >= moment("start", start, times)
        if end is not None:
            mask &= times <= moment("end", end, times[mask] if mask.any() else times)
        if not mask.any():
            raise ValueError(f"{self.source} runs {self._span()}, so it has no rows then.")
        return self.select(mask)

    def with_tags(self, tags: Mapping[str, ArrayLike]) -> Self:
        """Return this history with further tags, such as a cost computed from the others."""
        added = {name: np.array(values, dtype=float) for name, values in tags.items()}
        for name, values in added.items():
            if values.shape != (len(self),):
                raise ValueError(
                    f"{name} must have one value per row of {self.source}, {len(self)}; got "
                    f"shape {values.shape}."
                )
            values[np.isinf(values)] = np.nan
        causes = {name: why for name, why in self._causes.items() if name not in added}
        return replace(self, columns={**self.columns, **added}, _causes=causes)

    def steady_periods(
        self,
        window: Any,
        *,
        tags: Sequence[str] | None = None,
        tolerance: Mapping[str, float] | None = None,
    ) -> "SteadyPeriods":
        """Find the periods in which the plant was steady, and average every tag over each.

        Parameters
        ----------
        window : duration
            The shortest period, such as ``"30 min"``, or a number in the units of `elapsed`.
            Make it at least twice the slowest time constant.
        tags : sequence of str, optional
            The tags that must be steady; by default all. The others are averaged all the same.
        tolerance : mapping of str to float, optional
            How far a tag, averaged over sixths of the window, may move within a window. By
            default that is what its noise explains, and at least 1 % of its span in the record.

        Returns
        -------
        SteadyPeriods
        """
        length = duration("window", window, self._clock_unit)
        given = {self._numeric(name): float(value) for name, value in (tolerance or {}).items()}
        if wrong := [name for name, value in given.items() if not value >= 0]:
            raise ValueError(f"The tolerance of {listing(wrong)} must not be negative or NaN.")
        named = self.columns if tags is None else [tags] if isinstance(tags, str) else tags
        tested = {name: self.columns[name] for name in [*map(self._numeric, named), *given]}
        if not tested:
            raise ValueError(f"Name at least one numeric tag of {self.source} to be steady.")
        starts, stops, tolerances, vetoes = find_periods(self.elapsed, tested, length, given)
        if not len(starts):
            worst = sorted(vetoes, key=vetoes.__getitem__, reverse=True)[:3]
            shares = ", ".join(f"{name} moves in {100 * vetoes[name]:.0f} %" for name in worst)
            raise ValueError(
                f"{self.source} has no steady period: {shares} of the windows. Shorten the "
                "window, give tolerances, or list the tags that matter."
            )
        parts = [slice(*ends) for ends in zip(starts.tolist(), stops.tolist(), strict=True)]
        return SteadyPeriods(
            columns={name: _averages(v, starts, stops) for name, v in self.columns.items()},
            time=None if self.time is None else self.time[starts],
            elapsed=self.elapsed[starts],
            rows=self.rows[starts],
            source=f"the steady periods of {self.source}",
            states={
                name: np.array([_common(values[part]) for part in parts], dtype=object)
                for name, values in self.states.items()
            },
            units=self.units,
            remarks=self.remarks,
            problems=self.problems,
            _clock_unit=self._clock_unit,
            _causes={n: (np.zeros(len(starts), int), ("mostly missing",)) for n in self},
            end=None if self.time is None else self.time[stops - 1],
            counts=stops - starts,
            tolerances=tolerances,
            unsteady=vetoes,
        )

    def _numeric(self, name: str) -> str:
        self.numbers(name)
        return find_name(name, self.columns, self.source)

    def _span(self) -> str:
        if self.time is None:
            return f"from row {self.rows[0]} to row {self.rows[-1]}"
        ends = self.time[[0, -1]]
        if ends.dtype.kind != "M":
            return f"from {ends[0]:g} to {ends[1]:g}"
        first, last = np.datetime_as_string(ends, unit="s")
        return f"from {first} to {last}".replace("T", " ").replace("1970-01-01 ", "")

    def _summary(self, name: str) -> list[object]:
        known = self.columns[name][np.isfinite(self.columns[name])]
        ends = [float(known.min()), float(known.max())] if len(known) else [None, None]
        return [name, self.units.get(name, ""), *ends, len(self) - len(known)]

    def __repr__(self) -> str:
        table = text_table(
            ["tag", "unit", "lowest", "highest", "missing"], map(self._summary, self), WIDTH
        )
        lines = [f"{self.source}: {len(self):,} rows {self._span()}", table]
        lines += [f"Text: {listing(self.states)}"] * bool(self.states)
        notes = self.notes
        lines += notes[:_NOTES_SHOWN]
        if len(notes) > _NOTES_SHOWN:
            lines.append(f"And {len(notes) - _NOTES_SHOWN} more; see notes.")
        return filled(*lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyPeriods(History):
    """A `History` with one row for each steady period, holding its averages.

    `time`, `elapsed` and `rows` are those of each period's first reading. In a period, a tag with
    under a quarter of its usual readings is NaN, and a state that changes is empty.

    Attributes
    ----------
    end : ndarray, shape (n,), or None
        The time of each period's last reading.
    counts : ndarray of int, shape (n,)
        The rows averaged in each.
    tolerances : mapping of str to float
        How far each tested tag was allowed to move.
    unsteady : mapping of str to float
        The share of the windows in which it moved further.
    """

    end: np.ndarray | None
    counts: np.ndarray
    tolerances: Mapping[str, float]
    unsteady: Mapping[str, float]

    def __repr__(self) -> str:
        rows = [
            [
                *self._summary(name),
                float(f"{self.tolerances[name]:.2g}") if name in self.tolerances else None,
                round(100 * self.unsteady[name]) if name in self.unsteady else None,
            ]
            for name in self
        ]
        header = ["tag", "unit", "lowest", "highest", "missing", "tolerance", "% unsteady"]
        title = f"{len(self):,} steady periods, with {int(self.counts.sum()):,} rows in all"
        return filled(title, text_table(header, rows, WIDTH))


def _averages(values: FloatArray, starts: np.ndarray, stops: np.ndarray) -> FloatArray:
    bounds = np.column_stack([starts, stops]).ravel()
    known = np.isfinite(values)
    counts = np.add.reduceat(known, bounds, dtype=int)[::2]
    sums = np.add.reduceat(np.where(known, values, 0.0), bounds)[::2]
    enough = counts > _LEAST_COVERAGE * known.mean() * (stops - starts)
    return np.where(enough, sums / np.maximum(counts, 1), np.nan)


def _common(states: np.ndarray) -> str:
    distinct = set(states.tolist()) - {""}
    return distinct.pop() if len(distinct) == 1 else ""
