"""False discovery rate and power of the screens."""

import functools
import itertools
from unittest.mock import patch

import numpy as np

import nethash
from benchmarks.accuracy.simulation import (
    COLOURS,
    Model,
    figure,
    in_parallel,
    mean_and_error,
    percent,
    saved,
    seeded,
)
from benchmarks.pages import table
from nethash.inference import screen

TARGET, POOL = 0.1, 12_000
RUNS = {10: 1000, 300: 500, 10_000: 250}
NULL_SHARES = (0.1, 0.5, 0.9, 1)
# The query's graphon, which is also the nulls'; the other entries' graphon; the entries' sizes.
SCENARIOS = [
    (null, other, sizes)
    for null, other in (
        ("SmoothGraphon-1", "SmoothGraphon-3"),
        ("SmoothGraphon-2", "SmoothGraphon-1"),
    )
    for sizes in ((160,), (40, 80, 160))
]
SCREENS = {
    "`factor`": {},
    "`bh`": {"procedure": "bh"},
    "`classic`": {"procedure": "classic", "method": "normal"},
    "`factor`, heavy tails": {"tails": "heavy"},
    "`factor`, `adaptive`": {"method": "adaptive"},
    "`factor`, `adaptive`, heavy tails": {"method": "adaptive", "tails": "heavy"},
}
# Nodes per degree of freedom. None is the normal tail.
REMEDIES = (None, 1, 2, 4, 8)


@functools.lru_cache(maxsize=2)
def _pool(graphon, sizes):
    rng = seeded("pool", graphon, sizes)
    return [hash for n in sizes for hash in Model(graphon, n).hashes(POOL // len(sizes), rng)]


def _outcomes(scenario, count, share, screens):
    """Per screen, the false discovery proportion and the power: their means and errors."""
    null, other, sizes = scenario
    rng, nulls, outcomes = seeded("screen", scenario, count, share), round(share * count), []
    for run, query in enumerate(Model(null, 160).hashes(RUNS[count], rng)):
        if count < 1000 or run % 10 == 0:
            drawn = ((_pool(null, sizes), nulls), (_pool(other, sizes), count - nulls))
            index = nethash.HashIndex(
                p[k] for p, n in drawn for k in rng.choice(len(p), n, replace=False)
            )
        found = np.array([run_screen(index, query) for run_screen in screens])
        false, true = found[:, :nulls].sum(axis=1), found[:, nulls:].sum(axis=1)
        outcomes.append([false / np.maximum(false + true, 1), true / max(count - nulls, 1)])
    # Runs that share an index are not independent, so errors come from groups of ten.
    return mean_and_error(np.reshape(outcomes, (-1, 10, 2, len(screens))).mean(axis=1))


def _screen(options, nodes_per_degree=None):
    def run(index, query):
        constant = nodes_per_degree or screen.NODES_PER_DEGREE_OF_FREEDOM
        with patch.object(screen, "NODES_PER_DEGREE_OF_FREEDOM", constant):
            return index.screen(query, fdr=TARGET, **options).different

    return run


def _scenario(scenario):
    screens = [_screen(options) for options in SCREENS.values()]
    return [
        _outcomes(scenario, *setting, screens) for setting in itertools.product(RUNS, NULL_SHARES)
    ]


def _name(scenario):
    return f"{scenario[0]}, {'mixed sizes' if len(scenario[2]) > 1 else '160 nodes'}"


def report():
    settings = list(itertools.product(SCENARIOS, RUNS, NULL_SHARES))
    results = np.concatenate(in_parallel(_scenario, SCENARIOS))
    (rates, powers), (errors, power_errors) = np.moveaxis(results, 0, 2)
    has_power = [share < 1 for *_, share in settings]
    summary = [
        [
            name,
            percent(rates[worst := rates[:, s].argmax(), s], errors[worst, s]),
            f"{(rates[:, s] > TARGET).sum()} of {len(settings)}",
            percent(powers[has_power, s].mean()),
        ]
        for s, name in enumerate(SCREENS)
    ]
    rows = [
        [_name(scenario), f"{count:,}", f"{share:.0%}"]
        + [
            ("**{}**" if rate > TARGET else "{}").format(percent(rate, error))
            + (f" ({percent(power, digits=0)})" if share < 1 else "")
            for rate, error, power in zip(rates[k], errors[k], powers[k], strict=True)
        ]
        for k, (scenario, count, share) in enumerate(settings)
    ]
    return "\n\n".join(
        [
            _plot(settings, rates),
            table(["Screen", "Worst FDR", "Settings over 10%", "Mean power"], summary),
            "<details><summary>Every setting: FDR, with power in brackets</summary>",
            table(["Nulls", "K", "Share of nulls", *SCREENS], rows),
            f"The power's Monte Carlo error is at most {percent(power_errors.max())} points.",
            "</details>",
        ]
    )


def _plot(settings, rates):
    made, axes = figure(len(RUNS), 3.6)
    for plot, count in zip(axes, RUNS, strict=True):
        for s, name in enumerate(SCREENS):
            worst = [
                100
                * max(
                    rates[k, s]
                    for k, setting in enumerate(settings)
                    if setting[1:] == (count, share)
                )
                for share in NULL_SHARES
            ]
            label = name.replace("`", "") if plot is axes[0] else None
            plot.plot(
                100 * np.array(NULL_SHARES),
                worst,
                "o-",
                color=COLOURS[s],
                markersize=3,
                label=label,
            )
        plot.axhline(100 * TARGET, color="black", linewidth=0.8)
        plot.set(title=f"{count:,} entries", xlabel="True nulls, %", ylim=(0, 105 * rates.max()))
    axes[0].set_ylabel("FDR, %: worst of four scenarios")
    made.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return saved(made, "fdr", "False discovery rates against the share of true nulls")


def _remedies(scenario):
    screens = [
        _screen({"method": method, "tails": "heavy" if nodes else "normal"}, nodes)
        for nodes in REMEDIES
        for method in ("edgeworth", "adaptive")
    ]
    return _outcomes(scenario, 300, 1, screens), _outcomes(scenario, 300, 0.5, screens)


def remedy_report():
    # By scenario; all or half nulls; mean or error; FDR or power; screen.
    results = np.array(in_parallel(_remedies, [s for s in SCENARIOS if len(s[2]) > 1]))
    rows = []
    for r, nodes in enumerate(REMEDIES):
        rows.append([f"Student's t, nodes / {nodes} degrees of freedom" if nodes else "Normal"])
        for s in (2 * r, 2 * r + 1):
            worst = results[results[:, 0, 0, 0, s].argmax(), 0, :, 0, s]
            rows[-1] += percent(*worst), percent(results[:, 1, 0, 1, s].mean())
    return table(["Tails", "`edgeworth`: FDR", "power", "`adaptive`: FDR", "power"], rows)
