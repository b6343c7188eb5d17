"""The node-subsampling and node-resampling bootstraps of the paper's Algorithm 4, as baselines.

They are vectorised and count only what they need, so that their times are a fair comparison.
"""

import time

import numpy as np

import nethash
from benchmarks.accuracy.simulation import (
    Model,
    describe,
    in_parallel,
    mean_and_error,
    percent,
    percent_range,
    seeded,
)
from benchmarks.pages import Report, table

RUNS, DRAWS = 1000, 200
SETTINGS = [
    (Model("SmoothGraphon-2", 80),) * 2,
    (Model("BlockModel-1", 80),) * 2,
    (Model("Flat", 80),) * 2,
    (Model("SmoothGraphon-1", 80), Model("SmoothGraphon-3", 80)),
    (Model("Flat", 80), Model("BalancedBlocks", 80)),
]


def moment_and_variance(networks):
    """The triangle's θ and alpha11 / n, for a stack. Subsamples are too small to hash."""
    n = networks.shape[-1]
    degrees = networks.sum(axis=-1) / (n - 1)
    density = degrees.mean(axis=-1, keepdims=True)
    own = np.vecdot(networks @ networks, networks) / ((n - 1) * (n - 2) * density**3)
    theta = own.mean(axis=-1, keepdims=True)
    influence = 3 * (own - theta) - 6 * theta * (degrees / density - 1)
    return theta[..., 0], (influence**2).mean(axis=-1) / n


def bootstrap_pvalue(a, b, rng, *, resample):
    def draws(matrix):
        n = len(matrix)
        if resample:
            nodes = rng.integers(n, size=(DRAWS, n))
        else:
            nodes = rng.random((DRAWS, n)).argsort()[:, : round(n**0.5)]
        return moment_and_variance(matrix.astype(np.float32)[nodes[:, :, None], nodes[:, None, :]])

    with np.errstate(all="ignore"):
        (x, vx), (y, vy), (bx, bvx), (by, bvy) = (
            *map(moment_and_variance, (a, b)),
            draws(a),
            draws(b),
        )
        statistics = (bx - by - (x - y)) / np.sqrt(bvx + bvy)
    below = np.mean(statistics[np.isfinite(statistics)] <= (x - y) / np.sqrt(vx + vy))
    return 2 * min(below, 1 - below)


def _ours(a, b, _):
    return nethash.compare(*(nethash.hash_network(m, ["triangle"]) for m in (a, b))).pvalue


TESTS = {
    "`edgeworth`": _ours,
    "Subsampling": lambda a, b, rng: bootstrap_pvalue(a, b, rng, resample=False),
    "Resampling": lambda a, b, rng: bootstrap_pvalue(a, b, rng, resample=True),
}


def _run(setting):
    rng, outcomes = seeded("bootstrap", setting), []
    for _ in range(RUNS):
        a, b = (model.draw(rng) for model in setting)
        for test in TESTS.values():
            start = time.perf_counter()
            outcomes.append((test(a, b, rng) < 0.05, time.perf_counter() - start))
    return np.reshape(outcomes, (RUNS, len(TESTS), 2))


def report():
    outcomes = np.array(in_parallel(_run, SETTINGS))
    rows = [
        [
            f"{'Level' if a == b else 'Power'}: {describe(a, b)}",
            *map(percent, *mean_and_error(runs[..., 0])),
        ]
        for (a, b), runs in zip(SETTINGS, outcomes, strict=True)
    ]
    rates = outcomes[..., 0].mean(axis=1)
    is_null = np.array([a == b for a, b in SETTINGS])
    times = np.median(outcomes[..., 1], axis=(0, 1))
    lines = [
        f"- {name}: level {percent_range(rates[is_null, t])}, "
        f"power {percent_range(rates[~is_null, t])}, {1000 * times[t]:.1f} ms"
        for t, name in enumerate(TESTS)
    ]
    return Report("\n".join(lines), table(["", *TESTS], rows))
