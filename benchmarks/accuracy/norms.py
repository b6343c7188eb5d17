"""How often `norm` calls a scan unusual with default options, at sites unlike the others."""

import numpy as np

import nethash
from benchmarks.accuracy.clinics import ALLOWED, POOL, scans_of
from benchmarks.accuracy.simulation import mean_and_error, percent, seeded
from benchmarks.pages import Report, table, verdict

OTHERS, SCANS = 200, 900


def _unusual_share(rng, size, spread=1.0, effect=0.0):
    """Of one site's people. With an `effect`, they are all patients."""
    study = []
    for k, person in enumerate(rng.choice(POOL, size + OTHERS, replace=False).tolist()):
        known = {"age": rng.uniform(5, 80), "sex": str(rng.choice(["F", "M"]))}
        if k < size:
            group = "patient" if effect else "control"
            study += scans_of(person, 1, rng, spread, effect, site="own", group=group, **known)
        else:
            study += scans_of(person, 1, rng, site="other", group="control", **known)
    local = nethash.LocalCollection(study)
    return np.mean([local.norm(entry=k + 1).pvalue <= 0.05 for k in range(size)])


def _rate(size, scans=SCANS, **site):
    rng = seeded("norm", size, *site.values())
    return mean_and_error([_unusual_share(rng, size, **site) for _ in range(scans // size)])


def report():
    rates = {size: _rate(size, spread=2.0) for size in (5, 10, 30)}
    rows = [[f"{size} healthy people, twice the spread", percent(*rates[size])] for size in rates]
    ill = _rate(30, scans=300, effect=8.0)
    rows.append(["30 patients, one block 8 standard deviations stronger", percent(*ill)])
    return Report(
        table(["The site holds", "p ≤ 0.05"], rows),
        f"At most 8% at a site of 30 with twice the spread: {verdict(rates[30][0] <= ALLOWED)}.",
    )
