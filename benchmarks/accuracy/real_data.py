"""ABIDE and the mouse connectomes, from the folder that NETHASH_SAMPLE_DATA names."""

import csv
import itertools
import math
import os
from pathlib import Path

import numpy as np

import nethash
from benchmarks.accuracy.simulation import MOTIFS, mean_and_error, percent, seeded
from benchmarks.pages import Report, table

SPLITS = 4000


def _folder(name):
    return Path(os.environ["NETHASH_SAMPLE_DATA"], "connectomes", name)


def _subjects(name, recipe=None):
    rows = list(csv.DictReader((_folder(name) / "phenotype.csv").read_text().splitlines()))
    for row in rows:
        row["hash"] = nethash.hash_network(
            next(_folder(name).glob(f"{row['id']}_*")), recipe=recipe
        )
    return rows


def abide_report():
    subjects, cells = _subjects("abide_ho"), {}
    for method in ("subjects", "pooled"):
        rng, outcomes = seeded("halves"), []
        for _ in range(SPLITS):
            halves = (
                [subjects[k]["hash"] for k in half]
                for half in np.split(rng.permutation(len(subjects)), 2)
            )
            result = nethash.compare_cohorts(*halves, method=method)
            pvalues = [*(result.motifs[name].pvalue for name in MOTIFS), result.pvalue]
            warned = any(warning.code == "heterogeneous" for warning in result.warnings)
            outcomes.append([*(pvalue < 0.05 for pvalue in pvalues), warned])
        cells[method] = list(map(percent, *mean_and_error(outcomes)))
    groups = [[row for row in subjects if row["group"] == group] for group in ("autism", "control")]
    hashes, sites = (
        [[row[field] for row in group] for group in groups] for field in ("hash", "site")
    )
    pvalue = nethash.compare_cohorts(*hashes, strata=sites).pvalue
    *_, by_subjects, _ = cells["subjects"]
    *_, by_pooled, warned = cells["pooled"]
    summary = (
        f"Of {SPLITS:,} random splits of {len(subjects)} ABIDE subjects into halves, `subjects` "
        f"rejects {by_subjects}% at 5%. `pooled` rejects {by_pooled}%, and warns `heterogeneous` "
        f"in {warned}%."
    )
    header = ["Method", *(f"Rejected: {name}" for name in (*MOTIFS, "overall")), "Warned"]
    details = [
        table(header, [[f"`{method}`", *row] for method, row in cells.items()]),
        f"Autism against control, by `subjects` within sites, gives p = {pvalue:.2f}.",
    ]
    return Report(summary, "\n\n".join(details))


def mice_report():
    recipes = {"streamline counts": None, "`log1p`": nethash.Recipe(transform="log1p")}
    rows, sentences = [], []
    for name, recipe in recipes.items():
        mice, cohorts = _subjects("mice_dti", recipe), {}
        for mouse in sorted(mice, key=lambda mouse: mouse["group"]):
            cohorts.setdefault(mouse["group"], []).append(mouse["hash"])
        pairs = list(itertools.combinations(cohorts, 2))
        pvalues = [nethash.compare_cohorts(cohorts[a], cohorts[b]).pvalue for a, b in pairs]
        mapped = nethash.similarity_map(mouse["hash"] for mouse in mice)
        different = np.count_nonzero(mapped.qvalues <= 0.05) // 2
        rows.append([name, *(f"{pvalue:.2g}" for pvalue in pvalues)])
        sentences.append(
            f"With {name}, {different} of {math.comb(len(mice), 2)} pairs of mice have q ≤ 0.05, "
            f"and pairs of genotypes give p = {min(pvalues):.2g} to {max(pvalues):.2g}."
        )
    return Report(" ".join(sentences), table(["p, by `subjects`", *map(" vs ".join, pairs)], rows))
