"""Three hospitals set themselves up as the manual says, and search each other over TLS."""

import os
import signal
import socket
import struct
from pathlib import Path

import pytest

import nethash
from tests.support.networks import entries, hashed
from tests.support.peers import relay
from tests.support.servers import ADMIN_KEY, reserved_port, wait_for

HOLDINGS = {
    name: entries(name, range(first, first + 8)) + entries(f"{name}-b", [first], "BlockModel-2")
    for name, first in (("north", 0), ("south", 10), ("west", 20))
}


def traces_of(hash):
    numbers = hash.motifs["triangle"].scaled_moment, hash.motifs["vshape"].alpha11
    return [form for x in numbers for form in (repr(x)[:12].encode(), struct.pack("<d", x))]


def peer_process_of(server):
    tasks = Path(f"/proc/{server.process.pid}/task").glob("*/children")
    children = [int(pid) for task in tasks for pid in task.read_text().split()]
    return next((pid for pid in children if os.getpriority(os.PRIO_PROCESS, pid) > 0), None)


@pytest.mark.slow
def test_three_hospitals_one_of_them_behind_a_relay(cli, start_process, tmp_path, monkeypatch):
    (cards := tmp_path / "cards").mkdir()
    ports, servers = {name: reserved_port() for name in HOLDINGS}, {}
    with relay(ports["west"]) as (relayed, seen):
        for name, port in ports.items():
            monkeypatch.setenv("NETHASH_HOME", str(tmp_path / name))
            address = relayed if name == "west" else f"https://127.0.0.1:{port}"
            naming = "--name", name, "--address", address, "--contact", f"office@{name}.example"
            assert "fingerprint" in cli("peers", "card", *naming, "-o", cards / f"{name}.json").out
            servers[name] = start_process("--peer-port", port, wait=False)

        def at(name, *arguments, status=0):
            return cli(*arguments, "--url", servers[name].url, "--key", ADMIN_KEY, status=status)

        for name, server in servers.items():
            server.wait_until_serving()
            server.admin.create_collection("c")
            server.admin.add_entries("c", HOLDINGS[name])
            at(name, "peers", "add", "c", cards, "--give", "records")
        assert at("north", "peers", "check").out.count("ok.") == 2

        pooled = nethash.LocalCollection(entry for held in HOLDINGS.values() for entry in held)
        for name, server in servers.items():
            subject = HOLDINGS[name][0]
            answer = server.admin.query("c", entry=subject.name, peers="all")
            expected = pooled.query(entry=subject.name, order="similarity")
            assert answer.matched + sum(s.matched.value for s in answer.peers) == expected.matched
            assert [(r.name, r.pvalue) for r in answer.ranking] == [
                (match.name, pytest.approx(match.pvalue)) for match in expected.matches
            ]
            assert {result.peer for result in answer.ranking} == {None, *HOLDINGS} - {name}
        assert seen
        assert not any(word in b"".join(seen) for word in (b"triangle", b"Bearer", b"west2"))

        at("west", "peers", "add", "c", cards / "north.json", "--give", "cases")
        case = servers["north"].admin.nearest("c", hashed(21), peers="west").peers[0].results[0]
        assert "west21" in at("west", "peers", "case", case.reference).out
        at("west", "peers", "remove", "c", "north")
        assert "has not added our card" in at("north", "peers", "check", status=1).out
        assert '"refused": "not-a-peer"' in wait_for(
            lambda: "refused" in (log := servers["west"].log) and log
        )

    os.kill(killed := peer_process_of(servers["south"]), signal.SIGKILL)
    wait_for(lambda: peer_process_of(servers["south"]) not in (None, killed))
    assert servers["north"].admin.check_peers().checks[0].problem is None

    for name, server in servers.items():
        cli(
            "backup",
            "--unencrypted",
            "--database",
            f"sqlite:///{tmp_path}/{name}/nethash.db",
            "-o",
            server.folder / "b",
        )
        assert server.stop() == 0
        files = [path for folder in (server.folder, tmp_path / name) for path in folder.iterdir()]
        kept = b"".join(
            path.read_bytes() for path in files if path.is_file() and path.suffix != ".pem"
        )
        for holder, held in HOLDINGS.items():
            found = [trace in kept for entry in held for trace in traces_of(entry.hash)]
            assert any(found) == (holder == name)
        assert b"PRIVATE KEY" not in kept
        socket.create_server(("127.0.0.1", ports[name])).close()


def test_a_replica_with_other_keys_does_not_listen_for_peers(hospital, cli, start_service):
    north, south = hospital("north"), hospital("south")
    north.add(south)
    serving = "serve", "--port", 0, "--peer-port", 0, "--database", north.database_url
    assert "not those of its database" in cli(*serving, status=1).err
    with pytest.raises(nethash.InputError, match="not those of its database"):
        start_service(north.database_url).admin.query("c", hashed(0), peers="all")

    cli("peers", "new-keys", "--database", north.database_url, status=1)
    cli("peers", "new-keys", "--database", north.database_url, "--yes")
    answer = start_service(north.database_url).admin.query("c", hashed(0), peers="all")
    assert "has not added our card" in answer.peers[0].cause
