import gzip
import json

import numpy as np
import pandas
import pytest

import nethash
from nethash import ConflictError, InputError, NotFoundError, Recipe
from tests.support.networks import (
    THREE_MOTIFS,
    as_csv,
    assert_close,
    codes,
    entries,
    hashed,
    random_matrix,
)
from tests.support.writers import FILES, MATRIX, written

pytestmark = pytest.mark.storage


@pytest.fixture
def admin(service):
    service.admin.create_collection("c")
    return service.admin


def names(client, **options):
    return [entry.name for entry in client.iter_entries("c", **options)]


def test_what_is_stored_comes_back_exactly(admin):
    metadata = {"tiny": 5e-324, "big": 1e308, "id": 2**62 + 1, "list": [None, {"a": "'; --😀"}]}
    entry = nethash.Entry(name="Zoë/1 ?#%", metadata=metadata, hash=hashed(0))
    receipt = admin.add_entries("c", [entry])
    stored = admin.get_entry("c", receipt.entries[0].id)
    assert (stored.name, stored.site, stored.metadata) == (entry.name, "local", metadata)
    assert stored.hash == entry.hash


def test_sending_again_changes_nothing_and_a_different_entry_conflicts(admin):
    batch = entries("e", range(3), age=1)
    first = admin.add_entries("c", batch)
    before = admin.list_entries("c")
    matrix = nethash.simulate("SmoothGraphon-1", 100, seed=0)[::-1, ::-1]
    rounded_otherwise = batch[0].model_copy(update={"hash": nethash.hash_network(matrix)})
    assert rounded_otherwise != batch[0]
    again = admin.add_entries("c", [rounded_otherwise, *batch[1:]])
    assert (first.created, again.unchanged, admin.list_entries("c")) == (3, 3, before)

    for change in ({"hash": hashed(7)}, {"metadata": {"age": 2}}):
        other = batch[1].model_copy(update=change)
        with pytest.raises(ConflictError, match="e1"):
            admin.add_entries("c", [*entries("new", [0]), other])
        assert admin.list_entries("c") == before
    replaced = admin.add_entries("c", [other], replace=True).entries[0]
    assert (replaced.id, replaced.status) == (first.entries[1].id, "replaced")
    assert admin.get_entry("c", replaced.id).metadata == {"age": 2}


def test_a_bad_entry_is_a_problem_document_and_its_batch_is_not_stored(service, admin):
    good = entries("good", [0])[0].model_dump(mode="json")
    other_recipe = nethash.hash_network(MATRIX, recipe=Recipe(binarize=True))
    for change, words in [
        ({"hash": good["hash"] | {"format": "nethash/9"}}, "unknown format version"),
        ({"hash": good["hash"] | {"density": float("nan")}}, "finite"),
        ({"hash": good["hash"] | {"density": 0.9}}, "impossible hash"),
        ({"hash": other_recipe.model_dump()}, "binarize is True, not False"),
        ({"hash": hashed(0, motifs=("triangle",)).model_dump()}, "lacks the motif vshape"),
        ({"hash": hashed(0, motifs=THREE_MOTIFS).model_dump()}, "more motifs"),
        ({"name": "good0", "metadata": {"a": 1}}, "earlier, different entry"),
        ({"name": "a\0b"}, "control characters"),
        ({"metadata": {"a": "\0"}}, "NUL"),
        ({"metadata": {"a": float("inf")}}, "finite"),
        ({"metadata": {"a": 10**30}}, "64 bits"),
        ({"metadata": {"a": "\ud800"}}, "not valid JSON"),
    ]:
        body = json.dumps({"entries": [good, good | {"name": "bad"} | change]})
        response = service.http("POST", "/v1/collections/c/entries", content=body)
        assert response.status_code == response.json()["status"] == 422
        assert response.headers["content-type"] == "application/problem+json"
        assert words in response.json()["detail"]
    assert names(admin) == []


def test_edits_merge_and_ids_are_never_reused(admin):
    first, second = admin.add_entries("c", entries("e", range(2), a=1, b=2)).entries
    edited = admin.update_entry("c", first.id, name="renamed", metadata={"a": None, "c": [3]})
    assert (edited.name, edited.metadata) == ("renamed", {"b": 2, "c": [3]})
    assert edited.updated > edited.created
    with pytest.raises(ConflictError):
        admin.update_entry("c", first.id, name="e1")
    admin.delete_entry("c", second.id)
    with pytest.raises(NotFoundError):
        admin.get_entry("c", second.id)
    assert admin.add_entries("c", entries("e", [1])).entries[0].id > second.id


def test_paging_survives_changes_between_pages(admin):
    ids = [r.id for r in admin.add_entries("c", entries("e", range(7))).entries]
    page = admin.list_entries("c", limit=3)
    admin.delete_entry("c", ids[2])
    admin.update_entry("c", ids[0], metadata={"x": 1})
    admin.update_entry("c", ids[3], metadata={"x": 1})
    assert page.total == 7
    assert names(admin, limit=2, cursor=page.next_cursor) == ["e3", "e4", "e5", "e6"]


@pytest.mark.filterwarnings("ignore:(value-not-recognised|unknown-)")
def test_filters(admin):
    rows = [
        {"age": 30, "sex": "F", "scan": {"tesla": 3}, "on": "2020-05-01", "ok": True},
        {"age": 41.5, "sex": "M", "scan": {"tesla": 7}, "on": "2023-01-01", "ok": 1},
        {"age": "unknown", "sex": "F"},
        {},
    ]
    admin.add_entries("c", [entries("e", [k], **row)[0] for k, row in enumerate(rows)])
    for filter, expected in [
        ({"sex": "F"}, [0, 2]),
        ({"sex": ["F", "M"], "age": {"gte": 30, "lt": 41.5}}, [0]),
        ({"age": 30.0}, [0]),
        ({"sex": {"ne": "F"}}, [1]),
        ({"sex": None}, [3]),
        ({"scan.tesla": {"gt": 3}}, [1]),
        ({"on": {"lt": "2021"}}, [0]),
        ({"ok": True}, [0]),
        ({"sex": "' OR 1=1 --"}, []),
    ]:
        assert names(admin, filter=filter) == [f"e{k}" for k in expected]
        assert admin.query("c", hashed(0), filter=filter).tested == len(expected)
    assert names(admin, search="UNKN") == ["e2"]
    assert "unknown-field" in codes(admin.query("c", hashed(0), filter={"sxe": "F"}).warnings)
    with pytest.raises(InputError, match="between"):
        admin.list_entries("c", filter={"age": {"between": 3}})


def test_the_index_follows_any_sequence_of_writes_from_another_server(
    service, start_service, admin
):
    other, rng, model = start_service(service.database_url).admin, np.random.default_rng(0), {}
    for step in range(90):
        name, action = f"e{rng.integers(6)}", rng.integers(4)
        if action == 0 and name in model:
            admin.delete_entry("c", model.pop(name)[0])
        elif action == 1 and name in model:
            admin.update_entry("c", model[name][0], metadata={"step": step})
            model[name] = *model[name][:2], step
        else:
            entry = nethash.Entry(name=name, metadata={"step": step}, hash=hashed(step % 7))
            model[name] = (
                admin.add_entries("c", [entry], replace=True).entries[0].id,
                entry.hash,
                step,
            )
        if step % 30 < 8:  # between these, the other server falls well behind
            matches = other.query("c", hashed(0), alpha=1e-30, filter={"step": {"gte": 0}}).matches
            assert_close(
                {m.name: [m.id, m.pvalue, m.metadata["step"]] for m in matches},
                {n: [i, nethash.compare(hashed(0), h).pvalue, s] for n, (i, h, s) in model.items()},
            )


def test_raw_uploads(service):
    admin, recipe = service.admin, Recipe(threshold=0.3)
    admin.create_collection("c", recipe=recipe)
    expected = nethash.hash_network(MATRIX, recipe=recipe)
    for name, content in FILES.items():
        upload = admin.upload_network("c", content, name=name, metadata={"k": 1})
        assert_close(upload.hash, expected, 1e-12)
    assert admin.list_entries("c", filter={"k": 1}).total == len(FILES)

    body, headers = gzip.compress(as_csv(MATRIX + np.eye(12))), {"Content-Encoding": "gzip"}
    for status in (201, 200):
        path = "/v1/collections/c/networks?filename=dir/scan.csv"
        response = service.http("POST", path, content=body, headers=headers)
        assert (response.status_code, response.json()["name"]) == (status, "scan")
        assert response.json()["notes"][0]["code"] == "self-loops"

    scans = [random_matrix(1), random_matrix(2)]
    stack = admin.upload_network("c", written(np.save, np.stack([*scans, 0 * scans[0]])), name="s")
    assert [stack.name, stack.others[0].name, stack.refused[0].part] == ["s#0", "s#1", "2"]
    pooled = admin.hash_network("c", written(np.save, np.stack(scans)), pool=True).hashes[0].hash
    assert_close(pooled, nethash.hash_scans(scans, recipe=recipe))

    before = names(admin)
    for content, words in [
        (as_csv(np.ones((12, 15))), "not a square matrix"),
        (as_csv(np.ones((5, 5))), "at least 10"),
        (as_csv(np.zeros((12, 12))), "no edges"),
        (b"", "no data"),
    ]:
        with pytest.raises(InputError, match=words):
            admin.upload_network("c", content, name="bad")
    for query, options, words in [
        ("name=x&weigth=2", {"content": body}, "weigth: no such field"),
        ("", {"content": body}, "needs a name"),
        ("name=x", {"files": {"file": body}}, "--data-binary"),
    ]:
        assert words in service.http("POST", f"/v1/collections/c/networks?{query}", **options).text
    assert names(admin) == before


AGES = pandas.Series([30, 40, 50])


@pytest.mark.parametrize(
    "wanted",
    [
        nethash.Condition(gte=40),
        {"gte": AGES[1]},
        {"ne": np.float32(30)},
        (40, 50),
        {40, 50},
        [AGES[1], AGES[2]],
        AGES[1:],
        AGES[1:].unique(),
    ],
    ids=lambda wanted: type(wanted).__name__,
)
def test_a_filter_takes_a_notebooks_values_wherever_it_is_used(admin, wanted):
    stored = [nethash.Entry(name=str(age), metadata={"age": age}, hash=hashed(age)) for age in AGES]
    admin.add_entries("c", stored)
    chosen = {"filter": {"age": wanted}}
    assert names(admin, **chosen) == ["40", "50"]
    assert admin.query("c", hashed(0), **chosen).tested == 2
    assert nethash.LocalCollection(stored).query(hashed(0), **chosen).tested == 2


@pytest.mark.parametrize("wanted", [2**70, np.datetime64("2020-01-01", "ns")], ids=["long", "time"])
def test_a_filter_that_cannot_be_sent_says_so(admin, wanted):
    with pytest.raises(InputError, match="filter cannot be sent"):
        names(admin, filter={"age": wanted})


def test_numpys_numbers_are_stored_as_numbers(admin):
    upload = admin.upload_network("c", as_csv(MATRIX), name="a", metadata={"age": AGES[0]})
    edited = admin.update_entry("c", upload.id, metadata={"adult": AGES[0] > 18})
    assert edited.metadata == {"age": 30, "adult": True}


def test_a_raw_network_can_be_asked_about_with_another_method(admin):
    admin.add_entries("c", [nethash.Entry(name="a", hash=hashed(0))])
    for ask in (admin.query_network, admin.screen_network):
        assert ask("c", as_csv(MATRIX), method="normal").methods.options["method"] == "normal"
