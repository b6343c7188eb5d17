"""The default test: its figures, and networks that leave its formulas little to go on."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import nethash
from nethash import HashIndex, compare, hash_network
from nethash.inference import columns, fdr
from nethash.inference.two_sample import edgeworth
from tests.support.networks import (
    ALL_MOTIFS,
    EXPECTED,
    KEEP,
    THREE_MOTIFS,
    assert_close,
    flat,
    hashed,
)

CASES = json.loads((EXPECTED / "test.json").read_text())
GRAPHS = {
    "complete": nx.complete_graph,
    "ring": nx.cycle_graph,
    "lattice": lambda n: nx.circulant_graph(n, [1, 2, 3]),
    "regular": lambda n: nx.random_regular_graph(4, n, seed=n),
    "star": nx.star_graph,
    "wheel": nx.wheel_graph,
    "tree": lambda n: nx.random_labeled_tree(n, seed=n),
    "bipartite": lambda n: nx.complete_bipartite_graph(n // 3, n),
    "matching": lambda n: nx.Graph((2 * k, 2 * k + 1) for k in range(n)),
    "random": lambda n: nx.gnp_random_graph(n, 0.3, seed=n),
}
matrices = st.builds(
    lambda kind, nodes: nx.to_numpy_array(GRAPHS[kind](nodes)),
    st.sampled_from(list(GRAPHS)),
    st.sampled_from([12, 31, 80]),
)


def expected_hash(name):
    return hash_network(EXPECTED / f"{name}.csv", ALL_MOTIFS, KEEP)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['a']}-{case['b']}")
def test_gives_the_expected_figures(case):
    a, b, expected = expected_hash(case["a"]), expected_hash(case["b"]), case["contrasts"]
    result = compare(a, b, motifs=case["motifs"])
    third = result.motifs["triangle"].given_vshape
    assert_close(result.pvalue, case["pvalue"])
    assert_close(third.pvalue, expected["triangle given vshape"]["pvalue"])
    for name, motif in result.motifs.items():
        assert_close(
            [motif.pvalue, motif.interval], [expected[name]["pvalue"], expected[name]["interval"]]
        )
        assert_close(motif.difference, a.motifs[name].scaled_moment - b.motifs[name].scaled_moment)


@pytest.mark.parametrize("procedure", ["factor", "bh"])
def test_screens_the_expected_scores(procedure):
    cases = [case for case in CASES if case["a"] == "smooth40"]
    by_contrast = [
        fdr.qvalues(
            *(np.array([c["contrasts"][name][f] for c in cases]) for f in ("screen_z", "gamma")),
            procedure,
        )
        for name in cases[0]["contrasts"]
    ]
    index = HashIndex(expected_hash(case["b"]) for case in cases)
    result = index.screen(expected_hash("smooth40"), procedure=procedure, motifs=cases[0]["motifs"])
    np.testing.assert_allclose(result.qvalues, np.minimum(3 * np.min(by_contrast, axis=0), 1))


def test_a_motif_has_one_test_whichever_others_are_asked_for():
    a, b = expected_hash("smooth40"), expected_hash("blocks36")
    for name, together in compare(a, b).motifs.items():
        alone = compare(a, b, motifs=[name]).motifs[name]
        assert_close(alone.model_dump(), together.model_dump(exclude={"given_vshape"}))


@given(st.integers(0, 10**6))
def test_the_node_parts_are_those_of_a_generalised_eigenproblem(seed):
    rng = np.random.default_rng(seed)
    node, pair = (np.cov(rng.normal(size=(2, 5)) * [[30], [1]]) for _ in range(2))
    shares, vectors = linalg.eigh(node - pair, node)
    expected = node @ vectors * np.clip(shares, 0, 1) @ (node @ vectors).T
    cells = (0, 1, 0), (0, 1, 1)
    found = columns.node_parts(*(columns.Covariance(*m[cells]) for m in (node, pair)))
    np.testing.assert_allclose(found, expected[cells], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("freedom", "near", "far"), [(2, 0.01, 0.04), (3.3, 6e-4, 0.02), (50, 1e-6, 0.002)]
)
def test_the_normal_scores_are_students(freedom, near, far):
    t = np.geomspace(0.01, 1e6, 400)
    exact = stats.norm.isf(stats.t.sf(t, freedom))
    quick = edgeworth._as_normal(t, freedom, np.log(edgeworth._spread(t, freedom)))
    np.testing.assert_allclose(quick[exact < 4], exact[exact < 4], rtol=near)
    np.testing.assert_allclose(quick, exact, rtol=far)


def figures(result):
    found = {k: v for k, v in flat(result.motifs).items() if not k.endswith("/reason")}
    return found | {"pvalue": result.pvalue}


@given(matrices, matrices, st.sampled_from([1e-9, 0.3, 7e6]), st.integers(0, 99))
def test_no_figure_is_nan_or_made_of_rounding(first, second, unit, seed):
    """Other units, another order of nodes and the other algorithm change only the rounding."""
    result = compare(*(hash_network(m, THREE_MOTIFS, algorithm="dense") for m in (first, second)))
    order = np.random.default_rng(seed).permutation(len(first))
    others = first[np.ix_(order, order)] * unit, second * 0.1
    again = compare(*(hash_network(m, THREE_MOTIFS, algorithm="sparse") for m in others))
    assert_close(figures(again), figures(result), 1e-3)
    for motif in result.motifs.values():
        assert (motif.pvalue is None) == (motif.reason is not None)
        if motif.pvalue is not None:
            low, high = motif.interval
            assert low <= high
            assert (low > 0 or high < 0) == (motif.pvalue < 0.05)


@given(matrices, matrices)
def test_swapping_odd_networks_changes_no_p_value(first, second):
    a, b = hash_network(first), hash_network(second)
    forward, backward = (
        {name: value for name, value in figures(result).items() if name.endswith("pvalue")}
        for result in (compare(a, b), compare(b, a))
    )
    assert_close(forward, backward, 1e-6)


def test_a_network_without_triangles_is_tested_by_the_noise_of_one():
    tree, clustered = nx.random_labeled_tree(300, seed=0), nx.watts_strogatz_graph(300, 4, 0.2, 0)
    tree, clustered = (hash_network(graph, ALL_MOTIFS) for graph in (tree, clustered))
    result = compare(tree, clustered)
    assert result.motifs["triangle"].standard_error > 0
    assert "One network has no copy" in result.motifs["fourcycle"].reason
    without_vshapes = hash_network(GRAPHS["matching"](20), ALL_MOTIFS)
    assert compare(without_vshapes, clustered).pvalue is None


def test_the_headline_names_the_contrasts_that_differ():
    flat_model, blocks = hashed(0, "Flat", 300), hashed(0, "BalancedBlocks", 300)
    assert "in triangles beyond what uneven degrees explain." in compare(flat_model, blocks).summary
    assert "V-shapes" not in compare(flat_model, blocks).summary
    assert "in V-shapes" in compare(flat_model, hashed(0, "SmoothGraphon-2", 300)).summary
    assert "given_vshape.pvalue" in nethash.to_csv(compare(flat_model, blocks))
