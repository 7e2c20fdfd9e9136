import os
import time

import pytest

from socsurrogate.simulators import Factory, Runner, read_journal
from tests.simulators import helpers
from tests.simulators.brittle import build_brittle
from tests.simulators.helpers import alive, eventually, logged, points
from tests.simulators.toy_study import losses, toy_study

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


def test_hangs_and_crashes_on_a_cluster_cost_no_other_run(client, tmp_path):
    def model(u):
        helpers.log(tmp_path / "pids", os.getpid())
        if u["x"] == 3:
            time.sleep(300)
        if u["x"] == 5:
            os._exit(1)
        return {"y": u["x"] ** 2}

    (timeout,) = set(client.run(helpers.time_only_hangs, lambda u: u.get("x") == 3).values())
    with Runner(model, client=client, timeout=timeout) as runner:
        runs = runner.run(points(range(8)))
    assert [run.outputs.get("y") for run in runs] == [0, 1, 4, None, 16, None, 36, 49]
    assert (runs[3].status, runs[5].status) == ("timeout", "crashed")
    assert not alive(logged(tmp_path / "pids"))


def test_a_study_is_unchanged_by_a_dask_worker_killed_midway(client, tmp_path):
    dask_workers = set(client.run(os.getpid).values())

    def model(u):
        helpers.log(tmp_path / "pids", os.getpid())
        if len(logged(tmp_path / "pids")) >= 10:
            helpers.kill_ancestor_once(tmp_path / "killed", dask_workers)
        return helpers.toy(u)

    result = toy_study(model).run(sizes=[1], client=client, journal=tmp_path / "runs.db")
    assert len(alive(dask_workers)) == 1
    assert losses(result) == losses(toy_study().run(sizes=[1]))
    assert [run.status for run in read_journal(tmp_path / "runs.db")] == [
        "converged"
    ] * result.n_runs
    eventually(lambda: not alive(logged(tmp_path / "pids")))


def test_something_else_as_a_client_is_refused():
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        Runner(helpers.square, client="cluster").run(points([1]))


def test_a_simulator_that_loses_its_state_on_a_cluster_is_built_again(client):
    values = [1, 2, 4, 0, 3, -1, -2]
    with Runner(Factory(build_brittle), client=client) as runner:
        runs = runner.run(points(values), in_order=True)
    assert [run.usable for run in runs] == [x < 3.5 for x in values]
