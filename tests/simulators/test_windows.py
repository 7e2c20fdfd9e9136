"""Long trials of each COM adapter against real out-of-process servers."""

import os
import pickle
import sys
from functools import partial

import psutil
import pytest

from socsurrogate.simulators import Runner, read_journal
from tests.simulators import cases
from tests.simulators.cases import DIES, HANGS
from tests.simulators.helpers import (
    PATIENCE,
    alive,
    eventually,
    kill_interpreter,
    logged,
    points,
    start_script,
)

pytestmark = [
    pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or .ci/windows"),
    pytest.mark.parametrize("build", [cases.aspen, cases.hysys, cases.proii]),
]


def test_a_whole_study_with_two_workers_prints_only_its_result(build, com, tmp_path):
    from socsurrogate.io import load_result

    cases.write_evaporator_study(build, tmp_path)
    source = """
        from socsurrogate.cli import main
        raise SystemExit(main("run study.toml --sizes 2 --workers 2 --json result.json".split()))
    """
    study = start_script(tmp_path, source)
    printed, errors = study.communicate(timeout=3 * PATIENCE)
    assert (study.returncode, errors) == (0, "")
    result = load_result(tmp_path / "result.json")
    assert printed.strip() == str(result).strip()
    best = result.rankings[2][0]
    assert (set(best.names), result.reliable) == ({"F3", "F200"}, True)
    assert best.worst_case_loss == pytest.approx(56.71, rel=0.01)
    assert len(com()) >= 2


def test_a_server_that_com_itself_starts_is_found_and_ended(build, com, tmp_path):
    from tests.simulators.com_launcher import reserve_number

    (tmp_path / "hides-pid").touch()
    progid = f"{os.environ['COM_DOUBLE_PROGID'].removesuffix('.Direct')}.Direct.{build.__name__}"
    with build(tmp_path, progid=progid) as simulator:
        reserve_number(int(com()[0].split()[0]))
        assert [simulator.run(x).status for x in points([2, DIES])] == ["converged", "crashed"]
        assert alive(logged(tmp_path / "children.log"))
    assert not alive(logged(tmp_path / "children.log"))


STUDY = f"""
    import pickle
    from socsurrogate.simulators import Runner
    from tests.simulators.helpers import points
    with Runner(pickle.load(open("model.pickle", "rb")), timeout=600, journal="runs.db") as runner:
        runner.run(points([7, 8, {HANGS}, 9, {HANGS}]), label="killed")
"""


def test_two_hangs_three_crashes_and_two_kills_leave_no_process_and_lose_no_run(
    build, com, tmp_path, timeout_for_hangs
):
    def nothing_is_left():
        return not alive([*com(), *logged(tmp_path / "children.log")])

    def hangs():
        return sum(f"{HANGS}.0" in line for line in logged(tmp_path / "solves.log"))

    values = [HANGS, 1, DIES, 2, HANGS, 3, DIES, 4, DIES, 5]
    design = points(values)
    design[0]["z"] = 1.0  # Tells the two hangs apart.
    timeout = timeout_for_hangs(partial(cases.has_hung, tmp_path))
    with Runner(build(tmp_path), workers=2, timeout=timeout, journal=tmp_path / "a.db") as runner:
        runs = runner.run(design)
    mishaps = {HANGS: "timeout", DIES: "crashed"}
    assert [run.outputs.get("y", run.status) for run in runs] == [
        mishaps.get(x, x**2) for x in values
    ]
    assert nothing_is_left()
    assert sorted(map(repr, read_journal(tmp_path / "a.db"))) == sorted(map(repr, runs))

    (tmp_path / "model.pickle").write_bytes(pickle.dumps(build(tmp_path)))
    study = start_script(tmp_path, STUDY)
    try:
        eventually(lambda: hangs() == 3)
        for process in psutil.Process(study.pid).children(recursive=True):
            if "loky.backend.popen" in " ".join(process.cmdline()):
                process.kill()
                break
        eventually(lambda: hangs() == 4)
        assert set(alive(com())) == {com()[-1]}
    finally:
        kill_interpreter(study)
    eventually(nothing_is_left)
    study.communicate(timeout=PATIENCE)
    kept = [run.outputs.get("y", run.status) for run in read_journal(tmp_path / "runs.db")]
    assert kept == [49, 64, "crashed", 81]
