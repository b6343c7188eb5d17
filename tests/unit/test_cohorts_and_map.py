import networkx as nx
import numpy as np
import pytest
from scipy import stats

import nethash
from nethash import InputError, compare, compare_cohorts, similarity_map
from tests.support.networks import METHODS, assert_close, codes, entries, hashed

A = [hashed(seed, "SmoothGraphon-1", 70 + 10 * seed) for seed in range(9)]
B = [hashed(seed, "BlockModel-1", 130 - 10 * seed) for seed in range(6)]


def values(cohort, name="triangle"):
    return np.array([h.motifs[name].scaled_moment - h.motifs[name].jackknife_bias for h in cohort])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_subjects_is_welchs_test(alternative):
    result = compare_cohorts(A, B, level=0.9, alternative=alternative)
    for name, ours in result.motifs.items():
        welch = stats.ttest_ind(
            values(A, name), values(B, name), equal_var=False, alternative=alternative
        )
        expected = [welch.statistic, welch.pvalue, *welch.confidence_interval(0.9)]
        assert_close([ours.statistic, ours.pvalue, *ours.interval], expected)
    assert result.pvalue == min(1, 2 * min(m.pvalue for m in result.motifs.values()))


def test_strata_remove_a_site_effect():
    north = [hashed(seed, "SmoothGraphon-3") for seed in range(24)]
    south = [hashed(seed, "BlockModel-2") for seed in range(24)]
    a, b = north[:20] + south[:4], north[20:] + south[4:]
    labels = ["n"] * 20 + ["s"] * 4, ["n"] * 4 + ["s"] * 20
    assert compare_cohorts(a, b).pvalue < 1e-4
    result = compare_cohorts([*a, A[0]], b, strata=([*labels[0], "alone"], labels[1]))
    assert result.pvalue > 0.05
    assert "strata-left-out" in codes(result.warnings)

    # Both strata weigh a half here.
    cells = [values(cell) for cell in (north[:20], south[:4], north[20:], south[4:])]
    parts = np.array([cell.var(ddof=1) / len(cell) / 4 for cell in cells])
    difference = np.dot([cell.mean() for cell in cells], [0.5, 0.5, -0.5, -0.5])
    freedom = parts.sum() ** 2 / (parts**2 / [19, 3, 3, 19]).sum()
    expected = 2 * stats.t.sf(abs(difference) / parts.sum() ** 0.5, freedom)
    assert result.motifs["triangle"].pvalue == pytest.approx(expected)


@pytest.mark.parametrize("test", METHODS)
def test_pooled_is_the_two_sample_test_of_averaged_hashes(test):
    def pooled(cohort):
        data, weights = cohort[0].model_dump(), [hash.nodes for hash in cohort]
        data["nodes"] = sum(weights)
        data["density"] = np.average([hash.density for hash in cohort], weights=weights)
        for (name, fields), edges in zip(data["motifs"].items(), (3, 2), strict=True):
            for field in (f for f in fields if f.startswith(("alpha", "moment"))):
                fields[field] = np.average(
                    [getattr(h.motifs[name], field) for h in cohort], weights=weights
                )
            squares = np.square(weights) / sum(weights) ** 2
            fields["jackknife_bias"] = squares @ [h.motifs[name].jackknife_bias for h in cohort]
            for field in ("node_covariance", "pair_covariance"):
                rows = [getattr(h.motifs[name], field) for h in cohort]
                fields[field] = {other: squares @ [row[other] for row in rows] for other in rows[0]}
            fields["scaled_moment"] = fields["moment"] / data["density"] ** edges
        return nethash.NetworkHash.model_validate(data)

    assert_close(
        compare_cohorts(A, B, method="pooled", test=test).motifs,
        compare(pooled(A), pooled(B), method=test).motifs,
    )


def test_pooled_warns_only_when_its_assumptions_fail():
    def warned(cohort):
        result = compare_cohorts(cohort, B, method="pooled")
        return codes(result.warnings) & {"heterogeneous", "unequal-densities"}

    assert warned(A) == set()
    assert warned(A + [hashed(seed, "Flat") for seed in range(5)]) == {"heterogeneous"}
    thin = nethash.simulate("SmoothGraphon-1", 150, density=0.15, seed=0)
    assert warned([*A, nethash.hash_network(thin)]) == {"unequal-densities"}


def test_cochrans_q():
    mixed = A + [hashed(seed, "Flat") for seed in range(3)]
    node, pair = (
        np.array([getattr(h.motifs["triangle"], field)["triangle"] for h in mixed])
        for field in ("node_covariance", "pair_covariance")
    )
    weights = 1 / np.maximum(node - 2 / 3 * pair, node / 3)
    q = weights @ (values(mixed) - np.average(values(mixed), weights=weights)) ** 2
    summary = compare_cohorts(mixed, B).a.motifs["triangle"]
    assert_close([summary.cochran_q, summary.i_squared], [q, 1 - 11 / q])


def test_cohorts_without_variation_have_no_p_value():
    assert compare_cohorts(A[:1] * 3, B[:1] * 3).pvalue is None


@pytest.mark.parametrize(
    ("a", "options", "words"),
    [
        (A[:1], {}, "needs 2 or more"),
        (A, {"strata": ([1], [1])}, "one label for each"),
        (A, {"strata": ([1] * 9, [2] * 6)}, "No stratum"),
        (A, {"strata": ([1] * 9, [1] * 6), "method": "pooled"}, "subjects method only"),
    ],
)
def test_cohort_refusals(a, options, words):
    with pytest.raises(InputError, match=words):
        compare_cohorts(a, B, **options)


def test_a_map_holds_every_pairs_test():
    hashes = A[:4] + B[:3] + [hashed(0, "Flat")]
    result, upper = similarity_map(hashes), np.triu_indices(8, 1)
    for i, j in zip(*upper, strict=True):
        pair = compare(hashes[i], hashes[j])
        gap = max(abs(motif.difference) for motif in pair.motifs.values())
        assert_close([result.pvalues[j, i], result.similarity[j, i]], [pair.pvalue, np.exp(-gap)])
    by = stats.false_discovery_control(result.pvalues[upper], method="by")
    np.testing.assert_allclose(result.qvalues[upper], by)


def test_subgroups_come_out_as_blocks():
    labels = ["Flat", "SmoothGraphon-1", "BlockModel-2"] * 10
    hashes = [hashed(seed, label, 250) for seed, label in enumerate(labels)]
    result = similarity_map(hashes)
    assert result.make_up(labels) == {n: {label: 10} for n, label in enumerate(labels[:3], 1)}
    assert result.subgroups[result.order].tolist() == [1] * 10 + [2] * 10 + [3] * 10
    assert similarity_map(hashes[1::3]).subgroups.max() == 1
    assert similarity_map(hashes, subgroups=5).subgroups.max() == 5


def test_a_map_survives_untestable_pairs_and_states_its_size():
    result = similarity_map([nethash.hash_network(nx.complete_graph(n)) for n in (10, 20)] + A[:1])
    assert np.isnan([result.pvalues[0, 1], result.qvalues[0, 1]]).all()
    assert result.similarity[0, 1] == pytest.approx(1)
    with pytest.raises(InputError, match="3,000"):
        similarity_map(A[:1] * 3001)


def test_one_entry_far_from_the_rest_is_no_subgroup():
    stored = entries("s", range(20)) + entries("odd", [0], "BlockModel-5")
    answer = nethash.LocalCollection(stored).similarity_map()
    assert answer.summary.endswith("show no clear subgroups. 1 entry stands apart from the rest.")


def test_a_map_checks_its_field_before_it_tests_any_pair():
    with pytest.raises(InputError, match="No entry has the metadata field 'grop'"):
        nethash.LocalCollection(A[:1]).similarity_map(by="grop")
