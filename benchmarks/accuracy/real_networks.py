"""The test and the screen on draws of nodes from real networks, beside random models.

Two draws from one source share a graphon exactly, so every difference found between them is false.
The worst of many noisy rates is partly luck. So each of the default's that comes near its target
is measured again on more and fresh draws, worst first, and the new rate stands, higher or lower.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import nethash
from benchmarks.accuracy.simulation import (
    MOTIFS,
    SCREENS,
    in_parallel,
    mean_and_error,
    percent,
    seeded,
)
from benchmarks.accuracy.sources import RandomModel, hashes_from, social_networks, some_subjects
from benchmarks.pages import Report, table, verdict

DRAWS, PARTNERS, BATCHES = 1000, 2, 20
# In these a few rare draws make most of the false findings, so they get twice as many.
UNEVEN = ("Social networks with hubs", "Mice", "HNU1")
DIFFERENT_PAIRS, FEWEST_INTERVALS = 1000, 200
ENTRIES, FDR, QUERIES_PER_SET = 200, 0.1, 20
FRESH_DRAWS, MOST_REPEATS, NEAR_TARGET = 10_000, 6, 0.75
ALPHAS = {"at 5%": 0.05, "at 0.1%": 0.001}
WORST_ALLOWED = {"at 5%": 0.08, "at 0.1%": 0.015, "in screens": 0.2}
MEAN_ALLOWED_IN_SCREENS, LISTED = 0.06, 8
TESTS = {"edgeworth": SCREENS["Default"], "classic": SCREENS["The paper's"]}
DEFAULT = "edgeworth"
GRAPHONS = [f"SmoothGraphon-{k}" for k in (1, 2, 6)] + ["BlockModel-1", "BlockModel-2", "Flat"]
SPARSE, DENSE = 0.1, 0.25


class Side(NamedTuple):
    source: object
    nodes: int

    def __str__(self):
        return f"{self.nodes} nodes of {self.source}"

    def hashes(self, count):
        """Another count gives independent draws."""
        return hashes_from(*self, count, seeded("real networks", str(self), count))


@dataclass
class Rate:
    """In a screen, the first side is the query."""

    setting: tuple[Side, Side]
    mean: float
    error: float
    is_repeated: bool = False
    first_mean: float = field(init=False)
    """Averages use this one, since repeating only the worst would pull them down."""

    def __post_init__(self):
        self.first_mean = self.mean

    def __str__(self):
        return percent(self.mean, self.error)


def _real(networks):
    """Pairs of sources that are the same, and pairs that differ."""
    return [(a, a) for a in networks], list(zip(networks, networks[1:] + networks[:1], strict=True))


def _random(*densities):
    same, different = [], []
    for first, second in densities:
        for graphon, other in zip(GRAPHONS, GRAPHONS[1:] + GRAPHONS[:1], strict=True):
            a, b = RandomModel(graphon, first), RandomModel(graphon, second)
            assert np.allclose(a.truth, b.truth), f"{b} is clipped at 1, so this is no null"
            same.append((a, b))
            different.append((a, RandomModel(other, second)))
    return same, different


# The slowest come first, so that the cores finish together.
FAMILIES = {
    "Social networks with hubs": lambda: _real([a for a in social_networks() if a.has_hubs]),
    "Social networks": lambda: _real([a for a in social_networks() if not a.has_hubs]),
    "Mice": lambda: _real(some_subjects("connectomes/mice_dti/*.edgelist")),
    "HNU1": lambda: _real(some_subjects("cohorts/hnu1/*")),
    "ABIDE": lambda: _real(some_subjects("cohorts/abide/*")),
    "Random models": lambda: _random((SPARSE, SPARSE), (DENSE, DENSE)),
    "Random models, unequal densities": lambda: _random((SPARSE, DENSE)),
}


def _settings(pairs):
    """Equal sizes, and each smaller size against the other side's largest."""
    for a, b in pairs:
        sizes = [(n, n) for n in a.sizes if n in b.sizes]
        sizes += [(m, max(b.sizes)) for m in a.sizes if m < max(b.sizes)]
        if a != b:
            sizes += [(max(a.sizes), n) for n in b.sizes if n < max(a.sizes)]
        yield from ((Side(a, m), Side(b, n)) for m, n in sizes)


def _pvalues(results):
    return np.array([result.pvalue for result in results], dtype=float)  # NaN is no finding


def _false_findings(x, y, method):
    """By alpha, the rate and its error. Neighbouring pairs share hashes, but batches hardly do."""
    rounds = (y[k:] + y[:k] for k in range(1, PARTNERS + 1))
    p = np.transpose([_pvalues(nethash.compare_pairs(x, z, method=method)) for z in rounds])
    batches = p.reshape(BATCHES, -1)
    return {name: mean_and_error((batches < alpha).mean(axis=1)) for name, alpha in ALPHAS.items()}


def _false_screens(queries, entries, method):
    """One odd entry can spoil every screen that it is in, so the sets of entries are disjoint.

    Each set is screened by queries from the place of the one before, which are never its own.
    """
    rates, sets = [], len(entries) // ENTRIES
    for k in range(sets):
        index = nethash.HashIndex(entries[k * ENTRIES : (k + 1) * ENTRIES])
        own = queries[(k - 1) % sets * ENTRIES :][:QUERIES_PER_SET]
        results = (index.screen(query, fdr=FDR, **TESTS[method]) for query in own)
        rates.append(np.mean([result.different.any() for result in results]))
    return mean_and_error(rates)


def _power_and_coverage(setting, x, y, method):
    """Coverage is by motif, among the pairs that get an interval."""
    results = nethash.compare_pairs(x[:DIFFERENT_PAIRS], y[:DIFFERENT_PAIRS], method=method)
    coverage, (a, b) = [], setting
    for motif, truth in zip(MOTIFS, a.source.truth - b.source.truth, strict=True):
        intervals = filter(None, (result.motifs[motif].interval for result in results))
        covered = [low <= truth <= high for low, high in intervals]
        if len(covered) >= FEWEST_INTERVALS:
            coverage.append(Rate(setting, *mean_and_error(covered)))
    return Rate(setting, *mean_and_error(_pvalues(results) < 0.05)), coverage


def _worst(rates):
    return max(rates, key=lambda rate: rate.mean)


def _repeat_the_worst(measure, rates, fresh_pool):
    for _ in range(MOST_REPEATS):
        worst = _worst(rates)
        if worst.is_repeated or worst.mean < NEAR_TARGET * WORST_ALLOWED[measure]:
            return
        x, y = map(fresh_pool, worst.setting)
        if measure in ALPHAS:
            worst.mean, worst.error = _false_findings(x, y, DEFAULT)[measure]
        else:
            worst.mean, worst.error = _false_screens(x, y, DEFAULT)
        worst.is_repeated = True


def _study(family):
    """By method and by measure, a rate for each setting."""
    same, different = FAMILIES[family]()
    draws = 2 * DRAWS if family in UNEVEN else DRAWS
    pool = functools.cache(lambda side: side.hashes(draws))
    fresh_pool = functools.cache(lambda side: side.hashes(FRESH_DRAWS))
    study = {}
    for method in TESTS:
        rates = study[method] = {name: [] for name in (*WORST_ALLOWED, "power", "coverage")}
        for a, b in _settings(same):
            for name, found in _false_findings(pool(a), pool(b), method).items():
                rates[name].append(Rate((a, b), *found))
            for setting in dict.fromkeys([(a, b), (b, a)]):
                found = _false_screens(*map(pool, setting), method)
                rates["in screens"].append(Rate(setting, *found))
        for setting in _settings(different):
            power, coverage = _power_and_coverage(setting, *map(pool, setting), method)
            rates["power"].append(power)
            rates["coverage"] += coverage
    for measure in WORST_ALLOWED:
        _repeat_the_worst(measure, study[DEFAULT][measure], fresh_pool)
    return study


def _typical(average, rates):
    return average([rate.first_mean for rate in rates])


def _row(rates):
    return [
        f"{percent(_typical(np.median, rates['at 5%']))}, {_worst(rates['at 5%'])}",
        _worst(rates["at 0.1%"]),
        f"{percent(_typical(np.mean, rates['in screens']))}, {_worst(rates['in screens'])}",
        percent(_typical(np.mean, rates["power"]), digits=0),
        f"{percent(_typical(np.median, rates['coverage']), digits=0)}, "
        f"{percent(min(rate.mean for rate in rates['coverage']), digits=0)}",
    ]


def _listing(title, rates):
    rows = [
        [*rate.setting, rate, percent(rate.first_mean) if rate.is_repeated else ""]
        for rate in rates[:LISTED]
    ]
    return table([title, "Against", "Rate", "Before it was repeated"], rows)


def _details(defaults):
    def ranked(measure):
        rates = (rate for study in defaults.values() for rate in study[measure])
        return sorted(rates, key=lambda rate: rate.mean, reverse=True)

    details = []
    for measure, allowed in WORST_ALLOWED.items():
        rates = ranked(measure)
        details += [
            _listing(f"Most false findings {measure}", rates),
            f"Target, at most {percent(allowed)}% in all {len(rates)} settings: "
            f"{verdict(rates[0].mean <= allowed)}.",
        ]
    means = {family: _typical(np.mean, study["in screens"]) for family, study in defaults.items()}
    highest = max(means, key=means.get)
    return [
        *details,
        f"Screens find one {percent(_typical(np.mean, ranked('in screens')))}% of the time, and "
        f"most for {highest}, {percent(means[highest])}%. Target, at most "
        f"{MEAN_ALLOWED_IN_SCREENS:.0%} on average in every family: "
        f"{verdict(means[highest] <= MEAN_ALLOWED_IN_SCREENS)}.",
        _listing("Least coverage", ranked("coverage")[::-1]),
    ]


def report():
    studies = dict(zip(FAMILIES, in_parallel(_study, FAMILIES), strict=True))
    header = [
        "Drawn from (settings)",
        "False findings at 5%: median, worst",
        "Worst at 0.1%",
        "Screens with a false finding: mean, worst",
        "Power",
        "Coverage: median, worst",
    ]
    ours, papers = [], []
    for family, study in studies.items():
        name, classic = f"{family} ({len(study[DEFAULT]['at 5%'])})", study["classic"]
        ours.append([name, *_row(study[DEFAULT]), _worst(classic["at 5%"])])
        papers.append([f"{name}, by `classic`", *_row(classic)])
    details = _details({family: study[DEFAULT] for family, study in studies.items()})
    summary = table([*header, "`classic`: worst at 5%"], ours)
    return Report(summary, "\n\n".join([table(header, papers), *details]))
