"""A study that nobody could answer is refused when it is made, and no other is."""

import pytest

from nethash import InputError, LimitError
from tests.support.studies import study_of

FIELDS = {"group": {"type": "category", "levels": {"patient": ["ill"], "control": []}}}
TYPED = FIELDS | {"age": {"type": "number", "minimum": 0, "maximum": 120}, "day": {"type": "date"}}


def cohorts(a, b, **more):
    return {"cohorts": (a, b), **more}


@pytest.mark.parametrize(
    ("terms", "fault"),
    [
        (cohorts({"group": "patient"}, {"group": ["patient", "control"]}), "overlap"),
        (cohorts({"group": "patient"}, {"group": "patient", "sex": "F"}), "overlap"),
        (cohorts({"group": ["a", "b"]}, {"group": ["b", "c"]}), "overlap"),
        (cohorts({"group": "patient"}, {"group": {"ne": "control"}}), "overlap"),
        (cohorts({"age": {"gt": 30}}, {"age": {"lt": 40}}), "overlap"),
        (cohorts({"day": {"gte": "2020"}}, {"day": {"lt": "2021"}}), "overlap"),
        (cohorts({"group": "patient"}, {"group": "ill"}, fields=FIELDS), "overlap"),
        (cohorts({"group": "pateint"}, {"group": "control"}, fields=FIELDS), "no group can pass"),
        (cohorts({"age": {"gt": 50, "lt": 40}}, {"age": 20}), "no age can pass a cohort"),
        ({"filter": {"group": "patient"}}, "no group can pass a cohort"),
        ({"filter": {"sex": []}}, "no sex can pass its filter"),
        ({"filter": {"group": ["ill", "control", "sick"]}, "fields": FIELDS}, "'sick' is not one"),
        ({"filter": {"group": {"ne": "sick"}}, "fields": FIELDS}, "'sick' is not one of"),
        ({"filter": {"age": "old"}, "fields": TYPED}, "'old' is not a number"),
        ({"filter": {"age": {"gt": "old"}}, "fields": TYPED}, "'old' is not a number"),
        ({"filter": {"age": {"gt": 216}}, "fields": TYPED}, "more than the maximum"),
        ({"filter": {"day": {"gt": 2020}}, "fields": TYPED}, "is not a date"),
        ({"filter": {"day": {"gt": "1/2/2020"}}, "fields": TYPED}, "is not a date"),
        ({"covariates": ["group"]}, "cannot be allowed for"),
        ({"batch": "group"}, "cannot be allowed for"),
        ({"outcome": "group", "fields": FIELDS}, "not declared a number"),
        ({"outcome": "age", "filter": {"age": 40}}, "only one value"),
    ],
)
def test_what_can_never_be_answered_is_refused(terms, fault):
    with pytest.raises(InputError, match=f"No site could answer.*{fault}"):
        study_of(**terms)


@pytest.mark.parametrize(
    "terms",
    [
        cohorts({"age": {"gte": 40}}, {"age": {"lt": 40}}, covariates=["age"]),
        cohorts({"age": {"gte": 40.5}}, {"age": {"lte": 40.5}}),
        cohorts({"group": {"ne": "control"}}, {"group": {"ne": "patient"}}),
        cohorts({"group": "patient"}, {"healthy": True}),
        cohorts({"group": None}, {"group": {"ne": None}}),
        cohorts({"group": "ill"}, {"group": {"ne": "patient"}}, fields=FIELDS),
        cohorts({"day": {"gt": "2020-01-01"}}, {"day": {"lte": "2020-01-01"}}),
        cohorts({"x": {"gte": 1.7976931348623157e308}}, {"x": {"lt": 0}}),
        {"filter": {"age": {"gte": 18, "lt": 200}, "day": {"gte": "2020"}}, "fields": TYPED},
        {"filter": {"sex": "M"}, "covariates": ["sex"]},
    ],
)
def test_what_some_site_could_answer_is_accepted(terms):
    assert study_of(**terms).digest


def test_a_study_has_limits():
    assert study_of(filter={"id": [f"sub-{k:016}" for k in range(10_000)]}).digest
    with pytest.raises(LimitError, match="List fewer values"):
        study_of(filter={"id": "x" * 2**18})
    many = {
        f"f{k}": {"type": "category", "levels": [f"{n:040}" for n in range(30)]} for k in range(900)
    }
    with pytest.raises(LimitError, match="Declare fewer"):
        study_of(fields=FIELDS | many)
