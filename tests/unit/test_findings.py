"""Findings on two scales, over sites, with their participants and their forgotten fields."""

import numpy as np
import pytest
from scipy import stats

import nethash
from nethash import LocalCollection
from nethash.reports.page import to_html
from tests.support.studies import COHORTS, hospital, study_of, summary_of
from tests.support.subjects import SYSTEMS, changed, network, subjects

SITES = {f"site-{k}": hospital(k, 14, 14, shift=0.1 * k) for k in range(1, 5)}
POOLED = [changed(entry, site=site) for site, entries in SITES.items() for entry in entries]


def codes(answer):
    return {note.code for note in answer.warnings}


def as_study(sites, **terms):
    study = study_of(**terms)
    summaries = [summary_of(study, entries, site) for site, entries in sites.items()]
    return nethash.combine_summaries(study, summaries)


def weaker_outside_c(seed):
    touched = SYSTEMS != "C"
    matrix = network(seed) * (1 - 0.4 * np.outer(touched, touched))
    hash = nethash.hash_network(matrix, systems=SYSTEMS)
    return nethash.Entry(name=f"p{seed}", metadata={"group": "patient"}, hash=hash)


def test_an_absolute_difference_is_a_share_of_the_sites_usual_weight():
    entries = SITES["site-2"]
    densities = np.array([entry.hash.density for entry in entries])
    values = np.array([e.hash.profile.blocks[1] for e in entries]) * densities / densities.mean()
    pooled = LocalCollection(entries).cohorts(*COHORTS, covariates=[])
    for answer in (pooled, as_study({"north": entries})):
        absolute = answer.features["A:B"].absolute
        assert absolute.difference == pytest.approx(values[:14].mean() - values[14:].mean())
        assert answer.features["log_density"].absolute is None


def test_an_untouched_block_is_higher_only_relative_to_the_rest():
    entries = [*map(weaker_outside_c, range(30)), *subjects("c", range(30, 60), group="control")]
    for answer in (LocalCollection(entries).cohorts(*COHORTS), as_study({"north": entries})):
        untouched = answer.features["C:C"]
        assert untouched.difference > 0
        assert untouched.qvalue < 0.001
        assert untouched.absolute.qvalue > 0.05
        assert "are weaker" in answer.summary
        assert "only relative to the rest of the network" in answer.summary
        assert "stronger" not in answer.summary


def test_a_new_site_is_students_test_of_the_sites_estimates():
    alone = [as_study({site: own}).features["A:B"] for site, own in SITES.items()]
    estimates = np.array([test.difference for test in alone])
    weights = np.array([test.standard_error for test in alone]) ** -2
    q = weights @ (estimates - np.average(estimates, weights=weights)) ** 2
    for answer in (LocalCollection(POOLED).cohorts(*COHORTS, covariates=[]), as_study(SITES)):
        test = answer.features["A:B"]
        assert test.new_site.pvalue == pytest.approx(stats.ttest_1samp(estimates, 0).pvalue)
        assert test.i_squared == pytest.approx(1 - 3 / q)
    two = as_study({site: SITES[site] for site in ("site-1", "site-2")})
    assert two.features["A:B"].new_site is None


def test_each_site_is_left_out_in_turn():
    rest = {site: entries for site, entries in SITES.items() if site != "site-4"}
    kept = [entry for entry in POOLED if entry.metadata["site"] in rest]
    for whole, without in (
        (LocalCollection(POOLED).cohorts(*COHORTS), LocalCollection(kept).cohorts(*COHORTS)),
        (as_study(SITES), as_study(rest)),
    ):
        rows = {row.site: row for row in whole.without_each_site}
        assert rows.keys() == SITES.keys()
        assert np.log(rows["site-4"].pvalue) == pytest.approx(np.log(without.pvalue))
        assert rows["site-4"].absolute_pvalue == pytest.approx(without.absolute_pvalue)


def test_the_participants_show_who_was_dropped_for_a_missing_value():
    entries = [changed(e, age=None) if k < 14 else e for k, e in enumerate(hospital(1, 32, 20))]
    ages = [entry.metadata["age"] for entry in entries[14:32]]
    terms = {"covariates": ["age"], "describe": ["sex"]}
    answers = LocalCollection(entries).cohorts(*COHORTS, **terms), as_study({"n": entries}, **terms)
    for answer in answers:
        patients = answer.participants[0]
        assert (patients.site, patients.people) == (None, 18)
        assert patients.left_out == {"missing age": 14}
        assert patients.numbers["age"].mean == pytest.approx(np.mean(ages))
        assert patients.numbers["age"].deviation == pytest.approx(np.std(ages, ddof=1))
        assert patients.categories["sex"] == {"F": 12, "M": 6}


def test_a_studys_participants_equal_the_pooled_ones():
    pooled = LocalCollection(POOLED).cohorts(*COHORTS, describe=["age"]).participants
    combined = as_study(SITES, describe=["age"]).participants
    assert [(row.site, row.people) for row in combined] == [(r.site, r.people) for r in pooled]
    for ours, theirs in zip(combined, pooled, strict=True):
        assert ours.numbers["age"].deviation == pytest.approx(theirs.numbers["age"].deviation)


def test_a_summary_shows_no_few_people():
    entries = [
        changed(entry, hand="left" if k < 2 else "right", iq=100 + k if k % 20 < 4 else None)
        for k, entry in enumerate(hospital(1, 20, 20))
    ]
    entries += [changed(entry, age=None) for entry in subjects("x", [900], group="patient")]
    answer = as_study({"north": entries}, covariates=["age"], describe=["hand", "iq"])
    patients = answer.summaries[0].participants["a"]
    assert patients.categories["hand"] == {"right": (16, 19)}
    assert (patients.unlisted, patients.left_out) == ({"hand": (1, 4)}, {"missing age": (1, 4)})
    assert "iq" not in patients.numbers


@pytest.mark.parametrize("field", ["motion", "mean_fd", "MeanFD"])
def test_forgotten_motion_puts_the_headline_in_doubt(field):
    rng = np.random.default_rng(1)
    entries = [
        changed(entry, **{field: rng.random() + 0.6 * (entry.metadata["group"] == "patient")})
        for entry in hospital(1, 25, 25)
    ]
    local = LocalCollection(entries)
    for answer in (local.cohorts(*COHORTS, covariates=[]), as_study({"north": entries})):
        assert answer.summary.startswith(f"In doubt, because the cohorts differ in {field}")
    assert "nuisance-differs" not in codes(local.cohorts(*COHORTS, covariates=[field]))
    scored = [changed(e, score=e.metadata[field] + rng.normal(0, 0.1)) for e in entries]
    assert "nuisance-differs" in codes(LocalCollection(scored).trend("score", covariates=[]))


def test_motion_that_is_alike_in_both_cohorts_draws_no_warning():
    entries = [changed(e, motion=k % 25 / 50) for k, e in enumerate(hospital(1, 25, 25))]
    assert "nuisance-differs" not in codes(LocalCollection(entries).cohorts(*COHORTS))


def test_a_declared_nuisance_field_is_checked():
    entries = [changed(entry, dose=k) for k, entry in enumerate(hospital(1, 25, 25))]
    fields = {"dose": {"type": "number", "nuisance": True}, "group": {"type": "category"}}
    assert "nuisance-differs" not in codes(as_study({"north": entries}))
    assert "nuisance-differs" in codes(
        as_study({"north": entries}, name="second", fields=fields, covariates=[])
    )


def test_a_scanner_is_part_of_the_default_batch_within_each_site():
    entries = [
        changed(entry, site=site, scanner=scanner, group="patient" if k < ill else "control")
        for first, site in ((0, "north"), (100, "south"))
        for scanner, shift, ill, more in (("old", 0.0, 4, 0), ("new", 0.6, 16, 50))
        for k, entry in enumerate(subjects("s", range(first + more, first + more + 20), shift))
    ]
    local = LocalCollection(entries)
    assert local.cohorts(*COHORTS).features["A:B"].pvalue > 0.01
    assert local.cohorts(*COHORTS, batch="site").summary.endswith("site and scanner.")
    assert local.cohorts(*COHORTS, batch="site", scanners=[]).summary.startswith("In doubt")


def test_a_covariate_that_is_constant_at_one_site_names_it():
    sites = SITES | {"site-2": [changed(entry, age=30) for entry in SITES["site-2"]]}
    pooled = [changed(entry, site=site) for site, entries in sites.items() for entry in entries]
    terms = {"covariates": ["age"]}
    for answer in (LocalCollection(pooled).cohorts(*COHORTS, **terms), as_study(sites, **terms)):
        [note] = [note for note in answer.warnings if note.code == "covariate-constant"]
        assert note.values == {"field": "age", "sites": ["site-2"]}


def in_first_format(summary):
    later = dict.fromkeys(["left_out", "participants", "imbalances"], True)
    fields = summary.model_dump(exclude=later | {"features": {"__all__": {"absolute"}}})
    return nethash.SiteSummary(**fields | {"format": "nethash-summary/1"})


def test_summaries_of_the_first_format_combine_and_are_named():
    whole = as_study(SITES)
    older = [in_first_format(whole.summaries[0]), *whole.summaries[1:]]
    mixed = nethash.combine_summaries(whole.study, older)
    assert mixed.pvalue == pytest.approx(whole.pvalue)
    [note] = [note for note in mixed.warnings if note.code == "older-summaries"]
    assert "site-1" in note.message


def test_a_table_says_its_scale_and_can_show_the_other(tmp_path):
    answer = LocalCollection(POOLED).cohorts(*COHORTS)
    for shown, scale in ((answer, "absolute"), (answer.relative(), "relative")):
        assert f">{scale}</td>" in to_html(shown)
        nethash.write_report(tmp_path / "report.html", shown)
        page = (tmp_path / "report.html").read_text()
        assert (f"Connections are {scale}" in page, "Who was compared" in page) == (True, True)


@pytest.mark.parametrize("ask", ["cohorts", "study"])
def test_a_finding_must_pass_the_rule_over_both_scales(ask):
    entries = hospital(7, 14, 14, shift=0)

    def at(alpha):
        if ask == "study":
            return as_study({"north": entries}, name=f"at-{alpha:.6f}", level=1 - alpha)
        return LocalCollection(entries).cohorts(*COHORTS, level=1 - alpha)

    least, other = sorted([at(0.05).pvalue, at(0.05).absolute_pvalue])
    assert at(0.05).overall_pvalue == pytest.approx(min(2 * least, other))
    assert at((least + min(other, 2 * least)) / 2).summary.startswith("No evidence")
    assert at(1.01 * min(other, 2 * least)).summary.startswith("The cohorts")


def test_a_table_names_each_columns_scale_and_begins_with_the_screens():
    for answer in (LocalCollection(POOLED).cohorts(*COHORTS), as_study(SITES)):
        frame = answer.to_frame().set_index("feature")
        assert frame.columns[0] == "absolute.difference"
        assert answer.relative().to_frame().columns[1] == "relative.difference"
        assert not {"difference", "pvalue", "qvalue", "low", "high"} & set(frame)
        for name, test in answer.features.items():
            assert frame.loc[name, "relative.difference"] == test.difference
            assert frame.loc[name, "absolute.difference"] == (test.absolute or test).difference
        assert set(frame.overall_pvalue) == {answer.overall_pvalue}
