"""Queries that wait at the same time are answered together, and each as if it were alone."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

import nethash
from nethash.api import search_line
from nethash.catalog.access import audit
from nethash.questions import query
from nethash.questions.nearest import NEAREST
from nethash.questions.screen import SCREEN
from nethash.store import event_rows
from tests.support.networks import entries, hashed
from tests.support.servers import ADMIN_KEY, authenticate, wait_for

pytestmark = pytest.mark.storage

QUERY = "/v1/collections/c/query"


@pytest.fixture
def key(service):
    service.admin.create_collection("c")
    service.admin.add_entries("c", entries("e", range(12)))
    return service.admin.create_key("local", "reader")


def new_keys(service, count):
    return [service.admin.create_key("local", "reader") for _ in range(count)]


def count_waiting(service):
    return sum(map(len, [*service.app.state.searches.waiting.values()]))


def asked_together(service, keys, bodies, monkeypatch, meanwhile=lambda: None):
    """Holds a first query until all of these wait behind it, each with its own key."""
    monkeypatch.setattr(search_line, "PATIENCE_SECONDS", 60)
    begun, go_on, real = threading.Event(), threading.Event(), query.answer_one

    def held(*arguments):
        begun.set()
        assert go_on.wait(60)
        return real(*arguments)

    def ask(key, body):
        return threads.submit(service.http, "POST", QUERY, key, json=body)

    monkeypatch.setattr(query, "answer_one", held)
    with ThreadPoolExecutor(len(bodies) + 1) as threads:
        ask(ADMIN_KEY, {"hash": hashed(0).model_dump()})
        assert begun.wait(60)
        waiting = [*map(ask, keys, bodies)]
        wait_for(lambda: count_waiting(service) == len(bodies))
        meanwhile()
        go_on.set()
    return [response.result() for response in waiting]


def test_each_has_its_own_answer_fault_and_event_and_they_share_a_commit(service, key, monkeypatch):
    bodies = [{"hash": hashed(k).model_dump(), "limit": k + 1, "alpha": 1e-6} for k in range(5)]
    bodies += [{"entry": 2**40}, {**bodies[0], "sites": ["nowhere"]}]
    alone = [service.http("POST", QUERY, json=body) for body in bodies]
    keys = [each.key for each in new_keys(service, len(bodies))]
    sizes, commit = [], audit.commit_each
    monkeypatch.setattr(audit, "commit_each", lambda acts: sizes.append(len(acts)) or commit(acts))
    together = asked_together(service, keys, bodies, monkeypatch)
    assert [response.status_code for response in together] == [200] * 5 + [404, 422]
    assert [r.json() for r in together[:5]] == [r.json() for r in alone[:5]]
    assert sizes == [1 + 5]  # with the one that they waited behind
    logged = {e.request_id: e for e in service.admin.read_audit().events}
    events = [logged[response.headers["x-request-id"]] for response in together]
    assert [event.action for event in events] == ["query"] * 5 + ["refused"] * 2
    assert [event.details["limit"] for event in events[:5]] == [1, 2, 3, 4, 5]


def test_each_key_in_a_group_keeps_its_own_rights(service, key, monkeypatch):
    north, south = service.join("north", "c"), service.join("south", "c")
    north.add_entries("c", entries("n", range(3)))
    service.admin.create_site("outside", "x")
    outsider = service.admin.create_key("outside", "reader")
    (second,) = new_keys(service, 1)
    keys = [north.key, key.key, outsider.key, south.key, second.key]
    body = {"hash": hashed(0).model_dump(), "alpha": 1e-12}
    alone = [service.http("POST", QUERY, own, json=body).json() for own in (north.key, south.key)]

    def revoke():
        service.admin.revoke_key("local", key.id)
        service.admin.revoke_key("local", second.id)

    answers = asked_together(service, keys, [body] * 5, monkeypatch, revoke)
    assert [response.status_code for response in answers] == [200, 401, 404, 200, 401]
    assert [answers[0].json(), answers[3].json()] == alone
    assert [{match["site"] for match in own["matches"]} for own in alone] == [{"north"}, set()]
    assert not service.admin.read_audit(key_id=key.id, action="query").events


def test_a_query_that_may_be_slow_holds_up_no_other_key(service, key, monkeypatch):
    begun, go_on, real = threading.Event(), threading.Event(), query.answer_one

    def held(scope, chosen, subject, options):
        if options.filter:
            begun.set()
            assert go_on.wait(60)
        return real(scope, chosen, subject, options)

    monkeypatch.setattr(query, "answer_one", held)
    with ThreadPoolExecutor(1) as thread:
        slow = thread.submit(service.client(key.key).query, "c", hashed(0), filter={"age": 1})
        assert begun.wait(60)
        assert service.admin.query("c", hashed(0)).tested == 12
        assert not slow.done()
        go_on.set()


def test_one_keys_many_queries_go_together_and_hold_up_no_other_key(service, key, monkeypatch):
    begun, go_on, real = threading.Event(), threading.Event(), query.answer_one

    def held(scope, chosen, subject, options):
        if scope.caller.key_id == key.id:
            begun.set()
            assert go_on.wait(60)
        return real(scope, chosen, subject, options)

    def ask(**options):
        return threads.submit(service.client(key.key).query, "c", hashed(0), **options)

    monkeypatch.setattr(query, "answer_one", held)
    with ThreadPoolExecutor(4) as threads:
        first = ask(by="@site")
        assert begun.wait(60)
        small = [ask() for _ in range(3)]
        wait_for(lambda: count_waiting(service) == 3)
        assert service.admin.query("c", hashed(0)).tested == 12
        assert not any(asked.done() for asked in (first, *small))
        go_on.set()
    assert [asked.result().tested for asked in small] == [12] * 3


def test_an_answer_does_not_wait_for_a_slow_search_behind_it(service, key, monkeypatch):
    first_may_end, slow_may_end, real = threading.Event(), threading.Event(), query.answer_one
    begun = []

    def held(scope, chosen, subject, options):
        begun.append(scope.caller.key_id)
        assert (slow_may_end if scope.caller.key_id == key.id else first_may_end).wait(60)
        return real(scope, chosen, subject, options)

    monkeypatch.setattr(query, "answer_one", held)
    monkeypatch.setattr(search_line, "PATIENCE_SECONDS", 0.5)
    with ThreadPoolExecutor(2) as threads:
        quick = threads.submit(service.admin.query, "c", hashed(0))
        wait_for(lambda: begun)
        slow = threads.submit(service.client(key.key).query, "c", hashed(0))
        wait_for(lambda: count_waiting(service) or len(begun) == 2)
        first_may_end.set()
        assert (quick.result(60).tested, slow.done()) == (12, False)
        slow_may_end.set()


def test_a_search_sees_a_write_that_was_done_while_the_line_was_busy(service, key, monkeypatch):
    def store():
        service.admin.add_entries("c", entries("late", range(3)))
        later.append(threads.submit(service.admin.query, "c", hashed(0)))
        wait_for(lambda: count_waiting(service) == 2)

    later = []
    with ThreadPoolExecutor(1) as threads:
        asked_together(service, [key.key], [{"hash": hashed(0).model_dump()}], monkeypatch, store)
    assert later[0].result().tested == 15


@pytest.mark.parametrize(
    "body", [{"hash": hashed(0).model_dump()}, {"entry": 2**40}, {"limit": -1}]
)
def test_a_key_that_searched_just_before_its_revocation_gets_nothing(service, key, body):
    for _ in range(2):
        assert service.client(key.key).query("c", hashed(0)).tested == 12
    service.admin.revoke_key("local", key.id)
    assert service.http("POST", QUERY, key.key, json=body).json()["reason"] == "key-revoked"
    assert len(service.admin.read_audit(key_id=key.id, action="query").events) == 2


@pytest.mark.parametrize(
    ("question", "options"),
    [
        (NEAREST, {"limit": 100}),
        (NEAREST, {"explain": True}),
        (query.QUERY, {"alpha": 1e-300, "alternative": "less", "margin": 0.5}),
        (SCREEN, {}),
    ],
)
def test_plain_rows_give_the_json_of_their_models(service, key, question, options):
    ring = nethash.hash_network([[abs(i - j) in (1, 29) for j in range(30)] for i in range(30)])
    service.admin.add_entries("c", [{"name": "ring", "hash": ring, "metadata": {"é": [1.5, '"']}}])
    for hash in (hashed(0), ring):
        body = {"hash": hash.model_dump(), **options}
        answer = service.http("POST", f"/v1/collections/c/{question.path}", json=body).json()
        assert answer[question.paged_field]
        assert json.loads(question.answer.model_validate(answer).model_dump_json()) == answer


@pytest.mark.slow
def test_a_revocation_that_must_wait_holds_up_no_other_key(postgres, start_service):
    service = start_service(postgres.new_database(migrated=True))
    service.admin.create_collection("c")
    key, catalog = service.admin.create_key("local", "contributor"), service.app.state.catalog
    callers = [authenticate(catalog, secret) for secret in (key.key, ADMIN_KEY)]
    acts = [(caller, audit.event_of(caller, "plot", "c", (), {})) for caller in callers]
    with ThreadPoolExecutor(1) as thread, callers[0].write():
        thread.submit(service.admin.revoke_key, "local", key.id)
        refusal, of_the_other = wait_for(lambda: any(found := audit.commit_each(acts)) and found)
    assert ("being revoked" in str(refusal), of_the_other) == (True, None)


def test_events_whose_ids_are_taken_get_the_next_free_ones(service, monkeypatch):
    monkeypatch.setattr(event_rows, "now", lambda: 5)
    group = [audit.event_of(None, "plot", "c", [1], {"number": k}) for k in range(3)]
    with service.app.state.catalog.database.write() as connection:
        event_rows.append(connection, group[:1])
        event_rows.append(connection, group)
        readers = connection.scalars(sa.text("SELECT event_id FROM audit_readers")).all()
    logged = service.admin.read_audit(action="plot").events
    assert [(e.id, e.details["number"]) for e in logged] == [(8, 2), (7, 1), (6, 0), (5, 0)]
    assert {5, 6, 7, 8} <= set(readers)


@pytest.mark.parametrize("options", [{}, {"alternative": "less"}, {"margin": 0.5, "by": "@site"}])
def test_a_query_in_a_group_answers_as_one_that_is_alone(service, key, options):
    ring = [[abs(i - j) in (1, 29) for j in range(30)] for i in range(30)]
    untestable = nethash.Entry(name="ring", hash=nethash.hash_network(ring))
    service.admin.add_entries("c", [untestable])
    for hash in (hashed(0), untestable.hash):
        body = {"hash": hash.model_dump(), "alpha": 1e-300, **options}
        grouped, alone = (service.http("POST", QUERY, json=body | {"limit": n}) for n in (100, 101))
        assert grouped.json()["matches"] == alone.json()["matches"] != []


def test_a_site_with_noise_that_is_not_asked_costs_no_commit_of_its_own(service, key, monkeypatch):
    service.join("west", "c").add_entries("c", entries("w", range(5)))
    keys, sizes, commit = [each.key for each in new_keys(service, 4)], [], audit.commit_each
    monkeypatch.setattr(audit, "commit_each", lambda acts: sizes.append(len(acts)) or commit(acts))
    replies = asked_together(service, keys, [{"hash": hashed(0).model_dump()}] * 4, monkeypatch)
    assert sizes == [1 + 4]
    assert {reply.json()["sites"][-1]["questions_left"] for reply in replies} == {25}
