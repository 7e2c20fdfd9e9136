import numpy as np
import pytest

from socsurrogate._common.arrays import checked_bounds, finite_array
from socsurrogate._common.files import atomic_write
from socsurrogate._common.names import suggestion
from socsurrogate._common.tables import html_table, text_table


def test_a_bad_entry_is_named():
    with pytest.raises(ValueError, match=r"Gy\[1, 0\] is NaN"):
        finite_array("Gy", [[1.0], [np.nan]])
    with pytest.raises(ValueError, match=r"bounds\[1\].*swap"):
        checked_bounds([(0, 1), (3, 2)])


def test_suggestion_ignores_case():
    assert suggestion("f200", ["F100", "F200"]) == "Did you mean 'F200'?"


def test_tables_align_numbers_and_escape_text():
    assert text_table(["a", "loss"], [["xy", 1.5]]).splitlines()[-1] == "xy   1.5"
    assert "&lt;b&gt;" in html_table(["a"], [["<b>"]])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "result.json"
    target.write_text("old")
    with pytest.raises(RuntimeError), atomic_write(target) as stream:
        stream.write(b"new")
        raise RuntimeError
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]
