import csv
import itertools
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nethash
from nethash import HashIndex, compare
from nethash.inference import fdr
from nethash.inference.options import ScreenOptions
from nethash.inference.two_sample import scores
from nethash.inference.two_sample.index import screen_scores
from nethash.support.compiled import always_compile
from tests.support.networks import EXPECTED, METHODS, assert_close, codes, figures_of, hashed

GRAPHONS = ("SmoothGraphon-1", "BlockModel-1", "BlockModel-2", "Flat")
STORED = [hashed(seed, graphon, 60 + 20 * seed) for graphon in GRAPHONS for seed in range(6)]
STORED += [nethash.hash_network(g) for g in (nx.complete_graph(12), nx.star_graph(40))]
QUERIES = [hashed(99), STORED[-2], nethash.hash_network(nx.random_labeled_tree(60, seed=1))]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in METHODS]
    + [{"alternative": "less"}, {"margin": 0.3}, {"motifs": ["vshape"]}],
    ids=str,
)
def test_a_query_is_a_comparison_with_each_hash(monkeypatch, compiled, options):
    if compiled:
        monkeypatch.setattr(scores, "pays_to_compile", lambda hashes: True)
        monkeypatch.setattr(scores, "THREADED_FROM", 1)
        monkeypatch.setattr(scores, "_BLOCK", 7)
    for query in QUERIES:
        expected = {k: compare(query, hash, level=0.9, **options) for k, hash in enumerate(STORED)}
        expected = {k: r for k, r in expected.items() if (r.pvalue or 0) >= 0.1}
        result = HashIndex(STORED).query(query, alpha=0.1, **options)
        assert (result.tested, result.matched) == (len(STORED), len(expected))
        assert_close(
            {m.position: figures_of(m.model_dump(exclude={"position"})) for m in result.matches},
            {position: figures_of(comparison) for position, comparison in expected.items()},
        )
        pvalues = [match.pvalue for match in result.matches]
        assert pvalues == sorted(pvalues, reverse=True)


@given(st.integers(0, 30), st.sampled_from(["pvalue", "distance"]))
def test_a_limit_gives_the_head_of_the_full_list(limit, order):
    index = HashIndex(STORED * 9)
    everything = index.query(hashed(99), limit=None, order=order)
    result = index.query(hashed(99), limit=limit, order=order)
    assert (result.matched, result.matches) == (len(everything.matches), everything.matches[:limit])
    if order == "distance":
        assert [m.distance for m in result.matches] == sorted(m.distance for m in result.matches)


def test_a_match_begins_exactly_where_the_p_value_equals_alpha():
    for query, hash in itertools.product(QUERIES, STORED):
        if 0 < (pvalue := compare(query, hash).pvalue or 1) < 0.99:
            assert HashIndex([hash]).query(query, alpha=pvalue, limit=0).matched == 1
            assert HashIndex([hash]).query(query, alpha=pvalue * 1.000001, limit=0).matched == 0


def test_an_empty_index_answers():
    assert HashIndex([]).query(hashed(0)).tested == HashIndex([]).screen(hashed(0)).tested == 0


@pytest.mark.parametrize("procedure", ["factor", "bh", "classic"])
def test_matches_the_expected_screen(procedure):
    case = json.loads((EXPECTED / "screen.json").read_text())
    for exact, tolerance in (True, 1e-9), (False, 1e-3):
        qvalues = fdr.qvalues(np.array(case["z"]), np.array(case["gamma"]), procedure, exact=exact)
        np.testing.assert_allclose(qvalues, case["qvalues"][procedure], rtol=tolerance)


@pytest.mark.parametrize("procedure", ["factor", "classic"])
@pytest.mark.parametrize("gammas", [(0.5, 0.85), (0, 1), (0.97, 1), (0.7, 0.7)])
@pytest.mark.parametrize(("factor", "different"), [(0, 0), (2.5, 0.3), (-1, 0.9)])
def test_binned_q_values_stay_within_two_percent(monkeypatch, procedure, gammas, factor, different):
    monkeypatch.setattr(fdr, "BINNED_FROM", 0)
    rng = np.random.default_rng(0)
    gamma = rng.uniform(*gammas, 400)
    z = gamma * factor + np.sqrt(1 - gamma**2) * rng.normal(size=400)
    z += (rng.random(400) < different) * rng.exponential(6, 400)
    exact = fdr.qvalues(z, gamma, procedure, exact=True)
    np.testing.assert_allclose(fdr.qvalues(z, gamma, procedure), exact, rtol=0.02, atol=1e-100)


@pytest.mark.parametrize("gammas", [(0.5, 0.85), (0, 1), (0.97, 1), (0, 0.2), (0.7, 0.7), (1, 1)])
@pytest.mark.parametrize(("factor", "different"), [(0, 0), (2.5, 0.3), (-1, 0.9), (7, 0.1)])
def test_tabulated_q_values_stay_within_a_thousandth(gammas, factor, different):
    rng = np.random.default_rng(1)
    gamma = rng.uniform(*gammas, 80)
    z = gamma * factor + np.sqrt(1 - gamma**2) * rng.normal(size=80)
    z += (rng.random(80) < different) * rng.exponential(9, 80)
    exact = fdr.qvalues(z, gamma, "factor", exact=True)
    np.testing.assert_allclose(fdr.qvalues(z, gamma, "factor"), exact, rtol=1e-3, atol=1e-300)


def test_the_papers_screen_feeds_each_motifs_scores_and_shares_to_its_procedure():
    query, stored = hashed(99), STORED[:-2]
    results = [compare(query, hash, method="normal") for hash in stored]
    by_motif = []
    for name, own in compare(query, query, method="normal").motifs.items():
        z = np.array([result.motifs[name].statistic for result in results])
        errors = np.array([result.motifs[name].standard_error for result in results])
        by_motif.append(fdr.qvalues(z, own.standard_error / 2**0.5 / errors, "classic"))
    result = HashIndex(stored).screen(query, fdr=0.2, method="normal", procedure="classic")
    expected = np.minimum(1, 2 * np.min(by_motif, axis=0))
    np.testing.assert_allclose(result.qvalues, expected, rtol=1e-6, atol=1e-9)
    assert np.array_equal(result.different, expected <= 0.2)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_large_screen_has_nearly_the_exact_scores(monkeypatch, compiled):
    index, options = HashIndex(STORED), ScreenOptions()
    for query in QUERIES:
        given = *index.sides(query, options), options, index.keys, np.arange(len(STORED)) != 3
        z, gamma = screen_scores(*given)
        with monkeypatch.context() as patch:
            patch.setattr(fdr, "PRECISE_UP_TO", 0)
            patch.setattr(scores, "pays_to_compile", lambda hashes: compiled)
            quick_z, quick_gamma = screen_scores(*given)
        np.testing.assert_array_equal(np.isnan(quick_z), np.isnan(z))
        np.testing.assert_allclose(quick_z[abs(z) > 3], z[abs(z) > 3], rtol=0.04)
        np.testing.assert_allclose(quick_gamma[~np.isnan(z)], gamma[~np.isnan(z)], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"motifs": ["vshape"]}, {"motifs": ["vshape", "triangle"]}]
)
def test_pairs_get_the_same_tests_from_the_kernel_as_from_numpy(options):
    sampled = nethash.hash_network(nethash.simulate("Flat", 100, seed=0), sample=2.5)
    firsts, seconds = zip(*itertools.product([*QUERIES, sampled], STORED), strict=True)

    def answers():
        pairs = nethash.compare_pairs(firsts, seconds, **options)
        matches = HashIndex(STORED).query(QUERIES[0], alpha=1e-9, **options).matches
        return [test.model_dump() for test in (*pairs, *matches)]

    expected = answers()
    always_compile()
    assert_close(answers(), expected)


def test_an_untestable_entry_is_not_different_and_not_nan():
    result = HashIndex(STORED).screen(STORED[-2])
    assert (result.qvalues[-2], result.different[-2], result.testable[-2]) == (1, False, False)
    assert np.isfinite(result.qvalues).all()
    assert "untestable" in codes(result.warnings)


def test_risky_screens_warn():
    def warned(**options):
        return codes(HashIndex(STORED[:6]).screen(hashed(99), **options).warnings)

    assert "classic-screen" in warned(procedure="classic")
    assert "classic-pvalues" in warned(method="classic")
    assert warned() == warned(method="normal") == set()


def test_local_results_come_as_csv():
    def table(result):
        return list(csv.DictReader(nethash.to_csv(result).splitlines()))

    index, mapped = HashIndex(STORED[:8]), nethash.similarity_map(STORED[:8])
    rows = table(index.query_many(STORED[6:8], limit=1))
    assert [(row["item"], row["position"]) for row in rows] == [("0", "6"), ("1", "7")]
    screened = index.screen(STORED[0])
    assert [float(row["qvalue"]) for row in table(screened)] == screened.qvalues.tolist()
    assert float(table(mapped)[0]["7"]) == mapped.pvalues[mapped.order[0], 7]
