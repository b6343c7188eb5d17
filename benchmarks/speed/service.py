"""A real server process, over a socket, on both databases."""

import itertools
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.speed import inputs
from benchmarks.speed.timing import Row, against, duration, medians, memory_bytes
from nethash.catalog.writing import encode
from nethash.hashing.entry import Entry
from nethash.hashing.model import HashOptions
from nethash.store import tables
from tests.support.postgres import Postgres
from tests.support.servers import ADMIN_KEY, SERVE, Process

BATCH = 1000
_NUMBERS = itertools.count()


def entries(count, hashes=None):
    """New entries, each with metadata of its own."""
    hashes = hashes or inputs.distinct_hashes()
    for number in itertools.islice(_NUMBERS, count):
        metadata = {"group": "ab"[number % 2], "age": 20 + number % 61, "scan": number}
        yield (
            f"subject-{number:07}",
            metadata,
            as_another_scan(hashes[number % len(hashes)], number),
        )


def as_another_scan(hash, number):
    """To the questions about subjects, identical hashes would be one scan."""
    if not hash.profile:
        return hash
    first, *rest = hash.profile.blocks
    profile = hash.profile.model_copy(update={"blocks": (first * (1 + 1e-7 * number), *rest)})
    return hash.model_copy(update={"profile": profile})


def batch_body(count, hashes=None):
    return _body_of(entries(count, hashes))


def _body_of(batch):
    items = (
        f'{{"name":"{name}","metadata":{json.dumps(metadata)},"hash":{hash.model_dump_json()}}}'
        for name, metadata, hash in batch
    )
    return f'{{"entries":[{",".join(items)}]}}'.encode()


def post(server, path, body):
    server.http("POST", f"/v1/collections/{path}", content=body).raise_for_status()


def fill(server, collection, count, hashes=None):
    store(server, collection, entries(count, hashes))


def store(server, collection, remaining):
    server.admin.create_collection(collection)
    with ThreadPoolExecutor(1) as sender:
        sent = None
        while batch := list(itertools.islice(remaining, 5000)):
            body = _body_of(batch)
            sent = sent and sent.result()
            sent = sender.submit(post, server, f"{collection}/entries", body)
        sent.result()


@contextmanager
def serving(url, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        environment = {"NETHASH_HOME": folder}
        server = Process(
            Path(folder, "server"),
            "--database",
            url,
            *arguments,
            environment=environment,
            command=SERVE,
        )
        try:
            server.wait_until_ready()
            yield server
        finally:
            server.stop()
            server.kill()


def peak_memory(server):
    """The server's own, and its hashing workers'. Libraries that they share count in both."""
    tasks = Path(f"/proc/{server.process.pid}/task").iterdir()
    children = [child for task in tasks for child in (task / "children").read_text().split()]
    return memory_bytes(server.process.pid), sum(map(memory_bytes, children))


def on_both_databases(measure):
    def rows():
        with tempfile.TemporaryDirectory() as folder:
            yield from measure("SQLite", f"sqlite:///{folder}/speed.db")
        with Postgres() as postgres:
            yield from measure("PostgreSQL", postgres.new_database())

    rows.__name__ = measure.__name__
    return rows


def whoami():
    with tempfile.TemporaryDirectory() as folder, serving(f"sqlite:///{folder}/db") as server:
        program = Path(sys.executable).with_name("nethash")
        lines = (
            [program, "whoami", "--url", server.url, "--key", ADMIN_KEY],
            [sys.executable, "-c", "import httpx; from pydantic import BaseModel"],
        )
        runs = (partial(subprocess.run, line, check=True, capture_output=True) for line in lines)
        ours, theirs = medians(*runs, runs=15)
    work = "`nethash whoami`"
    yield against(work, ours, "importing httpx and Pydantic", theirs, 2, work)


@on_both_databases
def http_query(database, url):
    subject = {"hash": inputs.query_hash().model_dump()}
    filter = {"filter": {"group": "a", "age": {"gte": 30}}}
    with serving(url) as server:
        fill(server, "large", 100_000)
        fill(server, "small", 100)
        for label, body, write in (
            ("", subject, False),
            (", right after a write", subject, True),
            (", with a filter", subject | filter, False),
        ):
            queries = [
                partial(post, server, f"{c}/query", json.dumps(body)) for c in ("large", "small")
            ]

            def edit(query):
                collection = query.args[1].partition("/")[0]
                entry = server.admin.list_entries(collection, limit=1).entries[0]
                server.admin.update_entry(collection, entry.id, metadata={"edit": next(_NUMBERS)})

            ours, theirs = medians(*queries, runs=101, before=edit if write else None)
            work = f"HTTP query, 100,000 entries{label}, {database}"
            shown_as = None if label else "HTTP query of 100,000 entries †"
            yield against(work, ours, "100 entries", theirs, 3, shown_as)
        yield _load(server, json.dumps(subject), f"one process, {database}")
    if database == "PostgreSQL":
        with serving(url, "--workers", 2) as server:
            yield _load(server, json.dumps(subject), f"`--workers 2`, {database}")


def _load(server, body, label):
    def client(requests):
        times = []
        for _ in range(requests):
            start = time.perf_counter()
            post(server, "large/query", body)
            times.append(time.perf_counter() - start)
        return times

    with ThreadPoolExecutor(16) as clients:
        list(clients.map(client, [20] * 16))
        start = time.perf_counter()
        times = np.concatenate(list(clients.map(client, [100] * 16)))
        rate = len(times) / (time.perf_counter() - start)
    p50, p99 = map(duration, np.percentile(times, [50, 99]))
    work = f"16 clients querying 100,000 entries, {label} (p50 {p50}, p99 {p99})"
    shown_as = "The same, 16 clients † / PostgreSQL with `--workers 2`"
    return Row(work, f"{rate:.0f}/s", shown_as=shown_as)


@on_both_databases
def ingestion(database, url):
    runs = 15
    bodies = [batch_body(BATCH) for _ in range(runs + 1)]
    options, ids = HashOptions(), itertools.count(1)
    rows = [
        [
            (
                2,
                next(ids),
                1,
                1,
                0,
                0,
                *encode(Entry(name=name, metadata=metadata, hash=hash), options),
            )
            for name, metadata, hash in entries(BATCH)
        ]
        for _ in range(runs + 1)
    ]
    with serving(url) as server:
        for name in ("served", "bare"):
            server.admin.create_collection(name)
        if database == "SQLite":
            connection, mark = sqlite3.connect(url.removeprefix("sqlite:///")), "?"
            connection.executescript("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")
        else:
            connection, mark = psycopg.connect(url), "%s"
        marks = ", ".join([mark] * len(tables.entries.c))
        insert = f"INSERT INTO entries ({', '.join(tables.entries.c.keys())}) VALUES ({marks})"

        def bare():
            connection.cursor().executemany(insert, rows.pop(0))
            connection.commit()

        with closing(connection):
            ours, theirs = medians(
                lambda: post(server, "served/entries", bodies.pop(0)), bare, runs=runs
            )
    work, shown_as = (
        f"Batch of {BATCH:,} over HTTP, {database}",
        f"Store {BATCH:,} entries at once †",
    )
    yield against(work, ours, "`executemany`", theirs, 5, shown_as)


@on_both_databases
def million(database, url):
    """The peak memory includes a filtered query and a screen of every entry."""
    query = inputs.query_hash()
    with serving(url) as server:
        fill(server, "c", 1_000_000)
    start = time.perf_counter()
    with serving(url) as server:
        ready, admin = time.perf_counter() - start, server.admin
        assert admin.query("c", query, filter={"group": ["a", "b"]}).tested == 1_000_000
        admin.screen("c", query)
        (after_write,) = medians(
            partial(admin.query, "c", query),
            before=lambda _: post(server, "c/entries", batch_body(1)),
        )
        own, workers = peak_memory(server)
    work = f"1 million stored entries, {database}"
    shown_as = "Start with 1 million entries †"
    yield Row(f"{work}: start to ready", duration(ready), "", "", "≤ 20 s", ready <= 20, shown_as)
    measured = f"{own / 1e6:.0f} + {workers / 1e6:.0f} MB"
    shown_as = "Its peak memory, server + hashing worker †"
    met = own + workers < 1e9
    yield Row(
        f"{work}: peak memory, server + hashing worker", measured, "", "", "< 1 GB", met, shown_as
    )
    yield Row(f"{work}: a query right after a write", duration(after_write))
