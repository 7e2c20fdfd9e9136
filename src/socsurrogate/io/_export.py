"""Tables out: CSV, xlsx and pandas."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from socsurrogate._common.files import FORMULA, PathLike, atomic_write, spreadsheet_text
from socsurrogate._common.names import check_choice
from socsurrogate._common.optional import require
from socsurrogate._declaration import Samples
from socsurrogate._results import Design, Result
from socsurrogate.io._tables import Table, tables_of
from socsurrogate.soc import Ranking

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767


def export_result(
    result: Result | Design | Ranking | Samples, path: PathLike, *, table: str | None = None
) -> None:
    """Write a result or a design as a workbook with a sheet for each table, or one as text.

    Names and messages stay text: a spreadsheet never takes them for formulas.

    Parameters
    ----------
    result : Result, Design, Ranking or Samples
        What to write.
    path : path
        Ending in ``.xlsx``, ``.csv`` or ``.tsv``. It is replaced only when all is written.
    table : str, optional
        One of the tables of `to_frame`. By default a workbook gets all, and text the rankings
        or a design's loops.
    """
    suffix = Path(path).suffix.lower()
    check_choice(f"The extension of {path}", suffix, (".xlsx", ".csv", ".tsv"))
    tables = tables_of(result, table)
    if suffix == ".xlsx":
        content = _workbook(tables)
    else:
        content = delimited(next(iter(tables.values())), "," if suffix == ".csv" else "\t")
    with atomic_write(path) as stream:
        stream.write(content)


def to_frame(result: Result | Design | Ranking | Samples, table: str | None = None) -> Any:
    """Return one table of a result or a design as a pandas DataFrame.

    Parameters
    ----------
    result : Result, Design, Ranking or Samples
        What to tabulate.
    table : str, optional
        "rankings" (the default), "summary", "optimum", "H", "derivatives" or "samples"; for a
        result that has them, also "validation", "scenarios" and "limits". For a design, "loops"
        (the default), "summary", "alternatives", "alternative_loops", "regions", "scenarios" or
        "optimum".

    Returns
    -------
    pandas.DataFrame
    """
    pandas = require("pandas", "Making a data frame")
    titles, rows = next(iter(tables_of(result, table).values()))
    return pandas.DataFrame(rows, columns=titles)


def delimited(table: Table, delimiter: str = ",") -> bytes:
    """Return a table as UTF-8 text, with the byte-order mark by which Excel knows it."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerows(map(_text_cell, row) for row in [table[0], *table[1]])
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def _text_cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    return spreadsheet_text(value) if isinstance(value, str) else value


def _workbook(tables: Mapping[str, Table]) -> bytes:
    openpyxl = require("openpyxl", "Writing an .xlsx workbook")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, (titles, rows) in sorted(tables.items(), key=lambda item: item[0] != "summary"):
        if len(rows) >= _SHEET_ROWS:
            raise ValueError(f"The table {name} has more rows than a sheet holds; write it as CSV.")
        sheet = book.create_sheet(name)
        for i, row in enumerate([titles, *rows], start=1):
            for j, value in enumerate(row, start=1):
                _fill(sheet.cell(i, j), value)
        sheet.freeze_panes = "A2"
        for j, cell in enumerate(sheet[1]):
            cell.font = openpyxl.styles.Font(bold=True)
            lengths = [len(row[j]) for row in [titles, *rows[:1000]] if isinstance(row[j], str)]
            sheet.column_dimensions[cell.column_letter].width = min(max(12, *lengths) + 2, 100)
    if "summary" in tables:
        for cell in book["summary"]["B"]:
            cell.alignment = openpyxl.styles.Alignment(horizontal="left", wrap_text=True)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(cell: Any, value: Any) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    if not isinstance(value, str):
        cell.value = value
    elif value:
        text = _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], value)
        cell.value = text if len(text) <= _CELL_LENGTH else text[: _CELL_LENGTH - 6] + " [cut]"
        cell.data_type = "s"  # openpyxl would make "=..." a formula and "#N/A" an error
        if FORMULA.match(text):
            cell.quotePrefix = True  # and so would Excel, once the cell is edited
