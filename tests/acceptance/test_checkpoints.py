"""No process writes to SQLite while another makes a checkpoint, which older versions can lose."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from nethash.store.database import Database
from tests.support.servers import copy_of_database

WRITER = """
import sys
from nethash.store.database import Database
database = Database(sys.argv[1])
for turn in range(10**9):
    with database.write() as connection:
        connection.exec_driver_sql("PRAGMA wal_autocheckpoint = 1")
        connection.exec_driver_sql("UPDATE sites SET contact = hex(randomblob(200000))")
    if not turn:
        print(flush=True)
"""
WRITE_LOCK, CHECKPOINT_LOCK = 120, 121  # bytes of the -shm file; see sqlite.org/walformat.html


def is_held(file, byte):
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError:
        return True
    fcntl.lockf(file, fcntl.LOCK_UN, 1, byte)
    return False


def locks_while_frozen(writers, file):
    time.sleep(0.002)
    for writer in writers:
        writer.send_signal(signal.SIGSTOP)
    for writer in writers:
        assert os.WIFSTOPPED(os.waitpid(writer.pid, os.WUNTRACED)[1])
    held = is_held(file, CHECKPOINT_LOCK), is_held(file, WRITE_LOCK)
    for writer in writers:
        writer.send_signal(signal.SIGCONT)
    return held


def test_a_checkpoint_never_meets_a_write(tmp_path):
    command = [sys.executable, "-c", WRITER, copy_of_database(tmp_path / "db")]
    with ExitStack() as stack:
        writers = [
            stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE)) for _ in range(2)
        ]
        for writer in writers:
            stack.callback(writer.kill)
        for writer in writers:
            assert writer.stdout.readline()
        file, checkpoints = stack.enter_context((tmp_path / "db-shm").open("r+b")), 0
        while checkpoints < 100:
            is_checkpointing, is_writing = locks_while_frozen(writers, file)
            assert not (is_checkpointing and is_writing)
            checkpoints += is_checkpointing


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_roots_command_leaves_the_lock_to_the_databases_owner(tmp_path):
    url = copy_of_database(tmp_path / "db")
    os.chown(tmp_path / "db", 12345, 12345)
    (tmp_path / "db").chmod(0o660)
    with closing(Database(url)) as database, database.write():
        status = Path(tmp_path, "db-lock").stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (12345, 12345, 0o660)
