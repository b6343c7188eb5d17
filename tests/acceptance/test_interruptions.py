"""Signals, and faults of the machine: the right blame, and nothing left behind."""

import resource
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import nethash
from nethash.catalog.operating.bootstrap import prepare_database
from nethash.hashing import bulk
from nethash.hashing.worker import Worker
from nethash.store.database import Database
from tests.support.servers import SERVE

# The disk stalls as the file is flushed, until the test lets it go on. The waits are short, since
# Python handles a signal that came just before one only when it ends.
STALLED = """
import os, select, sys
from nethash.cli.main import run

def stall(_):
    print("stalled", flush=True)
    while not select.select([sys.stdin], [], [], 0.05)[0]:
        pass

os.fsync = stall
run()
"""


@pytest.fixture
def stalled_backup(tmp_path):
    url, folder = f"sqlite:///{tmp_path / 'service.db'}", tmp_path / "backups"
    folder.mkdir()
    with closing(Database(url)) as database:
        prepare_database(database)

    def start(hangup):
        script = f"import signal; signal.signal(signal.SIGHUP, signal.{hangup})\n{STALLED}"
        command = [
            sys.executable,
            "-c",
            script,
            "backup",
            "--unencrypted",
            "-o",
            folder / "b",
            "--database",
            url,
        ]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdout.readline() == b"stalled\n"
        assert [path.name[:9] for path in folder.iterdir()] == [".nethash-"]
        return process, folder

    return start


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_backup_leaves_nothing(stalled_backup, stop):
    process, folder = stalled_backup("SIG_DFL")
    with process:
        process.send_signal(stop)
        assert process.wait(60) == 128 + stop
    assert list(folder.iterdir()) == []


def test_under_nohup_a_backup_outlives_its_terminal(stalled_backup):
    process, folder = stalled_backup("SIG_IGN")
    process.send_signal(signal.SIGHUP)
    process.communicate(timeout=60)
    assert (process.returncode, list(folder.iterdir())) == (0, [folder / "b"])


def test_an_early_end_of_file_is_not_taken_for_ctrl_c(cli, monkeypatch):
    def cut_short(*_, **__):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(nethash.Client, "whoami", cut_short)
    assert "ended early (Ran out of input)" in cli("whoami", status=1).err


def test_a_killed_worker_is_not_blamed_on_the_file(cli, tmp_path, monkeypatch):
    class Doomed(Worker):
        def running_process(self):
            process = super().running_process()
            process.kill()
            return process

    monkeypatch.setattr(bulk, "Worker", Doomed)
    files = [tmp_path / f"{seed}.npy" for seed in range(2)]
    for seed, file in enumerate(files):
        np.save(file, nethash.simulate("SmoothGraphon-1", 40, seed=seed))
    said = cli("hash", *files, "--jobs", 2, status=1).err
    assert "was killed" in said
    assert "damaged" not in said


KERNEL = """
from nethash.support.compiled import kernel

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start_kernel(tmp_path, monkeypatch):
    """Loads a kernel afresh, as a new process would. Gives its answer, and whether it compiled."""
    from numba.core import config, event

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "scaling.py"

    def start(factor=2, largest_file=None):
        if not source.exists() or source.read_text() != KERNEL.format(factor):
            source.write_text(KERNEL.format(factor))
        names = {"__name__": "nethash.support.compiled"}
        exec(compile(source.read_text(), source, "exec"), names)
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file or limits[0], limits[1]))
        try:
            with event.install_recorder("numba:compile") as compilations:
                return names["scaled"](21), bool(compilations.buffer)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return start


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"not a pickle" * 20,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_named_and_made_again(start_kernel, tmp_path, caplog, suffix, damage):
    assert start_kernel() == (42, True)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [start_kernel() for _ in range(3)] == [(42, True), (42, True), (42, False)]
    assert caplog.text.count(f"{file.parent} is damaged") == 1


def test_a_full_cache_neither_fails_nor_runs_older_code(start_kernel, tmp_path):
    assert start_kernel(2) == (42, True)
    [index], [code] = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    old_code = code.read_bytes()
    assert start_kernel(10, largest_file=len(old_code) // 2) == (210, True)
    assert (index.exists(), code.read_bytes()) == (False, old_code)
    assert start_kernel(10) == (210, True)


def test_a_cache_that_can_be_neither_read_nor_written_is_done_without(start_kernel, tmp_path):
    start_kernel()
    [index] = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # permissions would not stop root
    assert start_kernel() == (42, True)


def test_a_hangup_stops_the_server_gracefully(start_process):
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        pytest.skip("under nohup the server ignores it too")
    server = start_process(command=SERVE)
    server.process.send_signal(signal.SIGHUP)
    assert server.process.wait(60) == 0
    assert "Traceback" not in server.log
