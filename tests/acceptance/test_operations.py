import json
import re
import shutil
import ssl
import struct
from pathlib import Path

import httpx
import numpy as np
import pytest

import nethash
from nethash.cli.main import main
from nethash.store import tables
from nethash.store.database import Database
from nethash.support.home import home
from tests.support.documents import ROOT
from tests.support.networks import as_csv, hashed, random_matrix
from tests.support.servers import ADMIN_KEY, self_signed, wait_for
from tests.support.writers import MATRIX, written, zipped


def test_the_first_start_makes_a_key_that_the_command_line_finds(start_process, cli):
    first = start_process(admin_key=None)
    key = Path(re.search(r"reads the key from (.+)", first.output)[1]).read_text().strip()
    assert first.http("GET", "/v1/collections", key=None).status_code == 401
    cli("collections", "create", "c")
    assert {path.stat().st_mode & 0o077 for path in [home(), *home().iterdir()]} == {0}
    assert first.stop() == 0

    second = start_process(admin_key=None)
    assert key not in second.output + second.log + first.output + first.log
    assert cli("collections", "list", "--json").json["collections"][0]["name"] == "c"

    next(home().glob("admin-*")).unlink()
    assert "No key was given" in cli("whoami", status=1).err
    cli("keys", "recover", "--revoke-others")
    assert cli("whoami", "--json").json["role"] == "admin"
    assert second.http("GET", "/v1/me", key).status_code == 401
    port = second.url.rpartition(":")[2]
    assert "Cannot listen" in cli("serve", "--port", port, status=1).err


def test_a_terminal_is_shown_the_first_key(monkeypatch, capsys):
    monkeypatch.setattr("nethash.api.server.run", lambda *_: None)
    monkeypatch.setattr("nethash.api.server.forbid_core_dumps", lambda: None)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert main(["serve", "--port", "0"]) == 0
    assert f"this once: {next(home().glob('admin-*')).read_text()}" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "hashes.example"])
def test_a_public_address_needs_tls_or_a_proxy(host, cli, monkeypatch, tmp_path):
    def listen(*_):
        raise nethash.InputError("It would listen.")

    monkeypatch.setattr("nethash.api.server.listen", listen)
    monkeypatch.setattr("nethash.api.server.forbid_core_dumps", lambda: None)
    assert "--behind-proxy" in cli("serve", "--host", host, status=1).err
    certificate, key = self_signed(tmp_path)
    for way in (["--behind-proxy"], ["--tls-certificate", certificate, "--tls-key", key]):
        assert "would listen" in cli("serve", "--host", host, *way, status=1).err


def test_a_changed_admin_key_replaces_the_one_before(start_process):
    start_process().stop()
    server = start_process(admin_key="another-admin-key-for-the-tests")
    assert server.http("GET", "/v1/me").status_code == 401
    assert server.http("GET", "/v1/me", "another-admin-key-for-the-tests").status_code == 200


@pytest.mark.storage
def test_a_raw_network_is_in_no_file_log_or_table_afterwards(
    start_process, database_url, tmp_path, request
):
    server = start_process("--database", database_url)
    admin, weight, label = server.admin, 0.7310585786300049, "MarkedRegion"
    admin.create_collection("c")
    matrix = random_matrix(0, 700)
    matrix[matrix == 1] = weight
    matrix[0, 1:] = matrix[1:, 0] = weight
    rows, pairs = matrix.tolist(), np.argwhere(np.triu(matrix)).tolist()
    edges = "".join(f"{label}{i},{label}{j},{rows[i][j]}\n" for i, j in pairs).encode()
    files = [edges, written(np.save, matrix), zipped({"a.csv": as_csv(matrix)})]
    assert min(map(len, files[:2])) > 3e6
    for number, content in enumerate(files):
        assert admin.upload_network("c", content, name=f"patient{number}").hash.nodes == 700
    with pytest.raises(nethash.InputError, match="is not a number"):
        admin.upload_network("c", edges + f"a,b,{label}\n".encode(), name="bad")
    admin.list_entries("c", search="patient", filter={"diagnosis": "x"})
    assert server.stop() == 0

    database = Database(database_url)
    with database.read() as connection:
        rows = [connection.execute(table.select()).all() for table in tables.schema.tables.values()]
    database.close()
    (tmp_path / "rows").write_text(repr([[tuple(row) for row in table] for table in rows]))
    folders = (
        [tmp_path] if database.is_sqlite else [tmp_path, request.getfixturevalue("postgres").folder]
    )
    marks = label.encode(), str(weight).encode()[:14], struct.pack("<d", weight), files[2][100:130]
    for path in (path for folder in folders for path in folder.rglob("*") if path.is_file()):
        content = path.read_bytes()
        assert not any(mark in content for mark in marks), path

    lines = [json.loads(line) for line in server.log.splitlines()]
    uploads = [line for line in lines if line.get("route", "").endswith("/networks")]
    assert [line["status"] for line in uploads] == [201, 201, 201, 422]
    assert all(line["request_id"] and line["site"] == "local" for line in uploads)
    assert not any(word in server.log for word in (ADMIN_KEY, "patient", "diagnosis"))


def test_shutdown_lets_a_request_finish(start_process):
    server, body = start_process(), as_csv(MATRIX)
    server.admin.create_collection("c")
    with server.begin_request("/v1/collections/c/networks?name=x", len(body)) as upload:
        wait_for(lambda: "nethash_uploads_in_queue 1" in server.admin.get_metrics())
        server.process.terminate()
        upload.sendall(body)
        assert b"201" in upload.recv(20)
    assert server.process.wait(60) == 0


def test_a_fault_is_a_problem_document_and_is_logged_without_its_text(
    start_service, tmp_path, monkeypatch, caplog
):
    from nethash.api.observability import JsonFormatter
    from nethash.catalog import questions

    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setattr(questions, "compare", lambda *_: int("a patient's name"))
    response = service.http("POST", "/v1/compare", json=dict.fromkeys("ab", hashed(0).model_dump()))
    assert (response.status_code, response.json()["request_id"]) == (
        500,
        response.headers["x-request-id"],
    )
    line = JsonFormatter().format(next(record for record in caplog.records if record.exc_info))
    assert "ValueError" in line
    assert "patient" not in line + response.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_tls(start_process, tmp_path):
    certificate, key = self_signed(tmp_path)
    server = start_process("--tls-certificate", certificate, "--tls-key", key)
    trust = ssl.create_default_context(cafile=certificate)
    assert httpx.get(f"{server.url}/healthz", verify=trust, trust_env=False, timeout=60).is_success


@pytest.mark.parametrize("lock", ["requirements.lock", "requirements-dev.lock"])
def test_every_locked_package_has_hashes_and_the_readers_are_there(lock):
    pins = (ROOT / lock).read_text().replace("\\\n", "").splitlines()
    assert [pin for pin in pins if "--hash=sha256:" not in pin] == []
    assert {"pyarrow", "rdata", "psycopg"} <= {pin.partition("==")[0] for pin in pins}
