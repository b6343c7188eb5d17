"""What could mislead a reviewer: a relative change, a stored field, one site, failed scans."""

import functools
import re
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import stats

import nethash
from benchmarks.accuracy.simulation import in_parallel, percent, percent_range, seeded
from benchmarks.accuracy.subjects import real_study
from benchmarks.pages import Report, table, verdict
from nethash.support.words import feature_words
from tests.support.subjects import changed

RUNS, DRAWS, SITE_DRAWS, AMONG = 60, 300, 600, 95
COHORTS = {"group": "a"}, {"group": "b"}
UNTOUCHED = {"Subcortical", "Cerebellum"}


def _labelled(entries, in_a, without=()):
    kept = [{k: v for k, v in entry.metadata.items() if k not in without} for entry in entries]
    return [
        entry.model_copy(update={"metadata": metadata | {"group": "ba"[int(is_a)]}})
        for entry, metadata, is_a in zip(entries, kept, in_a, strict=True)
    ]


def _finds(answer):
    return answer.overall_pvalue < 0.05


def _rehashed(study, k, factors=1, **recipe):
    recipe = study.entries[k].hash.recipe.model_copy(update=recipe)
    hash = nethash.hash_network(study.matrix(k) * factors, recipe=recipe, systems=study.atlas)
    return study.entries[k].model_copy(update={"hash": hash})


@functools.cache
def _with_a_weaker_cortex():
    abide = real_study("abide")
    is_cortical = ~np.isin(abide.atlas.regions, list(UNTOUCHED))
    factors = 1 - 0.08 * np.outer(is_cortical, is_cortical)
    return [_rehashed(abide, k, factors) for k in range(len(abide.entries))]


def weakened(rng):
    """Whether it finds the change, and whether it calls an untouched block stronger outright."""
    entries = real_study("abide").entries
    in_a = rng.random(len(entries)) < 0.5
    mixed = np.where(in_a, _with_a_weaker_cortex(), entries)
    local = nethash.LocalCollection(_labelled(mixed, in_a))
    answer = local.cohorts(*COHORTS, covariates=["age", "sex", "motion"])
    untouched = [feature_words(name) for name in answer.features if UNTOUCHED & {*name.split(":")}]
    claims = [
        sentence
        for sentence in re.split(r"\. ", answer.summary)
        if re.search("higher|(are|is) stronger", sentence) and "relative" not in sentence
    ]
    return _finds(answer), any(name in claim for name in untouched for claim in claims)


def _weakened(half):
    name = "Only the cortical edges are 8% weaker"
    return [weakened(seeded("findings", name, k)) for k in range(half, RUNS, 2)]


def misleading_report():
    found, misled = np.concatenate(in_parallel(_weakened, [0, 1])).sum(axis=0)
    return Report(
        f"Of {RUNS} headlines, {found} find the change and {misled} mislead.",
        f"It never misleads: {verdict(not misled)}.",
    )


FOLLOWED = "age", "sex", "motion", "scanner"
# Each with the people in a cohort, and how many of the largest hospitals they come from.
GROUPS = {
    "10 each, from one hospital": (10, 1),
    "10 each, from 10 hospitals": (10, 10),
    "50 each, from one hospital": (50, 1),
    "400 each, from 10 hospitals": (400, 10),
}


@functools.cache
def _with_two_scanners():
    """Pairs of ABIDE's sites pose as hospitals with two scanners. The largest come first."""
    abide = real_study("abide")
    order = [site for site, _ in Counter(abide.field("site").tolist()).most_common()]
    places = [order.index(site) for site in abide.field("site")]
    entries = [
        changed(entry, site=place // 2, scanner=f"make {place % 2}")
        for entry, place in zip(abide.entries, places, strict=True)
    ]
    return replace(abide, entries=entries), nethash.LocalCollection(entries)


def _following(cell):
    """The share of findings. A label follows the field's rank, plus noise of the same spread."""
    (field, groups), (study, local) = cell, _with_two_scanners()
    (size, hospitals), rng, found = GROUPS[groups], seeded("stored fields", cell), []
    ranks = stats.zscore(stats.rankdata(np.unique(study.field(field), return_inverse=True)[1]))
    pool = np.flatnonzero(study.field("site") < hospitals)
    for _ in range(DRAWS):
        drawn = rng.choice(pool, 2 * size, replace=False)
        in_order = drawn[np.argsort(ranks[drawn] + rng.normal(size=2 * size))].tolist()
        found.append(_finds(local.cohorts({"n": in_order[size:]}, {"n": in_order[:size]})))
    return np.mean(found)


def stored_fields_report():
    cells = [(field, groups) for groups in GROUPS for field in FOLLOWED]
    rates = np.reshape(in_parallel(_following, cells), (len(GROUPS), -1))
    rows = [[groups, *map(percent, own)] for groups, own in zip(GROUPS, rates, strict=True)]
    header = ["Cohorts", *(f"Labels follow {field}" for field in FOLLOWED)]
    summary = f"In {rates.size} such settings, {percent_range(rates)}% give a false finding."
    target = f"At most 8%: {verdict(rates.max() <= 0.08)}."
    return Report(summary, f"{table(header, rows)}\n\n{_true_labels()} {target}")


def _true_labels():
    local = nethash.LocalCollection(real_study("abide").entries)
    answer = local.cohorts({"group": "autism"}, {"group": "control"})
    return f"With the true sites and diagnoses, `cohorts` gives p = {answer.overall_pvalue:.2g}."


SITES = {
    "3 sites of 40": [40] * 3,
    "3 sites of 1,000, 20 and 20": [1000, 20, 20],
    "6 sites of 20 to 200": [20, 20, 30, 40, 80, 200],
    "17 sites of 20 to 170": [*np.resize([20, 24, 30, 50], 16), 170],
}


def _over_sites(name):
    """Each site's true effect in one block varies about 0, and its people have their own spread."""
    pool, rng, outcomes = real_study("abide").entries, seeded("new site", name), []
    blocks = np.array([entry.hash.profile.blocks for entry in pool])
    centre, deviations = blocks.mean(axis=0), blocks.std(axis=0)
    for _ in range(SITE_DRAWS // len(SITES)):
        entries = []
        for site, size in enumerate(SITES[name]):
            drawn, in_a = rng.choice(len(pool), size), np.arange(size) % 2
            noise = rng.normal(size=(size, len(centre))) * rng.uniform(0.5, 2)
            values = centre + deviations * (noise + np.outer(in_a, rng.normal(0, 0.4, len(centre))))
            for k, row, is_a in zip(drawn.tolist(), values.tolist(), in_a.tolist(), strict=True):
                profile = pool[k].hash.profile.model_copy(update={"blocks": tuple(row)})
                own = {"name": f"e{len(entries)}", "metadata": {"site": site, "group": "ba"[is_a]}}
                own["hash"] = pool[k].hash.model_copy(update={"profile": profile})
                entries.append(pool[k].model_copy(update=own))
        answer = nethash.LocalCollection(entries).cohorts(*COHORTS, batch="site")
        tests = [test for name, test in answer.features.items() if ":" in name]
        outcomes += [(test.pvalue < 0.05, test.new_site.pvalue < 0.05) for test in tests]
    return np.mean(outcomes, axis=0)


def new_site_report():
    rates = in_parallel(_over_sites, SITES)
    rows = [[name, *map(percent, own)] for name, own in zip(SITES, rates, strict=True)]
    met = max(own[1] for own in rates) <= 0.07
    header = ["Design", "The test of these sites", "`new_site`"]
    of_these, of_a_new_one = map(percent_range, np.transpose(rates))
    summary = (
        f"In {len(rates)} designs of 3 to 17 sites, `new_site` rejects {of_a_new_one}% of blocks. "
        f"The test of the sites that took part rejects {of_these}%."
    )
    return Report(summary, f"{table(header, rows)}\n\nAt most 7%: {verdict(met)}.")


def _flagged(entries):
    answer = nethash.LocalCollection(entries).outliers(batch="site", limit=1)
    return {entry.name for entry in answer.entries if entry.looks_failed}


def _with_dead_systems(study, count, recipe, rng):
    """The share that is flagged, with each system dead in turn in `count` scans among the rest."""
    systems, shares = np.array(study.atlas.regions), []
    for system in sorted(filter(None, set(study.atlas.regions))):
        drawn, alive = rng.choice(len(study.entries), AMONG, replace=False), systems != system
        dead = [_rehashed(study, k, np.outer(alive, alive), **recipe) for k in drawn[:count]]
        flagged = _flagged(dead + [study.entries[k] for k in drawn[count:]])
        shares.append(np.mean([entry.name in flagged for entry in dead]))
    return np.mean(shares)


def _unlike_their_person(study):
    """Scans whose edges correlate under 0.5 with the same person's others. It needs no hash."""
    upper, people = np.triu_indices(len(study.atlas.regions), 1), study.field("person")
    agreement = np.corrcoef([np.log1p(study.matrix(k))[upper] for k in range(len(people))])
    np.fill_diagonal(agreement, np.nan)
    return {
        entry.name
        for entry, row, person in zip(study.entries, agreement, people, strict=True)
        if np.nanmedian(row[people == person]) < 0.5
    }


def _failed_in(task):
    name, recipe = task
    study, rng = real_study(name), seeded("dead systems", task)
    if recipe:
        entries = [_rehashed(study, k, **recipe) for k in range(len(study.entries))]
        study = replace(study, entries=entries)
    flagged, scans = _flagged(study.entries), len(study.entries)
    own = f"{len(flagged)} of {scans}"
    if name == "hnu1":
        broken = _unlike_their_person(study)
        own += f": {len(flagged & broken)} of the {len(broken)} broken ones"
        own += f", and {len(flagged - broken)} of the rest"
    dead = [_with_dead_systems(study, count, recipe, rng) for count in (3, 6, 20)]
    return own, dead, len(flagged) <= scans / 100 and min(dead) == 1


def failed_scans_report():
    tasks = [(name, recipe) for recipe in ({}, {"top": 0.1}) for name in ("abide", "hnu1")]
    rows, verdicts = [], []
    for (name, recipe), (own, dead, met) in zip(tasks, in_parallel(_failed_in, tasks), strict=True):
        label = name.upper() + (", with `top` at 10%" if recipe else "")
        rows.append([label, own, f"{min(dead):.0%}"])
        verdicts.append(f"{label}: {verdict(met)}.")
    header = ["", "Its own scans", f"3 to 20 dead among {AMONG}, at worst"]
    targets = "All the dead, and at most 1% of its own scans. "
    return Report(table(header, rows), targets + " ".join(verdicts))
