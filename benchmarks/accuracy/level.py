"""Rejection rates under the null, and power."""

import itertools
from dataclasses import replace

import numpy as np

import nethash
from benchmarks.accuracy.simulation import (
    COLOURS,
    METHODS,
    MOTIFS,
    Model,
    describe,
    figure,
    in_parallel,
    mean_and_error,
    percent,
    saved,
    seeded,
)
from benchmarks.pages import table

ALPHAS = (0.05, 0.01, 0.001)
BLOCKS, NETWORKS = 20, 500
GRAPHONS = [f"SmoothGraphon-{k}" for k in (1, 2, 3, 4, 6)] + [f"BlockModel-{k}" for k in (1, 2, 4)]
GRAPHONS += ["Flat", "BalancedBlocks"]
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
# The aims at 5%, in %.
AIMS = {"edgeworth": (0, 6.5), "adaptive": (3, 7.5)}


def _pvalues(results):
    rows = [[*(r.motifs[name].pvalue for name in MOTIFS), r.pvalue] for r in results]
    return np.array(rows, dtype=float)  # no answer is NaN, and so no rejection


def _rates(task):
    """Per test, per motif and then overall, per alpha: the mean and its error over the blocks."""
    a, b, blocks = task
    tests = [{"method": method} for method in METHODS] + [{"combine": "joint"}]
    rates = []
    for block in range(blocks):
        rng = seeded("level", a, b, block)
        x = a.hashes(NETWORKS, rng)
        y = x if a == b else b.hashes(NETWORKS, rng)
        # Each network takes part in several pairs, so errors come from whole blocks.
        pairs = x * 2, y[1:] + y[:1] + y[2:] + y[:2]
        p = np.array([_pvalues(nethash.compare_pairs(*pairs, **test)) for test in tests])
        rates.append((p[..., None] < ALPHAS).mean(axis=1))
    return mean_and_error(rates)


def null_report():
    settings = [(family, *pair) for family, pairs in NULLS.items() for pair in pairs]
    rates, errors = np.moveaxis(in_parallel(_rates, [(a, b, BLOCKS) for _, a, b in settings]), 1, 0)
    families = np.array([family for family, *_ in settings])
    rows = []
    for family in NULLS:
        for t, name in enumerate([*METHODS, "joint"]):
            chosen = rates[families == family, t, [2] if name == "joint" else slice(2)].reshape(
                -1, 3
            )
            spread = " / ".join(percent(x) for x in np.quantile(chosen[:, 0], [0, 0.5, 1]))
            worst = chosen.max(axis=0)
            rows.append(
                [
                    family,
                    len(chosen),
                    f"`{name}`",
                    spread,
                    percent(worst[1], digits=2),
                    percent(worst[2], digits=2),
                ]
            )
    outside = [
        [family, describe(a, b), motif, f"`{method}`", percent(rates[at], errors[at])]
        for s, (family, a, b) in enumerate(settings)
        for m, motif in enumerate(MOTIFS)
        for method, (low, high) in AIMS.items()
        if not low <= 100 * rates[(at := (s, METHODS.index(method), m, 0))] <= high
    ]
    typical = [
        percent(np.median(errors[:, METHODS.index("adaptive"), :2, k]), digits=2) for k in range(3)
    ]
    header = [
        "Family",
        "Settings",
        "Test",
        "At 5%: least / median / most",
        "Most at 1%",
        "Most at 0.1%",
    ]
    return "\n\n".join(
        [
            _plot(rates),
            table(header, rows),
            f"Each setting has {2 * BLOCKS * NETWORKS:,} pairs, in {BLOCKS} independent blocks. "
            "Near the nominal rates, the Monte Carlo errors are about "
            f"{', '.join(typical)} points.",
            "Every setting outside the aims (`adaptive` 3 to 7.5%, `edgeworth` under 6.5%):",
            table(["Family", "Setting", "Motif", "Method", "Rejected at 5%"], outside)
            if outside
            else "None.",
        ]
    )


def _plot(rates):
    made, axes = figure(3)
    for k, (plot, alpha) in enumerate(zip(axes, ALPHAS, strict=True)):
        for t in range(len(METHODS)):
            values = 100 * rates[:, t, :2, k].ravel()
            plot.scatter(t + np.linspace(-0.3, 0.3, len(values)), values, s=7, color=COLOURS[t])
        plot.axhline(100 * alpha, color="black", linewidth=0.8)
        plot.set_xticks(range(len(METHODS)), METHODS)
        plot.set_title(f"Nominal {100 * alpha:g}%")
    axes[0].set_ylabel("True nulls rejected, %")
    return saved(made, "level", "Null rejection rates: one point per setting and motif")


def power_report():
    rows = []
    for pair, (rates, errors) in zip(
        ALTERNATIVES, in_parallel(_rates, [(*p, 5) for p in ALTERNATIVES]), strict=True
    ):
        cells = [percent(rates[t, 2, 0], errors[t, 2, 0]) for t in range(len(METHODS) + 1)]
        rows.append([describe(*pair), *cells])
    return table(["Setting", *(f"`{name}`" for name in (*METHODS, "joint"))], rows)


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
    return table(["Graphon", *(f"{n} nodes, `sample={x:g}`" for n, x in designs)], rows)
