import sys

import pytest

from socsurrogate.cli import main


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks a file that is open")
@pytest.mark.parametrize(("command", "flag"), [("run", "--export"), ("design", "--csv")])
def test_an_output_that_is_really_open_is_named_before_the_first_run(
    command, flag, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.csv").write_text("old")
    with open("r.csv") as held:
        assert main([command, "evaporator", "--journal", "runs.db", flag, "r.csv"]) == 1
        assert held.read() == "old"
    assert "Cannot write r.csv: it is open in another program" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]
