import sys

import pytest

from socsurrogate.cli import main


@pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or .ci/windows")
def test_an_output_that_is_really_held_open_is_named_before_the_first_run(tmp_path, capsys):
    table, journal = tmp_path / "r.csv", tmp_path / "runs.db"
    table.write_text("old")
    with table.open():
        assert main(["run", "evaporator", "--journal", str(journal), "--export", str(table)]) == 1
    assert "r.csv: it is open in another program" in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), table.read_text()) == ([table], "old")
