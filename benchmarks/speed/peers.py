"""Asking slow peers side by side, and a hospital's own users during a flood at its peer port."""

import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.speed.timing import Row, duration, medians
from nethash.peers.keys import Keys
from tests.support.networks import entries, hashed
from tests.support.peers import relay
from tests.support.servers import SERVE, Process

DELAY, PEERS, FLOOD_SECONDS = 0.2, 5, 10
_UNLIMITED = {"give": "cases", "questions": 10**6}


def _hospital(running, folder, name):
    (home := folder / f"{name}-home").mkdir()
    environment = {"NETHASH_HOME": str(home)}
    server = Process(folder / name, "--peer-port", 0, command=SERVE, environment=environment)
    running.callback(server.kill)
    server.wait_until_ready()
    server.admin.create_collection("c")
    server.admin.add_entries("c", entries(name, range(50)))
    server.peer_address = server.output.partition("peers on ")[2].split()[0]
    server.keys = Keys.of(home)
    return server


def _slowest_query_while(server, *flood):
    """`flood` is the rest of a command line for wrk."""
    command = ["wrk", "--threads", "1", "--connections", "500", "--duration", str(FLOOD_SECONDS)]
    slowest = 0
    with subprocess.Popen([*command, *flood], stdout=subprocess.PIPE, text=True) as wrk:
        while wrk.poll() is None:
            start = time.perf_counter()
            server.admin.query("c", hashed(99))
            slowest = max(slowest, time.perf_counter() - start)
        assert "requests in" in wrk.stdout.read()
    return slowest


def peers():
    with tempfile.TemporaryDirectory() as name, ExitStack() as running:
        folder, questions = Path(name), map(hashed, range(100, 200))
        asker, *others = (_hospital(running, folder, f"h{k}") for k in range(PEERS + 1))
        card = asker.keys.card("asker", asker.peer_address, "x")
        for k, other in enumerate(others):
            port = int(other.peer_address.rpartition(":")[2])
            address, _ = running.enter_context(relay(port, DELAY))
            other.card = other.keys.card(f"h{k}", address, "x")
            other.admin.add_peers("c", [card], **_UNLIMITED)
        asker.admin.add_peers("c", [other.card for other in others], **_UNLIMITED)
        questions = iter([*questions])

        def ask(question):
            answer = question("c", next(questions), peers="all")
            assert [(share.state, share.cost) for share in answer.peers] == [
                ("answered", 1)
            ] * PEERS

        asked = {"nearest": asker.admin.nearest, "query": asker.admin.query}
        shown = f"`nearest` / `query` with {PEERS} peers that each delay by {duration(DELAY)}"
        for name, question in asked.items():
            (seconds,) = medians(lambda question=question: ask(question), runs=21)
            yield Row(
                f"`{name}` with slow peers",
                duration(seconds),
                target="< 400 ms",
                met=seconds < 0.4,
                shown_as=shown,
            )

        route, script = f"{asker.peer_address}/v1/peer/c/query", folder / "post.lua"
        body = hashed(0).model_dump_json()
        script.write_text(
            f'wrk.method = "POST"\nwrk.body = [[{{"hash": {body}, "test_version": 2}}]]\n'
        )
        token = others[0].keys.token_for(card)
        floods = {
            "unsigned": ["--header", "Connection: close"],
            "signed": ["--header", f"Authorization: Bearer {token}"],
        }
        for name, options in floods.items():
            seconds = _slowest_query_while(asker, "--script", script, *options, route)
            yield Row(
                f"Slowest own query, {name} flood",
                duration(seconds),
                target="< 1 s",
                met=seconds < 1,
            )
