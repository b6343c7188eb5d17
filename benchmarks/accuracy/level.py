"""Rejection rates under the null, and power."""

import itertools
from dataclasses import replace

import numpy as np

import nethash
from benchmarks.accuracy.simulation import (
    METHODS,
    MOTIFS,
    Model,
    describe,
    in_parallel,
    mean_and_error,
    percent,
    percent_range,
    seeded,
)
from benchmarks.pages import Report, table, verdict

ALPHAS = (0.05, 0.01, 0.001)
BLOCKS, NETWORKS = 10, 400
GRAPHONS = [f"SmoothGraphon-{k}" for k in (1, 2, 3, 4, 6)] + [f"BlockModel-{k}" for k in (1, 2, 4)]
GRAPHONS += ["Flat", "BalancedBlocks"]  # degenerate: all their nodes are alike
FEW = ("SmoothGraphon-1", "SmoothGraphon-2", "BlockModel-1", "Flat")
NULLS = {
    "standard": [(Model(*s),) * 2 for s in itertools.product(GRAPHONS, (80, 160), (0.1, 0.25))],
    "weighted": [(Model(graphon, 80, weighted=True),) * 2 for graphon in FEW],
    "sparse": [(Model(graphon, 250, 0.04),) * 2 for graphon in FEW],
    "unequal": [(Model(graphon, 80), Model(graphon, 240)) for graphon in FEW],
    "40 nodes": [(Model(graphon, 40),) * 2 for graphon in FEW],
}
ALTERNATIVES = [
    (first, replace(first, graphon=other, **change))
    for first, other, change in [
        (Model("Flat", 80), "BalancedBlocks", {}),
        (Model("Flat", 160), "SmoothGraphon-4", {}),
        (Model("SmoothGraphon-1", 80), "SmoothGraphon-3", {}),
        (Model("SmoothGraphon-1", 160), "BlockModel-1", {}),
        (Model("SmoothGraphon-2", 160), "BlockModel-2", {}),
        (Model("SmoothGraphon-6", 160), "BlockModel-4", {}),
        (Model("SmoothGraphon-1", 80, weighted=True), "SmoothGraphon-3", {}),
        (Model("SmoothGraphon-1", 250, 0.04), "SmoothGraphon-3", {}),
        (Model("SmoothGraphon-1", 80), "SmoothGraphon-3", {"nodes": 240}),
    ]
]
SHOWN_ALTERNATIVES = (0, 2, 4)  # the hardest, two smooth graphons, and a block model
POWER_BLOCKS = 5
MOST_ALLOWED = 0.065  # for the default, at 5%
DEFAULT = METHODS.index("edgeworth")


def _pvalues(results):
    rows = [[*(r.motifs[name].pvalue for name in MOTIFS), r.pvalue] for r in results]
    return np.array(rows, dtype=float)  # no answer is NaN, and so no rejection


def _rates(task):
    """Per test, per motif and then overall, per alpha: the mean and its error over the blocks."""
    a, b, blocks = task
    rates = []
    for block in range(blocks):
        rng = seeded("level", a, b, block)
        x = a.hashes(NETWORKS, rng)
        y = x if a == b else b.hashes(NETWORKS, rng)
        # Each network takes part in several pairs, so errors come from whole blocks.
        pairs = x * 2, y[1:] + y[:1] + y[2:] + y[:2]
        p = np.array([_pvalues(nethash.compare_pairs(*pairs, method=m)) for m in METHODS])
        rates.append((p[..., None] < ALPHAS).mean(axis=1))
    return mean_and_error(rates)


def null_report():
    settings = [(family, *pair) for family, pairs in NULLS.items() for pair in pairs]
    rates, errors = np.moveaxis(in_parallel(_rates, [(a, b, BLOCKS) for _, a, b in settings]), 1, 0)
    families = np.array([family for family, *_ in settings])
    largest = np.max(errors[:, DEFAULT, :2], axis=(0, 1))
    details = [
        _by_family(rates, families),
        f"Each setting has {2 * BLOCKS * NETWORKS:,} pairs, in {BLOCKS} independent blocks. "
        "The default's Monte Carlo errors at 5%, 1% and 0.1% are at most "
        f"{', '.join(percent(error, digits=2) for error in largest)} points.",
        _against_target(settings, rates, errors),
    ]
    return Report(_by_size(rates, families == "40 nodes"), "\n\n".join(details))


def _of_test(rates, test):
    """A row per setting and motif, and a column per alpha."""
    return rates[:, METHODS.index(test), :2].reshape(-1, len(ALPHAS))


def _most_in_tails(rates):
    return [percent(rate, digits=2) for rate in rates.max(axis=0)[1:]]


def _by_size(rates, is_small):
    rows = []
    for test in METHODS:
        row = [f"`{test}`"]
        for chosen in (_of_test(rates[~is_small], test), _of_test(rates[is_small], test)):
            row += [percent_range(chosen[:, 0]), " / ".join(_most_in_tails(chosen))]
        rows.append(row)
    tails = "Most at 1% / 0.1%"
    return table(["Test", "From 80 nodes, at 5%", tails, "40 nodes, at 5%", tails], rows)


def _by_family(rates, families):
    rows = []
    for family, test in itertools.product(NULLS, METHODS):
        chosen = _of_test(rates[families == family], test)
        spread = " / ".join(percent(x) for x in np.quantile(chosen[:, 0], [0, 0.5, 1]))
        rows.append([family, len(chosen), f"`{test}`", spread, *_most_in_tails(chosen)])
    columns = ["At 5%: least / median / most", "Most at 1%", "Most at 0.1%"]
    return table(["Family", "Settings", "Test", *columns], rows)


def _against_target(settings, rates, errors):
    outside = []
    for s, (family, a, b) in enumerate(settings):
        for m, motif in enumerate(MOTIFS):
            at = s, DEFAULT, m, 0
            if rates[at] > MOST_ALLOWED:
                outside.append([family, describe(a, b), motif, percent(rates[at], errors[at])])
    text = f"Target for the default, at most {MOST_ALLOWED:.1%} throughout: {verdict(not outside)}."
    if outside:
        text += "\n\n" + table(["Family", "Setting", "Motif", "Rejected at 5%"], outside)
    return text


def power_report():
    results = in_parallel(_rates, [(*pair, POWER_BLOCKS) for pair in ALTERNATIVES])
    rows, shown = [], []
    for k, (pair, (rates, errors)) in enumerate(zip(ALTERNATIVES, results, strict=True)):
        powers = rates[:, 2, 0]  # overall, at 5%
        rows.append([describe(*pair), *map(percent, powers, errors[:, 2, 0])])
        if k in SHOWN_ALTERNATIVES:
            shown.append([describe(*pair), *map(percent, powers)])
    header = ["Setting", *(f"`{test}`" for test in METHODS)]
    return Report(table(header, shown), table(header, rows))


def _sampled_rates(task):
    graphon, nodes, exponent = task
    rng = seeded("sampled", task)
    hashes = [
        nethash.hash_network(Model(graphon, nodes, 0.4).draw(rng), sample=exponent, seed=seed)
        for seed in range(3000)
    ]
    return (_pvalues(nethash.compare_pairs(hashes[::2], hashes[1::2]))[:, :2] < 0.05).mean(axis=0)


def sampled_report():
    designs = [(160, 1.5), (160, 2), (320, 1.5)]
    tasks = [(graphon, *design) for graphon in FEW for design in designs]
    rates = np.reshape(in_parallel(_sampled_rates, tasks), (len(FEW), len(designs), 2))
    rows = [
        [g, *(" / ".join(map(percent, cell)) for cell in row)]
        for g, row in zip(FEW, rates, strict=True)
    ]
    summary = (
        f"Sampled hashes (`sample` of 1.5 or 2, on 160 or 320 nodes) reject "
        f"{percent_range(rates)}% of true nulls at 5%, with errors of about 0.6."
    )
    details = [
        table(["Graphon", *(f"{n} nodes, `sample={x:g}`" for n, x in designs)], rows),
        "Triangle / V-shape, at density 0.4. Each cell has 1,500 pairs.",
    ]
    return Report(summary, "\n\n".join(details))
