"""The paper's ten-graphon database, in which queries look for the first graphon's entries.

NetLSD ranks the same networks by the distance between heat traces, with its package's defaults.
"""

import netlsd
import numpy as np
from scipy import stats

import nethash
from benchmarks.accuracy.simulation import Model, in_parallel, mean_and_error, seeded
from benchmarks.pages import Report, table, verdict

GRAPHONS = [f"{kind}-{k}" for kind in ("SmoothGraphon", "BlockModel") for k in range(1, 6)]
ENTRIES, QUERIES = 100, 100
TARGETS = {100: 0.95, 400: 0.985}  # the default query's least area under the curve, by nodes
RANKINGS = {"Default query": {}, "By `distance`": {"order": "distance"}}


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
    names = [*RANKINGS, "NetLSD"]
    results = in_parallel(_areas, TARGETS)
    rows = []
    for (nodes, target), (means, errors) in zip(TARGETS.items(), results, strict=True):
        cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
        rows.append([nodes, *cells, f"≥ {target}", verdict(means[0] >= target)])

    def areas(name):
        return " and ".join(f"{means[names.index(name)]:.3f}" for means, _ in results)

    summary = (
        f"When {QUERIES} queries seek their graphon's {ENTRIES} entries among the paper's ten "
        f"graphons, the AUC at {' and '.join(map(str, TARGETS))} nodes is {areas('Default query')} "
        f"by default, and {areas('NetLSD')} for NetLSD."
    )
    return Report(summary, table(["Nodes", *names, "Target", ""], rows))
