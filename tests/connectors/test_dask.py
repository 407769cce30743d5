"""Replicates on a real local cluster of processes."""

import json
import os
import signal
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from distributed import Client, LocalCluster

from episcan.connectors.dask import dask_executor
from episcan.engine import Counts, Map, Settings, scan
from tests import town
from tests.servers import untimed

pytestmark = pytest.mark.slow

SETTINGS = Settings(model="permutation", max_window=10, replicates=6000, intensity_replicates=300)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(scheduler_port=0, **options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def blocks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_killed_worker_loses_nothing(client):
    random = np.random.default_rng(2)
    map, counts = Map(range(150), random.random((150, 2))), Counts(random.poisson(1, (30, 150)), date(2024, 1, 1))
    victims = list(client.run(os.getpid).values())[:1]

    def kill_midway(stage, done, total):
        if victims and 0 < done < total:
            os.kill(victims.pop(), signal.SIGKILL)

    with dask_executor(client.scheduler.address) as executor:
        remote = scan(map, counts, SETTINGS, progress=kill_midway, executor=executor)
    assert not victims
    assert untimed(remote.to_dict()) == untimed(scan(map, counts, replace(SETTINGS, threads=1)).to_dict())


def test_the_command_and_the_service_use_the_cluster(client, daemon, episcan, tmp_path):
    tables = town.tables(tmp_path, dask={"scheduler": client.scheduler.address})
    reports = town.baseline() + town.outbreak()
    rows = [f"{each['area']},{each['date']},{each['count']}" for each in reports]
    (tmp_path / "counts.csv").write_text("\n".join(["area,date,count", *rows]))
    flags = [part for key, value in town.SCAN.items() for part in (f"--{key.replace('_', '-')}", value)]
    command = ["scan", "--areas", tmp_path / "areas.csv", "--counts", tmp_path / "counts.csv", *flags, "--json"]

    local = json.loads(episcan(*command).stdout)
    client.wait_for_workers(2)
    at_first = blocks_run(client)
    remote = json.loads(episcan(*command, "--scheduler", client.scheduler.address).stdout)
    before = blocks_run(client)
    service = daemon(tables)
    service.post("reports", reports)
    assert untimed(service.settled("fever")) == untimed(remote) == untimed(local)
    assert blocks_run(client) > before > at_first
    assert "running on this machine" not in service.log
