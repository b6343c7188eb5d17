"""What was revoked, closed or removed after a backup must not come back with it."""

import shlex
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

import nethash
from nethash import AuthenticationError, ConflictError, ForbiddenError
from nethash.store import tables
from nethash.store.database import Database
from nethash.support.home import home
from nethash.support.sealed_files import new_identity
from tests.support.networks import assert_close, entries, hashed
from tests.support.peers import Hospital, connect
from tests.support.servers import ADMIN_KEY
from tests.support.studies import COHORTS, summary_of
from tests.support.studies import hospital as people

pytestmark = pytest.mark.storage


@pytest.fixture
def source(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/source.db")
    service.admin.create_collection("c")
    return service


@pytest.fixture
def restore(cli, database_url, tmp_path):
    def run(service, *options):
        file = tmp_path / "backup"
        cli("backup", "--database", service.database_url, "-o", file, "--unencrypted")
        return cli("restore", file, "--database", database_url, *options).out

    return run


def in_the_sql_view(url):
    with closing(Database(url)) as database, database.read() as connection:
        return connection.scalar(sa.text("SELECT count(*) FROM open_entries"))


def key_of(service, site):
    return service.client(service.admin.create_key(site, "contributor").key)


def test_a_key_works_only_once_an_admin_confirms_it(
    source, restore, database_url, start_service, cli
):
    north = source.join("north", "c")
    laptop, person, ended = (source.admin.create_key("north", "reader", label=n) for n in "lpe")
    source.admin.revoke_key("north", ended.id)
    with source.app.state.catalog.database.write() as connection:
        signed_in = {"account": "issuer#1", "expires": tables.now() + 10**10}
        connection.execute(tables.keys.update().filter_by(id=person.id).values(signed_in))
    listing, step = restore(source), f"nethash keys confirm north {laptop.id}"
    assert f"{step}  # reader: l\n" in listing
    assert not any(f"north {key.id} " in listing for key in (person, ended))

    restored = start_service(database_url)
    with pytest.raises(AuthenticationError, match=step) as refusal:
        restored.client(laptop.key).whoami()
    assert refusal.value.reason == "key-suspended"
    assert restored.admin.read_audit(action="refused").events[0].key_id == laptop.id
    with pytest.raises(AuthenticationError, match="Sign in again"):
        restored.client(person.key).whoami()
    with pytest.raises(ForbiddenError):
        key_of(restored, "north").confirm_key("north", laptop.id)
    with pytest.raises(ConflictError, match="revoked"):
        restored.admin.confirm_key("north", ended.id)
    assert "suspended" in restored.admin.list_keys("north")[1].notice

    cli(*step.split()[1:], "--url", restored.url, "--key", ADMIN_KEY)
    assert restored.client(laptop.key).whoami().notice is None
    assert restored.http("GET", "/v1/me", north.key).status_code == 401


def test_the_operator_gets_a_new_admin_key_beside_the_originals(
    restore, database_url, start_process, cli
):
    original = start_process(admin_key=None)
    original.database_url = f"sqlite:///{home()}/nethash.db"
    [key_file] = home().glob("admin-*")
    old_key = key_file.read_text().strip()
    restore(original)
    restored = start_process("--database", database_url, admin_key=None)
    assert "keys recover" in restored.http("GET", "/v1/me", old_key).json()["detail"]
    assert key_file.read_text().strip() == old_key
    own = cli("whoami", "--url", restored.url, "--json").json
    assert own["role"] == "admin"
    revoking = "keys", "revoke", "local", own["key_id"], "--url", restored.url
    assert "last admin key" in cli(*revoking, status=1).err


def test_a_site_discloses_nothing_until_it_is_confirmed(
    source, restore, database_url, start_service, cli
):
    sites = {"open": "records", "exact": "counts", "noisy": "counts"}
    for site, level in sites.items():
        source.join(site, "c", level, noise=None).add_entries("c", entries(site, range(7)))
    source.admin.set_member("c", "noisy", noise=nethash.Noise())
    source.join("asker", "c")
    patient = source.admin.list_entries("c").entries[0].id
    steps = [line for line in restore(source).splitlines() if "members set" in line]
    assert "  nethash members set c open --disclosure records  # without noise" in steps

    restored = start_service(database_url)
    asker, own = key_of(restored, "asker"), key_of(restored, "open")
    own.set_member("c", "open", noise=None)  # only a disclosure confirms
    assert own.list_entries("c").total == 7
    assert in_the_sql_view(database_url) == 0
    for client in (asker, restored.admin):
        assert client.list_entries("c").total == client.get_collection("c").entries == 0
        with pytest.raises(nethash.NotFoundError):
            client.get_entry("c", patient)
        for answer in client.query("c", hashed(0), ask=["noisy"]), client.screen("c", hashed(0)):
            shares = [(share.tested, share.found) for share in answer.sites if share.site in sites]
            assert shares == [(None, None)] * 3
            [note] = [note for note in answer.warnings if note.code == "suspended"]
            assert set(sites) <= set(note.values["sites"])
        members = [m for m in client.get_collection("c").members if m.site in sites]
        assert [str(member.entries) for member in members] == ["withheld"] * 3

    for step in steps:
        cli(*shlex.split(step, comments=True)[1:], "--url", restored.url, "--key", ADMIN_KEY)
    assert in_the_sql_view(database_url) == 7
    assert_close(restored.admin.query("c", hashed(0)), source.admin.query("c", hashed(0)))
    assert restored.admin.get_collection("c") == source.admin.get_collection("c")


def test_a_summary_is_withheld_until_its_site_is_confirmed(
    source, restore, database_url, start_service
):
    north = source.join("north", "c")
    study = north.create_study("c", "s", "To compare.", *COHORTS).study
    north.put_summary("c", "s", summary_of(study, people(1)))
    restore(source)
    restored = start_service(database_url)
    withheld = restored.admin.get_study("c", "s")
    assert (withheld.summaries, withheld.pvalue) == ([], None)
    assert [note.code for note in withheld.warnings] == ["suspended"]
    key_of(restored, "north").set_member("c", "north", "counts")
    assert restored.admin.get_study("c", "s") == source.admin.get_study("c", "s")


def test_a_peer_is_neither_answered_nor_asked_until_it_is_confirmed(
    hospital, restore, database_url, start_service
):
    north, south = (hospital(name, entries(name, range(6))) for name in ("north", "south"))
    connect(north, south)
    assert "nethash peers add c CARD  # south" in restore(north)
    restored = start_service(database_url, home=north.home)
    with ExitStack() as stack:
        north.card = north.card_at(Hospital.open_another_port(restored, stack))
        south.add(north, replace=["north"])

        def state():
            return south.admin.query("c", hashed(0), peers="all").peers[0].state

        assert state() == "refused"
        with pytest.raises(nethash.InputError, match="peers add c CARD"):
            restored.admin.query("c", hashed(0), peers="all")
        assert restored.admin.check_peers().checks[0].problem == "peer-suspended"
        assert (
            "members set c local" in restored.admin.add_peers("c", [south.card]).warnings[0].message
        )
        assert state() == "refused"
        restored.admin.set_member("c", "local", "counts")
        assert state() == "answered"
        assert restored.admin.query("c", hashed(0), peers="all").peers[0].state == "answered"


def test_a_planned_move_keeps_access(source, restore, database_url, start_service):
    north = source.join("north", "c", "records")
    north.add_entries("c", entries("n", range(2)))
    assert "suspended" not in restore(source, "--keep-access")
    assert start_service(database_url).client(north.key).whoami().site == "north"
    assert in_the_sql_view(database_url) == 2


def test_an_import_closes_sites_where_keys_could_read_them_at_once(service, cli, tmp_path):
    service.admin.create_collection("c")
    north, south = service.join("north", "c", "records"), service.join("south", "c")
    north.add_entries("c", entries("n", range(6)))
    here = "--database", service.database_url
    cli("export", "c", "-o", tmp_path / "c", "--unencrypted", *here)
    listing = cli("import", tmp_path / "c", "--name", "closed", *here).out
    assert "members set closed north --disclosure records" in listing
    assert south.get_collection("closed").entries == 0
    cli("import", tmp_path / "c", "--name", "moved", "--keep-access", *here)
    assert south.list_entries("moved").total == 6

    cli("export", "closed", "-o", tmp_path / "closed", "--unencrypted", *here)
    cli("import", tmp_path / "closed", "--name", "still-closed", "--keep-access", *here)
    assert south.get_collection("still-closed").entries == 0


@pytest.mark.parametrize(
    "command", [["backup"], ["export", "c"], ["archive-audit", "--before", "2999-01-01"]]
)
def test_plain_text_must_be_asked_for(service, cli, tmp_path, command):
    service.admin.create_collection("c")
    (folder := tmp_path / "out").mkdir()
    before, public = service.admin.read_audit().events, new_identity().to_public()
    command = *command, "--database", service.database_url, "-o", folder / "file"
    refusal = cli(*command, status=1).err
    assert "--encrypt-to" in refusal
    assert "--unencrypted" in refusal
    assert "Keep one" in cli(*command, "--unencrypted", "--encrypt-to", public, status=1).err
    assert (list(folder.iterdir()), service.admin.read_audit().events) == ([], before)
    cli(*command, "--unencrypted")
    assert (folder / "file").read_text().startswith('{"format"')
