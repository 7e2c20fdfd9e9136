import csv

import numpy as np
import pytest

from socsurrogate import io
from tests.io.results import NAMES, SAVED_V1, small_result


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_csv_holds_exact_numbers_and_no_formula(tmp_path):
    result = small_result()
    io.export_result(result, tmp_path / "r.csv")
    rows = rows_of(tmp_path / "r.csv")
    structures = [s for ranking in result.rankings.values() for s in ranking]
    assert [float(row["worst_case_loss"]) for row in rows] == [
        s.worst_case_loss for s in structures
    ]
    assert [row["measurements"] for row in rows[:3]] == ["#N/A", "T °C", "'-flow"]
    io.export_result(result, tmp_path / "r.csv", table="samples")
    assert rows_of(tmp_path / "r.csv")[0] == {
        "u": "0.1",
        "'=1+1": "",
        "status": "timeout",
        "message": "'=cmd|'x'",
    }


def test_a_workbook_holds_every_table_and_text_stays_text(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    io.export_result(small_result(), tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == ["summary", "rankings", "optimum", "H", "derivatives", "samples"]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not {cell.data_type for cell in cells} & {"f", "e"}
    assert {*NAMES, "@home\\x07 is a warning."} <= {cell.value for cell in cells}
    assert ("Gy", "T °C", "u", 20, 1) in book["derivatives"].values


def test_validations_and_scenarios_are_exported(tmp_path):
    result = io.load_result(SAVED_V1)
    tables = {}
    for table in ("validation", "scenarios", "limits"):
        io.export_result(result, tmp_path / "r.csv", table=table)
        tables[table] = rows_of(tmp_path / "r.csv")
    assert float(tables["validation"][-1]["worst_high"]) == result.validation.baseline.worst.high
    assert [float(r["u"]) - float(r["d"]) for r in tables["scenarios"]] == pytest.approx(
        [0] * 8, abs=1e-4
    )
    assert tables["scenarios"][0]["active"] == tables["limits"][0]["text"] == "v <= 0.5"


def test_frames():
    pytest.importorskip("pandas")
    result = small_result()
    assert io.to_frame(result)["size"].tolist() == [1, 1, 1, 2, 2, 2]
    best = io.to_frame(result.rankings[2], "H").query("rank == 1")
    assert np.array_equal(best["weight"], result.rankings[2][0].H[0])
    assert tuple(best["measurement"]) == result.rankings[2][0].names


def test_bad_requests_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"'\.xlsx', '\.csv'"):
        io.export_result(small_result(), tmp_path / "r.xls")
    with pytest.raises(ValueError, match="'rankings', 'summary'"):
        io.export_result(small_result(), tmp_path / "r.csv", table="ranking")
    assert not list(tmp_path.iterdir())
