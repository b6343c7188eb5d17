"""The paper's ten-graphon database, beside NetLSD."""

import netlsd
import numpy as np
from scipy import stats

import nethash
from benchmarks.accuracy.simulation import Model, in_parallel, mean_and_error, seeded
from benchmarks.pages import table

GRAPHONS = [f"{kind}-{k}" for kind in ("SmoothGraphon", "BlockModel") for k in range(1, 6)]
AIMS, ENTRIES, QUERIES = {100: 0.95, 400: 0.985}, 100, 100
RANKINGS = {
    "Default query": {},
    "`adaptive`": {"method": "adaptive"},
    "`joint`": {"combine": "joint"},
    "By `distance`": {"order": "distance"},
}


def _areas(nodes):
    rng = seeded("retrieval", nodes)

    def summarise(graphon, count):
        networks = (Model(graphon, nodes, 0.4).draw(rng) for _ in range(count))
        return [(nethash.hash_network(matrix), netlsd.heat(matrix)) for matrix in networks]

    hashes, signatures = zip(*(s for g in GRAPHONS for s in summarise(g, ENTRIES)), strict=True)
    index, areas = nethash.HashIndex(hashes), []
    for hash, signature in summarise(GRAPHONS[0], QUERIES):
        ranks = np.full((len(RANKINGS), len(index)), float(len(index)))
        for row, options in zip(ranks, RANKINGS.values(), strict=True):
            matches = index.query(hash, alpha=1e-100, limit=None, **options).matches
            row[[match.position for match in matches]] = range(len(matches))
        scores = np.vstack([ranks, np.linalg.norm(np.subtract(signatures, signature), axis=1)])
        wins = stats.mannwhitneyu(scores[:, ENTRIES:], scores[:, :ENTRIES], axis=1).statistic
        areas.append(wins / (ENTRIES * (len(index) - ENTRIES)))
    return mean_and_error(areas)


def report():
    rows = [
        [nodes, aim, *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(*areas, strict=True))]
        for (nodes, aim), areas in zip(AIMS.items(), in_parallel(_areas, AIMS), strict=True)
    ]
    return table(["Nodes", "Aim", *RANKINGS, "NetLSD"], rows)
