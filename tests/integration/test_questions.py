import csv

import numpy as np
import pytest

import nethash
from nethash import InputError
from tests.support.networks import assert_close, entries, figures_of, hashed

STORED = entries("a", range(8), group="a") + entries("b", range(8), "BlockModel-2", group="b")
STORED = [
    e.model_copy(update={"metadata": e.metadata | {"odd": k % 2}}) for k, e in enumerate(STORED)
]
HASHES = [entry.hash for entry in STORED]


@pytest.fixture
def ids(service):
    service.admin.create_collection("c")
    return [receipt.id for receipt in service.admin.add_entries("c", STORED).entries]


def test_compare_is_as_in_python(service, ids):
    options = {"method": "classic", "level": 0.9, "alternative": "less", "margin": 0.2}
    expected = nethash.compare(HASHES[0], HASHES[9], **options)
    assert service.admin.compare(HASHES[0], HASHES[9], **options) == expected
    assert (
        service.admin.compare(HASHES[0], {"collection": "c", "entry": ids[9]}, **options)
        == expected
    )


def test_query_and_screen_are_as_in_python_and_leave_their_entry_out(service, ids):
    index = nethash.HashIndex(HASHES[1:])
    for options in ({}, {"method": "normal", "order": "distance", "alpha": 0.2, "limit": 3}):
        answer, local = (
            service.admin.query("c", entry=ids[0], **options),
            index.query(HASHES[0], **options),
        )
        assert (answer.tested, answer.matched) == (15, local.matched)
        assert [m.id for m in answer.matches] == [ids[1 + m.position] for m in local.matches]
        assert_close([m.motifs for m in answer.matches], [m.motifs for m in local.matches])
    for options in ({}, {"procedure": "bh", "fdr": 0.01}):
        answer, local = (
            service.admin.screen("c", entry=ids[0], **options),
            index.screen(HASHES[0], **options),
        )
        assert (answer.tested, answer.different) == (15, local.different.sum())
        assert_close(
            {e.id: [e.qvalue, e.different] for e in answer.entries},
            {id: [local.qvalues[k], local.different[k]] for k, id in enumerate(ids[1:])},
        )
        assert [e.qvalue for e in answer.entries] == sorted(e.qvalue for e in answer.entries)


def test_smoothing_noise_belongs_to_the_entry(service, ids):
    def statistics(**options):
        answer = service.admin.query("c", hashed(50), alpha=1e-30, smoothing=1, seed=4, **options)
        return {match.id: match.motifs["vshape"].statistic for match in answer.matches}

    before = statistics()
    service.admin.update_entry("c", ids[1], metadata={"moved": True})
    assert statistics(filter={"odd": 1}).items() <= before.items()


def test_many_queries_answer_in_order(service, ids):
    answers = service.admin.query_many(
        "c", [hashed(50), ids[9], {"name": "x", "entry": ids[0]}], limit=2
    )
    singles = [{"hash": hashed(50)}, {"entry": ids[9]}, {"entry": ids[0]}]
    assert [answer.name for answer in answers] == ["1", str(ids[9]), "x"]
    assert [a.matches for a in answers] == [
        service.admin.query("c", limit=2, **s).matches for s in singles
    ]


def test_cohorts_and_map_are_as_in_python(service, ids):
    admin, groups, odd = service.admin, ({"group": "a"}, {"group": "b"}), [0, 1] * 4
    for remote, local in [
        ({}, {}),
        ({"method": "pooled"},) * 2,
        ({"strata": "odd"}, {"strata": (odd, odd)}),
    ]:
        expected = nethash.compare_cohorts(HASHES[:8], HASHES[8:], **local)
        answer = admin.cohorts("c", *groups, **remote).model_dump(exclude={"sites"})
        assert_close(figures_of(answer), figures_of(expected))
    assert (
        admin.compare_cohorts(HASHES[:8], HASHES[8:]).pvalue == admin.cohorts("c", *groups).pvalue
    )
    with pytest.raises(InputError, match="in both cohorts"):
        admin.cohorts("c", groups[0], {"odd": 1})

    answer, local = admin.similarity_map("c", by="group"), nethash.similarity_map(HASHES)
    assert [entry.id for entry in answer.entries] == [ids[k] for k in local.order]
    assert [subgroup.make_up for subgroup in answer.subgroups] == [{"a": 8}, {"b": 8}]
    for name in ("pvalues", "qvalues", "similarity"):
        expected = getattr(local, name)[np.ix_(local.order, local.order)]
        np.testing.assert_allclose(getattr(answer, name), expected)


def test_a_sampled_collection_from_simulation_to_query(service):
    admin = service.admin
    admin.create_collection("s", [[(0, 1), (1, 2), (2, 3)], "paw"], sample=2.2)
    for seed, graphon in enumerate(["SmoothGraphon-2", "Flat"]):
        admin.upload_network("s", admin.simulate_network(graphon, 150, seed=seed), name=graphon)
    network = nethash.simulate("Flat", 150, seed=1, sparse=True)
    hash = nethash.hash_network(network, ["threepath", "paw"], sample=2.2)
    assert [(m.name, m.distance) for m in admin.query("s", hash).matches] == [("Flat", 0)]
    assert admin.screen("s", hash).different == 1


def test_every_table_comes_as_safe_csv(service, ids):
    service.admin.update_entry("c", ids[1], name="=cmd()", metadata={"=x": "@y"})
    subject, cohorts = {"entry": ids[0], "alpha": 1e-30}, {"a": {"group": "a"}, "b": {"group": "b"}}
    for method, path, body, rows in [
        ("POST", "collections/c/query", subject, 15),
        ("POST", "collections/c/queries", {"queries": [{"entry": ids[0]}] * 2, "limit": 3}, 6),
        ("POST", "collections/c/screen", {"entry": ids[0]}, 15),
        ("POST", "collections/c/cohorts", cohorts, 2),
        ("POST", "collections/c/map", {}, 16),
        ("POST", "compare", {"a": HASHES[0].model_dump(), "b": HASHES[9].model_dump()}, 2),
        ("GET", "collections/c/entries", None, 16),
        ("GET", "collections/c", None, 1),
        ("GET", "collections", None, 1),
        ("GET", "sites", None, 1),
        ("GET", "sites/local/keys", None, 1),
        ("GET", "audit", None, 9),
    ]:
        response = service.http(method, f"/v1/{path}?format=csv", json=body)
        assert response.headers["content-type"].startswith("text/csv")
        table = list(csv.reader(response.text.splitlines()))
        assert (len(table) - 1, len(set(map(len, table)))) == (rows, 1), path
        assert not any(cell.startswith(("=", "@")) for row in table for cell in row)
    first = next(
        csv.DictReader(
            service.http(
                "POST", "/v1/collections/c/query?format=csv", json=subject
            ).text.splitlines()
        )
    )
    best = service.admin.query("c", **subject).matches[0]
    assert float(first["vshape.low"]) == best.motifs["vshape"].interval[0]


def test_the_table_of_participants_is_served_and_runs_no_formula(service):
    service.admin.create_collection("c")
    renamed = [e.model_copy(update={"metadata": e.metadata | {"=x": "y"}}) for e in STORED]
    service.admin.add_entries("c", renamed)
    body = {"a": {"group": "a"}, "b": {"group": "b"}, "describe": ["=x"]}
    path = "/v1/collections/c/cohorts?participants=true"
    rows = list(
        csv.DictReader(service.http("POST", f"{path}&format=csv", json=body).text.splitlines())
    )
    assert [(row["people"], row["'=x=y"]) for row in rows] == [("8", "8"), ("8", "8")]
    assert len(service.http("POST", path, json=body).json()["participants"]) == 2
