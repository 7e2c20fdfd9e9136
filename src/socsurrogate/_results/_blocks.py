"""Headings, tables and sentences, as text for a terminal and as HTML for a notebook."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from socsurrogate._common.tables import WIDTH, filled, html_table, text_table

_MOST_GISTS = 3
_LONGEST_GIST = 190  # characters: under three lines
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


def gists(warnings: Sequence[str]) -> list[str]:
    """Return the first sentence of as many warnings as fit on a screen."""
    firsts = (text.partition(". ")[0].rstrip(".") for text in warnings[:_MOST_GISTS])
    return [textwrap.shorten(f"Warning: {x}.", _LONGEST_GIST, placeholder=" ...") for x in firsts]


def the_rest(warnings: Sequence[str], where: str) -> str:
    """Say where to find what a summary with the `gists` of these warnings leaves out."""
    more = len(warnings) - _MOST_GISTS
    lead = f"{more} more warning{'s' * (more > 1)} and the rest" if more > 0 else "The rest"
    return f"{lead}: {where}."


def as_text(blocks: Sequence[Any]) -> str:
    """Join headings, tables and paragraphs."""
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"{block.text}\n{'=' * len(block.text)}")
        elif isinstance(block, Table):
            parts.append(text_table(*block, most=WIDTH))
        else:
            parts.append(filled(block))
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

    def _detail_blocks(self) -> list[Any]:
        """Return the long form, if the short one leaves something out."""
        return []

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        details = self._detail_blocks()
        folded = f"<details><summary>Details</summary>{as_html(details)}</details>"
        return as_html(self._blocks()) + folded * bool(details)
