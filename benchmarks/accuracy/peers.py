"""Hospitals as peers: ABIDE's sites as twenty real services, and the rate of a merged screen."""

import tempfile
from pathlib import Path

import numpy as np

import nethash
from benchmarks.accuracy import screens
from benchmarks.accuracy.simulation import Model, in_parallel, percent, seeded
from benchmarks.accuracy.subjects import NEIGHBOURS, area_under_curve, real_study
from benchmarks.pages import Report, table, verdict
from tests.support.peers import connect, hospitals_in

LISTED, RUNS, NODES = 10, 100, (40, 70, 120)
# Each part's number of entries; the first is the asker's own.
CONSORTIA = {2: [150, 40, 8], 20: [60, *np.resize([5, 12, 30, 50, 170], 20)]}


def _ask_about(part):
    """Half of the people are asked about in each of two processes, with a consortium each."""
    abide = real_study("abide")
    sites, autism = abide.field("site").tolist(), abide.field("group") == "autism"
    pooled, rows, not_ours = nethash.LocalCollection(abide.entries), [], {"@site": {"ne": "local"}}
    with tempfile.TemporaryDirectory() as folder, hospitals_in(Path(folder)) as start:
        hospitals = {}
        for site in sorted(set(sites)):
            own = [entry for entry in abide.entries if entry.metadata["site"] == site]
            hospitals[site] = start(site, own, peer_requests_per_minute=10**6)
        connect(*hospitals.values(), show=["n"], questions=10**6)
        for k in range(part, len(sites), 2):
            others, options = {"site": {"ne": sites[k]}}, {"limit": NEIGHBOURS}
            best = pooled.nearest(entry=k + 1, batch="site", filter=others, **options).nearest
            options |= {"entry": abide.entries[k].name, "filter": not_ours, "peers": "all"}
            answer = hospitals[sites[k]].admin.nearest("c", **options)
            found = [result.metadata["n"] for result in answer.ranking]
            answered = sum(share.state == "answered" for share in answer.peers)
            shares = autism[[entry.id - 1 for entry in best]].mean(), autism[found].mean()
            rows.append([autism[k], *shares, best[0].id - 1 in found[:LISTED], answered])
    return rows


def abide_report():
    rows = np.concatenate(in_parallel(_ask_about, [0, 1]))
    autism, together, apart, is_listed, answered = rows.T
    areas = [area_under_curve(scores, autism == 1) for scores in (together, apart)]
    summary = (
        f"The {NEIGHBOURS} nearest from other sites predict autism with an AUC of {areas[1]}, and "
        f"{apart.mean():.0%} of them are autistic, against {autism.mean():.0%} of all. The pooled "
        f"search reaches {areas[0]}. Its best match is among the peers' first {LISTED} for "
        f"{is_listed.mean():.0%} of people."
    )
    met = float(areas[1].split()[0]) >= 0.56 and is_listed.mean() >= 0.88
    details = f"At least {answered.min():.0f} peers answered; listed {is_listed.mean():.3f}. "
    return Report(summary, details + f"An AUC of 0.56 and 88%: {verdict(met)}.")


def _merged_rates(name):
    """By consortium and by the share of entries that differ: the rate, and without the split."""
    graphon, rng = screens.graphon_named(name), seeded("merged screens", name)
    others = [screens.graphon_named(other) for other in screens.MODELS if other != name]
    same = [hash for nodes in NODES for hash in Model(graphon, nodes).hashes(700, rng)]
    different = [hash for other in others for hash in Model(other, 120).hashes(15, rng)]
    queries, rates = Model(graphon, screens.QUERY_NODES).hashes(RUNS, rng), []
    for sizes in CONSORTIA.values():
        for share in (0, 0.5):
            outcomes = []
            for run, query in enumerate(queries):
                if run % 10 == 0:
                    # Only every other hospital has any that differ.
                    counts = [int(size * share) * (k % 2) for k, size in enumerate(sizes)]
                    pool = iter(rng.permutation(len(same)))
                    parts = [
                        nethash.HashIndex(
                            [different[k] for k in rng.choice(len(different), count, replace=False)]
                            + [same[next(pool)] for _ in range(size - count)]
                        )
                        for size, count in zip(sizes, counts, strict=True)
                    ]
                qvalues = [
                    part.screen(query, fdr=screens.TARGET / len(sizes)).qvalues for part in parts
                ]
                is_null = np.concatenate(
                    [np.arange(s) >= c for s, c in zip(sizes, counts, strict=True)]
                )
                found = np.concatenate(qvalues) <= screens.TARGET / np.array([[len(sizes)], [1]])
                outcomes.append((found & is_null).sum(axis=1) / np.maximum(found.sum(axis=1), 1))
            rates.append(np.mean(outcomes, axis=0))
    return rates


def screen_report():
    rates = np.array(in_parallel(_merged_rates, screens.MODELS[::7]))
    worst = rates.max(axis=0).reshape(len(CONSORTIA), 2, 2)
    rows = [
        [f"{peers} peers", percent(null[0]), percent(mixed[0]), percent(null[1])]
        for peers, (null, mixed) in zip(CONSORTIA, worst, strict=True)
    ]
    header = [
        f"Worst of {len(rates)} models",
        "No entry differs",
        "Some do",
        "None does, and the rate is not split",
    ]
    met = worst[:, :, 0].max() <= screens.TARGET
    summary = (
        f"With {' or '.join(map(str, CONSORTIA))} peers, a merged screen's false discovery rate "
        f"is at most {percent(worst[:, :, 0].max())}%, where {screens.TARGET:.0%} is asked for."
    )
    return Report(
        summary, f"{table(header, rows)}\n\nAt most {screens.TARGET:.0%}: {verdict(met)}."
    )
