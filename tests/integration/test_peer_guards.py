"""Nothing but a peer gets in, and no peer can spoil another's part."""

import gzip
import json
import logging
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from email.utils import formatdate

import httpx
import pytest
from joserfc import jwt

import nethash
from nethash import ConflictError, InputError
from nethash.messages.questions import TEST_VERSION
from nethash.peers import calling, keys
from tests.support.networks import entries, hashed
from tests.support.peers import connect, impostor
from tests.support.servers import ADMIN_KEY, wait_for
from tests.support.subjects import profiled, subjects

SCAN = hashed(99)
BODY = {"hash": SCAN.model_dump(), "test_version": TEST_VERSION}


@pytest.fixture
def pair(hospital):
    north, south = (
        hospital("north", entries("n", range(3))),
        hospital("south", entries("s", range(6))),
    )
    connect(north, south)
    return north, south


def refusal_without_a_body(address, token):
    """The headers promise a body that never comes."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    raw = socket.create_connection(("127.0.0.1", httpx.URL(address).port), 20)
    with context.wrap_socket(raw) as connection:
        head = "POST /v1/peer/c/query HTTP/1.1\r\nHost: x\r\nContent-Length: 500\r\n"
        connection.sendall(f"{head}Authorization: Bearer {token}\r\n\r\n".encode())
        received = b""
        while not received.endswith(b"}"):
            received += connection.recv(4096)
    problem = json.loads(received.partition(b"\r\n\r\n")[2])
    return problem["status"], problem["reason"]


def test_what_is_not_a_peers_request_is_refused_unread_and_logged(pair, tmp_path, caplog):
    (north, south), now = pair, int(time.time())
    stranger = keys.Keys.of(tmp_path)
    caplog.set_level(logging.INFO, "nethash")

    def signed(key=north.keys.signing_key, **changes):
        claims = {"iss": north.keys.id, "aud": south.keys.id, "iat": now, "exp": now + 200}
        return jwt.encode({"alg": "ES256", "kid": north.keys.id}, claims | changes, key)

    assert north.as_peer_of(south, token=signed(), json=BODY).status_code == 200
    header, claims, _ = signed().split(".")
    refused = [
        ("", "no-signature"),
        (ADMIN_KEY, "no-signature"),
        ("W10.W10.W10", "no-signature"),
        (f"{header}.{claims}.", "bad-signature"),
        (signed(stranger.signing_key), "bad-signature"),
        (signed(exp=now + 301), "bad-signature"),
        (signed(exp=None), "bad-signature"),
        (signed(iss=stranger.id), "bad-signature"),
        (signed(iat=now - 200, exp=now - 1), "clocks-disagree"),
        (signed(iat=now + 900, exp=now + 960), "clocks-disagree"),
        (signed(aud=stranger.id), "other-audience"),
        (stranger.token_for(south.card), "not-a-peer"),
    ]
    for token, reason in refused:
        assert refusal_without_a_body(south.card.address, token) == (401, reason), token
    south.admin.remove_peer("north")
    assert refusal_without_a_body(south.card.address, signed()) == (401, "not-a-peer")

    def logged():
        return [
            f["refused"] for r in caplog.records if "refused" in (f := getattr(r, "fields", {}))
        ]

    wait_for(lambda: len(logged()) > len(refused))
    assert sorted(logged()) == sorted([reason for _, reason in refused] + ["not-a-peer"])


def test_a_caller_cannot_choose_its_logged_address(hospital, caplog):
    south, claimed = hospital("south"), "203.0.113.7"
    caplog.set_level(logging.INFO, "nethash")
    headers = {"X-Forwarded-For": claimed, "Forwarded": f"for={claimed}"}
    address = f"{south.card.address}/v1/peer/c/query"
    assert httpx.post(address, headers=headers, verify=False, trust_env=False).status_code == 401

    def logged():
        return [f["from"] for r in caplog.records if "from" in (f := getattr(r, "fields", {}))]

    wait_for(logged)
    assert logged() == ["127.0.0.1"]


def test_each_port_serves_only_its_own_callers(pair):
    north, south = pair
    token = north.keys.token_for(south.card)
    with httpx.Client(base_url=south.card.address, verify=False, trust_env=False) as http:
        for path in ("/", "/docs", "/openapi.json", "/healthz", "/v1/collections/c/entries"):
            for key in (token, ADMIN_KEY):
                assert http.get(path, headers={"Authorization": f"Bearer {key}"}).status_code == 404
    assert north.as_peer_of(south, "cohorts", json=BODY).status_code == 404
    for extra in ({"peers": "all"}, {"entry": 1}, {"covariates": ["age"]}, {"sites": ["local"]}):
        body = {"hash": BODY["hash"]} | extra
        assert north.as_peer_of(south, "nearest", json=body).status_code == 422
    assert south.http("GET", "/v1/collections/c/entries", token).status_code == 401
    assert south.http("POST", "/v1/peer/c/query", token, json=BODY).status_code == 404


def test_the_peer_port_limits_size_and_rate(hospital):
    north = hospital("north")
    connect(north, south := hospital("south", max_peer_bytes=100_000, peer_requests_per_minute=3))
    assert north.as_peer_of(south, content=b" " * 100_001).json()["reason"] == "max_peer_bytes"
    statuses = [north.as_peer_of(south, "check").status_code for _ in range(4)]
    assert (statuses[0], statuses[-1]) == (200, 429)


def test_a_reply_holds_as_many_records_as_it_has_room_for(hospital):
    north, bulky = hospital("north"), entries("s", range(20), note="x" * 10_000)
    connect(north, hospital("south", bulky, max_peer_bytes=200_000), give="records")
    answer = north.admin.nearest("c", SCAN, peers="all")
    assert 5 < len(answer.peers[0].results) < 20
    assert "peer-fewer-listed" in {note.code for note in answer.warnings}


@pytest.mark.storage
def test_questions_at_once_never_pass_the_allowance(hospital, database_url, tmp_path):
    north, south = hospital("north"), hospital("south", entries("s", range(6)), database_url)
    connect(north, south, give="counts", questions=5, scale=1)
    with ExitStack() as ports:  # as replicas would, with one home and one database
        addresses = [south.open_another_port(ports) for _ in range(3)]

        def asked(number):
            headers = {"Authorization": f"Bearer {north.keys.token_for(south.card)}"}
            body = BODY | {"alpha": 0.01 + number % 8 / 100}
            path = f"{addresses[number % 3]}/v1/peer/c/query"
            reply = httpx.post(path, json=body, headers=headers, verify=False, trust_env=False)
            return number % 8, json.dumps(reply.json().get("found"))

        with ThreadPoolExecutor(6) as clients:
            counts = {reply for reply in clients.map(asked, range(24)) if reply[1] != "null"}
    assert len(counts) == len({question for question, _ in counts}) == 5
    assert sum(e.details["cost"] for e in south.admin.read_audit(action="query").events) == 5


GOOD = {"gives": "cases", "questions_left": 1, "tested": {"value": 9, "low": 9, "high": 9}}
CASE = {"reference": "r", "similarity": 0.5, "metadata": {}}


def drip(handler):
    handler.reply(b"", Content_Length=10**6)
    while True:
        handler.wfile.write(b" ")
        time.sleep(0.05)


def lie(**changes):
    return lambda handler: handler.reply(json.dumps(GOOD | changes).encode())


def test_a_slow_dead_or_lying_peer_costs_only_its_own_part(pair, tmp_path, monkeypatch):
    north, south = pair
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 4)
    faults = {
        "drips": drip,
        "hangs-up": lambda handler: None,
        "redirects": lambda handler: handler.reply(
            b"", 307, Location=south.card.address + handler.path
        ),
        "page": lambda handler: handler.reply(b"<html>"),
        "deep": lambda handler: handler.reply(b"[" * 100_000),
        "huge": lambda handler: handler.reply(b" " * 5 * 2**20 + json.dumps(GOOD).encode()),
        "bomb": lambda h: h.reply(gzip.compress(b" " * 2**25), Content_Encoding="gzip"),
        "above-one": lie(results=[CASE | {"similarity": 7}]),
        "not-a-number": lie(results=[CASE | {"similarity": float("nan")}]),
        "too-many": lie(results=[CASE] * 4),
        "nameless": lie(gives="records", results=[CASE]),
        "negative": lie(found={"value": -1, "low": -1, "high": 3}),
        "more-than-all": lie(found={"value": 10**30, "low": 10**30, "high": 10**30}),
        "nul": lie(results=[CASE | {"metadata": {"a": "\0"}}]),
        "no-total": lie(tested=None),
    }
    with ExitStack() as running:
        cards = [running.enter_context(impostor(tmp_path, *fault)) for fault in faults.items()]
        north.admin.add_peers("c", cards)
        answer = north.admin.nearest("c", SCAN, peers="all")
    states = {share.peer: share.state for share in answer.peers}
    assert states == dict.fromkeys(faults, "unreachable") | {"south": "answered"}
    assert [result.peer for result in answer.ranking].count("south") == 3
    assert answer.summary.startswith(f"1 of {len(faults) + 1} peers answered.")
    assert south.admin.list_peers().peers[0].questions_left == 99


def test_a_peers_text_stays_text_and_only_motifs_and_z_leave(hospital, tmp_path, cli):
    north, received = hospital("north", subjects("n", range(12))), []
    text = "=cmd()<script>\x1b[2J"

    def respond(handler):
        received.append(json.loads(handler.body))
        lie(results=[CASE | {"metadata": {text: text}}], features=9, warnings=["made-up"])(handler)

    def refuse(handler):
        handler.reply(json.dumps({"detail": text * 1000}).encode(), 403)

    with impostor(tmp_path, "a", respond) as first, impostor(tmp_path, "b", refuse) as second:
        north.admin.add_peers("c", [first, second])
        fit = (
            "--covariate",
            "age",
            "--reference",
            "age>0",
            "--site",
            "local",
            "--filter",
            "@site=local",
        )
        server = "--url", north.url, "--key", ADMIN_KEY
        saving = "--report", tmp_path / "r.html", "-o", tmp_path / "t.csv"
        ran = cli("nearest", "c", "--entry", "n1", "--peers", "all", *fit, *server, *saving)
    assert ("\x1b" in ran.out + ran.err, len(ran.err) < 2000) == (False, True)
    assert "<script>" not in (tmp_path / "r.html").read_text()
    assert "\"'=cmd()" in (tmp_path / "t.csv").read_text()
    (sent,) = received
    assert (sent.keys(), len(sent["z"])) == ({"hash", "z", "limit"}, 9)
    assert nethash.NetworkHash.model_validate(sent["hash"]).motifs == profiled(1).motifs
    assert "profile" not in sent["hash"]


def test_waiting_for_a_peer_holds_no_turn(hospital, tmp_path):
    north, arrived, release = hospital("north", entries("n", range(3))), [], threading.Event()

    def hang(handler):
        arrived.append(handler)
        release.wait(30)

    with impostor(tmp_path, "slow", hang) as card, ThreadPoolExecutor(6) as clients:
        north.admin.add_peers("c", [card])
        waiting = [clients.submit(north.admin.screen, "c", SCAN, peers="all") for _ in range(6)]
        wait_for(lambda: len(arrived) == 6)
        assert north.admin.screen("c", SCAN).tested == 3
        assert not any(answer.done() for answer in waiting)
        release.set()


def test_check_names_what_is_wrong(hospital, tmp_path, cli, monkeypatch):
    north, fine, stranger, gone, moved = map(
        hospital, ["north", "fine", "stranger", "gone", "moved"]
    )
    other = hospital("other", collection={"recipe": nethash.Recipe(binarize=True)})
    for peer in (fine, other):
        peer.add(north, give="cases", show=["age"])
    gone.close_peer_port()
    moved.card = moved.card_at(fine.card.address)
    monkeypatch.setattr(keys, "CERTIFICATE_LIFE", timedelta(days=300))

    def late(handler):
        handler.date_time_string = lambda: formatdate(time.time() - 3600, usegmt=True)
        handler.reply(b"{}", 401)

    with impostor(tmp_path, "late", late) as card:
        north.admin.add_peers("c", [card, *(p.card for p in (fine, stranger, gone, moved, other))])
        ran = cli("peers", "check", "--url", north.url, "--key", ADMIN_KEY, status=1)
        found = north.admin.check_peers("c")
    assert {check.peer: check.problem for check in found.checks} == {
        "fine": None,
        "gone": "unreachable",
        "late": "clocks-disagree",
        "moved": "wrong-certificate",
        "other": "hash-does-not-fit",
        "stranger": "not-a-peer",
    }
    for words in ("ok. It gives us cases, showing age", "seconds behind ours", "binarize"):
        assert words in ran.out
    assert "late's certificate ends on" in ran.err
    assert fine.admin.list_peers().peers[0].questions_left == 100
    answer = north.admin.query("c", SCAN, peers=["other", "stranger"])
    assert [(s.state, "recipe" in s.cause) for s in answer.peers] == [
        ("refused", True),
        ("refused", False),
    ]


def test_a_changed_card_is_refused_until_it_is_replaced_by_name(pair, hospital):
    (north, south), east = pair, hospital("east")
    north.admin.create_collection("d")
    north.admin.add_peers("d", [south.card], give="cases")
    changed = south.card_at("https://elsewhere.example")
    with pytest.raises(ConflictError, match=changed.fingerprint):
        north.admin.add_peers("c", [east.card, changed], replace=["east"])
    assert [peer.name for peer in north.admin.list_peers("c").peers] == ["south"]
    north.admin.add_peers("c", [changed], replace=["south"])
    north.admin.add_peers("d", [changed, east.card, north.card])
    assert [(p.name, p.give, p.address) for p in north.admin.list_peers("d").peers] == [
        ("east", "counts", east.card.address),
        ("south", "cases", changed.address),
    ]
    renamed, damaged = {"name": "alias"}, {"name": "west", "signing_key": "x"}
    with pytest.raises(ConflictError, match="has the key of the peer south"):
        north.admin.add_peers("c", [south.card.model_copy(update=renamed)])
    with pytest.raises(InputError, match="damaged"):
        north.admin.add_peers("c", [south.card.model_copy(update=damaged)])
    for address in ("http://x.example", "https://u:p@x.example", "https://x.example:99999", "x"):
        with pytest.raises(InputError, match="address"):
            south.card_at(address)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_card_opens_however_it_was_saved(tmp_path, cli, encoding):
    naming = "--name", "zurich", "--address", "https://z.example/", "--contact", "Zürich"
    cli("peers", "card", *naming, "-o", file := tmp_path / "card.json")
    card = keys.read_card(file)
    file.write_bytes(file.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert keys.read_cards([tmp_path]) == [card]
    assert "PRIVATE" not in card.model_dump_json()
    assert (tmp_path / "home/peer-keys.pem").stat().st_mode & 0o077 == 0
    file.write_text("[1")
    with pytest.raises(InputError, match="is not a card"):
        keys.read_cards([file])


@pytest.mark.storage
def test_a_move_keeps_what_was_spent_and_the_cases(
    pair, cli, database_url, tmp_path, start_service
):
    north, south = pair
    reference = north.admin.nearest("c", SCAN, peers="all").peers[0].results[0].reference
    cli("export", "c", "--unencrypted", "--database", south.database_url, "-o", tmp_path / "export")
    cli("import", tmp_path / "export", "--database", database_url)
    moved = start_service(database_url, home=south.home).admin
    assert moved.list_cases(reference=reference).cases[0].peer == "north"
    assert moved.add_peers("c", [north.card], give="cases").peers[0].questions_left == 99
    page = moved.list_cases(limit=2)
    assert len(page.cases + moved.list_cases(cursor=page.next_cursor).cases) == 3
    moved.withdraw("local")
    assert moved.list_cases(reference=reference).cases[0].name is None
    moved.delete_collection("c")
    assert moved.list_peers().peers == moved.list_cases().cases == []
