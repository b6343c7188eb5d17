"""Searches over HTTP, beside Chroma's server with the same entries, in turns."""

import os
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress

import httpx
import numpy as np

from benchmarks.speed import inputs
from benchmarks.speed.load import CLIENTS, requests_per_second
from benchmarks.speed.service import fill, serving
from benchmarks.speed.timing import Row
from nethash.inference.columns import SHAPE, HashColumns
from tests.support.postgres import Postgres
from tests.support.servers import wait_for

_ENTRIES, _ROUNDS = 1000, 5
# uv gives it an environment of its own.
_CHROMA = "uv", "tool", "run", "--quiet", "--from", "chromadb==1.5.9", "chroma", "run"
_COLLECTIONS = "/api/v2/tenants/default_tenant/databases/default_database/collections"


def _shapes(hashes):
    """The four numbers by which `nearest` searches."""
    return HashColumns.of(hashes).data[SHAPE].T.tolist()


def _answers(http):
    with suppress(httpx.TransportError):
        return http.get("/api/v2/heartbeat").is_success


@contextmanager
def _chroma_with(entries):
    """Yields the address of its search."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (
        tempfile.TemporaryDirectory() as folder,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
        subprocess.Popen(
            [*_CHROMA, "--path", folder, "--host", "127.0.0.1", "--port", str(port)],
            env=os.environ | {"ANONYMIZED_TELEMETRY": "False"},
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        ) as process,
    ):
        try:
            wait_for(lambda: _answers(http), 300)
            path = f"{_COLLECTIONS}/{http.post(_COLLECTIONS, json={'name': 'scans'}).json()['id']}"
            records = {
                "ids": [entry.name for entry in entries],
                "embeddings": _shapes([entry.hash for entry in entries]),
                "metadatas": [entry.metadata for entry in entries],
            }
            http.post(f"{path}/add", json=records).raise_for_status()
            yield f"{http.base_url}{path}/query"
        finally:
            os.killpg(process.pid, signal.SIGTERM)


class _Race:
    def __init__(self, server, chroma_url):
        self._ours, self._theirs = f"{server.url}/v1/collections/c", chroma_url
        self.keys = [server.admin.create_key("local", "reader").key for _ in range(CLIENTS)]

    def rates(self, question, filter=None, keys=1, clients=CLIENTS):
        """The medians of ours and of Chroma's. A screen lists all, and the others list 10."""
        hash = inputs.query_hash()
        ours = {"hash": hash.model_dump(), "filter": filter}
        if question != "screen":
            ours["limit"] = 10
        theirs = {"query_embeddings": _shapes([hash]), "n_results": 10, "where": filter}
        theirs["include"] = ["metadatas", "distances"]
        rounds = [
            (
                requests_per_second(f"{self._ours}/{question}", ours, self.keys[:keys], clients),
                requests_per_second(self._theirs, theirs, ["none"], clients),
            )
            for _ in range(_ROUNDS)
        ]
        return np.median(rounds, axis=0)


def _rate_row(work, rates, target, shown_as):
    ours, theirs = rates
    goal, met = (f"≥ {target:g}×", ours >= target * theirs) if target else ("", None)
    ratio = f"{ours / theirs:.2f}×"
    return Row(work, f"{ours:.0f}/s", f"Chroma: {theirs:.0f}/s", ratio, goal, met, shown_as)


@contextmanager
def _race(url, *arguments):
    with serving(url, *arguments) as server:
        fill(server, "c", _ENTRIES)
        with _chroma_with([*server.admin.iter_entries("c")]) as chroma_url:
            yield _Race(server, chroma_url)


def chroma():
    """With default settings: one process, on SQLite."""
    with tempfile.TemporaryDirectory() as folder, _race(f"sqlite:///{folder}/db") as race:
        ways = {"no filter": {}, "a filter": {"filter": {"group": "a"}}}
        ways["a key each"] = {"keys": CLIENTS}
        for question in ("nearest", "query"):
            shown_as = f"`{question}`: {' / '.join(ways)}"
            for way, options in ways.items():
                yield _rate_row(
                    f"{question}, {way}", race.rates(question, **options), 1.2, shown_as
                )
        yield _rate_row("screen", race.rates("screen"), 0.15, "`screen`, listing all")
        ours, theirs = 1000 / race.rates("nearest", clients=1)
        work, ratio = "`nearest`, one client", f"{ours / theirs:.2f}×"
        yield Row(
            work, f"{ours:.2f} ms", f"Chroma: {theirs:.2f} ms", ratio, "≤ 1×", ours <= theirs, work
        )


def chroma_elsewhere():
    with ExitStack() as held:
        folder, postgres = map(held.enter_context, (tempfile.TemporaryDirectory(), Postgres()))
        setups = {
            "SQLite with `--workers 2`": (f"sqlite:///{folder}/db", "--workers", 2),
            "PostgreSQL": (postgres.new_database(),),
            "PostgreSQL with `--workers 2`": (postgres.new_database(), "--workers", 2),
        }
        for setup, arguments in setups.items():
            with _race(*arguments) as race:
                for question in ("nearest", "query"):
                    shown_as = f"`nearest` / `query`, {setup}"
                    yield _rate_row(f"{question}, {setup}", race.rates(question), None, shown_as)
