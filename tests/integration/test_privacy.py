import json

import pytest

from nethash import ForbiddenError, NotFoundError
from tests.support.networks import as_csv, codes, entries, hashed
from tests.support.routes import OWN, operations, path_for, request_for
from tests.support.writers import MATRIX

ALIKE, UNLIKE = "SmoothGraphon-1", "BlockModel-2"
QUERY = {"hash": hashed(0, ALIKE), "alpha": 0.001}


@pytest.fixture
def sites(service):
    service.admin.create_collection("c")
    asker, closed = service.join("north", "c", "records"), service.join("closed", "c", noise=None)
    asker.add_entries("c", OWN)
    return asker, closed


def share(answer):
    return next(share for share in answer.sites if share.site == "closed")


@pytest.mark.parametrize("as_admin", [False, True])
def test_no_route_changes_its_answer_when_a_closed_site_adds_a_few_entries(
    service, sites, as_admin
):
    """Whatever a route returned of those entries, even in a total, would show as a difference."""
    asker, closed = sites
    key = service.admin.create_key("north", "admin").key if as_admin else asker.key
    own = asker.list_entries("c").entries[0].id
    hidden = closed.add_entries("c", entries("x", [0])).entries[0].id + 1
    closed.withdraw("closed")
    # These change the caller's own data, or count requests. An admin is trusted with the audit log.
    skipped = (
        "create_",
        "invite",
        "add_",
        "upload_",
        "withdraw",
        "revoke_",
        "remove_",
        "get_met",
        "read_audit",
    )

    def answers():
        found = {}
        for name, (method, template) in operations(service).items():
            writes = method in ("patch", "delete")
            for entry in [] if name.startswith(skipped) else [hidden] if writes else [own, hidden]:
                for extra in (
                    {},
                    {"filter": {"secret": "yes"}},
                    {"sites": ["closed"]},
                    {"by": "secret"},
                ):
                    request = request_for(name, entry)
                    if method == "get":
                        request = {
                            "params": {
                                k: json.dumps(v) if k == "filter" else v for k, v in extra.items()
                            }
                        }
                    elif "json" in request:
                        request["json"] |= extra
                    path = path_for(template, entry)
                    if entry == hidden and not writes and str(entry) not in f"{path} {request}":
                        continue  # the same request was made in the turn of the caller's own entry
                    response = service.http(method, path, key, {"X-Request-ID": "same"}, **request)
                    found[name, entry, str(extra)] = response.status_code, response.text
        return found

    answers()
    before = answers()
    few = entries("x", [0, 1], ALIKE, secret="yes", g="a") + entries("y", [0, 1], UNLIKE, g="b")
    few[1] = few[1].model_copy(update={"hash": hashed(1, ALIKE, 20)})
    assert closed.add_entries("c", few).entries[0].id == hidden
    assert answers() == before
    assert "closed" not in {event.site for event in asker.read_audit().events}


@pytest.mark.parametrize(
    ("alike", "unlike", "matched", "tested"),
    [
        (3, 1, "0 to 4", "0 to 4"),
        (6, 7, "6", "13"),
        (8, 0, "8", "8"),
        (2, 11, "0 to 4", "13"),
        (0, 13, "0 to 4", "13"),
        (11, 2, "9 to 12", "13"),
    ],
)
def test_counts_and_their_suppression(sites, alike, unlike, matched, tested):
    asker, closed = sites
    alone = asker.query("c", **QUERY)
    closed.add_entries("c", entries("x", range(alike), ALIKE) + entries("y", range(unlike), UNLIKE))
    assert sum(m.site == "closed" for m in closed.query("c", **QUERY).matches) == alike

    answer = asker.query("c", **QUERY)
    found = share(answer)
    assert (found.disclosure, found.contact) == ("counts", "office@closed.example")
    assert (str(found.found), str(found.tested)) == (matched, tested)
    assert answer.matches == alone.matches
    added = (alike, alike + unlike) if matched.isdigit() else (0, 0)
    assert (answer.matched - alone.matched, answer.tested - alone.tested) == added


def test_a_screen_counts_a_closed_site_apart(sites):
    asker, closed = sites
    alone = asker.screen("c", hashed(0, ALIKE))
    closed.add_entries("c", entries("x", range(8), ALIKE) + entries("y", range(9), UNLIKE))
    answer = asker.screen("c", hashed(0, ALIKE))
    assert answer.entries == alone.entries
    assert (
        share(answer).found.value
        == closed.screen("c", hashed(0, ALIKE), sites=["closed"]).different
    )


def test_hidden_metadata_is_never_filtered(sites):
    asker, closed = sites
    closed.add_entries("c", entries("x", range(20), g="a"))
    answer = asker.query("c", filter={"g": "a"}, **QUERY)
    assert (answer.tested, share(answer).tested, share(answer).found) == (3, None, None)
    assert "counts-left-out" in codes(answer.warnings)


@pytest.mark.storage
def test_a_site_chooses_its_level_and_the_change_holds_at_once(service, sites):
    asker, closed = sites
    id = closed.add_entries("c", entries("x", range(2))).entries[0].id
    assert closed.set_member("c", "closed").disclosure == "counts"
    closed.set_member("c", "closed", "records")
    assert asker.get_entry("c", id).site == "closed"
    assert share(asker.query("c", **QUERY)).disclosure == "records"
    assert closed.read_audit(action="read").events[0].site == "north"
    closed.set_member("c", "closed", "counts")
    with pytest.raises(NotFoundError):
        asker.get_entry("c", id)
    service.admin.update_collection("c", minimum_cell_size=2)
    assert asker.get_collection("c").entries == len(OWN) + 2


def test_ids_say_nothing_of_another_sites_writes(sites):
    asker, closed = sites
    last = asker.list_entries("c").entries[-1].id
    closed.add_entries("c", entries("x", range(3)))
    assert asker.add_entries("c", entries("next", [0])).entries[0].id == last + 1


def test_a_collection_can_refuse_raw_networks(service):
    service.admin.create_collection("c", accept_networks=False)
    with pytest.raises(ForbiddenError, match="no raw networks"):
        service.admin.upload_network("c", as_csv(MATRIX), name="x")
    with pytest.raises(ForbiddenError, match="no raw networks"):
        service.admin.hash_network("c", as_csv(MATRIX))


def test_a_question_under_way_misses_what_a_site_stores_after_closing(service, sites, monkeypatch):
    asker, closed = sites
    closed.set_member("c", "closed", "records")
    indexes = service.app.state.catalog.indexes

    def close_and_store_first(*arguments):
        monkeypatch.undo()
        closed.set_member("c", "closed", "counts")
        closed.add_entries("c", entries("x", range(2)))
        return indexes.snapshot(*arguments)

    monkeypatch.setattr(indexes, "snapshot", close_and_store_first)
    assert {match.site for match in asker.query("c", **QUERY).matches} == {"north"}
