"""False discovery rate and power of the screens, on named graphons and random block models.

Entries come from pools, whose own luck the errors leave out.
"""

import numpy as np

import nethash
from benchmarks.accuracy.simulation import SCREENS, Model, in_parallel, percent, seeded
from benchmarks.pages import Report, table, verdict

TARGET, RANDOM_MODELS, QUERY_NODES = 0.1, 14, 160
POOLS = {25: 3000, 40: 6000, 70: 4500, 120: 3000, 250: 1200}
ENTRIES, POWER_RUNS = 300, 10
MANY_ENTRIES, FEWER_RUNS_BY = 10_000, 5
RUNS_OF = {"Default": 200, "The paper's": 50}  # per model and setting
RUNS = max(RUNS_OF.values())
SETTINGS = [*(f"{n} nodes" for n in POOLS), "40-node query", "10,000 mixed"]
# A small entry can miss these models' densest block, so they are reported apart.
HARD_MODELS = {
    "Uneven blocks": ([[0.1, 0.1, 0.2], [0.1, 0.4, 0.1], [0.2, 0.1, 0.9]], [1, 1, 1]),
    "Few hubs": ([[0.9, 0.5], [0.5, 0.15]], [1, 9]),
}
MODELS = [*nethash.GRAPHONS, *(f"random {k}" for k in range(RANDOM_MODELS))]


def graphon_named(name):
    if name in nethash.GRAPHONS:
        return name
    if name in HARD_MODELS:
        return nethash.block_model(*HARD_MODELS[name])
    rng = seeded("held-out block model", name)
    blocks = rng.integers(2, 6)
    upper = np.triu(np.exp(rng.uniform(np.log(0.05), np.log(0.9), (blocks, blocks))))
    return nethash.block_model(upper + np.triu(upper, 1).T, rng.uniform(1, 3, blocks))


def _sample(pool, count, rng):
    return [pool[k] for k in rng.choice(len(pool), count, replace=False)]


def _all_null(queries, pool, count, rng):
    """Per screen, the FDR."""
    outcomes, fewer_by = np.full((len(queries), len(SCREENS)), np.nan), RUNS // len(queries)
    for run, query in enumerate(queries):
        if run % fewer_by == 0:
            index = nethash.HashIndex(_sample(pool, count, rng))
        for s, (name, options) in enumerate(SCREENS.items()):
            if run < RUNS_OF[name] // fewer_by:
                outcomes[run, s] = index.screen(query, fdr=TARGET, **options).different.any()
    return np.nanmean(outcomes, axis=0)


def _half_null(queries, pool, nodes, others, rng):
    """Per screen, the FDR and the power. The other half come from all the other models."""
    half, outcomes = ENTRIES // 2, []
    rest = [hash for graphon in others for hash in Model(graphon, nodes).hashes(10, rng)]
    for query in queries[:POWER_RUNS]:
        index = nethash.HashIndex(_sample(pool, half, rng) + _sample(rest, half, rng))
        found = np.array([index.screen(query, fdr=TARGET, **o).different for o in SCREENS.values()])
        false, true = found[:, :half].sum(axis=1), found[:, half:].sum(axis=1)
        outcomes.append([false / np.maximum(false + true, 1), true / half])
    return np.mean(outcomes, axis=0)


def _study(name):
    graphon, rng = graphon_named(name), seeded("screens", name)
    others = [graphon_named(other) for other in MODELS if other != name]
    queries = Model(graphon, QUERY_NODES).hashes(RUNS, rng)
    pools = {nodes: Model(graphon, nodes).hashes(count, rng) for nodes, count in POOLS.items()}
    mixed = [hash for nodes, pool in pools.items() if nodes >= 40 for hash in pool]
    all_null = [_all_null(queries, pool, ENTRIES, rng) for pool in pools.values()]
    all_null.append(_all_null(pools[40][:RUNS], pools[120], ENTRIES, rng))
    all_null.append(_all_null(queries[: RUNS // FEWER_RUNS_BY], mixed, MANY_ENTRIES, rng))
    return all_null, [_half_null(queries, pool, n, others, rng) for n, pool in pools.items()]


def _worst(rates, runs):
    """The worst model's rate, and how many models pass the target by over two standard errors."""
    beyond = (rates > TARGET + 2 * np.sqrt(TARGET * (1 - TARGET) / runs)).sum()
    return percent(rates.max(), digits=0) + (f" (**{beyond}**)" if beyond else "")


def report():
    # By model, setting and screen. `half_null` has its two measures before the screen.
    all_null, half_null = map(
        np.array, zip(*in_parallel(_study, [*MODELS, *HARD_MODELS]), strict=True)
    )
    rates, hard = all_null[: len(MODELS)], all_null[len(MODELS) :]
    half_rates, powers = np.moveaxis(half_null[: len(MODELS)], 2, 0)
    fewer_by = [1] * (len(SETTINGS) - 1) + [FEWER_RUNS_BY]

    worst = [
        [name, *(_worst(rates[:, k, s], runs // by) for k, by in enumerate(fewer_by))]
        for s, (name, runs) in enumerate(RUNS_OF.items())
    ]
    power = {name: _whole_percents(powers[:, :, s].mean(axis=0)) for s, name in enumerate(SCREENS)}
    half_worst = {name: percent(half_rates[:, :, s].max()) for s, name in enumerate(SCREENS)}

    shown = [
        *([f"FDR: {name}", *cells] for name, *cells in worst),
        *(
            [f"FDR: Default, {name.lower()}", *_whole_percents(hard[h, :, 0])]
            for h, name in enumerate(HARD_MODELS)
        ),
        ["Power: Default", *power["Default"], "", ""],
    ]
    summary = [
        table(["", *SETTINGS], shown),
        f"With half of the entries null, the default's worst FDR is {half_worst['Default']}%.",
    ]
    details = [
        "Mean power with half of the entries null, and the worst FDR there:",
        table(
            ["Screen", *SETTINGS[: len(POOLS)], "Worst FDR"],
            [[name, *power[name], half_worst[name]] for name in SCREENS],
        ),
        "Each model's FDR with every entry null:",
        _by_model(all_null),
        f"Target for the default, at most {TARGET:.0%} on all but the hard models: "
        f"{verdict(rates[:, :, 0].max() <= TARGET)}.",
    ]
    return Report("\n\n".join(summary), "\n\n".join(details))


def _whole_percents(rates):
    return [percent(rate, digits=0) for rate in rates]


def _by_model(rates):
    rows = [
        [model, screen, *map(percent, rates[m, :, s])]
        for m, model in enumerate([*MODELS, *HARD_MODELS])
        for s, screen in enumerate(SCREENS)
    ]
    return table(["Model", "Screen", *SETTINGS], rows)
