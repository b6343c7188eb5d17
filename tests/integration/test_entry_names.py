"""An entry's name will do wherever its id does, in Python and over HTTP."""

from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nethash
from nethash.entries.metadata import Texts
from tests.support.subjects import subjects

STUDY = subjects("sub-", range(24))


@pytest.fixture
def north(service):
    service.admin.create_collection("c")
    client = service.join("north", "c", "records")
    client.add_entries("c", STUDY)
    return client


def test_every_question_takes_a_name(service, north):
    local, entry_id = (
        nethash.LocalCollection(north.iter_entries("c")),
        north.get_entry("c", "sub-1").id,
    )
    for question in "nearest", "norm", "query", "screen":
        for ask in partial(getattr(service.admin, question), "c"), getattr(local, question):
            by_id = ask(entry=entry_id)
            assert [ask(entry=text) for text in ("sub-1", "north/sub-1", str(entry_id))] == [
                by_id
            ] * 3
    assert [answer.name for answer in north.query_many("c", ["sub-1", entry_id])] == [
        "sub-1",
        str(entry_id),
    ]
    sides = ({"collection": "c", "entry": name} for name in ("sub-1", "sub-12"))
    assert north.compare(*sides).pvalue == nethash.compare(STUDY[1].hash, STUDY[12].hash).pvalue
    assert "sub-1" not in north.read_audit().model_dump_json()

    assert north.update_entry("c", "sub-1", name="renamed").id == entry_id
    north.delete_entry("c", "renamed")
    for gone in "sub-1", "renamed":
        with pytest.raises(nethash.NotFoundError, match=f"no entry {gone}"):
            north.query("c", entry=gone)


def test_a_hidden_name_is_like_none_and_a_hint_is_on_the_record(service, north):
    south = service.join("south", "c")

    def replies():
        asked = ({"entry": name} for name in ("secret", "south/secret", "secre"))
        return [
            service.http("POST", "/v1/collections/c/norm", json=body).json()["detail"]
            for body in asked
        ]

    before = replies()
    south.add_entries(
        "c", [STUDY[0].model_copy(update={"name": name}) for name in ("secret", "sub-3")]
    )
    assert replies() == before
    assert service.admin.get_entry("c", "sub-3").site == "north"
    with pytest.raises(nethash.InputError, match="sub-3 could mean 2 entries"):
        south.norm("c", entry="sub-3")
    hinted = north.read_audit(action="refused").events[0]
    assert (hinted.site, hinted.details["listed"]) == (
        "south",
        [[north.get_entry("c", "sub-3").id] * 2],
    )


def test_asking_by_name_what_was_asked_by_id_is_free(service, north):
    service.join("west", "c").add_entries("c", subjects("w", range(30, 40)))
    service.admin.set_member("c", "west", noise={})
    entry_id = north.get_entry("c", "sub-1").id
    costs = [north.nearest("c", entry=e, ask=["west"]).sites[-1].cost for e in (entry_id, "sub-1")]
    assert costs == [1, 0]


@given(st.lists(st.text("abé", min_size=1, max_size=3)), st.text("abé", max_size=3))
def test_a_text_is_found_only_whole(texts, wanted):
    first = texts[:-1]
    assert Texts(texts).positions_of(wanted, len(first)) == [
        k for k, t in enumerate(first) if t == wanted
    ]
