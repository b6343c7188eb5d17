"""Similarity by shape, against the same coordinates taken from the networks themselves."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nethash
from nethash.inference import shape
from nethash.inference.columns import SHAPE, HashColumns
from nethash.support.compiled import always_compile
from tests.support.networks import codes, entries, hashed, random_matrix
from tests.support.subjects import network, profiled, subjects

GRAPHS = [
    nx.barabasi_albert_graph(60, 3, seed=1),
    nx.watts_strogatz_graph(45, 6, 0.1, seed=1),
    nx.random_labeled_tree(30, seed=1),
    nx.complete_graph(12),
    nx.Graph([(2 * k, 2 * k + 1) for k in range(6)]),
    nx.star_graph(25),
]
HASHES = [nethash.hash_network(graph) for graph in GRAPHS]
MIXED = [
    nethash.Entry(name=f"{graphon}-{n}", metadata={"kind": graphon}, hash=hashed(n, graphon, n))
    for graphon in ("SmoothGraphon-1", "BlockModel-2")
    for n in range(50, 110, 4)
]


def coordinates(graph):
    """From counts of triangles and of open paths of two edges."""
    n, density = len(graph), nx.density(graph)
    triples, triangles = math.comb(n, 3), sum(nx.triangles(graph).values()) / 3
    paths = sum(math.comb(degree, 2) for _, degree in graph.degree)
    vshape = paths / triples / density**2
    clustering = 3 * triangles / paths if paths else 0
    return np.log([n, density * (n - 1), 0.1 + clustering, 0.1 + vshape / 3])


def test_compare_gives_the_similarity_of_the_graphs_own_counts():
    for a, x in zip(GRAPHS, HASHES, strict=True):
        for b, y in zip(GRAPHS, HASHES, strict=True):
            expected = math.exp(-math.dist(coordinates(a), coordinates(b)))
            assert nethash.compare(x, y).similarity == pytest.approx(expected)


def test_a_coordinate_whose_motif_either_hash_lacks_is_left_out():
    gaps = coordinates(GRAPHS[0]) - coordinates(GRAPHS[1])
    for motif, kept in (("triangle", [0, 1]), ("vshape", [0, 1, 3])):
        fewer = nethash.hash_network(GRAPHS[1], [motif])
        expected = math.exp(-math.hypot(*gaps[kept]))
        assert nethash.compare(HASHES[0], fewer).similarity == pytest.approx(expected)
        # A third entry that lacks a motif changes nothing for the other two.
        found = nethash.LocalCollection([HASHES[1], fewer]).nearest(HASHES[0]).nearest
        whole = nethash.compare(*HASHES[:2], motifs=[motif]).similarity
        assert {e.id: e.similarity for e in found} == pytest.approx({1: whole, 2: expected})
        assert whole == pytest.approx(math.exp(-math.hypot(*gaps)))


def test_a_negative_moment_counts_as_none():
    signs = np.where(nx.to_numpy_array(nx.cycle_graph(12)) > 0, 1, 0.0)
    signs[np.arange(0, 10, 2), np.arange(2, 12, 2)] = -0.2
    signed = np.triu(signs) + np.triu(signs).T
    hash = nethash.hash_network(signed, recipe=nethash.Recipe(negatives="keep"))
    assert hash.motifs["triangle"].scaled_moment < 0
    assert HashColumns.of([hash]).data[SHAPE][2, 0] == pytest.approx(math.log(0.1))


def test_nearest_works_from_one_entry_and_lists_what_compare_gives():
    assert nethash.LocalCollection(HASHES[:1]).nearest(HASHES[1]).searched == 1
    assert nethash.LocalCollection(HASHES[:1]).nearest(entry=1).nearest == []
    answer = nethash.LocalCollection(MIXED).nearest(entry=3, limit=None, by="kind")
    expected = {e.name: nethash.compare(MIXED[2].hash, e.hash).similarity for e in MIXED}
    del expected[MIXED[2].name]
    assert [e.name for e in answer.nearest] == sorted(expected, key=expected.get, reverse=True)
    assert {e.name: e.similarity for e in answer.nearest} == pytest.approx(expected)
    assert (answer.by_shape, answer.warnings, answer.methods.options["by_shape"]) == (
        True,
        [],
        True,
    )
    assert "look alike" in answer.summary


@pytest.mark.parametrize(
    ("has_profile", "options", "by_shape"),
    [
        (False, {}, True),
        (False, {"batch": "sex", "metadata": {"sex": "F"}}, False),
        (False, {"covariates": ["age"], "metadata": {"age": 30}}, False),
        (False, {"reference": {"age": {"gte": 0}}}, False),
        (False, {"by_shape": False}, False),
        (False, {"by_shape": True, "covariates": ["age"]}, True),
        (True, {}, False),
        (True, {"by_shape": True}, True),
    ],
)
def test_which_way_nearest_goes(has_profile, options, by_shape):
    hash = profiled(99) if has_profile else nethash.hash_network(network(99))
    answer = nethash.LocalCollection(subjects("s", range(30))).nearest(hash, **options)
    assert (answer.by_shape, answer.reference_size) == (by_shape, 0 if by_shape else 30)
    assert ("no-profile" in codes(answer.warnings)) is (by_shape and not has_profile)
    assert ("fit-ignored" in codes(answer.warnings)) is (by_shape and "covariates" in options)


def test_weights_in_other_units_are_pointed_out():
    local = nethash.LocalCollection(nethash.hash_network(random_matrix(k)) for k in range(5))
    assert local.nearest(nethash.hash_network(random_matrix(9))).warnings == []
    (note,) = local.nearest(nethash.hash_network(10 * random_matrix(0))).warnings
    assert (note.code, "binarize" in note.message) == ("other-units", True)


def test_the_subjects_own_entries_are_marked_by_their_labels():
    named = [e.model_copy(update={"name": f"sub-{k // 2}_ses-{k}"}) for k, e in enumerate(MIXED)]
    for options in ({}, {"by": "kind"}):
        answer = nethash.LocalCollection(named).nearest(entry=1, limit=None, **options)
        assert [e.name for e in answer.nearest if e.same_person] == ["sub-0_ses-1"]


@given(st.integers(0, 2**32), st.integers(1, 30), st.booleans())
def test_the_compiled_search_finds_what_sorting_finds(seed, limit, lacks_motif):
    always_compile()
    rng, one = np.random.default_rng(seed), HashColumns.of([hashed(0)])
    many = one.take(np.zeros(shape.COMPILED_FROM, np.intp))
    many.data[SHAPE] += rng.integers(-6, 7, (4, len(many))) / 4  # with many ties
    many.data[SHAPE][2, :: 1 if lacks_motif else 7] = np.nan
    many.data[1] *= 2  # or all would be identical to the subject
    among, ids = rng.random(len(many)) < rng.choice([0.002, 0.9]), rng.permutation(len(many))
    squares = np.nansum((many.data[SHAPE] - one.data[SHAPE]) ** 2, axis=0).round(6)
    expected = sorted(np.flatnonzero(among), key=lambda k: (squares[k], ids[k]))
    page = shape.nearest_by_shape(one, many, among, ids, limit, None)
    assert page.positions.tolist() == expected[:limit]
    assert (page.next_cursor is not None) is (len(expected) > limit)


@pytest.mark.parametrize("order", ["pvalue", "distance", "similarity"])
def test_an_identical_hash_comes_first_although_a_motif_is_untestable(order):
    tree = nx.random_labeled_tree(30, seed=3)
    others = [nx.Graph([*tree.edges, edge]) for edge in nx.non_edges(tree)][:60]
    shuffled = nx.relabel_nodes(tree, {k: 7 * k % 30 for k in tree})
    index = nethash.HashIndex(map(nethash.hash_network, [*others, shuffled]))
    first = index.query(nethash.hash_network(tree), order=order, method="normal").matches[0]
    assert (first.position, first.motifs["triangle"].pvalue) == (len(others), None)


def test_query_lists_the_same_matches_by_similarity():
    local = nethash.LocalCollection(MIXED)
    usual, alike = (local.query(entry=5, order=order) for order in ("pvalue", "similarity"))
    assert [m.id for m in alike.matches] != [m.id for m in usual.matches]
    assert alike.matches == sorted(usual.matches, key=lambda match: -match.similarity)
    assert "could share a model" in alike.summary


def test_no_limit_means_all_in_an_index_and_in_a_local_collection():
    stored = entries("e", [*range(30)] * 2)
    found = nethash.HashIndex(e.hash for e in stored).query(hashed(0), alpha=1e-9, limit=None)
    local = nethash.LocalCollection(stored)
    assert len(local.query(hashed(0), alpha=1e-9, limit=None).matches) == len(found.matches) == 60
    assert len(local.query(hashed(0), alpha=1e-9).matches) == 50
    assert len(local.query_many([hashed(0)], alpha=1e-9, limit=None)[0].matches) == 60
    assert len(local.nearest(hashed(0), limit=None).nearest) == 60
