"""What a site's own side refuses to release."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nethash
from nethash import DisclosureError, InputError
from tests.support.studies import COHORTS, hospital, study_of, summary_of
from tests.support.subjects import changed, profiled, subjects


@pytest.mark.parametrize(
    ("entries", "options", "complaint"),
    [
        (hospital(1, 9, 40), {}, "needs 10 in each"),
        (hospital(1, 0, 40), {}, "holds nobody here.*studies decline"),
        (hospital(1, 10, 9), {"outcome": "age"}, "needs 20"),
        (
            [changed(e, person=k // 2) for k, e in enumerate(hospital(1, 18, 30))],
            {},
            "needs 10 in each",
        ),
        (
            [changed(e, ward=f"w{k % 8}") for k, e in enumerate(hospital(1))],
            {"covariates": ["ward"]},
            "3 people for each",
        ),
    ],
    ids=["small cohort", "no cohort", "small trend", "nine scanned twice", "too many columns"],
)
def test_too_few_people_are_refused(entries, options, complaint):
    with pytest.raises(DisclosureError, match=complaint):
        summary_of(study_of(**options), entries)


def test_a_study_cannot_make_more_people_by_counting_scans():
    twice = [changed(e, person=k // 2) for k, e in enumerate(hospital(1, 18, 30))]
    with pytest.raises(DisclosureError, match="needs 10 in each"):
        summary_of(study_of(person="@entry"), twice)


def test_a_covariate_cannot_narrow_the_comparison_to_a_few():
    """Only the ward that holds both cohorts bears on the estimate."""
    wards = ["ill"] * 17 + ["both"] * 6 + ["well"] * 17
    entries = [changed(e, ward=ward) for e, ward in zip(hospital(1, 20, 20), wards, strict=True)]
    with pytest.raises(DisclosureError, match="3 and 3 people"):
        summary_of(study_of(covariates=["ward"]), entries)


def test_a_site_may_be_stricter_and_never_laxer():
    with pytest.raises(DisclosureError, match="needs 15 in each"):
        summary_of(study_of(), hospital(1), minimum_people=15)
    with pytest.raises(InputError, match="cannot be under 10"):
        summary_of(study_of(), hospital(1, 5, 5), minimum_people=5)


@settings(max_examples=12)
@given(added=st.integers(0, 14), is_patient=st.booleans())
def test_summaries_must_differ_by_none_or_by_ten(added, is_patient, tmp_path_factory):
    record = tmp_path_factory.mktemp("record")
    summary_of(study_of(), hospital(1), record=record)
    grown = hospital(1, 12 + added * is_patient, 12 + added * (not is_patient))
    if 0 < added < 10:
        with pytest.raises(DisclosureError, match=f"differs by only {added} p"):
            summary_of(study_of("second"), grown, record=record)
    else:
        assert sum(summary_of(study_of("second"), grown, record=record).people.values()) == len(
            grown
        )


def with_first(entries, **update):
    return [entries[0].model_copy(update=update), *entries[1:]]


OWN = hospital(1, 15, 15)


@pytest.mark.parametrize(
    "later",
    [
        [changed(OWN[0], group="control"), *OWN[1:]],
        [changed(OWN[0], age=99), *OWN[1:]],
        [changed(OWN[0], age=None), *OWN[1:]],
        with_first(OWN, hash=profiled(998)),
        [entry.model_copy(update={"name": f"new-{entry.name}"}) for entry in OWN[1:]],
    ],
    ids=["changed cohort", "changed value", "lost value", "new scan", "renamed, less one"],
)
def test_any_change_to_one_person_is_refused(later):
    study = study_of(covariates=["age"])
    first = summary_of(study, OWN)
    with pytest.raises(DisclosureError, match="differs by only 1 person"):
        summary_of(study, later)
    again = summary_of(study, OWN[::-1])
    assert again.features["A:B"].estimate == pytest.approx(first.features["A:B"].estimate)


def test_the_union_of_the_cohorts_is_compared_with_a_trend_too():
    summary_of(study_of(), OWN)
    with pytest.raises(DisclosureError, match="differs by only 2 people"):
        summary_of(study_of("ageing", outcome="age"), OWN + subjects("x", [1, 2], group="other"))


def test_a_summary_that_was_not_approved_is_not_remembered():
    shown = []
    with pytest.raises(DisclosureError, match="not approved"):
        nethash.summarize(study_of(), OWN, site="north", approve=shown.append)
    assert "no formal guarantee" in " ".join(shown[0].statement)
    assert summary_of(study_of(), OWN[1:]).people == {"a": 14, "b": 15}


def test_a_damaged_record_stops_every_summary(tmp_path):
    summary_of(study_of(), OWN, record=tmp_path)
    next(tmp_path.glob("summary-*")).write_text("{")
    with pytest.raises(InputError, match="Put it back from a backup"):
        summary_of(study_of("second"), OWN[1:], record=tmp_path)


def test_a_changed_study_is_refused():
    study = study_of()
    summary_of(study, OWN)
    with pytest.raises(DisclosureError, match="digest does not fit"):
        summary_of(study.model_copy(update={"covariates": ["age"]}), OWN)
    with pytest.raises(DisclosureError, match="has changed since"):
        summary_of(study_of(cohorts=COHORTS[::-1]), OWN)
