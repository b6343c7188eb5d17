"""Databases as administrators hand them over."""

import gzip
import json
import os
import socket
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psycopg
import pytest
import sqlalchemy as sa

from nethash import InputError, UnavailableError
from nethash.catalog.operating.bootstrap import prepare_database
from nethash.store import database as databases
from nethash.store import migrate, versions
from nethash.store.database import Database
from nethash.store.migrate import upgrade
from nethash.store.tables import audit, tombstones
from tests.support import parts
from tests.support.networks import entries, hashed
from tests.support.servers import reserved_port, wait_for

pytestmark = pytest.mark.storage


def administer(url, *statements):
    with psycopg.connect(url, autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement.format(name=sa.make_url(url).database))


def push_and_ask_at_once(service):
    service.admin.create_collection("c")
    clients = [service.join(f"site{k}", "c", "records") for k in range(4)]

    def work(client):
        for k in range(8):
            client.add_entries("c", entries(f"e{k}-", [k]))
            client.query("c", hashed(0))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, clients))
    assert service.admin.query("c", hashed(0)).tested == 32


@pytest.fixture
def pgbouncer(postgres):
    """A URL through PgBouncer in transaction mode, with two server connections for everyone."""
    program = parts.program("pgbouncer")
    url = sa.make_url(postgres.new_database())
    port = reserved_port()
    settings = postgres.folder / f"pgbouncer-{port}.ini"
    settings.write_text(
        f"[databases]\npooled = host={url.query['host']} dbname={url.database} user=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
        "server_round_robin = 1\n"
    )
    owner = postgres.folder.owner() if os.geteuid() == 0 else None
    with subprocess.Popen([program, "--quiet", settings], user=owner) as process:

        def is_listening():
            assert process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_for(is_listening)
            yield f"postgresql://postgres@127.0.0.1:{port}/pooled"
        finally:
            process.kill()


def test_behind_pgbouncer_in_transaction_mode(pgbouncer, start_service):
    push_and_ask_at_once(start_service(pgbouncer))


def test_with_a_default_of_repeatable_read(postgres, start_service):
    url = postgres.new_database()
    administer(url, "ALTER DATABASE {name} SET default_transaction_isolation = 'repeatable read'")
    push_and_ask_at_once(start_service(url))


@pytest.mark.parametrize("limit", ["IDLE_SECONDS", "LOCK_SECONDS"])
def test_a_frozen_replica_holds_nobody_up_for_ever(postgres, start_service, monkeypatch, limit):
    service = start_service(url := postgres.new_database())
    service.admin.create_collection("c")
    monkeypatch.setattr(databases, limit, 1)
    has_lock, thaw = threading.Event(), threading.Event()

    def freeze():
        with closing(Database(url)) as replica, replica.write() as connection:
            versions.advance(connection, "c")
            has_lock.set()
            thaw.wait(60)

    with ThreadPoolExecutor(1) as thread:
        frozen = thread.submit(freeze)
        has_lock.wait(60)
        try:
            status = service.http(
                "POST",
                "/v1/collections/c/entries",
                json={"entries": [entries("e", [0])[0].model_dump(mode="json")]},
            ).status_code
        finally:
            thaw.set()
    lost_its_lock = isinstance(frozen.exception(), UnavailableError)
    assert (status, lost_its_lock) == ((201, True) if limit == "IDLE_SECONDS" else (503, False))


def test_a_role_without_create_is_told_what_it_needs(postgres, cli):
    url = postgres.new_database()
    administer(url, "CREATE ROLE guest_{name} LOGIN", "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    guest = sa.make_url(url).set(username=f"guest_{sa.make_url(url).database}")
    ran = cli("serve", "--port", 0, "--database", guest.render_as_string(), status=1)
    assert "grant it CREATE" in ran.err


def test_latin1_is_refused_when_new_and_explained_when_in_use(postgres, start_service):
    url = postgres.new_database()
    administer(url, "CREATE DATABASE {name}_l ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    url = sa.make_url(url).set(database=sa.make_url(url).database + "_l").render_as_string()
    with closing(Database(url)) as database:
        with pytest.raises(InputError, match="ENCODING 'UTF8'"):
            prepare_database(database)
        with database.write() as connection:
            upgrade(connection, "0001")
    with pytest.warns(UserWarning, match="LATIN1"):
        admin = start_service(url).admin
    admin.create_collection("c")
    assert admin.add_entries("c", entries("Zoë", [0])).created == 1
    with pytest.raises(InputError, match="encoding lacks a character"):
        admin.add_entries("c", entries("Łukasz", [0]))


@pytest.mark.parametrize("fault", ["read-only PostgreSQL", "query_only = 1", "max_page_count = 1"])
def test_a_database_that_takes_no_writes_is_not_ready(
    fault, request, start_service, tmp_path, monkeypatch
):
    monkeypatch.setattr(migrate, "BELIEVED_SECONDS", 0)
    on_postgres = "PostgreSQL" in fault
    url = request.getfixturevalue("postgres").new_database() if on_postgres else f"{tmp_path}/db"
    service = start_service(url)
    service.admin.create_collection("c")
    engine, usual = service.app.state.catalog.database.engine, databases.SQLITE_PRAGMAS

    def set_fault(is_on):
        if on_postgres:
            administer(
                url,
                "SET default_transaction_read_only = off",
                f"ALTER DATABASE {{name}} SET default_transaction_read_only = {is_on}",
            )
        monkeypatch.setattr(databases, "SQLITE_PRAGMAS", (*usual, fault) if is_on else usual)
        service.app.state.catalog.database.close()
        assert not engine.pool.checkedin()

    set_fault(True)
    unready = service.http("GET", "/readyz")
    assert (unready.status_code, "full or read-only" in unready.text) == (503, True)
    set_fault(False)
    assert service.admin.ready().status == "ready"
    assert service.admin.query("c", hashed(0)).tested == 0


def test_nothing_needs_a_newer_sqlite_than_rhel_9_has(start_service, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))
    statements = []

    def note(connection, cursor, statement, *_):
        statements.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        service = start_service(f"{tmp_path}/db")
        push_and_ask_at_once(service)
        service.admin.update_site("site0", contact="new@site0.example")
        service.admin.revoke_key("site0", service.admin.list_keys("site0")[0].id)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert len(statements) > 100
    assert [s for s in statements if "RETURNING" in s or "DROP COLUMN" in s] == []


def test_sqlite_on_a_network_file_system_is_warned_of(tmp_path, monkeypatch):
    share = tmp_path / "my share"
    mounted = str(share).replace(" ", r"\040")
    (tmp_path / "mounts").write_text(
        f"/dev/a / ext4 rw 0 0\nfiler:/x {mounted} nfs4 rw 0 0\n/dev/b {mounted}/disk xfs rw 0 0\n"
    )
    monkeypatch.setattr(migrate, "MOUNTS", tmp_path / "mounts")
    with closing(Database(f"{share}/db")) as remote, pytest.warns(UserWarning, match="nfs4"):
        prepare_database(remote)
    with closing(Database(f"{share}/disk/db")) as local:
        prepare_database(local)


@pytest.mark.parametrize("password", ["se@cret", "s@e@cret", "se@c/ret", "se@c?ret", "se%40cret"])
def test_no_part_of_a_password_is_shown(password):
    with closing(Database(f"postgresql://me:{password}@db:5433/x?application_name=a@b")) as found:
        assert str(found) == "postgresql+psycopg://me:***@db:5433/x"
        assert found.url.password == password.replace("%40", "@")
        assert found.url.query["application_name"] == "a@b"


def test_a_tilde_is_the_home_folder_unless_a_database_was_made_under_that_name(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "me"))
    monkeypatch.chdir(tmp_path)
    Database("sqlite:///~/x.db").close()
    assert ((tmp_path / "me/x.db").exists(), (tmp_path / "~").exists()) == (True, False)
    (tmp_path / "me").rename(tmp_path / "~")
    Database("sqlite:///~/x.db", create=False).close()
    assert not (tmp_path / "me").exists()


def test_tombstones_are_pruned_and_an_idle_replica_still_sees_the_deletions(
    database_url, start_service, monkeypatch
):
    monkeypatch.setattr(versions, "REVISIONS_KEPT", 3)
    monkeypatch.setattr(versions, "PRUNED_EVERY", 1)
    busy, idle, near = (start_service(database_url) for _ in range(3))
    busy.admin.create_collection("c")
    stored = busy.admin.add_entries("c", entries("e", range(12))).entries
    assert idle.admin.query("c", hashed(0)).tested == 12
    for gone, entry in enumerate(stored[:10], 1):
        busy.admin.delete_entry("c", entry.id)
        if gone % 2 == 0:
            assert near.admin.query("c", hashed(0)).tested == 12 - gone
    assert idle.admin.query("c", hashed(0)).tested == 2
    with busy.app.state.catalog.database.read() as connection:
        assert len(connection.execute(tombstones.select()).all()) == 3


def test_the_audit_log_is_archived_whole_and_stays_append_only(service, cli, tmp_path):
    service.admin.create_collection("c")
    north = service.join("north", "c")
    north.query("c", hashed(0))
    before = service.admin.read_audit().events
    archive = "archive-audit", "--unencrypted", "--database", service.database_url, "--before"
    assert ": 0." in cli(*archive, "2020-01-01", "-o", tmp_path / "none.jsonl").out
    tomorrow = f"{datetime.now(UTC) + timedelta(days=1):%Y-%m-%d}"
    cli(*archive, tomorrow, "-o", tmp_path / "none.jsonl", status=1)
    cli(*archive, tomorrow, "-o", tmp_path / "old.jsonl.gz")

    lines = gzip.decompress((tmp_path / "old.jsonl.gz").read_bytes()).splitlines()
    saved = [json.loads(line) for line in lines[1:-1]]
    assert [(e["id"], e["action"]) for e in saved] == [(e.id, e.action) for e in before[::-1]]
    assert (saved[-1]["readers"], saved[-1]["details"]["queries"]) == (["north"], 1)
    assert [event.action for event in north.read_audit().events] == ["archive-audit"] * 2
    database = service.app.state.catalog.database
    with pytest.raises(sa.exc.DBAPIError, match="append-only"), database.write() as connection:
        connection.execute(audit.delete())
