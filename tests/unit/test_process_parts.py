"""The worker's replies, the rate limit's memory and the kernels' cache."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import nethash
from nethash.api import queues
from nethash.hashing.pipeline import Hashed, OrderFit
from nethash.hashing.worker import Worker, outcome_in, reply_of
from nethash.support.compiled import kernel
from nethash.support.errors import BusyError, TooLargeError, UnavailableError
from nethash.support.models import Doubt, Note
from tests.support.subjects import profiled


def test_a_reply_keeps_every_part_of_a_result():
    notes = [Note(code="a", message="é"), Doubt(code="b", message="m", reason="r")]
    sampled = nethash.hash_network(nethash.simulate("Flat", 100, seed=0), sample=2)
    whole = Hashed("s", "p\udcff", profiled(1), notes, None, "who", OrderFit("o", 1 / 3, np.inf))
    failed = Hashed(error=TooLargeError("m", reason="max_edges"))
    *same, again = outcome_in(reply_of([whole, Hashed(hash=sampled), failed]))
    assert same == [whole, Hashed(hash=sampled)]
    assert (type(again.error), str(again.error), again.error.reason) == (
        TooLargeError,
        "m",
        "max_edges",
    )


class _MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def _replying_with(data):
    replies = sys._getframe(2).f_locals["answers"]
    replies.write(data + b"\n")
    replies.flush()
    os._exit(1)


def test_the_parent_unpickles_nothing_from_a_worker(tmp_path):
    with pytest.raises(UnavailableError):
        Worker().call(_replying_with, pickle.dumps(_MakesAFolder(str(tmp_path / "made"))))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("reply", [b"", b"[1]", b"[{}]", b"null", b"[" * 10**5])
def test_anything_else_is_no_reply(reply):
    with pytest.raises(ValueError, match=r"reply|Expecting"):
        outcome_in(reply)


def test_the_rate_limit_forgets_only_full_buckets(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(queues, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    limit = queues.RateLimit(60)
    for key in range(1000):
        limit.spend(key)
    limit.owe(7, 600)
    now[0] = 61
    limit.spend(1000)
    assert limit.buckets.keys() == {7, 1000}
    with pytest.raises(BusyError):
        limit.spend(7)
    limit.owe(8, 1)  # whose bucket went while its request ran


def test_the_client_loads_no_numpy_until_a_question_is_asked():
    code = "import sys, nethash.cli.members; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_kernels_own_error_is_not_blamed_on_the_cache(caplog):
    @kernel
    def checked(number):
        if number < 0:
            raise ValueError("negative")
        return number

    with pytest.raises(ValueError, match="negative"):
        checked(-1)
    assert (checked(2), caplog.text) == (2, "")
