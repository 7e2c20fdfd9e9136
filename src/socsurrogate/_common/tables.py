"""Tables for a terminal and for a notebook."""

import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from itertools import accumulate, zip_longest

Table = tuple[list[str], list[list[object]]]
WIDTH = 80  # of a terminal


class Figure(str):
    """A number that is already written, and is aligned as a number."""


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], most: int | None = None
) -> str:
    """Lay rows out in columns, with numbers to the right and text to the left.

    If the lines would be longer than `most`, text is wrapped between words. Columns that still do
    not fit follow in a further table, with the first column again.
    """
    body = list(rows)
    cells = [list(header), *([_cell(value) for value in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [
        any(isinstance(row[j], int | float | Figure) for row in body) for j in range(len(header))
    ]
    if most is not None:
        widths = _narrowed(cells, widths, numeric, most - 2 * (len(header) - 1))
        fitting = max(2, sum(end - 2 <= most for end in accumulate(n + 2 for n in widths)))
        if fitting < len(header):
            parts = range(fitting), [0, *range(fitting, len(header))]
            return "\n\n".join(
                text_table([header[j] for j in part], ([r[j] for j in part] for r in body), most)
                for part in parts
            )
    cells.insert(1, ["-" * width for width in widths])
    lines = [line for row in cells for line in _wrapped(row, widths)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def _narrowed(
    cells: list[list[str]], widths: list[int], numeric: list[bool], total: int
) -> list[int]:
    """Wrap the titles first, and then the widest columns, but never a word or a figure."""
    columns = list(zip(*cells, strict=True))
    words = [max(map(len, " ".join(column).split(" "))) for column in columns]
    bodies = [max([word, *map(len, one[1:])]) for word, one in zip(words, columns, strict=True)]
    texts = [
        body if fixed else word for body, word, fixed in zip(bodies, words, numeric, strict=True)
    ]
    widths = list(widths)
    for least in (bodies, texts):
        while sum(widths) > total and (loose := [j for j, n in enumerate(least) if widths[j] > n]):
            widths[max(loose, key=lambda j: widths[j])] -= 1
    return widths


def _wrapped(row: list[str], widths: list[int]) -> Iterable[Sequence[str]]:
    parts = [
        [cell] if len(cell) <= width else textwrap.wrap(cell, width, break_on_hyphens=False)
        for cell, width in zip(row, widths, strict=True)
    ]
    return zip_longest(*parts, fillvalue="")


def filled(*parts: str) -> str:
    """Join sentences and tables, and wrap the lines that are too long between words."""
    wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
    lines = "\n".join(parts).splitlines()
    return "\n".join(line if len(line) <= WIDTH else wrapper.fill(line) for line in lines)


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write rows as an HTML table in which every cell is escaped."""
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(_cell(value))}</td>" for value in row) + "</tr>"
        for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Tabular:
    """Prints as a title above a table, in a terminal and in a notebook."""

    def _title(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return filled(self._title(), text_table(*self._table(), WIDTH))

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(x)}</p>" for x in self._title().splitlines()) + html_table(
            *self._table()
        )
