import gzip
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

import nethash
from nethash.store import tables
from nethash.store.database import Database
from nethash.store.migrate import current_revision, migrate
from tests.support.networks import assert_close, entries, hashed

pytestmark = pytest.mark.storage


def contents(url):
    with closing(Database(url)) as database, database.read() as connection:
        return {
            name: connection.execute(table.select().order_by(*table.primary_key)).all()
            for name, table in tables.schema.tables.items()
        }


@pytest.fixture
def filled(service):
    service.admin.create_collection("c", description="Zoë's", minimum_cell_size=3)
    service.admin.add_entries("c", entries("own", range(3), x=0.1 + 0.2, big=2**62, text="😀"))
    north = service.join("north", "c")
    ids = [receipt.id for receipt in north.add_entries("c", entries("n", range(6))).entries]
    north.update_entry("c", ids[0], metadata={"edited": True})
    north.delete_entry("c", ids[-1])
    return north, ids


@pytest.fixture
def other_url(database_url, postgres, tmp_path):
    """A new database of the other kind."""
    return postgres.new_database() if "sqlite:" in database_url else f"sqlite:///{tmp_path}/new.db"


def test_the_migrations_build_the_declared_schema(database_url):
    with closing(Database(database_url)) as database:
        migrate(database)
        with database.read() as connection:
            assert compare_metadata(MigrationContext.configure(connection), tables.schema) == []
            assert current_revision(connection) == tables.SCHEMA_REVISION


def test_backup_and_restore_move_a_service_exactly(
    cli, service, filled, other_url, start_service, tmp_path
):
    (north, ids), file = filled, tmp_path / "backup.jsonl.gz"
    cli("backup", "--unencrypted", "--database", service.database_url, "-o", file)
    assert file.stat().st_mode & 0o777 == 0o600
    cli("restore", "--keep-access", file, "--database", other_url)
    moved, original = contents(other_url), contents(service.database_url)
    assert (moved["audit"].pop().action, original["audit"].pop().action) == ("restore", "backup")
    for tables_of_one in (moved, original):
        events = {event.id for event in tables_of_one["audit"]}
        tables_of_one["audit_readers"] = [
            r for r in tables_of_one["audit_readers"] if r[1] in events
        ]
    assert moved == original
    assert "in use" in cli("restore", file, "--database", other_url, status=1).err
    assert (
        "never overwritten"
        in cli("backup", "--unencrypted", "--database", other_url, "-o", file, status=1).err
    )

    restored = start_service(other_url)
    moved = restored.client(north.key)
    assert_close(moved.query("c", hashed(9)), north.query("c", hashed(9)))
    assert moved.add_entries("c", entries("later", [0])).entries[0].id == ids[-1] + 1
    restored.admin.create_collection("d")
    assert restored.join("south", "d").whoami().site == "south"


def test_export_and_import_move_a_collection_exactly(
    cli, service, filled, other_url, start_service, tmp_path
):
    first, second = tmp_path / "first.jsonl", tmp_path / "second.jsonl"
    target = start_service(other_url)
    target.admin.create_site("earlier", "x")
    target.admin.create_site("north", "someone else")
    cli("export", "c", "--unencrypted", "--database", service.database_url, "-o", first)
    assert "same institution" in cli("import", first, "--database", other_url, status=1).err
    assert target.admin.list_collections() == []

    target.admin.update_site("north", contact="office@north.example")
    cli("import", first, "--keep-access", "--database", other_url)
    cli("export", "c", "--unencrypted", "--database", other_url, "-o", second)
    assert first.read_bytes() == second.read_bytes()
    assert_close(target.admin.query("c", hashed(9)), service.admin.query("c", hashed(9)))
    assert target.admin.list_entries("c") == service.admin.list_entries("c")
    assert (
        target.join("east", "c").add_entries("c", entries("e", [0])).entries[0].id
        > filled[1][-1] + 10**8
    )
    assert len(nethash.read_entries(first)) == 8
    assert filled[0].read_audit(action="export").events[0].site is None
    assert "exists" in cli("import", first, "--database", other_url, status=1).err


def test_a_cut_or_altered_file_loads_nothing(cli, service, filled, tmp_path):
    for write, read in ((["backup"], "restore"), (["export", "c"], "import")):
        file, target = tmp_path / read, f"sqlite:///{tmp_path}/{read}.db"
        cli(*write, "--unencrypted", "--database", service.database_url, "-o", file)
        whole = file.read_bytes()
        for damaged, words in [
            (whole[: whole.rindex(b"\n", 0, -200) + 1], "checksum"),
            (whole.replace(b"own1", b"own7"), "checksum"),
            (gzip.compress(whole)[:-30], "Cannot read"),
            (whole.replace(b'/1"', b'/2"', 1), "upgrade nethash"),
        ]:
            file.write_bytes(damaged)
            assert words in cli(read, file, "--database", target, status=1).err
        assert (tmp_path / f"{read}.db").stat().st_size == 0
        file.write_bytes(whole.replace(b"\n", b"\r\n"))
        cli(read, file, "--database", target)


def test_a_database_from_a_newer_release_is_refused_untouched(cli, service, filled, tmp_path):
    url = service.database_url
    with service.app.state.catalog.database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    before = contents(url)
    for command in (["serve", "--port", 0], ["keys", "recover"], ["backup", "-o", tmp_path / "b"]):
        assert "newer nethash" in cli(*command, "--database", url, status=1).err
    assert contents(url) == before


def test_another_programs_file_is_left_alone(cli, tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as connection:
        connection.execute("CREATE TABLE entries (x)")
    (tmp_path / "notes.txt").write_text("not a database " * 100)
    for name, words in (("theirs.db", "another program"), ("notes.txt", "not a database")):
        before = (tmp_path / name).read_bytes()
        assert words in cli("serve", "--port", 0, "--database", tmp_path / name, status=1).err
        assert (tmp_path / name).read_bytes() == before
