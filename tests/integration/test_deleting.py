"""No text falls on the wrong patient, and a deletion is whole and says what it took."""

import json

import pytest

import nethash
from tests.support.networks import hashed

C = "/v1/collections/c"


def named(*names, **metadata):
    return [
        nethash.Entry(name=name, hash=hashed(k), metadata=metadata) for k, name in enumerate(names)
    ]


def names_in(client):
    return [entry.name for entry in client.iter_entries("c")]


@pytest.fixture
def client(service, monkeypatch):
    service.admin.create_collection("c")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", service.admin.create_key("local", "contributor").key)
    return service.admin


@pytest.mark.parametrize(
    ("names", "text", "ways"),
    [
        (["a", "b", "1"], "1", {"id:1": "a", "id:3": "1"}),
        (["0000", "0001", "0002", "0003"], "0003", {"id:3": "0002", "id:4": "0003"}),
        (["0000", "0001", "0002", "0003"], "3", {"id:3": "0002"}),
        (["a", "b", "c"], "03", {"id:3": "c"}),
        (["700", "800"], "2", {"id:2": "800"}),
        (["a", "local/a"], "local/a", {"id:1": "a", "id:2": "local/a"}),
        (["a", "id:1"], "id:1", {"id:01": "a", "id:2": "id:1"}),
    ],
)
def test_a_text_that_could_mean_two_entries_is_refused_everywhere(
    service, client, cli, tmp_path, names, text, ways
):
    client.add_entries("c", named(*names))
    service.join("north", "c", "records").add_entries("c", named("other"))
    client.download_entries("c", file := tmp_path / "all.jsonl")
    for attempt in (
        lambda: client.get_entry("c", text),
        lambda: client.update_entry("c", text, name="x"),
        lambda: client.delete_entry("c", text),
        lambda: client.query("c", entry=text),
        lambda: client.compare(hashed(0), {"collection": "c", "entry": text}),
        lambda: nethash.LocalCollection(client.iter_entries("c")).query(entry=text),
    ):
        with pytest.raises(nethash.InputError) as refusal:
            attempt()
        assert refusal.value.reason == "ambiguous-entry"
        assert all(f"{name} (write {way})" in str(refusal.value) for way, name in ways.items())
    assert str(refusal.value) in cli("entries", "delete", "c", text, status=1).err
    from_file = cli("query", "--against", file, "--entry", text, status=1).err
    assert all(f"{name} (write {way})" in from_file for way, name in ways.items())
    assert names_in(client) == [*names, "other"]
    for way, name in ways.items():
        assert cli("entries", "delete", "c", way).out.splitlines()[1].split()[1] == name


def test_a_position_in_a_hash_file_is_not_taken_for_a_name():
    local = nethash.LocalCollection(named("2", "1", "x"))
    with pytest.raises(nethash.InputError, match=r"2 \(write id:1\), 1 \(write id:2\)"):
        local.query(entry="1")
    assert local.query(entry="id:1") == local.query(entry=1)


def test_a_position_in_a_download_is_not_taken_for_a_stored_id(client, cli, tmp_path):
    client.add_entries("c", named(*"abcd"))
    client.delete_entry("c", "b")
    client.download_entries("c", file := tmp_path / "all.jsonl")
    asked = "query", "--against", file, "--entry"
    assert "d (write id:3), or c, which has that id" in cli(*asked, 3, status=1).err
    assert cli(*asked, "id:3") == cli(*asked, "d")
    assert cli(*asked, 1) == cli(*asked, "a")


def test_a_number_with_one_meaning_needs_no_more(service, client):
    client.add_entries("c", named("a", "b"))
    assert client.get_entry("c", "2").name == "b"
    client.add_entries("c", named("77"))
    assert client.delete_entry("c", "77").entries[0].name == "77"
    assert service.http("DELETE", f"{C}/entries/0002").status_code == 422
    assert json.loads(service.http("DELETE", f"{C}/entries/2").headers["X-Deleted"]) == "b"


@pytest.mark.storage
def test_an_exact_name_reads_changes_and_deletes_one_entry(service, client):
    names = ["sub-9", "sub-90", "1", "local/sub-9", "a/../b?c#d%20 +é脳🧠", "x.csv"]
    client.add_entries("c", named(*names))
    service.join("north", "c", "records").add_entries("c", named(*names))
    for number, name in enumerate(names, 1):
        change = {"params": {"name": name}, "json": {"metadata": {"n": number}}}
        assert service.http("PATCH", f"{C}/entries", **change).json()["id"] == number
        assert client.update_named_entry("c", name, metadata={"m": 1}).id == number
        found = client.list_entries("c", name=name).entries
        assert [(e.site, e.metadata) for e in found] == [
            ("local", {"n": number, "m": 1}),
            ("north", {}),
        ]
        gone = service.http("POST", f"{C}/deletions", json={"names": [name]}).json()
        assert gone["entries"] == [{"id": number, "name": name}]
        assert service.http("PATCH", f"{C}/entries", **change).status_code == 404
    assert names_in(client) == names


@pytest.mark.storage
def test_several_are_deleted_all_or_none(service, client, cli):
    client.add_entries("c", named(*"abcd"))
    shown, hidden = (
        service.join(site, "c", level).add_entries("c", named(site)).entries[0].id
        for site, level in (("north", "records"), ("south", None))
    )
    for error, more in (
        (nethash.ForbiddenError, {"ids": [shown]}),
        (nethash.NotFoundError, {"ids": [hidden]}),
        (nethash.NotFoundError, {"person": "nobody"}),
    ):
        with pytest.raises(error):
            client.delete_entries("c", names=["a"], **more)
    with pytest.raises(nethash.NotFoundError, match="no entry named north"):
        client.delete_entries("c", ids=[1], names=["north"])
    with pytest.raises(nethash.InputError, match="Nothing is named"):
        client.delete_entries("c")
    assert names_in(client) == [*"abcd", "north"]
    assert "stored again by the next push" in cli("entries", "delete", "c", "a", "b", "2").out
    assert names_in(client) == [*"cd", "north"]
    assert client.read_audit(action="delete").events[0].details["ids"] == [[1, 2]]


@pytest.mark.storage
def test_a_person_is_erased_with_all_their_scans_and_no_others(service, client, cli):
    theirs = named("sub-09_ses-1", "sub-9_ses-2") + named("rescan", person="sub-9")
    others = named("sub-90", "x9") + named("sub-9_mislabelled", person="4")
    client.add_entries("c", theirs + others + named("p", "q", patient="P7"))
    service.join("north", "c", "records").add_entries("c", named("sub-9"))
    erase = "entries", "delete", "c", "--person"
    preview = cli(*erase, "sub-9", "--dry-run").out
    assert cli(*erase, "sub-9").out == preview.replace("Would delete", "Deleted")
    assert "Deleted 2 entries" in cli(*erase, "P7", "--person-field", "patient").out
    assert names_in(client) == [*(entry.name for entry in others), "sub-9"]
