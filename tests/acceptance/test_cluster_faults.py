"""A Dask cluster that cannot do the work says so, and is not waited on for ever."""

import os
import shutil
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import distributed
import pytest
from distributed.versions import VersionMismatchWarning

import nethash
from nethash.hashing import bulk
from tests.support.documents import ROOT
from tests.support.servers import wait_for

NETWORK = nethash.simulate("SmoothGraphon-1", 40, seed=0)


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(bulk, "POLL_SECONDS", 0.05)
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
    # It hides the installed one, and has a version once that file is there.
    (package / "__init__.py").write_text(
        "def __getattr__(name):\n"
        "    if name != '__version__':\n        raise AttributeError(name)\n"
        "    from nethash.version import __version__\n    return __version__\n"
    )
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


def another_python():
    """One that can run Dask from this environment's folder, though not NumPy."""
    found = [shutil.which(f"python3.{minor}") for minor in range(11, 16)]
    for python in filter(
        None, [*found, *Path(sys.base_prefix).parent.glob("3.1[1-9]*/bin/python")]
    ):
        check = f"import sys; assert sys.version_info[1] != {sys.version_info[1]}"
        if not subprocess.run([python, "-c", check], capture_output=True).returncode:
            return python
    return pytest.skip("no other version of Python is installed")


@pytest.mark.slow
def test_a_worker_on_another_python_is_refused_and_lives(cluster, tmp_path, monkeypatch):
    monkeypatch.delenv("NETHASH_DASK_WAIT")
    folders = os.pathsep.join([str(ROOT / "service"), sysconfig.get_path("purelib")])
    command = [another_python(), "-B", "-m", "distributed.cli.dask_worker"]
    command += [cluster.scheduler_address, "--no-nanny", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": folders}
    ) as worker:
        try:
            wait_for(lambda: cluster.scheduler.workers or worker.poll() is not None)
            assert worker.poll() is None
            with (
                warnings.catch_warnings(action="ignore", category=VersionMismatchWarning),
                pytest.raises(nethash.UnavailableError, match="cannot import nethash"),
            ):
                hashed(cluster, [NETWORK])
            assert worker.poll() is None
        finally:
            worker.kill()
