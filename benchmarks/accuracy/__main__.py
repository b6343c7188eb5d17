"""Prints every table, and writes their summaries into docs/accuracy.md and docs/privacy.md."""

import argparse
import os

from benchmarks import pages
from benchmarks.accuracy import (
    bootstrap,
    clinics,
    consortium,
    coverage,
    findings,
    graphs,
    level,
    limits,
    norms,
    peers,
    privacy,
    real_data,
    real_networks,
    retrieval,
    screens,
    subjects,
)

REAL_DATA = ("nearest", "norm", "adjusted", "clinics", "closed-count", "abide", "mice")
REAL_DATA += ("graphs", "study", "study-level", "guessing", "peers")
REAL_DATA += ("failed-scans", "limits", "findings", "stored-fields", "new-site", "real-networks")
ABOUT_PRIVACY = "attack", "noise", "closed-count", "guessing"
ONLY_PRINTED = "findings", "level", "power", "bootstrap", "norm-sites", "retrieval"
ONLY_PRINTED += "abide", "mice", "coverage"
PARTS = {
    "graphs": graphs.report,
    "nearest": subjects.nearest_report,
    "norm": subjects.norm_report,
    "norm-sites": norms.report,
    "adjusted": subjects.adjusted_report,
    "failed-scans": findings.failed_scans_report,
    "findings": findings.misleading_report,
    "stored-fields": findings.stored_fields_report,
    "new-site": findings.new_site_report,
    "clinics": clinics.level_report,
    "clinics-power": clinics.power_report,
    "study": consortium.abide_report,
    "study-level": consortium.level_report,
    "follow-ups": consortium.follow_ups_report,
    "guessing": consortium.guessing_report,
    "peers": peers.abide_report,
    "peer-screens": peers.screen_report,
    "real-networks": real_networks.report,
    "limits": limits.report,
    "coverage": coverage.report,
    "level": level.null_report,
    "power": level.power_report,
    "sampled": level.sampled_report,
    "bootstrap": bootstrap.report,
    "screens": screens.report,
    "retrieval": retrieval.report,
    "abide": real_data.abide_report,
    "mice": real_data.mice_report,
    "attack": privacy.attack_report,
    "noise": privacy.noise_report,
    "closed-count": subjects.closed_count_report,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    names = parser.parse_args().parts or PARTS
    if set(names) - PARTS.keys():
        parser.error("name known parts")
    for name in names:
        if name in REAL_DATA and not os.environ.get("NETHASH_SAMPLE_DATA"):
            print(f"{name}: left as it is, since NETHASH_SAMPLE_DATA is not set")
            continue
        report = PARTS[name]()
        sections = f"## {name}", report.summary, report.details
        print(*filter(None, sections), sep="\n\n", end="\n\n", flush=True)
        if name not in ONLY_PRINTED:
            page = "privacy.md" if name in ABOUT_PRIVACY else "accuracy.md"
            pages.fill(page, name, report.summary)


if __name__ == "__main__":
    main()
