"""The paper's tables of how often `classic`'s 90% interval covers the true difference."""

import itertools

import numpy as np

import nethash
from benchmarks.accuracy.simulation import MOTIFS, Model, in_parallel, seeded, true_moments
from benchmarks.pages import Report, table, verdict

SIZES, RUNS = (40, 80, 160), 20_000
ALLOWED_GAP = 0.015
SIDES = ("SmoothGraphon-2", 0.325), ("SmoothGraphon-4", 0.7)
# The supplement's first two tables: rows m, columns n.
PAPER = {
    "triangle": [[0.891, 0.892, 0.893], [0.900, 0.899, 0.899], [0.901, 0.901, 0.902]],
    "vshape": [[0.915, 0.916, 0.916], [0.912, 0.910, 0.910], [0.909, 0.907, 0.909]],
}


def _covered(block):
    truth = true_moments(*SIDES[0]) - true_moments(*SIDES[1])
    rng = seeded("coverage", block)
    a, b = (
        {n: Model(name, n, density).hashes(1000, rng) for n in SIZES} for name, density in SIDES
    )
    rates = []
    for m, n in itertools.product(SIZES, SIZES):
        results = nethash.compare_pairs(a[m], b[n], method="classic", level=0.9)
        low, high = np.array([[r.motifs[name].interval for name in MOTIFS] for r in results]).T
        rates.append(((truth >= low.T) & (truth <= high.T)).mean(axis=0))
    return rates


def report():
    ours = np.mean(in_parallel(_covered, range(RUNS // 1000)), axis=0).T.reshape(2, 3, 3)
    paper = np.array(list(PAPER.values()))
    rows = [
        [motif, m, *(f"{x:.3f} ({y:.3f})" for x, y in zip(ours[k, i], paper[k, i], strict=True))]
        for k, motif in enumerate(MOTIFS)
        for i, m in enumerate(SIZES)
    ]
    gap = np.abs(ours - paper).max()
    summary = (
        f"On the paper's models of {SIZES[0]} to {SIZES[-1]} nodes, `classic`'s 90% interval has "
        f"coverage {ours.min():.3f} to {ours.max():.3f}, within {gap:.3f} of the paper's tables "
        f"({RUNS:,} pairs a setting)."
    )
    first, second = (f"{name} at density {density}" for name, density in SIDES)
    details = [
        table(["Motif", "m", *(f"n = {n}" for n in SIZES)], rows),
        f"{first} on m nodes, against {second} on n. The paper's figure is in brackets. "
        f"The Monte Carlo error is {np.sqrt(0.09 / RUNS):.3f}.",
        f"Target, a gap of at most {ALLOWED_GAP}: {verdict(gap <= ALLOWED_GAP)}.",
    ]
    return Report(summary, "\n\n".join(details))
