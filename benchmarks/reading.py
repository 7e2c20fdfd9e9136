"""Time and memory of the table reader against the size of the file, beside pandas."""

import importlib.util
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from socsurrogate import io
from socsurrogate._common.tables import text_table

COLUMNS = 20


def write_table(path, values, form):
    rows = ([i, "ok", *row] for i, row in enumerate(values.tolist(), start=1))
    header = ["case", "status", *(f"y{j}" for j in range(COLUMNS))]
    if form == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [header, *rows]:
            sheet.append(row)
        book.save(path)
        return
    text = "".join(",".join(map(str, row)) + "\r\n" for row in [header, *rows])
    if form == "decimal commas":
        text = text.replace(",", ";").replace(".", ",")
    path.write_bytes(text.encode())


def peer(form):
    if importlib.util.find_spec("pandas") is None:
        return None
    import pandas

    if form == "xlsx":
        return pandas.read_excel
    marks = {"sep": ";", "decimal": ","} if form == "decimal commas" else {}
    return partial(pandas.read_csv, float_precision="round_trip", **marks)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def measure(folder, form, rows):
    values = np.random.default_rng(0).normal(50, 20, (rows, COLUMNS)).round(7)
    path = folder / ("runs.xlsx" if form == "xlsx" else "runs.csv")
    write_table(path, values, form)
    tracemalloc.start()
    samples = io.read_samples(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    read = np.column_stack([samples.columns[f"y{j}"] for j in range(COLUMNS)])
    np.testing.assert_allclose(read, values, rtol=1e-15)
    ours, size, theirs = seconds(io.read_samples, path), path.stat().st_size, peer(form)
    ratio = theirs and ours / max(seconds(theirs, path), 1e-9)
    figures = [size / 1e6, ours, 1e6 * ours / rows, peak / 1e6, peak / size, ratio]
    return [form, rows, *(figure and float(f"{figure:.3g}") for figure in figures)]


def main(quick: bool) -> None:
    sizes = [1_000, 10_000] if quick else [1_000, 10_000, 100_000]
    cases = [(form, rows) for form in ("CSV", "decimal commas") for rows in sizes]
    if importlib.util.find_spec("openpyxl"):
        cases += [("xlsx", rows) for rows in ([500] if quick else sizes[:2])]
    with tempfile.TemporaryDirectory() as folder:
        table = [measure(Path(folder), form, rows) for form, rows in cases]
    header = ["form", "rows", "file MB", "CPU s", "µs a row", "peak MB", "peak / file"]
    print(text_table([*header, "time / pandas"], table))
