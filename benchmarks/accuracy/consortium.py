"""ABIDE as 20 hospitals that store nothing, and how often a study finds what is not there."""

import csv
import functools
import json
import operator
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import stats

import nethash
from benchmarks.accuracy.clinics import POOL, scans_of
from benchmarks.accuracy.simulation import (
    in_parallel,
    mean_and_error,
    percent,
    percent_range,
    seeded,
)
from benchmarks.accuracy.subjects import real_study
from benchmarks.pages import Report, table
from nethash.inference.subjects.findings import area_under_curve
from nethash.studies.site.record import own_scope
from nethash.studies.site.summarizing import first_summary
from nethash.support.words import counted
from tests.support.servers import ADMIN_KEY, Process
from tests.support.subjects import changed, features

DRAWS, GUESSES, SECRETS = 1000, 2000, 21
COVARIATES = ["age", "sex", "motion"]
COHORTS = {"group": "autism"}, {"group": "control"}


def _run(home, *arguments):
    environment = {name: v for name, v in os.environ.items() if not name.startswith("NETHASH_")}
    return subprocess.run(
        [sys.executable, "-m", "nethash", *map(str, arguments)],
        env=environment | {"NETHASH_HOME": str(home)},
        capture_output=True,
        text=True,
    )


def _output(home, *arguments):
    ran = _run(home, *arguments)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def _hospitals(folder):
    """Gives each site a folder of its own scans and its own table. Returns their options."""
    data, options = real_study("abide").folder, {}
    rows = list(csv.DictReader(data.with_suffix(".csv").read_text().splitlines()))
    for site in sorted({row["site"] for row in rows}):
        (scans := folder / site / "scans").mkdir(parents=True)
        own = [row for row in rows if row["site"] == site]
        for row in own:
            source = next(data.glob(f"{row['id']}_*"))
            (scans / source.name).write_bytes(source.read_bytes())
        lines = [",".join(own[0]), *(",".join(row.values()) for row in own)]
        (subjects := folder / site / "subjects.csv").write_text("\n".join(lines))
        atlas = data.parent / "systems" / "harvard_oxford_111.csv"
        options[site] = scans, "--metadata", subjects, "--systems", atlas
    return options


def _through_the_commands(folder):
    """The study's result, and every site's scores from the other sites' summaries."""
    server, hospitals = Process(folder / "server", "--database", folder / "db"), _hospitals(folder)
    try:
        admin, study = ("--url", server.url, "--key", ADMIN_KEY), ("abide", "autism")
        _output(folder, "collections", "create", "abide", *admin)
        for site in hospitals:
            _output(folder / site, "join", _output(folder, "invite", "abide", site, *admin))
        terms = ["--purpose", "To find autism.", "--a", "group=autism", "--b", "group=control"]
        terms += [word for name in COVARIATES for word in ("--covariate", name)]
        _output(folder, "studies", "create", *study, *terms, *admin)
        for site, own in hospitals.items():
            if (ran := _run(folder / site, "studies", "answer", *study, *own, "--yes")).returncode:
                assert "a summary needs" in ran.stderr, ran.stderr
                _output(folder / site, "studies", "decline", *study, "--reason", "Too few people.")
        scores = []
        for site, own in hospitals.items():
            ran = _run(folder / site, "studies", "score", *study, "--against", *own, "--json")
            assert ran.returncode == 0 or "20" in ran.stderr, ran.stderr
            scores += [json.loads(ran.stdout)] if ran.stdout else []
        assert server.admin.get_collection("abide").entries == 0
        shown = _output(folder, "studies", "show", *study, "--json", *admin)
        return nethash.StudyAnswer.model_validate_json(shown), scores
    finally:
        server.kill()


def _found(answer):
    """Counts the blocks that are weaker, those that are stronger, and the relative features."""
    tests = answer.features.values()
    changes = [t.absolute.difference for t in tests if t.absolute and t.absolute.qvalue < 0.05]
    weaker = sum(change < 0 for change in changes)
    relative = sum(test.qvalue < 0.05 for test in tests)
    return [f"{answer.absolute_pvalue:.2g}", weaker, len(changes) - weaker, relative]


def abide_report():
    with tempfile.TemporaryDirectory() as folder:
        result, scores = _through_the_commands(Path(folder))
    entries = real_study("abide").entries
    pooled = nethash.LocalCollection(entries).cohorts(*COHORTS, covariates=COVARIATES)
    effects = [
        [
            answer.features[name].difference / test.deviation
            for name, test in result.features.items()
        ]
        for answer in (pooled, result)
    ]
    singly = [nethash.combine_summaries(result.study, [own]) for own in result.summaries]
    alone = [answer.overall_pvalue for answer in singly]
    scored = [entry for answer in scores for entry in answer["entries"]]
    sides = (np.array([e["score"] for e in scored if e["cohort"] == c]) for c in result.cohorts)
    auc, (low, high) = area_under_curve(*sides, 0.95)
    proven = sum(not answer["summary"].startswith("In doubt") for answer in scores)
    rows = [
        ["Every record shared", 20, len(entries), *_found(pooled)],
        ["A study", result.answered, sum(result.people.values()), *_found(result)],
    ]
    header = ["", "Sites", "People", "Absolute p-value", "Weaker blocks, of 36", "Stronger blocks"]
    header.append(f"Relative features that differ, of {len(result.features)}")
    return Report(
        f"{table(header, rows)}\n\n"
        f"The other {len(result.sites_that_are('declined'))} sites have too few people. The "
        f"effects of the two analyses correlate {np.corrcoef(effects)[0, 1]:.2f}. Taken alone, "
        f"{sum(p < 0.05 for p in alone)} of the {result.answered} summaries would find a "
        f"difference. At the {len(scores)} sites that are large enough to score their "
        f"{len(scored)} people, the score reaches an AUC of {auc:.2f} ({low:.2f} to {high:.2f}). "
        f"Its headline is in doubt at {len(scores) - proven} of them.",
        result.summary + "".join(f"\n{note.code}: {note.message}" for note in result.warnings),
    )


def _summary(study, site, entries):
    """Without a site's record, which would refuse so many summaries of the same people."""
    return first_summary(own_scope(study, entries), study, site)


def _outcome(study, hospitals):
    summaries = []
    for number, entries in enumerate(hospitals):
        with suppress(nethash.DisclosureError):
            summaries.append(_summary(study, f"site-{number}", entries))
    result = nethash.combine_summaries(study, summaries)
    disagree = any(note.code == "sites-disagree" for note in result.warnings)
    if not summaries:
        return None
    return result.overall_pvalue <= 0.05, disagree, len(summaries)


def _by_site(entries):
    sites = real_study("abide").field("site")
    return [[entries[k] for k in np.flatnonzero(sites == site)] for site in np.unique(sites)]


FOLLOW_UPS = {
    "Motion under 0.5": {"filter": {"motion": {"lt": 0.5}}, "covariates": COVARIATES},
    "Motion under 0.2": {"filter": {"motion": {"lt": 0.2}}, "covariates": COVARIATES},
    "Males": {"filter": {"sex": "M"}, "covariates": ["age", "motion"]},
    "A covariate that two people at each site lack": {"covariates": ["age", "sex", "gappy"]},
}


def _with_a_gappy_covariate(entries, rng):
    """It is head motion again, so that the fit has as many columns as before."""
    lacking = rng.choice(len(entries), 2, replace=False)
    return [
        changed(entry, gappy=None if k in lacking else entry.metadata["motion"])
        for k, entry in enumerate(entries)
    ]


def _followed_up(seed):
    """Each follow-up's sites and p-value with no rule, by refusing, and by leaving people out."""
    rng = seeded("follow-ups")
    hospitals = [_with_a_gappy_covariate(own, rng) for own in _by_site(real_study("abide").entries)]
    os.environ["NETHASH_SECRET"] = seeded("secret", seed).bytes(32).hex()
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        for number, terms in enumerate([{"covariates": COVARIATES}, *FOLLOW_UPS.values()]):
            study, ways = (
                nethash.make_study(f"s{number}", "x", *COHORTS, **terms).study,
                [[], [], []],
            )
            for k, entries in enumerate(hospitals):
                with suppress(nethash.InputError):
                    ways[0].append(_summary(study, f"site-{k}", entries))
                for way, approve in ((1, lambda p: p.summary.left_out == (0, 0)), (2, True)):
                    place = {"site": f"site-{k}", "record": Path(folder, f"{way}-{k}")}
                    with suppress(nethash.InputError):
                        ways[way].append(
                            nethash.summarize(study, entries, approve=approve, **place)
                        )
            results = [nethash.combine_summaries(study, summaries) for summaries in ways]
            outcomes.append([(result.answered, result.pvalue or np.nan) for result in results])
    return outcomes[1:]


def follow_ups_report():
    """Who is left out depends on the sites' secrets, so it tries several."""
    outcomes, rows = np.array(list(in_parallel(_followed_up, range(SECRETS)))), []
    for name, own in zip(FOLLOW_UPS, outcomes.swapaxes(0, 1), strict=True):
        cells = [
            f"{counted(int(sites), 'site')}, p = {p:.1g}" if sites else "None"
            for sites, p in np.median(own, axis=0)
        ]
        rows.append([name, *cells, f"{np.count_nonzero(own[:, 2, 1] < 0.01)} of {SECRETS}"])
    header = ["Asked in this order", "With no rule", "Refusing", "Leaving out", "Under 0.01"]
    shown = operator.itemgetter(0, 1, 3)
    details = f"{table(header, rows)}\n\nLargest p-values: {outcomes[:, :, 2, 1].max(axis=0)}"
    return Report(table(shown(header), map(shown, rows)), details)


def abide_labels(rng, follow):
    abide = real_study("abide")
    chance = stats.rankdata(abide.field(follow)) / (len(abide.entries) + 1) if follow else 0.5
    groups = np.where(rng.random(len(abide.entries)) < chance, "autism", "control")
    entries = [changed(e, group=str(g)) for e, g in zip(abide.entries, groups, strict=True)]
    return _outcome(
        nethash.make_study("s", "x", *COHORTS, covariates=COVARIATES).study, _by_site(entries)
    )


def abide_trend(rng):
    abide = real_study("abide")
    scores = rng.lognormal(0, 0.7, len(abide.entries)) + np.log(abide.field("motion"))
    entries = [changed(e, score=s) for e, s in zip(abide.entries, scores.tolist(), strict=True)]
    study = nethash.make_study("s", "x", outcome="score", covariates=COVARIATES).study
    return _outcome(study, _by_site(entries))


def simulated(rng, sizes, spread, scans):
    """`spread` is the patients', against the controls'."""
    people, hospitals = iter(rng.permutation(POOL).tolist()), []
    for patients, controls in sizes:
        kinds = [(spread, COHORTS[0])] * patients + [(1.0, COHORTS[1])] * controls
        hospitals.append(
            [e for s, group in kinds for e in scans_of(next(people), scans, rng, s, **group)]
        )
    return _outcome(nethash.make_study("s", "x", *COHORTS).study, hospitals)


DESIGNS = {
    "ABIDE, labels at random": (abide_labels, None),
    "ABIDE, labels that follow head motion": (abide_labels, "motion"),
    "ABIDE, a trend in a skewed score that follows motion": (abide_trend,),
    "Simulated: 2 sites of 10 and 10": (simulated, [(10, 10)] * 2, 1.0, 1),
    "Simulated: 5 sites of 10 and 60, with twice the spread in patients": (
        *(simulated, [(10, 60)] * 5, 2.0, 1),
    ),
    "Simulated: sites of 20, 22 and 300 people, with 1 to 5 scans each": (
        *(simulated, [(10, 10), (12, 10), (100, 200)], 1.0, 0),
    ),
}


def _draws(task):
    name, part = task
    design, *options = DESIGNS[name]
    return [design(seeded("consortium", name, part, k), *options) for k in range(DRAWS // 2)]


def level_report():
    halves, rows = iter(in_parallel(_draws, [(n, k) for n in DESIGNS for k in range(2)])), []
    rates = []
    for name in DESIGNS:
        means, errors = mean_and_error([*filter(None, next(halves) + next(halves))])
        rows.append([name, f"{means[2]:.0f}", percent(means[0], errors[0]), percent(means[1])])
        rates.append(means[:2])
    false, disagree = map(percent_range, np.transpose(rates))
    return Report(
        f"In {len(DESIGNS)} designs, {false}% of studies give a false finding, and {disagree}% "
        "say that the sites disagree.",
        table(["Design", "Sites that answer", "False findings", "Said to disagree"], rows),
    )


@functools.cache
def _largest_site():
    """Its entries, their centred features on both scales, and the inverse of their covariance."""
    entries = max(_by_site(real_study("abide").entries), key=len)
    values = np.array([list(features(entry.hash).values()) for entry in entries])
    densities = np.array([entry.hash.density for entry in entries])
    blocks = [":" in name for name in features(entries[0].hash)]
    values = np.hstack([values, values[:, blocks] * (densities / densities.mean())[:, None]])
    values -= values.mean(axis=0)
    return entries, values, np.linalg.pinv(np.cov(values.T))


def _guessed(size):
    """The holder of a scan says "in" if the estimates lean half as far towards it as they would."""
    (entries, values, precision), rng, right = _largest_site(), seeded("guess", size), []
    study = nethash.make_study("s", "x", *COHORTS).study
    for _ in range(GUESSES // 2):
        order = rng.permutation(len(entries))
        drawn = [changed(entries[k], **COHORTS[n // size]) for n, k in enumerate(order[: 2 * size])]
        summary = _summary(study, "site", drawn)
        names = features(entries[0].hash)
        estimates = [summary.features[name].estimate for name in names]
        # The summary's unit is the mean density of those who were drawn.
        unit = np.mean([e.hash.density for e in drawn]) / np.mean([e.hash.density for e in entries])
        estimates += [
            summary.features[name].absolute.estimate * unit for name in names if ":" in name
        ]
        for held, is_in in ((values[order[0]], True), (values[order[-1]], False)):
            right.append(
                (held @ precision @ estimates > held @ precision @ held / size / 2) == is_in
            )
    return percent(*mean_and_error(right))


def guessing_report():
    sizes = 10, 20, 50
    rows = [["Right guesses, in per cent", *in_parallel(_guessed, sizes)]]
    return Report(table(["People in each cohort", *map(str, sizes)], rows))
