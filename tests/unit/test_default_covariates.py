"""What `cohorts`, `trend` and a new study allow for when a request names no covariates."""

import pytest

from nethash.questions.fitting.nuisance import age_and_sex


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
