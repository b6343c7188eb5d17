import subprocess
import sys

import distributed
import igraph
import networkx
import numpy as np
import pytest
from scipy import sparse

import nethash
from nethash.hashing import bulk
from tests.support.servers import wait_for


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "networks"
    folder.mkdir()
    for seed in range(60):
        matrix = nethash.simulate("SmoothGraphon-1", 300 - 4 * seed, weighted=True, seed=seed)
        np.save(folder / f"{seed:02}.npy", matrix[: 5 if seed == 7 else None])
    return folder


def outcomes(results):
    return [(result.source, result.hash, result.notes, str(result.error)) for result in results]


def test_local_processes_give_the_same_results_in_the_same_order(folder):
    alone = outcomes(nethash.hash_networks([folder]))
    assert [source for source, hash, *_ in alone if hash is None] == [str(folder / "07.npy")]
    assert outcomes(nethash.hash_networks([folder], jobs=2)) == alone


@pytest.mark.parametrize(
    "make", [np.asarray, sparse.csr_array, networkx.from_numpy_array, igraph.Graph.Adjacency]
)
def test_small_objects_start_no_worker_however_many_they_are(make, monkeypatch):
    chosen = []
    monkeypatch.setattr(bulk, "core_count", lambda: 2)
    monkeypatch.setattr(bulk, "_on_this_machine", lambda job, sources, jobs: chosen.append(jobs))
    for nodes in (40, 300):
        nethash.hash_networks([make(np.eye(nodes, k=1, dtype=int))] * 2000)
    assert chosen == [1, 2]


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(folder, tmp_path):
    def dask(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    found = tmp_path / "scheduler.json"
    processes = [dask("scheduler", "--port", "0", "--scheduler-file", found)]
    processes += [
        dask("worker", "--scheduler-file", found, "--no-nanny", "--nthreads", "1") for _ in "ab"
    ]
    try:
        wait_for(found.exists)
        with distributed.Client(scheduler_file=str(found)) as observer:
            observer.wait_for_workers(2, timeout=90)
            results = nethash.hash_networks([folder], scheduler=observer.scheduler.address)
            early = [next(results) for _ in range(20)]
            processes[1].kill()
            assert outcomes([*early, *results]) == outcomes(nethash.hash_networks([folder]))
            assert len(observer.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
