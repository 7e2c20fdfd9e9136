"""One table, saved in the ways that people save tables."""

import csv
import io

import pytest


def as_text(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def as_workbook(rows, before=()):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in before:
        book.active.append(row)
    sheet = book.create_sheet("runs") if before else book.active
    for row in rows:
        sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def typed(rows):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    return [[value(cell) for cell in row] for row in rows]


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def spelled(rows, ok, error):
    return [[{"ok": ok, "error": error}.get(cell, cell) for cell in row] for row in rows]


def renamed(rows, change):
    return [[change(name) for name in rows[0]], *rows[1:]]


def decorated(rows):
    units = ["", "", *(["°C", "kg/h", "-", "1"] * len(rows[0]))[: len(rows[0]) - 2]]
    body = [rows[0], units, [], *rows[1:4], [], *rows[4:], [], ["Exported by the model"]]
    title = [["Étude de l'unité; runs, as sampled"], ["Runs", str(len(rows) - 1)], []]
    return title + [["", *row[:3], "", *row[3:]] for row in body]


def encoded(encoding):
    return lambda rows: as_text(decorated(rows)).encode(encoding)


FORMS = {
    **{e: encoded(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "cp850": encoded("cp850"),
    "tabs": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "tabs and commas": lambda rows: as_text(commas(rows), "\t"),
    "semicolons": lambda rows: as_text(rows, ";"),
    "semicolons and commas": lambda rows: as_text(decorated(commas(rows)), ";"),
    "quoted commas": lambda rows: as_text(commas(rows)),
    "sep line": lambda rows: "sep=;\r\n" + as_text(commas(rows), ";"),
    "aligned": lambda rows: "\n".join("".join(c.rjust(26) for c in row) for row in rows),
    "old Mac": lambda rows: as_text(rows, lineterminator="\r"),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "stray spaces": lambda rows: as_text([[f" {cell}\xa0" for cell in row] for row in rows]),
    "upper case": lambda rows: as_text(renamed(rows, str.upper)),
    "units in names": lambda rows: as_text(renamed(rows, "{} [kg, dry]".format)),
    "hash header": lambda rows: "# " + as_text(rows),
    "trailing delimiter": lambda rows: as_text([rows[0], *([*row, ""] for row in rows[1:])]),
    "joined": lambda rows: as_text(rows[:5]) + "\ufeff" + as_text([rows[0], *rows[5:]]),
    "summary": lambda rows: as_text([*rows, *([s, "", *rows[2][2:]] for s in ("Mean", "Max"))]),
    "minus signs": lambda rows: as_text(rows).replace(",-", ",\u2212"),
    "remarks": lambda rows: as_text([[*row, f'see "{i}",\nbelow'] for i, row in enumerate(rows)]),
    **{
        f"status {ok}": lambda rows, ok=ok, error=error: as_text(spelled(rows, ok, error))
        for ok, error in [
            ("'ok'", "'error'"),
            ("OK", "Error"),
            ("TRUE", "FALSE"),
            ("1", "0"),
            ("1.0", "0.0"),
            ("Converged", "Not converged"),
            ("Warning", "FAILED"),
        ]
    },
    "xlsx": lambda rows: as_workbook(typed(decorated(rows))),
    "xlsx booleans": lambda rows: as_workbook(spelled(typed(rows), True, False)),
    "xlsx text": lambda rows: as_workbook(commas(rows)),
    "xlsx second sheet": lambda rows: as_workbook(typed(rows), before=[["Read me"], ["by", 7]]),
}


def saved(folder, content, name="samples.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
