"""Reading a table of samples."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from socsurrogate._common.names import check_choice
from socsurrogate._declaration import Samples
from socsurrogate._expressions import parse, parse_constraint
from socsurrogate._reading import grid_in_file, grid_in_memory
from socsurrogate.io._columns import STATUS_TITLES, to_samples
from socsurrogate.io._project import Project
from socsurrogate.study import Study


def read_samples(
    source: Any,
    *,
    study: Study | None = None,
    columns: Mapping[str, str] | None = None,
    status: str | bool | None = None,
    status_values: Mapping[Any, str] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    transposed: bool | None = None,
) -> Samples:
    """Read a table that has one run in each row and one variable in each column.

    The encoding, delimiter, decimal mark, header and status column are found from the content.
    Where it leaves a doubt, the error names the row, the column and the option that settles it.

    Parameters
    ----------
    source : path, pandas.DataFrame or mapping of columns
        Delimited text, an xlsx workbook or a Metacontrol project, or a table in memory.
    study : Study, optional
        The study that will use the table. A column that matches one of its names but for case,
        spaces or a unit in brackets takes that name, and a bad cell in it is an error; any other
        column that cannot be read is only listed in `Samples.problems`. In a failed run, all but
        the study's inputs and disturbances becomes NaN unread.
    columns : mapping, optional
        The title in the table for each name, where the two differ: ``{"T2": "TI-204"}``.
    status : str or False, optional
        Title of the column that says whether each run converged, or False if none does.
    status_values : mapping, optional
        Further spellings of ``"converged"``, ``"warning"`` and ``"failed"``: ``{9: "failed"}``.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1. In a Metacontrol project, ``"reduced"``
        (the default) or ``"design"``.
    header : int, optional
        The row of names, counted from 1.
    delimiter, encoding : str, optional
        Of a text file. A byte-order mark overrules `encoding`.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are stored as text.
    transposed : bool, optional
        Whether a file has one run in each column, as a HYSYS case study may. By default that is
        found from the study's names, or from a row that reads Case 1, Case 2 and so on.

    Returns
    -------
    Samples
    """
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    names = [] if study is None else _names_read_by(study)
    inputs = [] if study is None else [*study.inputs, *study.disturbances]
    if not isinstance(source, str | os.PathLike):
        grid = grid_in_memory(source, "Samples")
    elif (path := Path(source)).suffix.lower() == ".mtc":
        project = Project(path, encoding)
        grid, inputs = project.required_table(sheet or "reduced"), [*inputs, *project.set_names()]
    else:
        expected = [*names, *inputs, *(columns or {}).values(), *STATUS_TITLES[:2]]
        expected += [status] if isinstance(status, str) else []
        layout: dict[str, Any] = {
            "sheet": sheet,
            "header": header,
            "delimiter": delimiter,
            "encoding": encoding,
        }
        grid = grid_in_file(path, expected, transposed=transposed, **layout)
    return to_samples(
        grid,
        names=names,
        inputs=inputs,
        columns=columns,
        status=status,
        status_values=status_values,
        decimal=decimal,
    )


def _names_read_by(study: Study) -> list[str]:
    formulas = {n: m.expression for n, m in study.measurements.items() if m.expression is not None}
    formulas |= study.definitions
    names = [name for name in study.measurements if name not in formulas]
    for own, text in [(None, study.cost or "0"), *formulas.items()]:
        names += [n for n in parse(text, "an expression").names if n == own or n not in formulas]
    for text in study.constraints:
        names += [n for c in parse_constraint(text) for n in c.excess.names if n not in formulas]
    return names
