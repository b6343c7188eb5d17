"""A slice of benchmarks/accuracy, on a setting where the expansion's terms are large."""

import functools

import numpy as np

import nethash
from nethash.inference.two_sample import edgeworth


@functools.cache
def null_pairs():
    rng = np.random.default_rng(0)
    small, large = (
        [
            nethash.hash_network(nethash.simulate("SmoothGraphon-2", n, density=0.25, seed=rng))
            for _ in range(count)
        ]
        for n, count in ((60, 3000), (240, 300))
    )
    return small, large * 10


def imbalance(method):
    """The larger ratio of the two one-sided rejection rates, at 5% and at 50%."""
    results = nethash.compare_pairs(*null_pairs(), method=method, alternative="less")
    p = np.array([result.motifs["triangle"].pvalue for result in results])
    rates = [[np.mean(tail < alpha) for tail in (p, 1 - p)] for alpha in (0.05, 0.5)]
    return max(max(both) / min(both) for both in rates)


def test_the_expansion_balances_the_tails_and_a_flipped_sign_would_not(monkeypatch):
    tolerance, unskewed = 1.6, edgeworth.unskewed
    assert imbalance("edgeworth") < tolerance
    assert imbalance("classic") < tolerance
    assert imbalance("normal") > tolerance
    for flipped in (
        lambda statistic, shift, skew: unskewed(statistic, -shift, skew),
        lambda statistic, shift, skew: unskewed(statistic, shift, -skew),
    ):
        monkeypatch.setattr(edgeworth, "unskewed", flipped)
        assert imbalance("edgeworth") > tolerance


def false_findings(first, second, rng, pairs=4000, **options):
    """The shares of random pairs that differ at 5% and at 0.1%."""
    a, b = ([pool[k] for k in rng.integers(len(pool), size=pairs)] for pool in (first, second))
    pvalues = np.array([r.pvalue for r in nethash.compare_pairs(a, b, **options)], float)
    return np.mean(pvalues < 0.05), np.mean(pvalues < 0.001)


def test_the_default_is_near_its_level_on_a_degenerate_graphon():
    rng = np.random.default_rng(1)
    hashes = [nethash.hash_network(nethash.simulate("Flat", 80, seed=rng)) for _ in range(1000)]
    assert 0.015 < false_findings(hashes[:500], hashes[500:], rng)[0] < 0.065


def test_draws_from_one_network_with_hubs_seldom_differ():
    rng = np.random.default_rng(2)
    strengths = rng.pareto(1.8, 1500) + 1
    upper = np.triu(rng.random((1500, 1500)) < 0.012 * np.outer(strengths, strengths), 1)
    network = (upper | upper.T) * 1.0

    def draws(nodes, count):
        chosen = (rng.integers(len(network), size=nodes) for _ in range(count))
        return [nethash.hash_network(network[np.ix_(each, each)]) for each in chosen]

    small, large = draws(60, 400), draws(240, 100)
    usual, rare = false_findings(small, large, rng)
    assert (usual < 0.08, rare < 0.015) == (True, True)
    assert false_findings(small, large, rng, method="classic")[0] > 0.08


def test_a_few_light_triangles_do_not_pass_for_a_precise_estimate():
    rng = np.random.default_rng(3)

    def draws(nodes, density, count):
        for _ in range(count):
            edges = rng.random((nodes, nodes)) < density
            upper = np.triu(edges * rng.lognormal(0, 0.7, edges.shape), 1)
            yield nethash.hash_network(upper + upper.T)

    usual, rare = false_findings([*draws(90, 0.03, 500)], [*draws(120, 0.3, 100)], rng)
    assert (usual < 0.08, rare < 0.015) == (True, True)
