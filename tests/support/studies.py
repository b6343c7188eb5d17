"""Sites with patients and controls, and a study to put to them."""

import nethash
from tests.support.subjects import subjects

COHORTS = {"group": "patient"}, {"group": "control"}


def hospital(number, patients=12, controls=12, shift=0.25):
    """Each number gives other people."""
    first = 100 * number
    ill = subjects(f"h{number}-", range(first, first + patients), shift, group="patient")
    well = subjects(f"h{number}-", range(first + 50, first + 50 + controls), group="control")
    return ill + well


def study_of(name="first", **options):
    cohorts = () if "outcome" in options else COHORTS
    cohorts = options.pop("cohorts", cohorts)
    return nethash.make_study(name, "To compare the groups.", *cohorts, **options).study


def summary_of(study, entries, site="north", **options):
    return nethash.summarize(study, entries, site=site, approve=True, **options)
