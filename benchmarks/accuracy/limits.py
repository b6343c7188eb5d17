"""Two cases in which the default test is known to err too often."""

import itertools

import numpy as np

import nethash
from benchmarks.accuracy.simulation import percent, percent_range, seeded
from benchmarks.accuracy.sources import hashes_from, social_networks, some_subjects
from benchmarks.pages import Report

DRAWS, PAIRS = 200, 2000
MOUSE_NODES, KEPT, HUB_NODES = 160, 0.25, 500


def _pairs(first, second, rng):
    return ([pool[k] for k in rng.integers(DRAWS, size=PAIRS)] for pool in (first, second))


def _against_thinned(mouse):
    """Keeping each edge by chance changes the density, and no scaled moment."""
    rng, thinned = seeded("thinned", str(mouse)), []
    for _ in range(DRAWS):
        upper = np.triu(mouse.draw(MOUSE_NODES, rng) * (rng.random((MOUSE_NODES,) * 2) < KEPT), 1)
        thinned.append(nethash.hash_network(upper + upper.T))
    results = nethash.compare_pairs(
        *_pairs(hashes_from(mouse, MOUSE_NODES, DRAWS, rng), thinned, rng)
    )
    return np.mean([result.pvalue < 0.05 for result in results])


def _false_equivalences(networks):
    """The margin is the true difference, so every equivalence is false."""
    rng = seeded("margin")
    pools = {network: hashes_from(network, HUB_NODES, DRAWS, rng) for network in networks}
    for a, b in itertools.permutations(networks, 2):
        margin = float(np.max(np.abs(np.subtract(a.truth, b.truth)) / a.truth))
        results = nethash.compare_pairs(*_pairs(pools[a], pools[b], rng), margin=margin)
        yield np.mean([result.equivalent for result in results])


def report():
    thinned = [*map(_against_thinned, some_subjects("connectomes/mice_dti/*.edgelist"))]
    equivalent = max(_false_equivalences([n for n in social_networks() if n.has_hubs]))
    return Report(
        f"Draws of {MOUSE_NODES} nodes from a mouse, against draws that keep {KEPT:.0%} of their "
        f"edges, give {percent_range(thinned)}% false findings at 5%. Between draws of {HUB_NODES} "
        f"nodes from two networks with hubs, a `margin` that equals the true difference claims "
        f"equivalence up to {percent(equivalent, digits=0)}% of the time, where 5% is allowed.",
        "",
    )
