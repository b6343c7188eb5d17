"""What `cohorts`, `trend` and a new study allow for when a request names no covariates."""

import numpy as np
import pytest

import nethash
from nethash import LocalCollection
from nethash.questions.fitting.nuisance import age_and_sex
from tests.support.networks import codes
from tests.support.studies import COHORTS, hospital, study_of, summary_of
from tests.support.subjects import changed, subjects

FIELDS = {
    "group": {"type": "category"},
    "age": {"type": "number"},
    "sex": {"type": "category"},
    "motion": {"type": "number"},
    "dose": {"type": "number", "nuisance": True},
    "iq": {"type": "number"},
}
USUAL = ["age", "sex", "dose", "motion"]


def with_fields(entries):
    rng = np.random.default_rng(0)
    return [changed(e, motion=rng.random(), dose=rng.random(), iq=rng.random()) for e in entries]


def aged(count):
    """Only age acts on the networks, and the patients tend to be older."""
    rng = np.random.default_rng(1)
    ages = rng.integers(20, 70, count).tolist()
    groups = ["patient" if age + rng.normal(0, 22) > 45 else "control" for age in ages]
    return [
        subjects("s", [k], age / 100, age=age, group=group, score=age + rng.normal(0, 12))[0]
        for k, (age, group) in enumerate(zip(ages, groups, strict=True))
    ]


def used(answer):
    return answer.methods.options.get("covariates", [])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (["group", "SEX", "AGE_AT_SCAN"], ["AGE_AT_SCAN", "SEX"]),
        (["age_months", "age", "gender", "sex"], ["age", "sex"]),
        (["PatientAge", "PatientSex"], ["PatientAge", "PatientSex"]),
        (["age_at_onset", "stage", "mother_age", "age_group", "sex_of_rater"], []),
    ],
)
def test_age_and_sex_are_known_by_their_names(fields, expected):
    assert age_and_sex(fields) == expected


def test_a_stored_age_fakes_no_finding():
    entries = aged(60)
    local, study = LocalCollection(entries), study_of(fields=FIELDS)
    combined = nethash.combine_summaries(study, [summary_of(study, entries)])
    for answer in (local.cohorts(*COHORTS), local.trend("score"), combined):
        assert answer.summary.startswith("No evidence")
        assert "This allows for age and sex." in answer.summary
    named = local.cohorts(*COHORTS, covariates=["age", "sex"])
    assert local.cohorts(*COHORTS).features == named.features
    for blind in (local.cohorts(*COHORTS, covariates=[]), local.trend("score", covariates=[])):
        assert blind.overall_pvalue < 0.01
        assert "age, which is not allowed for" in blind.summary


def test_motion_is_taken_and_other_numbers_are_not():
    entries = with_fields(hospital(1, 20, 20))
    assert used(LocalCollection(entries).cohorts(*COHORTS)) == ["age", "sex", "motion"]


def test_the_field_in_question_is_not_allowed_for():
    entries = hospital(1, 20, 20)
    local = LocalCollection(changed(e, age_months=12 * e.metadata["age"]) for e in entries)
    assert used(local.trend("age")) == used(local.trend("age_months")) == ["sex"]
    assert used(local.cohorts({"sex": "F"}, {"sex": "M"})) == ["age"]
    assert used(local.cohorts({"age": {"lt": 40}}, {"age": {"gte": 40}})) == ["sex"]
    narrowed = local.cohorts({"group": "patient", "age": {"lt": 50}}, {"group": "control"})
    assert used(narrowed) == ["age", "sex"]


@pytest.mark.parametrize(("lacking", "expected"), [(6, ["age", "sex"]), (7, ["sex"])])
def test_a_field_that_over_a_tenth_lack_is_checked_instead(lacking, expected):
    entries = [changed(e, age=None) if k < lacking else e for k, e in enumerate(aged(60))]
    answer = LocalCollection(entries).cohorts(*COHORTS)
    assert used(answer) == expected
    is_checked = {"covariate-skipped", "nuisance-differs"} <= codes(answer.warnings)
    assert is_checked == (expected == ["sex"])


def test_a_small_cohort_does_not_lose_most_of_its_people_to_a_default():
    entries = [changed(e, age=None) if k < 4 else e for k, e in enumerate(hospital(1, 5, 45))]
    answer = LocalCollection(entries).cohorts(*COHORTS)
    assert (used(answer), answer.a.people) == (["sex"], 5)


def test_few_people_keep_the_covariate_that_differs_most():
    entries = [changed(e, age=30 + k % 3) for k, e in enumerate(hospital(1, 3, 3))]
    motions = 0.9, 0.8, 0.5, 0.6, 0.2, 0.1
    local = LocalCollection(changed(e, motion=m) for e, m in zip(entries, motions, strict=True))
    assert used(local.cohorts(*COHORTS)) == ["motion"]
    assert used(LocalCollection(with_fields(hospital(1, 2, 2))).cohorts(*COHORTS)) == []
    assert len(used(local.trend("age"))) == 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda k, group: {"sex": "FM"[group == "patient"]},
        lambda k, group: {"motion": f"note {k}"},
        lambda k, group: {"motion": [k]},
        lambda k, group: {"age": None},
    ],
)
def test_a_default_that_cannot_be_fitted_is_skipped_and_named(spoil):
    entries = [changed(e, **spoil(k, e.metadata["group"])) for k, e in enumerate(aged(60))]
    answer = LocalCollection(entries).cohorts(*COHORTS)
    [note] = [note for note in answer.warnings if note.code == "covariate-skipped"]
    assert note.values["fields"] == [*spoil(0, "")]


def test_a_new_study_takes_its_covariates_from_the_declared_fields():
    assert study_of(fields=FIELDS).covariates == USUAL
    assert study_of(fields=FIELDS, outcome="age").covariates == USUAL[1:]
    assert "sex" not in study_of(fields=FIELDS, cohorts=({"sex": "F"}, {"sex": "M"})).covariates
    assert study_of(fields=FIELDS, covariates=[]).covariates == []
    assert "may_simplify" not in study_of(fields=FIELDS, covariates=["age"]).model_dump()


def test_a_site_skips_the_defaults_that_it_cannot_bear():
    sites = {
        "large": with_fields(hospital(1, 20, 20)),
        "lacking": [changed(entry, motion=None) for entry in with_fields(hospital(2, 20, 20))],
        "small": with_fields(hospital(3, 10, 10)),
    }
    study = study_of(fields=FIELDS)
    summaries = [summary_of(study, entries, site) for site, entries in sites.items()]
    assert [summary.skipped_covariates for summary in summaries] == [[], ["motion"], []]
    answer = nethash.combine_summaries(study, summaries)
    assert "allows for age, sex, dose, motion at some sites and" in answer.summary
    named = study_of(name="named", fields=FIELDS, covariates=USUAL)
    with pytest.raises(nethash.DisclosureError, match="columns"):
        summary_of(named, sites["small"], "small")


def test_a_stored_study_without_covariates_gets_none():
    stored = study_of(fields=FIELDS, covariates=[]).model_copy(update={"covariates": None})
    stored = stored.model_copy(update={"digest": stored.true_digest()})
    summary = summary_of(stored, entries := aged(60))
    blind = LocalCollection(entries).cohorts(*COHORTS, covariates=[])
    assert summary.features["A:B"].estimate == pytest.approx(blind.features["A:B"].difference)


def test_the_command_line_can_say_none(cli, tmp_path):
    nethash.write_hashes(tmp_path / "all", aged(60))
    command = (
        "cohorts",
        "--against",
        tmp_path / "all",
        "--a",
        "group=patient",
        "--b",
        "group=control",
    )
    assert cli(*command).out.startswith("No evidence")
    assert cli(*command, "--covariate", "none").out.startswith("In doubt")


def test_the_service_takes_the_defaults_unless_the_list_is_empty(service):
    service.admin.create_collection("c", fields=FIELDS | {"score": {"type": "number"}})
    north = service.join("north", "c", "records")
    north.add_entries("c", [changed(e, dose=k % 7, iq=k) for k, e in enumerate(aged(60))])
    assert north.get_collection("c").covariates == USUAL[:3]
    assert used(north.cohorts("c", *COHORTS)) == used(north.trend("c", "score")) == USUAL[:3]
    assert used(north.cohorts("c", *COHORTS, covariates=[])) == []
    first, again = (north.create_study("c", "s", "To compare.", *COHORTS).study for _ in range(2))
    assert (first.covariates, again.digest) == (USUAL, first.digest)
    assert north.preview_summary("c", "s", "north").summary.skipped_covariates == ["motion"]
    assert (
        north.create_study("c", "t", "To compare.", *COHORTS, covariates=[]).study.covariates == []
    )


def test_a_site_that_lacks_a_default_covariate_can_score_its_people():
    study = study_of(fields=FIELDS)
    result = nethash.combine_summaries(study, [summary_of(study, with_fields(hospital(1, 20, 20)))])
    assert nethash.score_subjects(result, hospital(2), site="south").auc > 0.5
