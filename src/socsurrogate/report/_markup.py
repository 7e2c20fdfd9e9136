"""Building HTML in which every string is text unless it was made here."""

import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from typing import NamedTuple

# Control and direction characters would hide or reorder their neighbours.
_INVISIBLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Markup(str):
    """HTML that needs no more escaping."""


def visible(text: str) -> str:
    """Spell out the characters that have no glyph."""
    return _INVISIBLE.sub(lambda match: ascii(match[0])[1:-1], text)


def join(content: object) -> Markup:
    """Escape and concatenate text, markup and nested lists of them; None adds nothing."""
    if isinstance(content, Markup):
        return content
    if isinstance(content, Iterable) and not isinstance(content, str):
        return Markup("".join(map(join, content)))
    return Markup("" if content is None else escape(visible(str(content))))


def tag(name: str, *content: object, **attributes: object) -> Markup:
    """Make an element. Underscores in attribute names become hyphens; None omits one."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{join(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(content)}</{name}>")


def note(*content: object) -> Markup:
    """Make a paragraph that explains how to read its neighbour."""
    return tag("p", *content, class_="note")


def folded(summary: object, *content: object, is_open: bool = False, id: str = "") -> Markup:
    """Make a part that the reader can open and close."""
    opened = "" if is_open else None
    return tag("details", tag("summary", summary), *content, open=opened, id=id or None)


def number(value: float, digits: int = 5) -> str:
    """Write a number to so many significant digits."""
    if math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 6)}g}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Cell(NamedTuple):
    """A table cell that shows `content`, and sorts by `key` if that is a number."""

    content: object
    key: float | None = None
    style: str | None = None


def precise(value: float | None) -> Cell:
    """Make the cell of a number that the reader may copy into a controller."""
    return Cell(None) if value is None else Cell(number(value, 8), value)


def _cell(value: object) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, Real):
        return Cell(value if isinstance(value, Integral) else number(float(value)), float(value))
    return Cell(value)


def _sort_key(key: float | None) -> str | None:
    if key is None or math.isnan(key):
        return None
    return repr(float(key)).replace("inf", "Infinity")


def table(
    header: Sequence[object], rows: Iterable[Sequence[object]], *, sortable: bool = False
) -> Markup:
    """Make a table that scrolls by itself, leaving out the columns that are wholly empty."""
    body = [list(map(_cell, row)) for row in rows]
    shown = [j for j in range(len(header)) if any(row[j].content not in (None, "") for row in body)]
    numeric = {j: "number" if any(row[j].key is not None for row in body) else None for j in shown}

    def line(row: Sequence[Cell]) -> Markup:
        cells = (
            tag(
                "td",
                row[j].content,
                class_=" ".join(filter(None, [numeric[j], row[j].style])) or None,
                data_key=_sort_key(row[j].key) if sortable else None,
            )
            for j in shown
        )
        return tag("tr", cells)

    head = tag("tr", (tag("th", header[j], scope="col", class_=numeric[j]) for j in shown))
    whole = tag(
        "table",
        tag("thead", head),
        tag("tbody", map(line, body)),
        class_="sortable" if sortable and len(body) > 1 else None,
    )
    return tag("div", whole, class_="scroll", tabindex=0)
