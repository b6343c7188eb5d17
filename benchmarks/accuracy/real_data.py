"""ABIDE and the mouse connectomes, from the folder that NETHASH_SAMPLE_DATA names."""

import csv
import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import nethash
from benchmarks.accuracy.simulation import MOTIFS, mean_and_error, percent, seeded
from benchmarks.pages import DOCS, table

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
    subjects, rows = _subjects("abide_ho"), []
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
        rows.append([f"`{method}`", *map(percent, *mean_and_error(outcomes))])
    groups = [[row for row in subjects if row["group"] == group] for group in ("autism", "control")]
    hashes, sites = (
        [[row[field] for row in group] for group in groups] for field in ("hash", "site")
    )
    pvalue = nethash.compare_cohorts(*hashes, strata=sites).pvalue
    return (
        table(["Method", *(f"Rejected: {name}" for name in (*MOTIFS, "overall")), "Warned"], rows)
        + f"\n\nAutism against control, by `subjects` within sites, gives p = {pvalue:.2f}."
    )


def mice_report():
    folder, image = _folder("mice_dti"), DOCS / "images" / "mice.png"
    options = ["--metadata", folder / "phenotype.csv", "--by", "group", "--matrix", "similarity"]
    command = [sys.executable, "-m", "nethash", "map", "--against", folder]
    subprocess.run(
        [*command, *options, "--subgroups", "4", "-o", image], check=True, capture_output=True
    )

    recipes = {"Streamline counts": None, "`log1p`": nethash.Recipe(transform="log1p")}
    columns, lines = [], []
    for name, recipe in recipes.items():
        mice, cohorts = _subjects("mice_dti", recipe), {}
        for mouse in sorted(mice, key=lambda mouse: mouse["group"]):
            cohorts.setdefault(mouse["group"], []).append(mouse["hash"])
        pairs = list(itertools.combinations(cohorts, 2))
        columns.append([nethash.compare_cohorts(cohorts[a], cohorts[b]).pvalue for a, b in pairs])
        mapped = nethash.similarity_map(mouse["hash"] for mouse in mice)
        lines.append(f"{np.count_nonzero(mapped.qvalues <= 0.05) // 2} ({name})")
    rows = [
        [" vs ".join(pair), *(f"{p:.2g}" for p in row)]
        for pair, *row in zip(pairs, *columns, strict=True)
    ]
    return "\n\n".join(
        [
            "![The map of 32 mice, with their genotypes along the top](images/mice.png)",
            f"Of the 496 pairs of single mice, those with q ≤ 0.05 number {' and '.join(lines)}. "
            "The p-values of the cohorts, by `subjects`:",
            table(["Genotypes", *recipes], rows),
        ]
    )
