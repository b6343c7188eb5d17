"""A Dask cluster that cannot do the work says so, and is not waited on for ever."""

import os
import subprocess
import sys

import distributed
import pytest

import nethash
from nethash.hashing import cluster as on_dask
from tests.support.servers import wait_for

NETWORK = nethash.simulate("SmoothGraphon-1", 40, seed=0)


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(on_dask, "_POLL_SECONDS", 0.05)
    monkeypatch.setenv("NETHASH_DASK_WAIT", "0.1")
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as started:
        yield started


def hashed(cluster, networks):
    return list(nethash.hash_networks(networks, scheduler=cluster.scheduler_address))


def test_no_workers_is_said_and_then_given_up_on(cluster, caplog):
    with pytest.raises(nethash.UnavailableError, match=r"no workers for 0\.1 s.*dask worker"):
        hashed(cluster, [NETWORK])
    assert caplog.text.count("Waiting up to 0.1 s") == 1


def test_so_are_workers_that_all_leave_midway(cluster):
    def resize(workers):
        cluster.scale(workers)
        wait_for(lambda: len(cluster.scheduler.workers) == workers)

    resize(1)
    results = nethash.hash_networks([NETWORK] * 20, scheduler=cluster.scheduler_address)
    assert next(results).hash.nodes == 40
    resize(0)
    with pytest.raises(nethash.UnavailableError, match="no workers"):
        list(results)


def test_an_adaptive_cluster_is_waited_for(cluster, monkeypatch):
    monkeypatch.delenv("NETHASH_DASK_WAIT")
    cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
    assert hashed(cluster, [NETWORK])[0].hash == nethash.hash_network(NETWORK)


def test_a_worker_without_this_nethash_is_refused(cluster, tmp_path, monkeypatch):
    monkeypatch.delenv("NETHASH_DASK_WAIT")
    (package := tmp_path / "nethash").mkdir()
    (package / "__init__.py").touch()  # it hides the installed one
    command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--no-nanny"]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as worker:
        try:
            # It joins after the work was sent.
            with pytest.raises(nethash.UnavailableError, match="cannot import nethash"):
                hashed(cluster, [NETWORK])
            (package / "version.py").write_text("__version__ = '0.0.1'")
            with pytest.raises(nethash.UnavailableError, match=r"at tcp.* has nethash 0\.0\.1"):
                hashed(cluster, [NETWORK])
        finally:
            worker.kill()


def test_the_wait_must_be_a_number(cluster, monkeypatch):
    monkeypatch.setenv("NETHASH_DASK_WAIT", "long")
    with pytest.raises(nethash.InputError, match="number of seconds"):
        hashed(cluster, [NETWORK])
