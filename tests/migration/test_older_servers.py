"""Servers of one release on a database that another release has migrated."""

import shutil
from contextlib import closing

import pytest
import sqlalchemy as sa

import nethash
from nethash.store.database import Database
from nethash.store.migrate import current_revision, upgrade
from nethash.store.tables import SCHEMA_REVISION
from tests.support.networks import entries, hashed
from tests.support.old_release import store, unpacked
from tests.support.released import RELEASES
from tests.support.routes import OWN, operations, path_for, request_for
from tests.support.servers import SERVE
from tests.support.subjects import subjects

pytestmark = pytest.mark.storage


def execute(url, statement, **values):
    with closing(Database(url)) as database, database.write() as connection:
        connection.execute(sa.text(statement), values)


def revision_of(url):
    with closing(Database(url)) as database, database.read() as connection:
        return current_revision(connection)


@pytest.fixture
def start_release(start_process, database_url):
    def start(version):
        environment = unpacked(version) | {"NUMBA_DISABLE_JIT": "1"}  # compiling takes long
        server = start_process("--database", database_url, command=SERVE, environment=environment)
        assert server.admin.whoami().version == version
        server.admin.create_collection("c")
        return server

    return start


def assert_answers_nothing(server, entry):
    for name, (method, template) in operations(server).items():
        if name not in ("health", "list_providers") and "sign_in" not in name:
            response = server.http(method, path_for(template, entry), **request_for(name, entry))
            # A released server logs a missing column on PostgreSQL as a fault of its own.
            assert response.status_code in (500, 503), name


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_released_server_stops_answering(
    version, start_release, database_url, cli, start_service
):
    old = start_release(version)
    entry = store(old, "c", OWN, old.join("north", "c").key)[0].id
    assert "Migrated" in cli("migrate", "--database", database_url).out
    assert_answers_nothing(old, entry)
    assert "already" in cli("migrate", "--database", database_url).out
    assert start_service(database_url).admin.get_collection("c").entries == len(OWN)


def test_this_server_stops_answering_on_a_later_schema(service):
    service.admin.create_collection("c")
    entry = service.admin.add_entries("c", OWN).entries[0].id
    execute(service.database_url, "UPDATE alembic_version SET version_num = '9999'")
    assert_answers_nothing(service, entry)
    with pytest.raises(nethash.UnavailableError, match="another release"):
        service.admin.whoami()


def test_what_0_1_0_wrote_on_the_schema_of_0_2_0_is_mended(
    start_release, database_url, start_service
):
    old, hash = start_release("0.1.0"), subjects("s", [0])[0].hash
    store(old, "c", entries("a", range(3)))
    with closing(Database(database_url)) as database, database.write() as connection:
        upgrade(connection, "0005")
    execute(  # as if 0.2.0 had stored a profile there
        database_url,
        "UPDATE entries SET hash = :hash, systems = 'x:y', blocks = :blocks WHERE id = 1",
        hash=hash.model_dump_json(),
        blocks=bytes(24),
    )
    replacement = entries("a", [0], again=True)[0].model_copy(update={"hash": hashed(7)})
    assert store(old, "c", [replacement], replace=True)[0].status == "replaced"
    old.admin.create_collection("later")
    store(old, "later", OWN, old.join("north", "later").key)

    admin = start_service(database_url).admin
    assert admin.query("c", hashed(7)).tested == 3
    admin.set_member("later", "north", noise={})
    share = admin.query("later", hashed(0), ask=["north"]).sites[-1]
    assert share.found.estimate is not None
    with closing(Database(database_url)) as database, database.read() as connection:
        assert connection.scalar(sa.text("SELECT count(blocks) + count(systems) FROM entries")) == 0


def test_only_serve_and_migrate_change_an_older_schema(cli, tmp_path):
    url, release = f"sqlite:///{tmp_path}/db", RELEASES / "0.2.0"
    shutil.copy(release / "service.sqlite", tmp_path / "db")
    for command in (
        ("export", "c", "-o", tmp_path / "out"),
        ("import", release / "export.jsonl", "--name", "other"),
        ("archive-audit", "--before", "2030-01-01", "-o", tmp_path / "out"),
        ("keys", "recover"),
    ):
        assert "run nethash migrate" in cli(*command, "--database", url, status=1).err
    cli("backup", "--unencrypted", "--database", url, "-o", tmp_path / "backup")
    assert revision_of(url) == "0005"
    assert not (tmp_path / "out").exists()

    cli("migrate", "--database", url)
    assert revision_of(url) == SCHEMA_REVISION
    cli("export", "c", "--unencrypted", "-o", tmp_path / "out", "--database", url)
