"""Ranks four labelled collections of real graphs, each graph against the rest of its collection."""

import csv
import os
from collections import Counter
from pathlib import Path

import netlsd
import networkx as nx
import numpy as np
from scipy import sparse

import nethash
from benchmarks.accuracy.simulation import in_parallel, seeded
from benchmarks.pages import Report, table, verdict

SETS = {"collab": "g6", "reddit": "s6", "proteins": "s6", "imdb": "s6"}
NEAREST, TARGET, MOST_WARNINGS = 10, 67, 2
MOST_IN_DOUBT = {"nearest": 5, "query": 10, "screen": 10}
OURS, KERNEL, HEAT = "**`nearest`**", "Weisfeiler–Lehman kernel", "NetLSD heat trace"


def _read(name):
    """In random order. The files are sorted by label, and ties go by order."""
    folder = Path(os.environ["NETHASH_SAMPLE_DATA"], "graphs")
    read = nx.from_graph6_bytes if SETS[name] == "g6" else nx.from_sparse6_bytes
    lines = (folder / f"{name}.{SETS[name]}").read_bytes().split()
    labels = [row["label"] for row in csv.DictReader((folder / f"{name}.csv").read_text().split())]
    order = seeded("graphs", name).permutation(len(lines))
    return [nx.Graph(read(lines[k])) for k in order], np.array(labels)[order]


def _kernel_distances(graphs):
    """One less the cosine of the counts of labels, over two rounds that start from the degrees."""
    numbers, rows = {}, []
    for graph in graphs:
        labels = {node: numbers.setdefault(degree, len(numbers)) for node, degree in graph.degree}
        counts = Counter(labels.values())
        for _ in range(2):
            seen = {n: (labels[n], *sorted(labels[other] for other in graph[n])) for n in graph}
            labels = {node: numbers.setdefault(key, len(numbers)) for node, key in seen.items()}
            counts.update(labels.values())
        rows.append(counts)
    cells = [(k, label, n) for k, counts in enumerate(rows) for label, n in counts.items()]
    places, columns, values = np.transpose(cells)
    vectors = sparse.csr_array((values.astype(float), (places, columns)))
    products = (vectors @ vectors.T).toarray()
    return 1 - products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


def _heat_distances(graphs):
    """The package's defaults, with each graph's whole spectrum."""
    traces = np.array([netlsd.heat(nx.to_numpy_array(g), eigenvalues="full") for g in graphs])
    return np.array([np.linalg.norm(traces - trace, axis=1) for trace in traces])


def _nearest_by(distances):
    np.fill_diagonal(distances, np.inf)
    return np.argsort(distances, axis=1, kind="stable")[:, :NEAREST]


def _measure(name):
    """Each ranking's share with the query's label, and each question's doubts and warnings."""
    graphs, labels = _read(name)
    local = nethash.LocalCollection(map(nethash.hash_network, graphs))
    ids = range(1, len(graphs) + 1)
    # A query takes on the warnings of the matches that it lists, so it keeps its usual limit.
    answers = {
        "nearest": [local.nearest(entry=id, limit=NEAREST) for id in ids],
        "query": [local.query(entry=id) for id in ids],
        "screen": [local.screen(entry=id) for id in ids],
    }
    by_test = [local.query(entry=id, alpha=1e-300, limit=NEAREST).matches for id in ids]
    found = {
        "`query`, by its p-values": [[entry.id - 1 for entry in matches] for matches in by_test],
        KERNEL: _nearest_by(_kernel_distances(graphs)),
        HEAT: _nearest_by(_heat_distances(graphs)),
        OURS: [[entry.id - 1 for entry in answer.nearest] for answer in answers["nearest"]],
    }
    sizes = np.unique(labels, return_counts=True)[1]
    shares = {"Chance": (sizes * (sizes - 1)).sum() / (len(labels) * (len(labels) - 1))}
    for ranking, lists in found.items():
        hits = sum(
            np.sum(labels[list(near)] == own) for near, own in zip(lists, labels, strict=True)
        )
        shares[ranking] = hits / sum(map(len, lists))
    doubts = {q: np.mean([a.summary.startswith("In doubt") for a in answers[q]]) for q in answers}
    warnings = {q: max(len(a.warnings) for a in answers[q]) for q in answers}
    return shares, doubts, warnings


def _rows(results):
    rows = {name: [100 * result[name] for result in results] for name in results[0]}
    return {name: [*values, np.mean(values)] for name, values in rows.items()}


def _table(first, rows):
    cells = ([name, *(f"{value:.1f}" for value in values)] for name, values in rows.items())
    return table([first, *SETS, "Mean"], cells)


def report():
    shares, doubts, warnings = zip(*in_parallel(_measure, SETS), strict=True)
    shares, doubts = _rows(shares), _rows(doubts)
    losses = {
        rival: [name for k, name in enumerate(SETS) if shares[rival][k] > shares[OURS][k]]
        for rival in (KERNEL, HEAT)
    }
    lost = " ".join(
        f"The {rival} beats `nearest` on {' and '.join(sets) or 'none of them'}."
        for rival, sets in losses.items()
    )
    in_doubt = _table("Headlines in doubt", {f"`{name}`": row for name, row in doubts.items()})
    mean = shares[OURS][-1]
    most = max(count for counts in warnings for count in counts.values())
    details = [
        in_doubt,
        table(["Most warnings", *SETS], [[f"`{q}`", *(w[q] for w in warnings)] for q in doubts]),
        f"Mean of at least {TARGET}%: {verdict(mean >= TARGET)}. Beats both: "
        f"{verdict(mean > max(shares[KERNEL][-1], shares[HEAT][-1]))}.",
        *(
            f"Under {allowed}% of `{question}` in doubt: {verdict(doubts[question][-1] < allowed)}."
            for question, allowed in MOST_IN_DOUBT.items()
        ),
        f"At most {MOST_WARNINGS} warnings on any answer: {verdict(most <= MOST_WARNINGS)}.",
    ]
    summary = [_table("Ranking", shares), lost]
    return Report("\n\n".join(summary), "\n\n".join(details))
