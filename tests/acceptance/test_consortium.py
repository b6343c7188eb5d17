"""Hospitals that store nothing, through the commands."""

import gzip
import io
import json
import re
import socket
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import nethash
from nethash.messages.studies import StudyTerms
from tests.support.networks import as_csv, flat
from tests.support.servers import ADMIN_KEY, copy_of_database
from tests.support.studies import COHORTS, hospital, study_of
from tests.support.subjects import SYSTEMS, network

ASKING = "--purpose", "To compare.", "--a", "group=patient", "--b", "group=control"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def served(start_service, tmp_path):
    service = start_service(copy_of_database(tmp_path / "db"))
    service.admin.create_collection("c", systems=list("ABC"))
    service.options = "--url", service.url, "--key", ADMIN_KEY
    return service


def hash_file(name, entries):
    nethash.write_hashes(name, entries)
    return name


@contextmanager
def running(server):
    with server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}"
        server.shutdown()


def recorder(service, sent):
    """A relay that keeps every byte on its way to the service."""

    def pass_on(source, target, kept):
        while chunk := source.recv(65536):
            kept += chunk
            target.sendall(chunk)
        target.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            port = int(service.url.rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port)) as onward:
                back = threading.Thread(target=pass_on, args=(onward, self.request, bytearray()))
                back.start()
                pass_on(self.request, onward, sent)
                back.join()

    return socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text)]


def test_the_service_gets_the_description_that_was_approved(served):
    study = served.admin.create_study("c", "s", "To compare.", *COHORTS, describe=["age", "sex"])
    summary = nethash.summarize(study.study, hospital(2, 20, 20), site="south", approve=True)
    assert summary.participants["a"].numbers["age"].people == 20
    assert summary.participants["a"].categories["sex"]
    served.join("south", "c").put_summary("c", "s", summary)
    assert served.admin.get_study("c", "s").summaries == [summary]


def test_no_byte_that_a_site_sends_is_about_a_patient(served, cli, tmp_path):
    (tmp_path / "scans").mkdir()
    (tmp_path / "systems.txt").write_text("\n".join(SYSTEMS))
    rows = [  # evenly spaced ages would make a cohort's mean one patient's age
        (f"Zq{k:02}Jv", ("patient", "control")[k % 2], 20.37 + 0.31 * k**1.5, f"Ward{k}Xy")
        for k in range(26)
    ]
    for k, (name, *_) in enumerate(rows):
        (tmp_path / f"scans/{name}.csv").write_bytes(as_csv(network(k, 0.3 * (1 - k % 2))))
    lines = ["id,group,age,ward", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "subjects.csv").write_text("\n".join(lines))
    own = "--metadata", "subjects.csv", "--systems", "systems.txt"
    served.admin.create_study("c", "s", "To compare.", *COHORTS, covariates=["age"])
    other = served.join("south", "c")
    study = other.get_study("c", "s").study
    other.put_summary("c", "s", nethash.summarize(study, hospital(2), site="south", approve=True))

    with running(recorder(served, sent := bytearray())) as address:
        cli("join", cli("invite", "c", "east", "--address", address, *served.options).out)
        assert "studies answer c s" in cli("studies", "list").err
        shown = cli("studies", "answer", "c", "s", "scans", *own, "--yes").out
        result = cli("studies", "show", "c", "s", "--json").json
        scan = f"scans/{rows[0][0]}.csv"
        scored = cli("studies", "score", "c", "s", scan, "--against", "scans", *own, "--json").json
    assert result["answered"] == 2
    assert scored["subject"] > 0
    assert served.admin.get_collection("c").entries == 0

    text = sent.decode("ascii")  # so nothing is packed or in binary
    assert not re.search("content-encoding|transfer-encoding", text, re.IGNORECASE)
    assert not [word for row in rows for word in (row[0], row[1], row[3]) if word in text]
    hashed = cli("hash", "scans", "--systems", "systems.txt").out
    private = {f"{n:.6g}" for n in [*numbers_in(hashed), *(row[2] for row in rows)]}
    assert len(private) > 500
    (body,) = re.findall(r"\r\n\r\n({.*})", text)  # the only request with a body
    assert not private & {f"{n:.6g}" for n in numbers_in(text)} - {"1"}
    assert nethash.SiteSummary(**json.loads(body)) == nethash.SiteSummary(**result["summaries"][0])
    assert all(
        str(number) in shown for number in flat(json.loads(body)["features"]).values() if number
    )


class MockService(ThreadingHTTPServer):
    """Asks whatever it likes, accepts anything, and gives out `studies` in turn."""

    def __init__(self):
        self.studies, self.received, mock = [], [], self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                if "/studies/" in self.path:
                    study = mock.studies.pop(0) if len(mock.studies) > 1 else mock.studies[0]
                    mock.last = nethash.combine_summaries(study_of(), []).model_dump(mode="json")
                    self.reply(mock.last | {"study": study.model_dump(mode="json")})
                else:
                    me = {"site": "north", "role": "contributor", "key_id": 1, "version": "9"}
                    page = {"entries": [], "total": 0, "next_cursor": None}
                    self.reply(me | page | {"limits": {}, "sites": [], "warnings": []})

            def do_PUT(self):
                mock.received.append(self.rfile.read(int(self.headers["Content-Length"])))
                self.reply(mock.last)

            def reply(self, content):
                self.send_response(200)
                self.end_headers()
                self.wfile.write(json.dumps(content).encode())

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)


@pytest.fixture
def mock(monkeypatch):
    with running(service := MockService()) as address:
        monkeypatch.setenv("NETHASH_URL", address)
        monkeypatch.setenv("NETHASH_KEY", "nh_any")
        hash_file("own.jsonl", hospital(1, 20, 20))
        yield service


def asked(name, **options):
    terms = study_of(name, **options).model_dump(exclude={"digest"}) | {"collection": "c"}
    return StudyTerms(**terms).sealed()


def answer(cli, name, status):
    return cli("studies", "answer", "c", name, "own.jsonl", "--yes", status=status).err


def test_the_site_refuses_a_small_cohort_whoever_asks(mock, cli):
    mock.studies = [asked("few", filter={"age": {"lt": 30}})]
    assert "needs 10 in each" in answer(cli, "few", 1)
    assert mock.received == []


def test_the_site_keeps_two_studies_that_differ_by_one_person_apart(mock, cli):
    mock.studies = [asked("all")]
    answer(cli, "all", 0)
    ages = [entry.metadata["age"] for entry in hospital(1, 20, 20)]
    unique = next(age for age in ages if ages.count(age) == 1)
    mock.studies = [asked("but-one", filter={"age": {"ne": unique}})]
    assert "Scans of 9 people are left out" in answer(cli, "but-one", 0)
    assert len(mock.received) == 2


def test_the_site_refuses_a_study_that_changed(mock, cli):
    first, second = asked("s"), asked("s", covariates=["sex"])
    mock.studies = [first, second]
    assert "changed after it was approved" in answer(cli, "s", 1)
    assert "has changed since it was shown here" in answer(cli, "s", 1)
    mock.studies = [second.model_copy(update={"digest": first.digest})]
    assert "digest does not fit" in answer(cli, "s", 1)
    mock.studies = [asked("other")]
    assert "another study in place of s" in answer(cli, "s", 1)
    assert mock.received == []


@pytest.mark.parametrize(("reply", "status"), [("yes\n", 0), ("no\n", 1), ("\n", 1), ("", 1)])
def test_a_person_must_agree(mock, cli, monkeypatch, reply, status):
    mock.studies = [asked("s")]
    monkeypatch.setattr("sys.stdin", io.StringIO(reply))
    ran = cli("studies", "answer", "c", "s", "own.jsonl", status=status)
    assert "This will leave north" in ran.out
    assert len(mock.received) == 1 - status


def test_files_combine_with_no_server(cli, tmp_path):
    cli("studies", "create", "ours.json", *ASKING, "--covariate", "age", "--systems", "A,B,C")
    for number, site in enumerate(["north", "south", "west"]):
        own = hash_file(f"{site}.jsonl", hospital(number))
        cli("studies", "answer", "ours.json", own, "--site", site, "-o", f"{site}.json", "--yes")
    text = (tmp_path / "south.json").read_text()
    (tmp_path / "south.json").write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    (tmp_path / "west.json").write_bytes(gzip.compress((tmp_path / "west.json").read_bytes()))
    outputs = "-o", "all.json", "-o", "all.csv", "-o", "all.svg", "--report", "all.html"
    ran = cli("studies", "show", "ours.json", "north.json", "south.json", "west.json", *outputs)
    assert "3 of 3 sites have answered" in ran.out
    page = (tmp_path / "all.html").read_text()
    assert (page.count("<img"), "Each of 3 sites" in page) == (3, True)
    assert "west.estimate" in (tmp_path / "all.csv").read_text()
    assert "weight" in cli("studies", "show", "all.json", "--feature", "A:B").out

    scores = cli(
        "studies", "score", "all.json", "--against", "north.jsonl", "--json", "-o", "s.svg"
    )
    assert scores.json["learnt_from"] == ["south", "west"]
    assert scores.json["auc"] > 0.9
    assert "is a summary" in cli("studies", "show", "north.json", status=1).err
    assert "never changes" in cli("studies", "create", "ours.json", *ASKING, status=1).err


def test_a_services_study_goes_to_a_machine_with_no_network_and_back(served, cli):
    cli("studies", "create", "c", "s", "--purpose", "Why.", "--outcome", "age", *served.options)
    cli("join", cli("invite", "c", "east", *served.options).out)
    cli("studies", "show", "c", "s", "-o", "s.json")
    own = hash_file("own.jsonl", hospital(1))
    cli("studies", "answer", "s.json", own, "--site", "east", "-o", "east.json", "--yes")
    assert "1 of 1" in cli("studies", "send", "c", "s", "east.json").out
    result = cli("studies", "show", "c", "s", "--json", "-o", "slopes.svg").json
    assert result["people"] == {"all": 24}
    assert "slope" in result["features"]["A:B"]
    cli("studies", "decline", "c", "s", "--reason", "No consent.")
    assert "No consent." in cli("studies", "show", "c", "s").out
    cli("studies", "withdraw", "c", "s")
    cli("studies", "close", "c", "s", *served.options)
    assert "is closed" in cli("studies", "answer", "c", "s", own, "--yes", status=1).err


def test_the_same_command_answers_from_stored_entries(served, cli):
    cli("studies", "create", "c", "s", *ASKING, *served.options)
    cli("join", cli("invite", "c", "east", *served.options).out)
    assert "no entries" in cli("studies", "answer", "c", "s", "--yes", status=1).err
    cli("push", "c", hash_file("own.jsonl", hospital(1)))
    strict = cli("studies", "answer", "c", "s", "--minimum-people", 15, "--yes", status=1)
    assert "needs 15 in each" in strict.err
    cli("studies", "answer", "c", "s", "--yes")
    assert served.admin.get_study("c", "s").people == {"a": 12, "b": 12}
    one_more = hash_file("more.jsonl", hospital(1, 13, 12))
    assert "1 person are left out" in cli("studies", "answer", "c", "s", one_more, "--yes").err
    assert served.admin.get_study("c", "s").people == {"a": 12, "b": 12}


def test_a_site_that_cannot_answer_is_asked_whether_to_decline(served, cli, monkeypatch):
    cli("studies", "create", "c", "s", *ASKING, *served.options)
    cli("join", cli("invite", "c", "east", *served.options).out)
    typed = io.StringIO("yes\n")
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    asked = cli("studies", "answer", "c", "s", hash_file("few.jsonl", hospital(1, 6, 6))).err
    assert asked.splitlines()[-1].startswith("Decline, and tell the others only")
    assert served.admin.get_study("c", "s").state_of("east") == "declined"


def test_a_summary_leaves_a_closed_study_only_once_that_is_confirmed(served, cli):
    cli("studies", "create", "c", "s", *ASKING, *served.options)
    cli("join", cli("invite", "c", "east", *served.options).out)
    answer = "studies", "answer", "c", "s", hash_file("own.jsonl", hospital(1)), "--yes"
    cli(*answer)
    cli("studies", "withdraw", "c", "s")
    cli(*answer)
    served.admin.close_study("c", "s")
    assert "for good" in cli("studies", "withdraw", "c", "s", status=1).err
    assert served.admin.get_study("c", "s").state_of("east") == "answered"
    cli("studies", "withdraw", "c", "s", "--yes")
    assert served.admin.get_study("c", "s").sites_that_are("answered") == []


def test_joining_keeps_a_private_key_and_spends_no_token_in_vain(
    served, cli, tmp_path, monkeypatch
):
    first, second = (cli("invite", "c", "east", *served.options) for _ in range(2))
    assert "earlier invitation" not in first.err
    assert "note: The earlier invitation of east no longer works." in second.err
    token = second.out.strip()
    assert "no invitation's token" in cli("join", token[1:], status=1).err
    (tmp_path / "file").touch()
    with monkeypatch.context() as patch:
        patch.setenv("NETHASH_HOME", str(tmp_path / "file" / "home"))
        assert "Set NETHASH_HOME" in cli("join", token, status=1).err
    monkeypatch.setattr("sys.stdin", io.StringIO(token + "\r\n"))
    assert cli("join", "-").out == "east has joined c.\n"
    (key,) = (tmp_path / "home").glob("*.key")
    assert key.stat().st_mode & 0o077 == 0
    assert cli("whoami").out.startswith("contributor of east")
    assert "used already" in cli("join", token, status=1).err
