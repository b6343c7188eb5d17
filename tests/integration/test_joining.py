"""Invitations, and collections in which only those who show records see them."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

import nethash
from nethash import AuthenticationError, NotFoundError
from nethash.store import tables
from tests.support.routes import OWN, REFERENCE, operations, path_for, variations
from tests.support.subjects import subjects


def test_a_token_works_once_and_gives_a_closed_member_with_noise(service):
    service.admin.create_collection("c")
    invitation = service.admin.invite("c", "east", contact="office@east.example")
    assert timedelta(days=6.9) < invitation.expires - datetime.now(UTC) < timedelta(days=7)
    with pytest.raises(AuthenticationError):
        service.client(invitation.token).whoami()
    with ThreadPoolExecutor() as pool:
        tries = [pool.submit(service.client("").join, invitation.token) for _ in range(4)]
    (joined,) = (each.result() for each in tries if not each.exception())
    assert all("used already" in str(each.exception()) for each in tries if each.exception())

    east = service.client(joined.key)
    assert (east.whoami().site, east.whoami().role) == ("east", "contributor")
    member = east.get_collection("c").members[1]
    assert (member.disclosure, member.noise) == ("counts", nethash.Noise())
    assert member.contact == "office@east.example"
    assert {"invite", "join"} <= {event.action for event in east.read_audit().events}
    assert invitation.token not in service.admin.read_audit().model_dump_json()


@pytest.mark.storage
def test_what_ends_an_invitation(service):
    admin = service.admin
    admin.create_collection("c")
    deputy = admin.create_key("local", "admin")
    ended = [
        admin.invite("c", "replaced").token,
        admin.invite("c", "removed").token,
        service.client(deputy.key).invite("c", "orphaned").token,
    ]
    late = admin.invite("c", "late").token
    admin.set_member("c", "replaced", "records")
    newer = admin.invite("c", "replaced").token
    admin.remove_member("c", "removed")
    assert "cancelled 1 unused invitation" in admin.revoke_key("local", deputy.id).notice
    for token in ended:
        with pytest.raises(AuthenticationError, match="taken back"):
            admin.join(token)
    assert admin.join(newer).site == "replaced"
    assert admin.get_collection("c").members[1].disclosure == "records"
    with service.app.state.catalog.database.write() as connection:
        connection.execute(tables.invitations.update().values(expires=tables.now()))
    with pytest.raises(AuthenticationError, match="expired on"):
        admin.join(late)
    with pytest.raises(AuthenticationError, match="was used already"):
        admin.join(newer)
    states = {m.site: m.invitation.state for m in admin.get_collection("c").members[1:]}
    assert states == {"replaced": "used", "orphaned": "cancelled", "late": "expired"}
    member = service.client(admin.create_key("late", "contributor").key)
    assert not any(each.invitation for each in member.get_collection("c").members)

    brief = admin.create_key("local", "admin", expires=datetime.now(UTC) + timedelta(days=1))
    assert service.client(brief.key).invite("c", "late").expires == brief.expires


def test_whoever_replaces_an_invitation_is_told(service):
    admin = service.admin
    admin.create_collection("c")
    first, second = admin.invite("c", "east"), admin.invite("c", "east")
    assert first.notice is None
    assert second.notice == "The earlier invitation of east no longer works."
    with pytest.raises(AuthenticationError, match="replaced"):
        admin.join(first.token)
    admin.join(second.token)
    assert admin.invite("c", "east").notice is None


def test_revoking_a_key_leaves_its_expired_invitation_expired(service):
    admin = service.admin
    admin.create_collection("c")
    deputy = admin.create_key("local", "admin")
    service.client(deputy.key).invite("c", "late")
    with service.app.state.catalog.database.write() as connection:
        connection.execute(tables.invitations.update().values(expires=tables.now()))
    assert admin.revoke_key("local", deputy.id).notice is None
    assert admin.get_collection("c").members[1].invitation.state == "expired"


@pytest.mark.storage
def test_a_restore_does_not_bring_a_used_token_back(service, cli, start_service, tmp_path):
    service.admin.create_collection("c")
    token, new = service.admin.invite("c", "east").token, f"sqlite:///{tmp_path}/new.db"
    cli("backup", "--unencrypted", "-o", tmp_path / "backup", "--database", service.database_url)
    cli("restore", "--keep-access", tmp_path / "backup", "--database", new)
    with pytest.raises(AuthenticationError):
        start_service(new).admin.join(token)


def test_in_a_reciprocal_collection_only_those_who_show_records_see_any(service):
    service.admin.create_collection("c", reciprocal=True)
    south, north = service.join("south", "c", "records"), service.join("north", "c", "records")
    theirs = south.add_entries("c", subjects("secret", range(30, 55), g="a")).entries[0].id
    assert north.list_entries("c").total == 0  # it has nothing to show yet
    own = north.add_entries("c", OWN + REFERENCE).entries[0].id
    assert north.get_entry("c", theirs).site == "south"

    north.set_member("c", "north", "counts")
    assert north.get_collection("c").open_sites == ["north"]
    with pytest.raises(NotFoundError):
        north.get_entry("c", theirs)
    answer = north.query("c", entry=own)
    assert answer.tested == len(OWN + REFERENCE) - 1
    assert "reciprocal" in [note.code for note in answer.warnings]
    for name, (method, template) in operations(service).items():
        if method in ("get", "post"):
            for request in variations(name, method, own, [{}, {"sites": ["south"]}]):
                response = service.http(method, path_for(template, theirs), north.key, **request)
                assert "secret3" not in response.text, name

    service.admin.update_collection("c", reciprocal=False)
    assert north.get_entry("c", theirs).site == "south"
