"""Each question as the work itself, and through the client, plain HTTP and the command line."""

import functools
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import nethash
from benchmarks.speed.service import post, serving, store
from benchmarks.speed.timing import Row, medians
from tests.support.servers import ADMIN_KEY

SIZES = 100, 10_000, 1_000_000
MOST_MAPPED = 3000
SLOW = 1.0  # seconds; a question that takes longer is timed once
SITES = "north", "south", "east", "west", "central"


def _network(rng):
    """Of other sizes and densities than those that the other parts are tuned to."""
    graphon, nodes = rng.choice(list(nethash.GRAPHONS)), int(rng.integers(30, 120))
    return nethash.simulate(str(graphon), nodes, density=rng.uniform(0.2, 0.5), seed=rng)


@functools.cache
def _hashes(count=5000):
    rng = np.random.default_rng(7)
    return [nethash.hash_network(_network(rng)) for _ in range(count)]


def entries(count):
    """No two hashes are identical, or they would count as one scan."""
    hashes, rng = _hashes(), np.random.default_rng(count)
    for number, age in enumerate(rng.uniform(18, 90, count).round(1).tolist()):
        hash = hashes[number % len(hashes)]
        moved = hash.model_copy(update={"density": hash.density * (1 + 3e-11 * number)})
        metadata = {"arm": "ab"[number % 2], "age": age, "site": SITES[number % len(SITES)]}
        yield f"network-{number}", metadata, moved


def _questions(size, hash):
    """Each one's method, route, options, and words on the command line."""
    for name in ("nearest", "query", "screen", "norm"):
        yield name, name, {"hash": hash}, ["{file}"]
    yield "outliers", "outliers", {}, []
    arms = {"a": {"arm": "a"}, "b": {"arm": "b"}}
    yield "cohorts", "cohorts", arms, ["--a", "arm=a", "--b", "arm=b"]
    yield "trend", "trend", {"outcome": "age"}, ["--outcome", "age"]
    if size <= MOST_MAPPED:
        yield "similarity_map", "map", {}, []


def _once(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _times(work, through_client, through_http, command):
    """The first answer is not timed, since it makes the fits that the others find."""
    through_client()
    if _once(work) > SLOW and (taken := _once(work)) > SLOW:
        return [taken, *map(_once, (through_client, through_http, command))]
    return *medians(work, through_client, through_http, runs=5), min(map(_once, [command] * 2))


def rows_for(server, size, folder):
    """The server holds `entries(size)` in the collection c."""
    local = nethash.LocalCollection(
        nethash.Entry.model_construct(name=name, metadata=metadata, hash=hash)
        for name, metadata, hash in entries(size)
    )
    network, file = _network(np.random.default_rng(8)), Path(folder, "network.csv")
    np.savetxt(file, network, fmt="%d", delimiter=",")
    program = Path(sys.executable).with_name("nethash")
    for method, route, options, words in _questions(size, nethash.hash_network(file)):
        body = json.dumps(options, default=nethash.NetworkHash.model_dump)
        line = [program, route, "c", *(word.format(file=file) for word in words)]
        line += ["--url", server.url, "--key", ADMIN_KEY]
        times = _times(
            partial(getattr(local, method), **options),
            partial(getattr(server.admin, method), "c", **options),
            partial(post, server, f"c/{route}", body),
            partial(subprocess.run, line, check=True, capture_output=True),
        )
        work = f"`{route}` of {size:,}, in ms: `LocalCollection` / `Client` / HTTP / command"
        yield Row(work, " / ".join(map(_milliseconds, times)), shown_as=f"`{route}`")


def _milliseconds(seconds):
    return f"{1000 * seconds:,.{1 if seconds < 0.01 else 0}f}"


def interfaces():
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder, serving(f"sqlite:///{folder}/db") as server:
            store(server, "c", entries(size))
            yield from rows_for(server, size, folder)
