"""A revocation holds for requests that are already under way."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nethash import AuthenticationError
from nethash.catalog import browsing
from nethash.messages.questions import Selection
from tests.support.networks import entries
from tests.support.routes import OWN, operations, path_for, request_for
from tests.support.servers import authenticate, wait_for

pytestmark = pytest.mark.storage

WITHOUT_A_BODY = "join", "close_study", "preview_summary", "sign_out", "check_peers", "renew_peer"
WITHOUT_A_BODY += ("confirm_key",)
WITHOUT_A_KEY = "start_sign_in", "finish_sign_in"


def last_use(service, key):
    return next(k.last_used for k in service.admin.list_keys(key.site) if k.id == key.id)


def test_no_route_acts_or_answers_when_the_body_arrives_after_the_revocation(service):
    admin = service.admin
    admin.create_collection("c")
    entry = service.join("north", "c", "records").add_entries("c", OWN).entries[0].id
    requests = [
        (name, method, template, request_for(name, entry))
        for name, (method, template) in operations(service).items()
        if method in ("post", "put", "patch") and name not in WITHOUT_A_BODY + WITHOUT_A_KEY
    ]
    refused_anyway = {"json": {"a": {"g": "a"}, "b": {"g": "a"}}}
    requests.append(("cohorts", "post", "/v1/collections/c/cohorts", refused_anyway))
    before = admin.list_entries("c")
    for name, method, template, request in requests:
        key = admin.create_key("north", "admin")
        path = path_for(template, entry)
        path += "?filename=raw.csv" if name.endswith("_network") and "content" in request else ""
        body = request.get("content") or json.dumps(request["json"]).encode()
        with service.begin_request(path, len(body), key.key, method.upper()) as connection:
            wait_for(lambda key=key: last_use(service, key))
            admin.revoke_key("north", key.id)
            connection.sendall(body)
            assert connection.recv(12).endswith(b"401"), name
        assert {e.action for e in admin.read_audit(key_id=key.id).events} == {"refused"}, name
    assert admin.list_entries("c") == before


def test_a_revocation_waits_for_the_keys_open_transaction_and_no_later_one_begins(service):
    key = service.admin.create_key("local", "contributor")
    caller = authenticate(service.app.state.catalog, key.key)
    revoked = threading.Event()
    with ThreadPoolExecutor(1) as pool, caller.write():
        revoking = pool.submit(service.admin.revoke_key, "local", key.id)
        revoking.add_done_callback(lambda _: revoked.set())
        assert not revoked.wait(0.5)
    assert revoking.result().revoked
    with pytest.raises(AuthenticationError, match="revoked"), caller.write():
        pass


def test_a_download_stops_at_the_revocation(service, monkeypatch):
    monkeypatch.setattr(browsing, "EXPORT_PAGE", 2)
    service.admin.create_collection("c")
    service.admin.add_entries("c", entries("e", range(4)))
    key = service.admin.create_key("local", "contributor")
    pages = browsing.export_entries(
        authenticate(service.app.state.catalog, key.key), "c", Selection()
    )
    assert next(pages).count(b"\n") == 2
    service.admin.revoke_key("local", key.id)
    with pytest.raises(AuthenticationError):
        next(pages)


def test_a_revoked_keys_attempts_are_logged_without_flooding_the_log(service):
    key = service.admin.create_key("local", "reader")
    assert last_use(service, key) is None
    service.client(key.key).whoami()
    used = last_use(service, key)
    service.admin.revoke_key("local", key.id)
    assert {service.http("GET", "/v1/me", key.key).status_code for _ in range(5)} == {401}
    (event,) = service.admin.read_audit(key_id=key.id).events
    assert (event.action, event.details) == ("refused", {"code": "unauthenticated"})
    assert key.created < used < last_use(service, key)
