"""Headings, tables and sentences, as text for a terminal and as HTML for a notebook."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from socsurrogate._common.tables import html_table, text_table

WIDTH = 80
_GLUE = "\xa0"  # a space at which no line breaks


class Heading(NamedTuple):
    """The title of a part."""

    text: str


class Table(NamedTuple):
    """Rows under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def without_empty_columns(self) -> "Table":
        """Leave out the columns that no row fills."""
        header, rows = self
        kept = [j for j in range(len(header)) if any(row[j] not in (None, "") for row in rows)]
        return Table([header[j] for j in kept], [[row[j] for j in kept] for row in rows])


def unbroken(text: str) -> str:
    """Keep a phrase on one line when the blocks are laid out."""
    return text.replace(" ", _GLUE)


def _filled(text: str) -> str:
    """Wrap each line for a terminal, keeping names and paths whole."""
    wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.splitlines()))


def as_text(blocks: Sequence[Any]) -> str:
    """Join headings, tables and paragraphs."""
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"{block.text}\n{'=' * len(block.text)}")
        elif isinstance(block, Table):
            parts.append(text_table(*block, most=WIDTH))
        else:
            parts.append(_filled(block))
    return "\n\n".join(parts).replace(_GLUE, " ")


def as_html(blocks: Sequence[Any]) -> str:
    """Write the same blocks as HTML."""
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"<h4>{escape(block.text)}</h4>")
        elif isinstance(block, Table):
            parts.append(html_table(*block))
        else:
            parts += [f"<p>{escape(line)}</p>" for line in block.splitlines()]
    return "<div>" + "\n".join(parts).replace(_GLUE, " ") + "</div>"


class Printed:
    """Prints as text in a terminal and as HTML in a notebook, from the same blocks."""

    def _blocks(self) -> list[Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
