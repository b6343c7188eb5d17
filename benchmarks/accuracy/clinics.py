"""False findings and power on the groups that clinics have: small, uneven, and scanned again."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

import nethash
from benchmarks.accuracy.simulation import in_parallel, percent, seeded
from benchmarks.accuracy.subjects import real_study
from benchmarks.pages import Report, table
from tests.support.subjects import changed, features

DRAWS, ALLOWED = 500, 0.08
SYSTEMS, POOL, VISITS = np.repeat(list("ABCDEFG"), 6), 1500, 5
ATLAS = nethash.read_atlas(SYSTEMS.tolist())
A, B = {"group": "a"}, {"group": "b"}


def _symmetric(rng, size):
    noise = rng.normal(size=(size, size))
    return (noise + noise.T) / np.sqrt(2)


@functools.cache
def _hashed(person, visit, effect):
    """Two thirds of the variance is the person's. `effect` strengthens one block, in its s.d."""

    def part(rng):
        blocks = _symmetric(rng, 7).repeat(6, axis=0).repeat(6, axis=1)
        return 0.08 * blocks + 0.15 * _symmetric(rng, len(SYSTEMS)) + 0.05 * rng.normal()

    own = np.sqrt(2 / 3) * part(seeded("person", person))
    own += np.sqrt(1 / 3) * part(seeded("visit", person, visit))
    between = np.outer(SYSTEMS == "A", SYSTEMS == "B")
    logs = own + 0.5 * (SYSTEMS[:, None] == SYSTEMS) + 0.084 * effect * (between | between.T)
    return nethash.hash_network(np.exp(logs), systems=ATLAS)


@functools.cache
def _mean_features():
    scans = itertools.product(range(POOL), range(VISITS))
    return np.mean([list(features(_hashed(*scan, 0.0)).values()) for scan in scans], axis=0)


@functools.cache
def simulated(person, visit, spread, effect):
    """The spread acts on the features. On the edges, it would also move their means."""
    hash = _hashed(person, visit, effect)
    if spread == 1:
        return hash
    own = np.array(list(features(hash).values()))
    log_density, triangle, vshape, *blocks = (
        own + (spread - 1) * (own - _mean_features())
    ).tolist()
    motifs = {
        name: motif.model_copy(update={"scaled_moment": value + motif.jackknife_bias})
        for (name, motif), value in zip(hash.motifs.items(), (triangle, vshape), strict=True)
    }
    profile = hash.profile.model_copy(update={"blocks": tuple(blocks)})
    return hash.model_copy(
        update={"density": np.exp(log_density), "motifs": motifs, "profile": profile}
    )


def scans_of(person, scans, rng, spread=1.0, effect=0.0, **metadata):
    """`scans` of 0 stands for any number from 1 to 5."""
    return [
        nethash.Entry.model_construct(
            name=f"sub-{person}", metadata=metadata, hash=simulated(person, visit, spread, effect)
        )
        for visit in range(scans or rng.integers(1, VISITS + 1))
    ]


def _people(rng, count):
    return rng.choice(POOL, count, replace=False).tolist()


def _curve(age):
    """A bend that is no spline, over three standard deviations. It is rounded, to reuse hashes."""
    return round(8 * (np.exp(-age / 15) + ((age - 40) / 70) ** 2) * 2) / 2


def _outcome(answer):
    pvalue = getattr(answer, "overall_pvalue", answer.pvalue)
    return pvalue <= 0.05, answer.summary.startswith("In doubt")


def _rows(first, second):
    return {"n": first.tolist()}, {"n": second.tolist()}


@functools.cache
def _real(name):
    return nethash.LocalCollection(real_study(name).entries)


def simulated_cohorts(rng, sizes, spread, scans, method):
    people = _people(rng, sum(sizes))
    first = [e for p in people[: sizes[0]] for e in scans_of(p, scans, rng, spread, **A)]
    second = [e for p in people[sizes[0] :] for e in scans_of(p, scans, rng, **B)]
    return [_outcome(nethash.LocalCollection(first + second).cohorts(A, B, method=method))]


def curved_cohorts(rng, people, scans):
    """The older are likelier to be in the first cohort."""
    study = []
    for person in _people(rng, people):
        age = rng.uniform(5, 80)
        group = "ab"[int(rng.random() > 0.2 + 0.6 * (age - 5) / 75)]
        study += scans_of(person, scans, rng, effect=_curve(age), age=age, group=group)
    return [_outcome(nethash.LocalCollection(study).cohorts(A, B, covariates=["age"]))]


def abide_cohorts(rng, sizes, site, covariates, method):
    sites = real_study("abide").field("site")
    drawn = rng.permutation(np.flatnonzero((sites == site) | (site is None)))
    cohorts = _rows(drawn[: sizes[0]], drawn[sizes[0] : sum(sizes)])
    return [_outcome(_real("abide").cohorts(*cohorts, covariates=covariates, method=method))]


def abide_driven(rng, field, shape):
    """Labels that follow a covariate or the site, and nothing else."""
    values = real_study("abide").field(field)
    if field == "site":
        chance = np.where(np.unique(values, return_inverse=True)[1] % 2, 0.25, 0.75)
    elif shape == "rank":
        chance = stats.rankdata(values) / (len(values) + 1)
    else:
        chance = special.expit((values - np.median(values)) / values.std())
    first = rng.random(len(values)) < chance
    cohorts = _rows(np.flatnonzero(first), np.flatnonzero(~first))
    covariates = None if field == "site" else ["age", "sex", "motion"]
    return [_outcome(_real("abide").cohorts(*cohorts, covariates=covariates))]


def _hnu1_scans(rng):
    """Each person's scans, with the people and the scans in a random order."""
    people = real_study("hnu1").field("person")
    return [
        rng.permutation(np.flatnonzero(people == p)) for p in rng.permutation(np.unique(people))
    ]


def hnu1_cohorts(rng, first, scans, method):
    kept = [own[: scans or rng.integers(1, VISITS + 1)] for own in _hnu1_scans(rng)]
    cohorts = _rows(np.concatenate(kept[:first]), np.concatenate(kept[first:]))
    return [_outcome(_real("hnu1").cohorts(*cohorts, method=method))]


def hnu1_before_after(rng, people):
    pairs = np.array([own[:2] for own in _hnu1_scans(rng) if len(own) > 1][:people])
    return [_outcome(_real("hnu1").cohorts(*_rows(*pairs.T)))]


def simulated_norm(rng, reference, scans, own_site, spread, curved):
    """The subject is at a site of `own_site` reference people, which has the `spread`."""
    study = []
    for k, person in enumerate(_people(rng, reference + 1)):
        is_own, age = k <= own_site, rng.uniform(5, 80)
        study += scans_of(
            *(person, scans, rng, spread if is_own else 1.0, _curve(age) * curved),
            **{"age": age, "site": "own" if is_own else "other"},
        )
    local = nethash.LocalCollection(study)
    return [_outcome(local.norm(entry=1, batch="site", covariates=["age"] * curved))]


def simulated_outliers(rng, people, scans, spread):
    """A false finding is a scan of the smaller site that looks failed, or has p ≤ 0.05."""
    study = []
    for k, person in enumerate(_people(rng, people)):
        is_noisy = k < people / 4
        study += scans_of(person, scans, rng, spread if is_noisy else 1.0, site=is_noisy)
    answer = nethash.LocalCollection(study).outliers(batch="site", limit=len(study) // 10)
    found = sum(e.metadata["site"] and (e.looks_failed or e.pvalue <= 0.05) for e in answer.entries)
    share = found / sum(entry.metadata["site"] for entry in study)
    return [(share, answer.summary.startswith("In doubt"))]


def real_trend(rng, name, people, shape):
    """A made-up score: one for each person, which may be skewed or follow head motion."""
    study = real_study(name)
    owners = np.unique(
        study.field("person") if name == "hnu1" else study.field("n"), return_inverse=True
    )[1]
    scores = rng.exponential(size=owners.max() + 1)[owners] ** (2 if shape == "very skewed" else 1)
    if shape == "motion":
        scores = stats.rankdata(study.field("motion")) / len(owners) + rng.normal(
            0, 0.3, len(owners)
        )
    pool = np.unique(owners[np.isin(study.field("site"), ["NYU", "one"]) | (people > 172)])
    kept = np.flatnonzero(np.isin(owners, rng.choice(pool, people, replace=False))).tolist()
    local = nethash.LocalCollection(changed(study.entries[k], score=float(scores[k])) for k in kept)
    return [_outcome(local.trend("score", covariates=["motion"] * (name == "abide")))]


def real_norm(rng, name, site=None):
    study, options = real_study(name), {}
    chosen = np.ones(len(study.entries), bool)
    if name == "abide":
        options = {"reference": {"group": "control"}, "covariates": ["age", "sex"]}
        chosen = (study.field("group") == "control") & ((study.field("site") == site) | (not site))
    return [
        _outcome(_real(name).norm(entry=k + 1, **options)) for k in np.flatnonzero(chosen).tolist()
    ]


def hnu1_nearest(rng, limit):
    """A false finding is a tally that favours the subject's made-up label, by Fisher's test."""
    scans = _hnu1_scans(rng)
    group = {k: "ab"[number % 2] for number, own in enumerate(scans) for k in own.tolist()}
    local = nethash.LocalCollection(
        e.model_copy(update={"metadata": e.metadata | {"group": group[k]}})
        for k, e in enumerate(real_study("hnu1").entries)
    )
    answer = local.nearest(entry=int(scans[0][0]) + 1, by="group", limit=limit)
    counts = {tally.value: tally.count for tally in answer.make_up}
    chance = stats.hypergeom.sf(counts["a"] - 1, len(scans) - 1, 14, sum(counts.values()))
    return [(chance <= 0.05, answer.summary.startswith("In doubt"))]


@dataclass(frozen=True)
class Cell:
    family: str
    trial: Any
    settings: dict[str, Any]
    draws: int = DRAWS

    def __str__(self):
        return ", ".join(f"{name} {value}" for name, value in self.settings.items())


def _grid(family, trial, draws=DRAWS, **choices):
    return [
        Cell(family, trial, dict(zip(choices, values, strict=True)), draws)
        for values in itertools.product(*choices.values())
    ]


def _cells():
    both, given = [None, "subjects"], ["age", "sex", "motion"]
    sizes = [(5, 5), (5, 160), (10, 160), (20, 20), (40, 400)]
    at_nyu = [(5, 167), (10, 162), (12, 12), (20, 152), (86, 86)]
    sites = np.unique(real_study("abide").field("site")).tolist()
    abide = functools.partial(_grid, trial=abide_cohorts, method=[None])
    return [
        *abide(
            "`cohorts`, ABIDE: 5 to 86 of NYU's 172",
            sizes=at_nyu,
            site=["NYU"],
            covariates=[None],
        ),
        *abide(
            "`cohorts`, ABIDE: 5 to 400 against 400, from all sites",
            sizes=[(5, 400), (20, 400), (400, 400)],
            site=[None],
            covariates=[given],
        ),
        *_grid(
            "`cohorts`, ABIDE: labels that follow motion or age",
            abide_driven,
            field=["motion", "age"],
            shape=["rank", "logistic"],
        ),
        *_grid(
            "`cohorts`, ABIDE: labels that follow the site",
            abide_driven,
            field=["site"],
            shape=[None],
        ),
        *_grid(
            "`cohorts`, HNU1: 5 or 15 of 30 people, 1 to 10 scans each",
            hnu1_cohorts,
            first=[5, 15],
            scans=[1, 2, 0, 10],
            method=both,
        ),
        *_grid(
            "`cohorts`, HNU1: before against after, 5 to 30 people",
            hnu1_before_after,
            people=[5, 10, 30],
        ),
        *_grid(
            "`cohorts`, simulated: 5 to 400 people, half to twice the spread, 1 to 5 scans",
            simulated_cohorts,
            sizes=sizes,
            spread=[0.5, 1.0, 2.0],
            scans=[1, 0],
            method=[None],
        ),
        *_grid(
            "The same by `subjects`",
            simulated_cohorts,
            sizes=sizes[:3],
            spread=[0.5, 2.0],
            scans=[0],
            method=["subjects"],
        ),
        *_grid(
            "`cohorts`, simulated: age acts as a curve",
            curved_cohorts,
            people=[30, 100, 400],
            scans=[1, 0],
        ),
        *_grid(
            "`cohorts` of 3, which are always in doubt",
            simulated_cohorts,
            sizes=[(3, 3), (3, 160)],
            spread=[1.0, 2.0],
            scans=[1],
            method=[None],
        ),
        *abide(
            "`cohorts` of 3, which are always in doubt",
            sizes=[(3, 169)],
            site=["NYU"],
            covariates=[None],
        ),
        *_grid(
            "`trend`, ABIDE: 10 to 400 people, a skewed score or one that follows motion",
            real_trend,
            name=["abide"],
            people=[10, 30, 400],
            shape=["skewed", "very skewed", "motion"],
        ),
        *_grid(
            "`trend`, HNU1: 10 or 30 people with all their scans",
            real_trend,
            name=["hnu1"],
            people=[10, 30],
            shape=["skewed"],
        ),
        *_grid("`norm`, ABIDE's controls and HNU1", real_norm, 1, name=["abide", "hnu1"]),
        *_grid("`norm`, ABIDE's controls, site by site", real_norm, 1, name=["abide"], site=sites),
        *_grid(
            "`norm`, simulated: 25 to 400 people, 1 to 5 scans, a curve",
            simulated_norm,
            reference=[25, 100, 400],
            scans=[1, 4],
            own_site=[12],
            spread=[1.0],
            curved=[False, True],
        ),
        *_grid(
            "`norm`, simulated: a site with 1.25 or 2 times the spread",
            simulated_norm,
            reference=[200],
            scans=[1],
            own_site=[5, 10, 25, 60],
            spread=[1.25, 2.0],
            curved=[False],
        ),
        *_grid(
            "`outliers`, simulated: 1 to 5 scans",
            simulated_outliers,
            100,
            people=[40, 200],
            scans=[1, 0],
            spread=[1.0],
        ),
        *_grid(
            "`outliers`, simulated: a site with 1.25 or 2 times the spread",
            simulated_outliers,
            100,
            people=[40, 200],
            scans=[1],
            spread=[1.25, 2.0],
        ),
        *_grid("`nearest`, HNU1: the tally favours a made-up label", hnu1_nearest, limit=[10, 40]),
    ]


def _measure(cell):
    """The shares of false findings, of those stated with no doubt, and of headlines in doubt.

    Last comes the standard error of the second.
    """
    rng, outcomes = seeded(cell.family, str(cell)), []
    for _ in range(cell.draws):
        try:
            outcomes += cell.trial(rng, **cell.settings)
        except nethash.InputError:  # a few small draws are confounded with the site
            continue
    found, doubted = np.array(outcomes, float).T
    stated = found * (1 - doubted)
    return found.mean(), stated.mean(), doubted.mean(), stated.std() / np.sqrt(len(stated))


def level_report():
    cells = _cells()
    results = in_parallel(_measure, cells)
    families, details = {}, []
    for cell, (found, stated, doubted, error) in zip(cells, results, strict=True):
        is_over = stated > ALLOWED + 2 * error
        families.setdefault(cell.family, []).append((found, doubted))
        rates = percent(found), percent(stated, error), percent(doubted)
        details.append([cell.family, str(cell), *rates, "**over**" * int(is_over)])
    rows = []
    for family, measured in families.items():
        worst = (percent(rate, digits=0) for rate in np.max(measured, axis=0))
        rows.append([family, len(measured), *worst])
    return Report(
        table(["Design", "Settings", "False findings", "In doubt"], rows),
        table(["Design", "Setting", "False findings", "With no doubt", "In doubt", ""], details),
    )


def _by_hc3(study, covariates):
    """The overall p-value of release 0.2.0: lines, HC3 errors, and every scan a person."""
    values = np.array([list(features(entry.hash).values()) for entry in study])
    columns = [[1, *(e.metadata[c] for c in covariates), e.metadata["group"] == "a"] for e in study]
    design = np.array(columns, float)
    inverse = np.linalg.pinv(design)
    leverages = np.einsum("rk,kr->r", design, inverse)
    residuals = (values - design @ (inverse @ values)) / (1 - leverages)[:, None]
    statistics = inverse[-1] @ values / np.linalg.norm(inverse[-1][:, None] * residuals, axis=0)
    pvalues = 2 * stats.t.sf(np.abs(statistics), len(design) - design.shape[1])
    return stats.false_discovery_control(pvalues).min()


def _power(design):
    (m, n), scans, effect = design
    rng, rates = seeded("power", design), []
    for size in (0.0, effect):
        found = []
        for _ in range(DRAWS):
            study = []
            for k, person in enumerate(_people(rng, m + n)):
                metadata = {"group": "ab"[k >= m], "age": rng.uniform(5, 80)}
                study += scans_of(person, scans, rng, effect=size * (k < m), **metadata)
            answer = nethash.LocalCollection(study).cohorts(A, B, covariates=["age"])
            found.append([_by_hc3(study, ["age"]) <= 0.05, answer.overall_pvalue <= 0.05])
        rates.append(np.mean(found, axis=0))
    label = f"{m} against {n}{f', {scans} scans each' * (scans > 1)}"
    return [label, f"{effect:g}", *(percent(rate, digits=0) for rate in np.ravel(rates, "F"))]


def power_report():
    designs = [
        ((5, 160), 1, 2.0),
        ((10, 160), 1, 1.5),
        ((10, 10), 1, 2.0),
        ((20, 20), 1, 1.25),
        ((100, 100), 1, 0.5),
        ((20, 20), 4, 1.0),
    ]
    header = ["People", "Effect", "HC3: false", "HC3: power", "nethash: false", "nethash: power"]
    return Report(table(header, in_parallel(_power, designs)))
