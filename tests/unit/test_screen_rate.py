"""The screen's false discovery rate, where small networks make it hardest to hold."""

import numpy as np

import nethash

UNEVEN_BLOCKS = nethash.block_model([[0.1, 0.1, 0.2], [0.1, 0.4, 0.1], [0.2, 0.1, 0.9]], [1, 1, 1])
FEW_HUBS = nethash.block_model([[0.9, 0.5], [0.5, 0.15]], [1, 9])


def draw(graphon, nodes, count, rng):
    return [nethash.hash_network(nethash.simulate(graphon, nodes, seed=rng)) for _ in range(count)]


def test_the_default_errs_far_less_than_the_papers_screen():
    rng, runs = np.random.default_rng(0), 40
    pool, queries = draw(UNEVEN_BLOCKS, 40, 3000, rng), draw(UNEVEN_BLOCKS, 160, runs, rng)
    indexes = [nethash.HashIndex(pool[start : start + 300]) for start in range(0, 3000, 300)]

    def rate(**options):
        """With every entry null, any discovery makes the false share 100%."""
        screens = (indexes[k % 10].screen(query, **options) for k, query in enumerate(queries))
        return np.mean([result.different.any() for result in screens])

    assert rate() <= 0.2  # its worst, in docs/accuracy.md
    assert rate(method="normal") <= 0.1
    assert rate(method="normal", procedure="classic") > 0.3
    flat = nethash.HashIndex(draw("Flat", 120, 50, rng))
    assert flat.screen(queries[0]).different.mean() > 0.9


def test_the_default_holds_where_small_networks_can_miss_the_hubs():
    rng, runs = np.random.default_rng(0), 40
    pool, queries = draw(FEW_HUBS, 70, 1000, rng), draw(FEW_HUBS, 160, runs, rng)
    indexes = [nethash.HashIndex(pool[start : start + 100]) for start in range(0, 1000, 100)]
    found = [indexes[k % 10].screen(query).different.any() for k, query in enumerate(queries)]
    assert np.mean(found) <= 0.2
