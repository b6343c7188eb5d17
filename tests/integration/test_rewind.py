"""A database that goes back in time, or is replaced, under a server that keeps running."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import nethash
from nethash import UnavailableError
from nethash.catalog.operating.backups import back_up
from nethash.store import versions
from nethash.store.database import Database
from nethash.support.sealed_files import NewFile
from tests.support.networks import THREE_MOTIFS, entries, hashed
from tests.support.postgres import Postgres

pytestmark = pytest.mark.storage


def copy_sqlite(source, target):
    """Through SQLite's own backup, as its shell's .backup and .restore do."""
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    saved = tmp_path / "saved"
    if request.param == "sqlite":
        live = tmp_path / "live.db"
        yield SimpleNamespace(
            url=f"sqlite:///{live}",
            save=lambda: copy_sqlite(live, saved),
            rewind=lambda: copy_sqlite(saved, live),
        )
        return
    with Postgres() as postgres:
        yield SimpleNamespace(
            url=postgres.new_database(),
            save=lambda: postgres.copy_files(saved),
            rewind=lambda: postgres.put_back(saved),
        )


def everything(client, query=None):
    answer = client.query("c", query or hashed(0), alpha=1e-300)
    return sorted((m.site, m.name, m.metadata, m.pvalue) for m in answer.matches)


def expected(site, stored, query=None):
    query = query or hashed(0)
    return [(site, e.name, e.metadata, nethash.compare(query, e.hash).pvalue) for e in stored]


def test_a_write_after_a_rewind_does_not_bring_a_lost_patient_back(database, start_service):
    writer, reader = (start_service(database.url).admin for _ in range(2))
    writer.create_collection("c")
    kept = entries("kept", [1], diagnosis="none")
    writer.add_entries("c", kept)
    database.save()
    # As many writes as were lost, fewer and more: the revision is the same, lower and higher.
    for writes in (2, 1, 3):
        lost = [writer.add_entries("c", entries("lost", [k], diagnosis="lost")) for k in (2, 3)]
        for client in (writer, reader):
            assert sum(name.startswith("lost") for _, name, *_ in everything(client)) == 2
        database.rewind()
        new = entries("new", range(4, 4 + writes), diagnosis="new")
        receipts = [writer.add_entries("c", [entry]) for entry in new]
        assert receipts[0].entries[0].id == lost[0].entries[0].id
        for client in (writer, reader):
            assert everything(client) == expected("local", kept + new)
        database.rewind()


def test_a_newer_site_or_collection_does_not_inherit_a_lost_ones_records(database, start_service):
    service = start_service(database.url)
    admin = service.admin
    database.save()
    admin.create_collection("c")
    service.join("closed", "c").add_entries("c", entries("hidden", [1], mrn=1))
    assert everything(admin) == []
    database.rewind()
    admin.create_collection("c", THREE_MOTIFS)
    query, shown = (hashed(seed, motifs=THREE_MOTIFS) for seed in (0, 2))
    shown = [nethash.Entry(name="shown", hash=shown)]
    service.join("newer", "c", "records").add_entries("c", shown)
    assert everything(admin, query) == expected("newer", shown, query)


def test_a_process_that_falls_behind_the_kept_history_loads_again(
    service, start_service, monkeypatch
):
    monkeypatch.setattr(versions, "REVISIONS_KEPT", 2)
    monkeypatch.setattr(versions, "PRUNED_EVERY", 2)
    idle, stored = start_service(service.database_url).admin, entries("e", range(7))
    service.admin.create_collection("c")
    for number, entry in enumerate(stored):
        service.admin.add_entries("c", [entry])
        if number in (0, 6):
            assert everything(idle) == expected("local", stored[: number + 1])
    with service.app.state.catalog.database.read() as connection:
        assert len(connection.execute(versions.history.select()).all()) == 3


def move_another_in(live, other):
    other.replace(live)


def delete(live, other):
    live.unlink()


def copy_over_and_drop_the_log(live, other):
    shutil.copyfile(other, live)
    Path(f"{live}-wal").unlink()


@pytest.mark.parametrize("replace", [move_another_in, delete, copy_over_and_drop_the_log])
def test_a_replaced_sqlite_file_acknowledges_nothing(start_service, tmp_path, replace):
    live, other = tmp_path / "live.db", tmp_path / "other.db"
    service = start_service(f"sqlite:///{live}")
    service.admin.create_collection("c")
    copy_sqlite(live, other)
    service.admin.add_entries("c", entries("e", [0]))
    replace(live, other)
    with pytest.raises(UnavailableError, match="replaced or deleted"):
        service.admin.add_entries("c", entries("e", [1]))
    with pytest.raises(UnavailableError, match="replaced or deleted"):
        service.admin.query("c", hashed(0))
    assert service.http("GET", "/readyz").status_code == 503


def test_a_file_replaced_during_a_write_is_noticed_before_the_answer(start_service, tmp_path):
    live = tmp_path / "live.db"
    database = start_service(f"sqlite:///{live}").app.state.catalog.database
    with pytest.raises(UnavailableError, match="replaced"), database.write():
        live.rename(tmp_path / "aside.db")


def test_a_planned_move_says_and_logs_that_revoked_keys_work_again(
    cli, service, start_service, tmp_path
):
    service.admin.create_collection("c")
    north = service.join("north", "c")
    stolen = service.admin.create_key("north", "reader", label="laptop")
    cli("backup", "--unencrypted", "--database", service.database_url, "-o", tmp_path / "backup")
    service.admin.revoke_key("north", stolen.id)
    assert north.read_audit(action="backup").events[0].site is None

    url = f"sqlite:///{tmp_path}/restored.db"
    warning = cli("restore", "--keep-access", tmp_path / "backup", "--database", url).err
    assert "even if revoked since" in warning
    event = start_service(url).client(north.key).read_audit().events[0]
    assert (event.action, "revoked" in event.details["warning"]) == ("restore", True)


def test_a_database_that_takes_no_writes_can_be_backed_up(cli, start_service, postgres, tmp_path):
    url = postgres.new_database()
    start_service(url).admin.create_collection("c")
    read_only = f"{url}&options=-c%20default_transaction_read_only%3Don"
    with (
        pytest.warns(UserWarning, match="not in the audit log"),
        closing(Database(read_only)) as db,
    ):
        back_up(db, NewFile(tmp_path / "backup", unencrypted=True))
    cli("restore", tmp_path / "backup", "--database", tmp_path / "restored.db")
