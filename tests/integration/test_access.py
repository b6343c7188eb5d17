"""Walks every route of the OpenAPI document as every kind of caller."""

import itertools
import time
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

import nethash
from nethash import AuthenticationError, ConflictError, ForbiddenError
from nethash.api.guard import guarded_router
from nethash.store import tables
from tests.support.networks import entries, hashed
from tests.support.routes import (
    OWN,
    REFERENCE,
    SUMMARY,
    operations,
    path_for,
    request_for,
    unreachable_card,
)
from tests.support.servers import ADMIN_KEY

OK = "2xx"
# The answer to: north's admin, contributor and reader; a contributor of south, which is a member;
# and a contributor of a site that is not. The paths name north, its entry and its key.
RULES = {
    "health": "public",
    "ready": "public",
    "list_providers": "public",
    "start_sign_in": "public",
    "finish_sign_in": "public",
    "sign_out": (409, 409, 409, 409, 409),  # none of these keys is a person's
    "get_metrics": (OK, OK, OK, OK, OK),
    "whoami": (OK, OK, OK, OK, OK),
    "list_sites": (OK, OK, OK, OK, OK),
    "list_collections": (OK, OK, OK, OK, OK),
    "simulate_network": (OK, OK, OK, OK, OK),
    "compare_cohorts": (OK, OK, OK, OK, OK),
    "read_audit": (OK, OK, 403, OK, OK),
    "create_site": (OK, 403, 403, 403, 403),
    "create_key": (OK, 403, 403, 403, 403),
    "confirm_key": (OK, 403, 403, 403, 403),
    "create_collection": (OK, 403, 403, 403, 403),
    "update_collection": (OK, 403, 403, 403, 403),
    "delete_collection": (409, 403, 403, 403, 403),
    "update_site": (OK, OK, 403, 403, 403),
    "list_keys": (OK, OK, 403, 403, 403),
    "revoke_key": (OK, OK, 403, 403, 403),
    "withdraw": (OK, OK, 403, 403, 403),
    "set_member": (OK, OK, 403, 403, 403),
    "list_misfits": (OK, OK, OK, OK, 404),
    "list_allowances": (OK, OK, 403, 403, 403),
    "renew_allowances": (OK, OK, 403, 403, 403),
    "remove_member": (409, 409, 403, 403, 403),
    "add_entries": (OK, OK, 403, OK, 404),
    "upload_network": (OK, OK, 403, OK, 404),
    "download_entries": (OK, OK, 403, OK, 404),
    "update_entry": (OK, OK, 403, 403, 404),
    "delete_entry": (OK, OK, 403, 403, 404),
    "update_named_entry": (OK, OK, 403, 404, 404),
    "delete_entries": (OK, OK, 403, 403, 404),
    "get_collection": (OK, OK, OK, OK, 404),
    "list_entries": (OK, OK, OK, OK, 404),
    "get_entry": (OK, OK, OK, OK, 404),
    "get_points": (OK, OK, OK, OK, 404),
    "hash_network": (OK, OK, OK, OK, 404),
    "compare": (OK, OK, OK, OK, 404),
    "put_atlas": (OK, OK, 403, 403, 404),
    "get_atlas": (OK, OK, OK, OK, 404),
    "delete_atlas": (OK, OK, 403, 403, 404),
    "nearest": (OK, OK, OK, OK, 404),
    "nearest_network": (OK, OK, OK, OK, 404),
    "query_network": (OK, OK, OK, OK, 404),
    "screen_network": (OK, OK, OK, OK, 404),
    "count_entries": (OK, OK, OK, OK, 404),
    "norm": (OK, OK, OK, OK, 404),
    "outliers": (OK, OK, OK, OK, 404),
    "query": (OK, OK, OK, OK, 404),
    "query_many": (OK, OK, OK, OK, 404),
    "screen": (OK, OK, OK, OK, 404),
    "trend": (OK, OK, OK, OK, 404),
    "cohorts": (OK, OK, OK, OK, 404),
    "similarity_map": (OK, OK, OK, OK, 404),
    "add_peers": (OK, 403, 403, 403, 403),
    "list_peers": (OK, OK, OK, OK, OK),
    "check_peers": (OK, OK, OK, OK, OK),
    "renew_peer": (OK, OK, 403, 404, 404),
    "remove_peer": (OK, OK, 403, 404, 404),
    "list_cases": (OK, OK, 403, OK, OK),
    "invite": (OK, 403, 403, 403, 403),
    "join": (401, 401, 401, 401, 401),  # a key is no invitation
    "create_study": (OK, OK, 403, 409, 404),
    "list_studies": (OK, OK, OK, OK, 404),
    "get_study": (OK, OK, OK, OK, 404),
    "delete_study": (OK, 403, 403, 403, 403),
    "close_study": (OK, OK, 403, 403, 404),
    "put_summary": (OK, OK, 403, 403, 403),
    "preview_summary": (OK, OK, 403, 403, 403),
    "approve_summary": (OK, OK, 403, 403, 403),
    "decline_study": (OK, OK, 403, 403, 403),
    "withdraw_summary": (OK, OK, 403, 403, 403),
}


def test_every_route_as_every_caller(service):
    admin = service.admin
    admin.create_collection("c")
    north, south = service.join("north", "c", "records"), service.join("south", "c")
    admin.create_site("outside", "x")
    issued = [
        ("north", "admin"),
        ("north", "reader"),
        ("outside", "contributor"),
        ("north", "admin"),
    ]
    boss, reader, outsider, revoked = (admin.create_key(*who) for who in issued)
    admin.revoke_key("north", revoked.id)
    keys = boss.key, north.key, reader.key, south.key, outsider.key

    routes, numbers, study = operations(service), itertools.count(), ""
    assert routes.keys() == RULES.keys(), "every route needs a rule, in RULES"
    for name, (method, template) in routes.items():
        to_strangers = 422 if "sign_in" in name else OK if RULES[name] == "public" else 401
        expected = dict.fromkeys([None, "nh_unknown", revoked.key], to_strangers)
        expected |= {} if RULES[name] == "public" else dict(zip(keys, RULES[name], strict=True))
        is_changed = True
        for key, wanted in expected.items():
            if is_changed:  # puts back what was deleted
                entry = north.add_entries("c", OWN + REFERENCE).entries[0].id
            if is_changed and "atlas" in name:
                north.put_atlas("c", "atlas", list("ABAB"))
            if is_changed and name.endswith("_peer"):
                admin.add_peers("c", [unreachable_card("p")], site="north")
            id = admin.create_key("north", "reader").id if "/keys/" in template else 0
            request = request_for(name, entry)
            if is_changed and "{study}" in template:
                study = north.create_study("c", f"s{next(numbers)}", "x", outcome="age").study.name
                summary = north.preview_summary("c", study, "north").summary
                north.approve_summary("c", study, summary)
            if request.get("json") is SUMMARY:
                request = {"json": summary.model_dump()}
            path = path_for(template.replace("{study}", study), id or entry)
            response = service.http(method, path, key, **request)
            got = OK if response.is_success else response.status_code
            assert got == wanted, (name, keys.index(key) if key in keys else key, response.text)
            is_changed = response.is_success and method != "get"


def test_the_client_has_a_method_for_every_route(start_service, tmp_path):
    routes = operations(start_service(f"sqlite:///{tmp_path}/db"))
    assert [name for name in routes if not hasattr(nethash.Client, name)] == []


def test_a_route_without_a_rule_cannot_be_added():
    with pytest.raises(TypeError, match="no access rule"):
        guarded_router("x").get("/v1/new")(lambda: None)


def test_a_non_member_cannot_tell_a_collection_from_none(service):
    service.admin.create_collection("c")
    service.admin.create_collection("d")
    client = service.join("north", "d")
    assert [collection.name for collection in client.list_collections()] == ["d"]
    assert [site.name for site in client.list_sites()] == ["north"]
    for method, path in (("GET", ""), ("PUT", "/members/north"), ("POST", "/map")):
        hidden, absent = (
            service.http(method, f"/v1/collections/{c}{path}", client.key) for c in "cx"
        )
        assert hidden.status_code == 404
        assert hidden.json()["detail"].replace("'c'", "'x'") == absent.json()["detail"]


def test_keys_are_kept_as_digests_and_expire(service):
    lasting = service.admin.create_key("local", "reader")
    soon = datetime.now(UTC) + timedelta(seconds=1.5)
    brief = service.admin.create_key("local", "reader", expires=soon)
    with service.app.state.catalog.database.read() as connection:
        stored = str([connection.execute(t.select()).all() for t in (tables.keys, tables.audit)])
    assert not any(key in stored for key in (lasting.key, brief.key, ADMIN_KEY))
    time.sleep(max(0, (soon - datetime.now(UTC)).total_seconds()))
    assert service.client(lasting.key).whoami().role == "reader"
    with pytest.raises(AuthenticationError, match="expired"):
        service.client(brief.key).whoami()


@pytest.mark.storage
def test_a_revocation_holds_at_once_in_another_server(service, start_service):
    key = service.admin.create_key("local", "contributor")
    elsewhere = start_service(service.database_url).client(key.key)
    with pytest.raises(ForbiddenError, match="Only an admin"):
        elsewhere.revoke_key("local", 1)
    service.admin.revoke_key("local", key.id)
    with pytest.raises(AuthenticationError, match="revoked"):
        elsewhere.whoami()
    with pytest.raises(ConflictError, match="last admin key"):
        service.admin.revoke_key("local", 1)


@pytest.mark.storage
def test_a_site_withdraws_its_own_entries_and_no_others(service):
    admin = service.admin
    for name in "cd":
        admin.create_collection(name)
        admin.add_entries(name, OWN)
    north = service.join("north", "c", "records")
    admin.set_member("d", "north")
    ids = [north.add_entries(name, OWN).entries[0].id for name in "cd"]
    with pytest.raises(ForbiddenError, match="belongs to north"):
        admin.delete_entry("c", ids[0])
    assert admin.query("c", hashed(0)).tested == 12
    assert north.withdraw("north", collection="d").deleted == 6
    assert north.withdraw("north").deleted == 6
    assert admin.query("c", hashed(0)).tested == admin.list_entries("d").total == 6
    north.remove_member("c", "north")
    admin.withdraw("local", collection="c")
    admin.delete_collection("c")
    assert admin.create_collection("c").entries == 0


def test_the_audit_log(service):
    admin = service.admin
    admin.create_collection("c")
    north, south, east = (
        service.join(site, "c", noise=None) for site in ("north", "south", "east")
    )
    ids = [receipt.id for receipt in north.add_entries("c", OWN).entries]
    own = south.add_entries("c", entries("secret name", [0], secret="value")).entries[0].id
    south.query("c", entry=own, alpha=0.2)
    south.query("c", entry=own, sites=["south"])
    north.update_entry("c", ids[0], metadata={"x": 1})
    north.delete_entry("c", ids[1])
    service.http("GET", "/v1/collections/c/export", north.key, {"X-Request-ID": "r-1"})

    def seen(client):
        events = client.read_audit(collection="c").events
        return [(e.site, e.action) for e in reversed(events) if e.site != "local"]

    mine = [("north", action) for action in ("store", "change", "delete", "export")]
    assert seen(north) == [mine[0], ("south", "query"), *mine[1:]]
    assert len(seen(admin)) == 7
    assert ("north", "store") not in seen(east) + seen(south)
    query = north.read_audit(action="query").events[0]
    assert (query.details["alpha"], "ids" in query.details) == (0.2, False)
    assert north.read_audit(action="store").events[0].details == {"ids": [[ids[0], ids[-1]]]}
    page = admin.read_audit(limit=1)
    assert page.events[0].request_id == "r-1"
    assert admin.read_audit(cursor=page.next_cursor).events[0].action == "delete"
    assert "secret" not in admin.read_audit().model_dump_json()

    database = service.app.state.catalog.database
    for change in (tables.audit.update().values(site="x"), tables.audit_readers.delete()):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), database.write() as connection:
            connection.execute(change)
