"""The questions about subjects, on the real cohorts of NETHASH_SAMPLE_DATA."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import nethash
from benchmarks.accuracy.simulation import percent, percent_range, seeded
from benchmarks.pages import Report, table
from nethash.entries.people import people_among
from nethash.questions.fitting.directions import space_for
from nethash.questions.local import LocalBackend, with_sites
from nethash.questions.nearest import NearestRequest
from nethash.support.words import feature_words
from tests.support.subjects import changed

NEIGHBOURS, FAILURES = 20, 100
LOG1P = nethash.Recipe(transform="log1p")


@dataclass
class Study:
    folder: Path
    atlas: nethash.Atlas
    entries: list

    def field(self, name):
        return np.array([entry.metadata[name] for entry in self.entries])

    def matrix(self, k):
        """In the atlas's order, with the regions that an edge list omits."""
        network = nethash.read_network(next(self.folder.glob(f"{self.entries[k].name}.*")))
        if network.labels is None:
            return np.array(network.matrix)
        rows = [self.atlas.labels["label"].index(str(label)) for label in network.labels]
        matrix = np.zeros((len(self.atlas.regions),) * 2)
        matrix[np.ix_(rows, rows)] = network.matrix.toarray()
        return np.maximum(matrix, matrix.T)


@functools.cache
def real_study(name):
    data = Path(os.environ["NETHASH_SAMPLE_DATA"])
    folder, systems, recipe, subjects = {
        "abide": ("cohorts/abide", "harvard_oxford_111", None, "cohorts/abide.csv"),
        "hnu1": ("cohorts/hnu1", "desikan_70", LOG1P, None),
        "mice": ("connectomes/mice_dti", "mouse_332", LOG1P, "connectomes/mice_dti/phenotype.csv"),
    }[name]
    atlas = nethash.read_atlas(data / f"cohorts/systems/{systems}.csv")
    found = nethash.gather_entries(
        data / folder, recipe=recipe, systems=atlas, metadata=subjects and data / subjects
    )
    entries = [
        entry.model_copy(
            update={
                "metadata": {
                    "site": "one",
                    **entry.metadata,
                    "n": k,
                    "person": entry.name.split("_")[0],
                }
            }
        )
        for k, entry in enumerate(found)
    ]
    return Study(data / folder, atlas, entries)


def _without_profile(entry):
    bare = entry.hash.model_dump(exclude={"profile"}) | {"format": "nethash/1"}
    return {"name": entry.name, "metadata": entry.metadata, "hash": bare}


def _raw_edges(study):
    """Each centred within its site, and scaled."""
    upper, sites = np.triu_indices(len(study.atlas.regions), 1), study.field("site")
    edges = np.array([study.matrix(k)[upper] for k in range(len(sites))])
    if study.entries[0].hash.recipe.transform:
        edges = np.log1p(edges)
    for site in set(sites):
        edges[sites == site] -= edges[sites == site].mean(axis=0)
    edges = edges[:, edges.any(axis=0)]
    return edges / edges.std(axis=0)


def _by_raw_edges(study, count, other_sites):
    edges, sites = _raw_edges(study), study.field("site")
    edges /= np.linalg.norm(edges, axis=1, keepdims=True)
    barred = sites[:, None] == sites if other_sites else np.eye(len(sites), dtype=bool)
    return np.argsort(np.where(barred, np.inf, -edges @ edges.T), axis=1)[:, :count]


def _neighbours(study, count, other_sites=False):
    """Each entry's nearest, as positions: by the query, without a profile, with it, by edges."""
    local, bare = (
        nethash.LocalCollection(study.entries),
        nethash.LocalCollection(map(_without_profile, study.entries)),
    )
    found = [[], [], []]
    for id, site in enumerate(study.field("site").tolist(), 1):
        options = {
            "entry": id,
            "limit": count,
            "filter": {"site": {"ne": site}} if other_sites else None,
        }
        lists = (
            local.query(alpha=1e-300, **options).matches,
            bare.nearest(batch="site", **options).nearest,
            local.nearest(batch="site", **options).nearest,
        )
        for kept, entries in zip(found, lists, strict=True):
            kept.append([entry.id - 1 for entry in entries])
    return [*map(np.array, found), _by_raw_edges(study, count, other_sites)]


def area_under_curve(scores, positive):
    """With Hanley and McNeil's standard error."""
    m, n = positive.sum(), (~positive).sum()
    area = stats.mannwhitneyu(scores[positive], scores[~positive]).statistic / (m * n)
    spread = (m - 1) * (area / (2 - area) - area**2) + (n - 1) * (
        2 * area**2 / (1 + area) - area**2
    )
    return f"{area:.2f} ± {np.sqrt((area * (1 - area) + spread) / (m * n)):.2f}"


def _ridge_scores(columns, positive, sites):
    """Each site's predictions from the others. The penalty is the number of columns, untuned."""
    products, scores = columns @ columns.T, np.empty(len(columns))
    for site in set(sites):
        own = sites == site
        penalised = products[np.ix_(~own, ~own)] + columns.shape[1] * np.eye((~own).sum())
        weights = np.linalg.solve(penalised, positive[~own] - positive[~own].mean())
        scores[own] = products[np.ix_(own, ~own)] @ weights
    return scores


def _yardsticks(abide, autism):
    ridge = _ridge_scores(_raw_edges(abide), autism, abide.field("site"))
    return (
        f"With each site left out in turn, ridge regression on every raw edge reaches an AUC of "
        f"{area_under_curve(ridge, autism)}. Head motion alone, with no network at all, reaches "
        f"{area_under_curve(abide.field('motion'), autism)}."
    )


def _patients_among_nearest(abide, sites, people, rng):
    """Every other person is called a patient, at random."""
    chosen = [rng.permutation(np.flatnonzero(abide.field("site") == s))[:people] for s in sites]
    local = nethash.LocalCollection(
        changed(abide.entries[k], group=("control", "patient")[number % 2])
        for number, k in enumerate(np.concatenate(chosen))
    )
    lists = [local.nearest(entry=k + 1, limit=10).nearest for k in range(len(local))]
    return np.mean([entry.metadata["group"] == "patient" for each in lists for entry in each])


def _made_up_patients(abide):
    rng, three = seeded("made-up patients"), ["NYU", "UM_1", "USM"]
    shares = [
        np.mean([_patients_among_nearest(abide, sites, people, rng) for _ in range(20)])
        for sites, people in ((["NYU"], 44), (["NYU"], 160), (three, 24), (three, 60))
    ]
    return (
        f"If a random half of 44 to 180 people are called patients, those make up "
        f"{percent_range(shares)}% of the nearest."
    )


def nearest_report():
    abide = real_study("abide")
    autism = abide.field("group") == "autism"
    rows = [
        [
            f"ABIDE, {len(autism)} people: AUC for autism of other sites' {NEIGHBOURS} nearest",
            *(
                area_under_curve(autism[near].mean(axis=1), autism)
                for near in _neighbours(abide, NEIGHBOURS, True)
            ),
        ]
    ]
    for name, field, title in (
        ("hnu1", "person", "HNU1, {} scans of 30 people: the nearest is the same person's"),
        ("mice", "group", "{} mice of 4 genotypes: the nearest has the same one"),
    ):
        labels = real_study(name).field(field)
        shares = (
            np.mean(labels[near[:, 0]] == labels) for near in _neighbours(real_study(name), 1)
        )
        rows.append([title.format(len(labels)), *(f"{share:.0%}" for share in shares)])
    header = ["", "`query`", "`nearest`, no profile", "`nearest`", "Every raw edge"]
    return Report(
        f"{table(header, rows)}\n\n{_yardsticks(abide, autism)} {_made_up_patients(abide)}"
    )


def _counts_among(entries, hidden, subjects):
    """How many `hidden` entries are as near to each subject as the last of the 100 nearest others:
    if they are open, if they are closed but their scanner's effect is known, and as they are."""
    local, scope = nethash.LocalCollection(entries), LocalBackend(with_sites(entries)).scope
    records, visible = scope.records, ~hidden
    people, names = (
        people_among(records, visible, None),
        records.features.names(visible.nonzero()[0]),
    )
    request = NearestRequest(entry=1)
    space, _, _ = space_for(scope, request, visible, people, names, is_across_peers=False)
    directions = space.directions(np.arange(len(entries)))
    for subject in subjects:
        ranked = local.nearest(entry=subject + 1, limit=None).nearest
        is_hidden = hidden[[entry.id - 1 for entry in ranked]]
        similarities = directions @ directions[subject]
        least = np.sort(similarities[visible])[-101]  # the first is the subject itself
        yield (
            is_hidden[: np.flatnonzero(~is_hidden)[99]].sum(),
            np.sum(similarities[hidden] >= least),
            space.at_least_as_similar(directions[subject], False, least, hidden.nonzero()[0]).sum(),
        )


def closed_count_report():
    study, rng = real_study("abide"), seeded("closed")
    sites, counts = study.field("site"), []
    for site in sorted(set(sites), key=lambda site: -np.sum(sites == site))[:4]:
        hidden = np.isin(study.field("n"), np.flatnonzero(sites == site)[::2])
        subjects = rng.choice(np.flatnonzero(sites != site), 100).tolist()
        counts += _counts_among(study.entries, hidden, subjects)
    open_counts, *others = np.transpose(counts)
    ranges = []
    for other in others:
        ratios = (other / np.maximum(open_counts, 1))[open_counts >= 3]
        ranges.append("{:.1f} to {:.1f}".format(*np.quantile(ratios, (0.05, 0.95))))
    return Report(
        f"With half of one of ABIDE's four largest sites hidden, its count before any noise is "
        f"{ranges[1]} times the open one, for nine subjects in ten. With its scanner's effect "
        f"removed, it would be {ranges[0]} times."
    )


def _spoilt(matrix, kind, systems, rng):
    if kind == "Noise":
        return np.corrcoef(rng.normal(size=(len(matrix), 150)))
    if kind == "Scaled by 0.05":
        return matrix * 0.05
    if kind == "One system dead":
        alive = systems != rng.choice(np.unique(systems))
        return matrix * np.outer(alive, alive)
    order = rng.permutation(len(matrix))
    return matrix[order][:, order]


def norm_report():
    study, rng = real_study("abide"), seeded("failures")
    local = nethash.LocalCollection(study.entries)
    answers = {
        label: [
            local.norm(entry=k + 1) for k in np.flatnonzero(study.field("group") == group).tolist()
        ]
        for group, label in (("control", "Controls"), ("autism", "Autistic subjects"))
    }
    for kind in ("Noise", "Scaled by 0.05", "One system dead", "Regions in a random order"):
        answers[kind] = []
        for k in rng.choice(len(local), FAILURES, replace=False):
            matrix = _spoilt(study.matrix(k), kind, np.array(study.atlas.regions), rng)
            hash = nethash.hash_network(matrix, systems=study.atlas)
            answers[kind].append(local.norm(hash, metadata=study.entries[k].metadata))
    groups = answers.values()
    rows = [
        ["Scans", *map(len, groups)],
        ["p ≤ 0.05", *(percent(np.mean([a.pvalue <= 0.05 for a in found])) for found in groups)],
        [
            "`looks_failed`",
            *(percent(np.mean([a.looks_failed for a in found])) for found in groups),
        ],
    ]
    return Report(table(["", *answers], rows))


def _findings(answer):
    absolute = {name: test.absolute for name, test in answer.features.items() if test.absolute}
    found = [test.difference for test in absolute.values() if test.qvalue < 0.05]
    weaker, leading = sum(d < 0 for d in found), min(absolute, key=lambda n: absolute[n].pvalue)
    relative = min(answer.features, key=lambda name: answer.features[name].pvalue)
    return (
        f"Given site, age, sex and motion, {answer.a.size} autistic subjects have weaker "
        f"connections than {answer.b.size} controls in {weaker} of {len(absolute)} blocks, and "
        f"stronger ones in {len(found) - weaker} (p = {answer.absolute_pvalue:.2g}). The clearest "
        f"is {feature_words(leading)}, with q = {absolute[leading].new_site.qvalue:.2g} at a new "
        f"site. {feature_words(relative)} leads the relative features (p = {answer.pvalue:.2g}), "
        f"but its absolute change has q = {absolute[relative].qvalue:.2g}."
    )


def adjusted_report():
    local, groups = (
        nethash.LocalCollection(real_study("abide").entries),
        ({"group": "autism"}, {"group": "control"}),
    )
    answer = local.cohorts(*groups, covariates=["age", "sex", "motion"])
    motifs = local.cohorts(*groups, strata="site")
    return Report(
        f"{_findings(answer)} By `subjects` within "
        f"sites, which tests the motifs alone, p = {motifs.pvalue:.2f}."
    )
