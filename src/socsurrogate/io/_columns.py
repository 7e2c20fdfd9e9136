"""From a grid of cells to samples: names, the status of each run, and numbers."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from socsurrogate._common.arrays import FloatArray
from socsurrogate._common.names import check_choice, listing
from socsurrogate._declaration import Samples
from socsurrogate._reading import (
    NEGATIVE_SIGNS,
    STATUSES,
    Grid,
    Numbers,
    Titles,
    UnreadColumn,
    column_letters,
    folded,
    is_blank,
    parse_numbers,
    placeholders,
    refusal,
    settle_decimals,
    status_of,
    status_word,
    tidy,
)

STATUS_TITLES = ("status", "run status", "converged", "convergence", "convergence status")

_HYSYS_EMPTY_TEXT = "<empty>"
_HYSYS_EMPTY_NUMBERS = (-32767.0, -32768.0)  # not calculated, and hidden


def to_samples(
    grid: Grid,
    *,
    names: Collection[str] = (),
    inputs: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    status: str | bool | None = None,
    status_values: Mapping[object, str] | None = None,
    decimal: str | None = None,
) -> Samples:
    """Interpret `grid`, with the options of `read_samples`."""
    status_at = _status_column(grid, status)
    statuses = None if status_at is None else _read_statuses(grid, status_at, status_values or {})
    failed = np.zeros(len(grid.rows), bool) if statuses is None else np.array(statuses) == "failed"
    for row in np.array(grid.rows)[~failed].tolist() if grid.short else ():
        if row in grid.short:
            raise ValueError(
                f"{grid.label}, row {row} has only {grid.short[row]} of the {len(grid.titles)} "
                "cells, so its values may be under the wrong names; complete or delete the row."
            )
    found, problems = _name_columns(grid, [*names, *inputs], columns or {}, status_at)
    parsed = _parsed(grid, found.values(), failed)
    needed = {found[name] for name in [*names, *inputs] if name in found} or parsed.keys()
    if (unsolved := _unsolved_runs([parsed[index] for index in needed], failed)).any():
        statuses = np.where(unsolved, "failed", statuses or "converged").tolist()
        failed |= unsolved
        parsed = _parsed(grid, found.values(), failed)
        grid.notes.append(
            f"{grid.label}: taken as failed runs, since they hold <empty> or -32767, as HYSYS "
            f"writes where it did not solve: {_runs(grid, unsolved)}."
        )
    used = np.flatnonzero(~failed)
    proven = {mark for column in parsed.values() if column.bad is None for mark in column.marks}

    values = {}
    for position, (name, index) in enumerate(found.items()):
        try:
            numbers = _settle(grid, index, used, parsed[index], decimal, proven)
        except ValueError as error:
            problems[name] = unread = UnreadColumn(error)
            unread.cells, unread.position = grid.column(index), position
            continue
        values[name] = np.full(len(failed), np.nan)
        values[name][used] = numbers
        if name in inputs and failed.any():
            values[name][failed] = _tried_values(grid, index, failed, decimal, proven)
    if (marked := _placeholder_rows(values, failed)).any():
        statuses = np.where(marked, "failed", statuses or "converged").tolist()
        for name in values.keys() - set(inputs):
            values[name][marked] = np.nan
        grid.notes.append(
            f"{grid.label}: taken as failed runs, since their outputs are Metacontrol's "
            f"placeholder 2.2e-16: {_runs(grid, marked)}."
        )
    for name in [*names, *inputs] if values else problems:
        if name in problems:
            raise ValueError(problems[name])
    if not values:
        raise ValueError(f"{grid.label} has no named column of numbers; give each column a title.")
    return Samples(
        values,
        status=statuses,
        rows=grid.rows,
        source=grid.label,
        notes=tuple(dict.fromkeys(grid.notes)),
        units={
            name: unit
            for name, index in found.items()
            if name in values and (unit := grid.unit(index))
        },
        problems=problems,
    )


def _parsed(grid: Grid, indices: Iterable[int], failed: np.ndarray) -> dict[int, Numbers]:
    used = np.flatnonzero(~failed)
    return {index: parse_numbers(_cells_at(grid, index, used)) for index in set(indices)}


def _unsolved_runs(columns: Iterable[Numbers], failed: np.ndarray) -> np.ndarray:
    """Find the runs that HYSYS left without a value in a column that otherwise has them."""
    unsolved = np.zeros(len(failed), dtype=bool)
    for column in columns:
        empty = np.isin(column.values, _HYSYS_EMPTY_NUMBERS)
        for text, cells in column.texts.items():
            empty[cells] = text.casefold() == _HYSYS_EMPTY_TEXT
        if np.isfinite(column.values[~empty]).any():
            unsolved[~failed] |= empty
    return unsolved


def _runs(grid: Grid, marked: np.ndarray) -> str:
    numbers = np.array(grid.rows)[marked].tolist()
    if grid.turned_rows:
        return f"column(s) {listing(map(column_letters, numbers))}"
    return f"row(s) {listing(numbers)}"


def _name_columns(
    grid: Grid, names: Sequence[str], columns: Mapping[str, str], status_at: int | None
) -> tuple[dict[str, int], dict[str, str]]:
    """Return the column of each name, and the names that more than one column could have."""
    titles = Titles(grid)
    # A mapping reads name = title; the direction of pandas' rename gets a message of its own.
    for name, title in columns.items():
        if titles.find(name) and not titles.find(title):
            raise ValueError(
                f"{grid.label} has a column {name!r} but none {title!r}; columns maps the "
                f"study's name to the table's, as in {{{title!r}: {name!r}}}."
            )
    matches = {name: [grid.one_column(title, repr(name))] for name, title in columns.items()}
    # With T and t both in the study, a column T must not also stand in for a missing t.
    for exact in (True, False):
        taken = {index for indices in matches.values() for index in indices}
        for name in dict.fromkeys(names):
            free = [index for index in titles.find(name, exact) if exact or index not in taken]
            if free and name not in matches:
                matches[name] = free
    taken = {index for indices in matches.values() for index in indices}
    others = defaultdict(list)
    for index, title in enumerate(grid.titles):
        if title and index not in taken and index != status_at and title not in matches:
            others[title].append(index)
    found, problems = {}, {}
    for name, indices in sorted((matches | others).items(), key=lambda item: item[1]):
        if all(grid.column(index) == grid.column(indices[0]) for index in indices[1:]):
            found[name] = indices[0]
        else:
            problems[name] = grid.clash(name, indices)
    return found, problems


def _status_column(grid: Grid, status: str | bool | None) -> int | None:
    if isinstance(status, str):
        return grid.one_column(status, "the status of the runs")
    if status is False:
        return None
    titles = Titles(grid)
    for title in STATUS_TITLES:
        if titles.find(title):
            return grid.one_column(title, "the status of the runs")
    spelled = [index for index in range(len(grid.titles)) if _spells_statuses(grid, index)]
    if len(spelled) > 1:
        raise ValueError(
            f"{grid.label}: any of the columns {listing(repr(grid.titles[i]) for i in spelled)} "
            "could be the status of the runs; name one as status, or set status to false."
        )
    if not spelled and status is True:
        return grid.one_column("status", "the status of the runs")
    return spelled[0] if spelled else None


def _spells_statuses(grid: Grid, index: int) -> bool:
    """Tell a status column with an unknown title by words that can mean nothing else."""
    cells = grid.first_cells(index)[:50]
    telling = ("ok", "converged", "not converged", "success", "error", "failed")
    return 2 * sum(isinstance(c, str) and folded(c) in telling for c in cells) > len(cells)


def _read_statuses(grid: Grid, index: int, spellings: Mapping[object, str]) -> list[str]:
    for meaning in spellings.values():
        check_choice("Each meaning in status_values", meaning, STATUSES)
    own = {status_word(word): meaning for word, meaning in spellings.items()}
    cells = [cell if isinstance(cell, str) else tidy(cell) for cell in grid.column(index)]
    meanings = {cell: status_of(cell, own) for cell in dict.fromkeys(cells)}
    remedy = "say what it means in status_values, as in {'0': 'converged', '1': 'failed'}"
    for cell in meanings:
        if meanings[cell] is None:
            what = "is empty" if is_blank(cell) else f"{cell.strip()[:60]!r} is not known"
            raise ValueError(
                f"{grid.place(index, cells.index(cell))}: the status {what}; write ok, warning "
                f"or error, or {remedy}."
            )
    words = set(map(status_word, meanings)) - own.keys()
    reversed_title = any(sign in folded(grid.titles[index]) for sign in ("err", "fail", "exit"))
    if (words == {"0"} and not own) or (reversed_title and words & {"0", "1", "true", "false"}):
        raise ValueError(
            f"{grid.place(index, 0)}: the status {cells[0].strip()!r} could mean either success "
            f"or failure here; {remedy}."
        )
    return [meanings[cell] or "" for cell in cells]


def _cells_at(grid: Grid, index: int, positions: np.ndarray) -> list[object]:
    cells = grid.column(index)
    return cells if len(positions) == len(cells) else [cells[i] for i in positions.tolist()]


def _settle(
    grid: Grid, index: int, used: np.ndarray, column: Numbers, decimal: str | None, proven: set[str]
) -> FloatArray:
    """Return a column's values once the table's decimal marks are known, or say what is wrong."""
    remedy = "or mark the run as failed in a status column"
    if column.bad is not None:
        reason = f"is not a number; write a plain number with no unit or % sign, {remedy}"
        raise refusal(grid, index, used[column.bad], reason)
    values = settle_decimals(grid, index, used, column, decimal, proven)
    empty = placeholders(values, NEGATIVE_SIGNS) | np.isin(values, _HYSYS_EMPTY_NUMBERS)
    if empty.any():
        reason = f"looks like a program's sign for no value; correct the cell, {remedy}"
        raise refusal(grid, index, used[empty.argmax()], reason)
    return values


def _tried_values(
    grid: Grid, index: int, failed: np.ndarray, decimal: str | None, proven: Collection[str]
) -> FloatArray:
    """Read what can be read of an input in the failed runs, to show where the model failed."""
    column = parse_numbers(_cells_at(grid, index, np.flatnonzero(failed)))
    marks = [decimal] if decimal else list(proven)
    values = column.under(marks[0]) if len(marks) == 1 else column.values
    return np.where(np.isfinite(values) & ~np.isin(values, _HYSYS_EMPTY_NUMBERS), values, np.nan)


def _placeholder_rows(values: Mapping[str, FloatArray], failed: np.ndarray) -> np.ndarray:
    """Find the runs not marked as failed whose outputs are machine epsilon."""
    counts = np.zeros(len(failed), dtype=int)
    for column in values.values():
        tiny = np.abs(column - 2.22e-16) < 1e-18
        # Rounding residue in a column of near-zeros is data.
        if tiny.any() and (np.abs(column[~tiny & ~failed]) > 1e-9).all():
            counts += tiny
    return (counts > 1) & ~failed
