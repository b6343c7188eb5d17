"""Networks that are not brains: no talk of scans, no equal hash lost, and no idle doubt."""

import re

import networkx as nx
import numpy as np
import pytest

import nethash
from tests.support.networks import codes, entries, hashed
from tests.support.subjects import network, subjects

OF_BRAINS = re.compile(r"\b(scans?|scanners?|people|person|patients?|Delete)\b")
SMALL = [nethash.hash_network(nx.gnp_random_graph(14, 0.25, seed=k)) for k in range(5)]
TREE = nethash.hash_network(nx.random_labeled_tree(14, seed=0))
COMPLETE = nethash.hash_network(nx.complete_graph(12))


def is_in_doubt(answer):
    return answer.summary.startswith("In doubt")


def with_one_triangle(graph):
    graph = nx.Graph(graph)
    centre = max(graph, key=graph.degree)
    graph.add_edge(*list(graph[centre])[:2])
    return nethash.hash_network(graph)


@pytest.fixture(scope="module")
def graphs():
    usual = entries("u", [*range(30), 0, 0])
    hashes = [*(entry.hash for entry in usual), nethash.hash_network(nx.star_graph(99))]
    return nethash.LocalCollection(
        {"name": f"g{k}", "hash": hash, "metadata": {"k": k, "odd": k % 2, "lab": k // 30}}
        for k, hash in enumerate(hashes)
    )


def test_no_answer_or_report_speaks_of_scans(graphs, tmp_path):
    answers = [
        graphs.nearest(entry=1, by="odd"),
        graphs.nearest(entry=32, batch="lab"),
        graphs.query(entry=1),
        graphs.screen(entry=1),
        graphs.norm(entry=33),
        graphs.outliers(batch="lab"),
        graphs.cohorts({"odd": 0}, {"odd": 1}),
        graphs.cohorts({"k": {"lt": 4}}, {"k": {"gte": 4}}, method="adjusted"),
        graphs.trend("k"),
        graphs.get_points(),
    ]
    nethash.write_report(page := tmp_path / "all.html", answers)
    words = re.sub(r"<style>.*?</style>|<img[^>]*>", "", page.read_text(), flags=re.S)
    assert [line for line in words.split(". ") if OF_BRAINS.search(line)] == []
    assert "1 of 33 entries lies far from the rest" in words


@pytest.mark.parametrize("by_shape", [True, False])
def test_nearest_lists_every_entry_with_one_hash(graphs, by_shape):
    answer = graphs.nearest(hashed(0), by_shape=by_shape, by="lab", limit=3)
    assert ({e.id for e in answer.nearest}, answer.searched) == ({1, 31, 32}, 33)
    assert not is_in_doubt(answer)
    assert "identical-scans" not in codes(answer.warnings)
    assert not any(e.same_person for e in graphs.nearest(entry=1, by_shape=by_shape).nearest)


def test_a_test_of_groups_still_counts_an_equal_hash_once(graphs):
    assert graphs.cohorts({"odd": 0}, {"odd": 1}).a.size == 16


def test_push_calls_no_network_a_failed_scan(start_service, cli, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    hashes = [*map(hashed, range(30)), nethash.hash_network(nx.star_graph(99))]
    lines = [nethash.Entry(name=f"g{k}", hash=h).model_dump_json() for k, h in enumerate(hashes)]
    (file := tmp_path / "graphs.jsonl").write_text("\n".join(lines))
    key = service.admin.create_key("local", "contributor").key
    pushed = cli("push", "c", file, "--url", service.url, "--key", key)
    assert "31 created" in pushed.out
    assert OF_BRAINS.findall(pushed.out + pushed.err) == []


def test_a_subject_without_a_profile_is_in_doubt_only_beside_entries_with_one():
    bare = nethash.hash_network(network(99))
    assert is_in_doubt(nethash.LocalCollection(subjects("s", range(30))).norm(bare))


@pytest.mark.parametrize("subject", [hashed(99), SMALL[0], TREE, COMPLETE], ids=repr)
def test_little_power_is_said_once_and_is_no_doubt(subject):
    stored = [*map(hashed, range(10)), *(hashed(k, "BlockModel-2") for k in range(10))]
    stored += [*SMALL, TREE, COMPLETE]
    local = nethash.LocalCollection(stored)
    queried, screened = local.query(subject, limit=None), local.screen(subject)
    unflagged = [e for e in screened.entries if e.qvalue is not None and not e.different]
    for answer, alike in (queried, queried.matches), (screened, unflagged):
        small = sum(min(subject.nodes, stored[entry.id - 1].nodes) < 40 for entry in alike)
        (note,) = (note for note in answer.warnings if "ask nearest" in note.message)
        assert note.values == {"entries": small}
        assert codes(answer.warnings) - {note.code} <= {"untestable"}
        assert not is_in_doubt(answer)
    assert not is_in_doubt(local.similarity_map())


def test_the_papers_test_is_in_doubt_where_most_networks_have_too_few_copies():
    local = nethash.LocalCollection([*SMALL, TREE, hashed(0)])
    assert is_in_doubt(local.query(hashed(99), method="classic"))
    assert is_in_doubt(local.screen(hashed(99), method="normal"))
    assert is_in_doubt(local.similarity_map(method="normal"))


def test_a_screen_says_why_an_entry_both_matches_and_differs():
    local = nethash.LocalCollection(hashed(k, name) for k in range(8) for name in nethash.GRAPHONS)
    screened, queried = local.screen(hashed(99), fdr=0.25), local.query(hashed(99), limit=None)
    both = {e.id for e in screened.entries if e.different} & {e.id for e in queried.matches}
    assert len(both) > 1
    assert f" {len(both)} flagged entries also match in a query" in screened.summary
    assert {e.id for e in screened.entries if "needs less evidence" in e.summary} == both
    assert "also match" not in local.screen(hashed(99), fdr=0.01).summary


def test_a_comparison_is_in_doubt_only_if_the_thin_motif_decides_it():
    rng, seen = np.random.default_rng(0), set()
    for seed in range(40):
        sparse = with_one_triangle(nx.barabasi_albert_graph(80, 1, seed=seed))
        other = nx.powerlaw_cluster_graph(80, 2, rng.random(), seed=seed)
        other = nethash.hash_network(
            other if seed % 2 else nx.watts_strogatz_graph(80, 4, 0.1, seed)
        )
        answer, without = (
            nethash.compare(sparse, other, method="normal", motifs=m) for m in (None, ["vshape"])
        )
        assert "few-copies" in codes(answer.warnings)
        assert is_in_doubt(answer) is ((answer.pvalue < 0.05) != (without.pvalue < 0.05))
        seen.add(is_in_doubt(answer))
    assert seen == {True, False}
