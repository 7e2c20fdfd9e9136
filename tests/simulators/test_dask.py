import os
import time

import psutil
import pytest

from socsurrogate.simulators import Runner, read_journal
from tests.simulators import helpers
from tests.simulators.helpers import alive, eventually, logged, points

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("dask")),
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def kill_dask_worker_once(marker, dask_workers):
    if not marker.exists():
        marker.touch()
        next(p for p in psutil.Process().parents() if p.pid in dask_workers).kill()
        time.sleep(300)


def test_hangs_crashes_and_a_killed_dask_worker_cost_no_other_run(client, tmp_path):
    dask_workers = set(client.run(os.getpid).values())

    def model(u):
        helpers.log(tmp_path / "pids", os.getpid())
        if u["x"] == 3:
            time.sleep(300)
        if u["x"] == 5:
            os._exit(1)
        if u["x"] == 10:
            kill_dask_worker_once(tmp_path / "killed", dask_workers)
        return {"y": u["x"] ** 2}

    with Runner(model, client=client, timeout=2, journal=tmp_path / "runs.db") as runner:
        runs = runner.run(points(range(20)))
    assert [run.outputs.get("y") for run in runs] == [
        None if x in (3, 5) else x**2 for x in range(20)
    ]
    assert (runs[3].status, runs[5].status) == ("timeout", "crashed")
    assert len(alive(dask_workers)) == 1
    assert len(read_journal(tmp_path / "runs.db")) == 20
    eventually(lambda: not alive(logged(tmp_path / "pids")))


def test_something_else_as_a_client_is_refused():
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        Runner(helpers.square, client="cluster").run(points([1]))
