import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nethash
from nethash import InputError, Recipe, compare, hash_network
from tests.support.networks import (
    ALL_MOTIFS,
    EXPECTED,
    KEEP,
    METHODS,
    THREE_MOTIFS,
    assert_close,
    codes,
    hashed,
    random_matrix,
)

hashes = st.builds(
    hashed, st.integers(0, 30), st.sampled_from(list(nethash.GRAPHONS)), st.sampled_from([20, 90])
)
alternatives = st.sampled_from(["two-sided", "greater", "less"])


def test_the_papers_methods_match_the_expected_tests():
    cases = json.loads((EXPECTED / "tests.json").read_text())
    assert {case["method"] for case in cases} == {"classic", "normal"}
    for case in cases:
        a, b = (hash_network(EXPECTED / f"{case.pop(s)}.csv", ALL_MOTIFS, KEEP) for s in "ab")
        result = compare(a, b, method=case.pop("method"), level=case.pop("level"))
        assert_close(result.motifs[case.pop("motif")].model_dump(exclude={"reason"}), case)


@given(hashes, hashes, st.sampled_from(METHODS), alternatives)
def test_swapping_the_networks_mirrors_the_result(a, b, method, alternative):
    opposite = {"greater": "less", "less": "greater"}.get(alternative, alternative)
    forward = compare(a, b, method=method, alternative=alternative)
    backward = compare(b, a, method=method, alternative=opposite)
    assert_close([forward.pvalue, forward.distance], [backward.pvalue, backward.distance])
    assert codes(forward.warnings) == codes(backward.warnings)
    for one, other in zip(forward.motifs.values(), backward.motifs.values(), strict=True):
        assert_close(
            [one.difference, one.statistic, *one.interval],
            [-other.difference, -other.statistic, -other.interval[1], -other.interval[0]],
        )


@given(
    hashes,
    hashes,
    st.sampled_from(["edgeworth", "normal"]),
    alternatives,
    st.sampled_from([0, 0.5]),
)
def test_the_interval_excludes_zero_exactly_when_p_is_below_alpha(a, b, method, side, smoothing):
    options = {"method": method, "alternative": side, "smoothing": smoothing}
    for name, motif in compare(a, b, **options).motifs.items():
        # Just either side of the p-value is where the two could disagree.
        for alpha in (0.05, motif.pvalue * 0.999, motif.pvalue * 1.001):
            if 1e-9 < alpha < 1 - 1e-9:
                low, high = compare(a, b, level=1 - alpha, **options).motifs[name].interval
                assert (low > 0 or high < 0) == (motif.pvalue < alpha)


@given(hashes, hashes, st.sampled_from(METHODS))
def test_sides_and_motifs_combine_as_stated(a, b, method):
    both, greater, less = (
        compare(a, b, method=method, alternative=side) for side in ("two-sided", "greater", "less")
    )
    for name, motif in both.motifs.items():
        tails = greater.motifs[name].pvalue, less.motifs[name].pvalue
        assert_close([sum(tails), 2 * min(tails)], [1.0, motif.pvalue])
    tests = [*both.motifs.values(), both.motifs["triangle"].given_vshape]
    pvalues = [test.pvalue for test in tests if test and test.pvalue is not None]
    assert both.pvalue == min(1, len(pvalues) * min(pvalues))
    thetas = [[side.motifs[name].scaled_moment for side in (a, b)] for name in both.motifs]
    assert both.distance == pytest.approx(max(abs(x - y) / max(x, y) for x, y in thetas))


def test_an_open_end_is_infinite_in_python_and_null_in_json():
    result = compare(hashed(0), hashed(1), alternative="greater")
    assert result.motifs["triangle"].interval[1] == math.inf
    assert result.model_dump(mode="json")["motifs"]["triangle"]["interval"][1] is None
    assert type(result).model_validate(json.loads(result.model_dump_json())) == result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("algorithm", ["dense", "sparse"])
def test_rounding_noise_never_becomes_a_p_value(method, algorithm):
    def hash(graph, weight=1.0):
        return hash_network(nx.to_numpy_array(graph) * weight, THREE_MOTIFS, algorithm=algorithm)

    pairs = [(hash(nx.complete_graph(17), 0.1), hash(nx.complete_graph(300), 0.7))]
    if method != "edgeworth":  # which counts a ring's bias as its error
        pairs += [(hash(nx.cycle_graph(50), 0.3), hash(nx.circulant_graph(71, [1, 2, 3]), 0.1))]
    for a, b in pairs:
        result = compare(a, b, method=method, margin=0.5)
        assert (result.pvalue, result.equivalent) == (None, False)
        assert all(m.pvalue is m.interval is None and m.reason for m in result.motifs.values())
        assert "untestable" in codes(result.warnings)


def test_an_untestable_motif_does_not_count_in_the_overall_p_value():
    a, b = (hash_network(nx.bipartite.random_graph(25, n, 0.4, seed=n)) for n in (25, 60))
    result = compare(a, b, method="classic")
    assert result.motifs["triangle"].reason == "Neither network has a copy of this motif."
    assert result.pvalue == result.motifs["vshape"].pvalue


@given(hashes, hashes, st.floats(0.01, 1))
def test_equivalence_needs_every_wider_interval_within_the_margin(a, b, margin):
    expected = all(
        max(map(abs, motif.interval)) <= margin * a.motifs[name].scaled_moment
        for name, motif in compare(a, b, level=0.9).motifs.items()
    )
    assert compare(a, b, margin=margin).equivalent is expected
    assert compare(a, b).equivalent is None


def test_smoothing_is_seeded_noise_of_the_stated_variance():
    a, b = hashed(0), hashed(1, nodes=50)
    assert compare(a, b, smoothing=1, seed=1) == compare(a, b, smoothing=1, seed=1)
    assert compare(a, b, smoothing=1, seed=1) != compare(a, b, smoothing=1, seed=2)
    results = nethash.compare_pairs([a] * 4000, [b] * 4000, smoothing=0.5)
    noise = np.array([r.motifs["vshape"].statistic for r in results])
    noise -= compare(a, b).motifs["vshape"].statistic
    spread = math.sqrt(0.5 * (math.log(100) / 100 + math.log(50) / 50))
    assert stats.kstest(noise / spread, "norm").pvalue > 0.01


def test_warnings():
    def warned(a, b, **options):
        return codes(compare(a, b, **options).warnings)

    clear = hashed(0, "SmoothGraphon-2", 200)
    assert warned(clear, clear) == set()
    assert "small-network" in warned(clear, hashed(0, nodes=39))
    assert "small-network" not in warned(clear, hashed(0, nodes=40))
    assert warned(hashed(0, "Flat"), hashed(1, "Flat")) == set()
    three = hashed(0, motifs=THREE_MOTIFS)
    assert "motifs-left-out" in warned(three, clear)
    for recipe, code in [(Recipe(top=0.2), "data-driven-cutoff"), (KEEP, "signed-weights")]:
        hash = hash_network(random_matrix(0, 50), recipe=recipe)
        assert code in warned(hash, hash)


@pytest.mark.parametrize(
    ("triangles", "weight", "few"),
    [(9, 1, True), (10, 1, False), (4, 1000, True), (4, 2, True), (25, 0.001, False)],
)
def test_few_copies_are_noticed_at_any_scale(triangles, weight, few):
    graph = nx.path_graph(200)
    graph.add_edges_from((3 * k, 3 * k + 2) for k in range(triangles))
    hash = hash_network(nx.to_numpy_array(graph) * weight)
    assert ("few-copies" in codes(compare(hash, hashed(0), method="classic").warnings)) is few
    assert compare(hash, hashed(0)).warnings == []


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        (hash_network(random_matrix(0), recipe=KEEP), {}, "negatives is zero, not keep"),
        (hashed(0, motifs=("threestar",)), {}, "share no motif"),
        (hashed(1), {"motifs": ["fourcycle"]}, "Not every hash"),
        (hashed(1), {"method": "exact"}, "edgeworth"),
        (hashed(1), {"level": 95}, "level"),
        (hashed(1), {"method": "adaptive"}, "edgeworth"),
        (random_matrix(0), {}, "Give hashes"),
    ],
)
def test_refusals(other, options, words):
    with pytest.raises(InputError, match=words):
        compare(hashed(0), other, **options)
