"""Many clients at once: a process's throughput, and one key that does its worst."""

import asyncio
import contextlib
import json
import re
import subprocess
import tempfile
import time

import httptools

from benchmarks.speed import inputs
from benchmarks.speed.service import fill, on_both_databases, peak_memory, serving
from benchmarks.speed.timing import Row, duration
from nethash.hashing.entry import Entry

CLIENTS, _SECONDS = 16, 2
_ATTACK_SECONDS = 30


class _Connection:
    """Lighter than httpx, which would take more of the machine than the server does."""

    def __init__(self, server, key):
        self._port, self._key = int(server.url.rpartition(":")[2]), key

    async def __aenter__(self):
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
        return self

    async def __aexit__(self, *_):
        self._writer.transport.abort()

    async def send(self, method, path, body=b"", length=None):
        head = (
            f"{method} {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {self._key}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {length or len(body)}\r\n\r\n"
        )
        self._writer.write(head.encode() + body)
        await self._writer.drain()

    async def status(self, *request):
        await self.send(*request)
        parser, self._is_whole = httptools.HttpResponseParser(self), False
        while not self._is_whole:
            data = await self._reader.read(2**20)
            assert data, "the server hung up"
            parser.feed_data(data)
        return parser.get_status_code()

    def on_message_complete(self):
        self._is_whole = True


_SCRIPT = """
wrk.method, wrk.body, wrk.headers["Content-Type"] = "POST", [=[{body}]=], "application/json"
local keys, turn = {{{keys}}}, 0
request = function()
  turn = turn + 1
  wrk.headers["Authorization"] = "Bearer " .. keys[turn % #keys + 1]
  return wrk.format()
end
"""


def requests_per_second(url, body, keys, clients):
    """By wrk, since Python clients on the same cores would halve it."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_SCRIPT.format(body=json.dumps(body), keys=", ".join(map(repr, keys))))
        script.flush()
        report = subprocess.check_output(
            ["wrk", "-t1", f"-c{clients}", f"-d{_SECONDS}s", "-s", script.name, url]
        )
    assert b"Non-2xx" not in report, report
    return float(re.search(rb"Requests/sec:\s*(\S+)", report)[1])


def _attacks(query):
    """Each is a count of connections, a request, and whether its answer is read."""
    batch = {"queries": [{"hash": query}] * 1000, "limit": 100, "alpha": 1e-12}

    def post(path, body):
        return "POST", f"/v1/collections/{path}", json.dumps(body).encode()

    return [
        (1, post("plain/queries", {"queries": [{}] * 1_000_000}), True),
        (1, post("heavy/queries", batch), True),
        (1, post("plain/queries", batch), True),
        (1, ("GET", "/v1/collections/keys/entries?format=csv&limit=3000"), True),
        (2, post("plain/map", {}), True),
        (48, post("plain/map", {}), False),
        (8, post("plain/query", {"hash": query}), True),
        (32, ("POST", "/v1/collections/plain/hash", b"", 10**8), False),
    ]


async def _under_attack(server, greedy_key, other_key):
    query = inputs.query_hash().model_dump()

    async def attack(request, reads):
        async with _Connection(server, greedy_key) as connection:
            while reads:
                if await connection.status(*request) == 429:
                    await asyncio.sleep(1)
            await connection.send(*request)
            await asyncio.Future()

    async def slowest(*request):
        times = []
        async with _Connection(server, other_key) as connection:
            while (asked := time.perf_counter()) < start + _ATTACK_SECONDS:
                assert await connection.status(*request) == 200
                times.append(time.perf_counter() - asked)
                await asyncio.sleep(0.1)
        return max(times)

    start, attackers = time.perf_counter(), []
    for count, request, reads in _attacks(query):
        attackers += [asyncio.create_task(attack(request, reads)) for _ in range(count)]
        await asyncio.sleep(0.05)  # so that each kind gets its place in the key's line
    waits = await asyncio.gather(
        slowest("POST", "/v1/collections/plain/query", json.dumps({"hash": query}).encode()),
        slowest("GET", "/readyz"),
    )
    for attacker in attackers:
        attacker.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await attacker
    return waits


@on_both_databases
def fairness(database, url):
    """One key sends a million empty queries, batches of 1,000 with and without 14 kB of metadata
    an entry, a CSV page of 30,000 fields, 50 maps, 8 streams of queries and 32 stalled uploads.
    """
    hashes = inputs.distinct_hashes()
    metadata = {
        "heavy": lambda k: {f"field{n}": f"{k:04}" + "x" * 125 for n in range(100)},
        "keys": lambda k: {f"own{k}-{n}": n for n in range(10)},
    }
    with serving(url) as server:
        fill(server, "plain", 3000)
        greedy, other = (server.join(site, "plain").key for site in ("greedy", "other"))
        for name, fields in metadata.items():
            server.admin.create_collection(name)
            server.admin.set_member(name, "greedy")
            for start in range(0, 3000, 500):
                entries = (
                    Entry(name=f"e{k}", metadata=fields(k), hash=hashes[k % len(hashes)])
                    for k in range(start, start + 500)
                )
                server.admin.add_entries(name, entries)
        for name in ("plain", *metadata):
            server.admin.set_member(name, "local", "records")
        waits = asyncio.run(_under_attack(server, greedy, other))
        peak = sum(peak_memory(server))
    work = f"One key at its worst, {database}"
    labels = {"another site's query": "Slowest query while another key floods †", "`/readyz`": None}
    for (what, shown_as), wait in zip(labels.items(), waits, strict=True):
        yield Row(
            f"{work}: slowest of {what}", duration(wait), "", "", "≤ 1 s", wait <= 1, shown_as
        )
    memory, shown_as = f"{peak / 1e6:.0f} MB", "Peak memory in that flood †"
    yield Row(f"{work}: peak memory", memory, "", "", "< 1.5 GB", peak < 1.5e9, shown_as)
