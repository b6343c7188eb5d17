"""Storing an entry again keeps what was not given, and says what differs."""

import pytest

import nethash
from tests.support.networks import as_csv, hashed

pytestmark = pytest.mark.storage


def scan(seed):
    return as_csv(nethash.simulate("SmoothGraphon-1", 60, seed=seed))


@pytest.fixture
def client(service):
    service.admin.create_collection("c")
    return service.admin


def test_replacing_keeps_the_metadata_unless_new_ones_are_given(service, client, cli, tmp_path):
    def add(seed, **entry):
        client.add_entries("c", [{"name": "sub-1", "hash": hashed(seed), **entry}], replace=True)
        return client.get_entry("c", 1).metadata

    known = {"age": 14, "sex": "F"}
    first = client.upload_network("c", scan(0), name="sub-1", metadata=known)
    second = client.upload_network("c", scan(1), name="sub-1", replace=True)
    assert (second.status, second.metadata) == ("replaced", known)
    assert second.hash != first.hash
    assert add(2) == add(3, metadata={}) == known
    assert add(4, metadata={"person": "1"}) == known | {"person": "1"}
    assert add(5, metadata={"age": 15}) == {"age": 15}

    where = "--replace", "--url", service.url, "--key", client.create_key("local", "admin").key
    (file := tmp_path / "sub-1.csv").write_bytes(scan(6))
    assert "1 replaced" in cli("push", "c", file, *where).out
    assert client.get_entry("c", 1).metadata == {"age": 15}
    with_own = nethash.Entry(name="sub-1", hash=hashed(7), metadata={"class": 2})
    (file := tmp_path / "own.jsonl").write_text(with_own.model_dump_json())
    cli("push", "c", file, *where)
    assert client.get_entry("c", 1).metadata == {"age": 15, "class": 2}


def test_a_whole_number_is_the_same_either_way_and_a_conflict_names_what_differs(
    service, client, cli, tmp_path
):
    def entries(seed=0, **changes):
        metadata = {"age": 14, "scan": {"tr": [2]}, "ok": 1} | changes
        return [nethash.Entry(name=name, hash=hashed(seed), metadata=metadata) for name in "ab"]

    client.add_entries("c", entries())
    for replace in False, True:
        same = entries(age=14.0, scan={"tr": [2.0]})
        assert client.add_entries("c", same, replace=replace).unchanged == 2
    for other, what in (
        (entries(age=14.5, iq=90), "the field age, the field iq"),
        (entries(ok=True), "the field ok"),
        (entries(1, age="14"), "the field age, the network"),
    ):
        with pytest.raises(nethash.ConflictError, match=f"What differs: {what}\\."):
            client.add_entries("c", other)
    (file := tmp_path / "e.jsonl").write_text("\n".join(e.model_dump_json() for e in entries(ok=2)))
    where = "--url", service.url, "--key", client.create_key("local", "admin").key
    assert "the field ok" in cli("push", "c", file, *where, status=1).err
