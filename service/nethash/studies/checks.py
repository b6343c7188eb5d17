"""A study's terms and a summary: what they must satisfy, and what they say in words."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import orjson
from pydantic import Field

from nethash.entries.metadata import MetadataTable, cohort_names, filter_words
from nethash.hashing.model import block_names
from nethash.inference.subjects.adjusted import MOST_SCANS_PER_PERSON
from nethash.inference.subjects.features import LOG_DENSITY
from nethash.messages.fields import DeclaredField, MisfitError, shown
from nethash.messages.filters import EACH_ENTRY, Condition, named_values
from nethash.messages.participants import OUTLYING, UNMATCHED, group_words, missing
from nethash.messages.studies import Concern, NewStudy, SiteSummary, Study, StudyTerms
from nethash.networks.systems.atlas import MOST_SYSTEMS, SystemName
from nethash.questions.fitting.nuisance import usual_covariates
from nethash.support.arrays import Mask
from nethash.support.errors import DisclosureError, InputError, LimitError
from nethash.support.models import InputModel, validated
from nethash.support.words import counted, listed

CONCERNS: dict[Concern, str] = {
    "outliers": "a few outlying networks dominate",
    "unequal-sizes": "the networks that are compared differ in size",
    "little-overlap": "the cohorts barely overlap in a covariate",
    "nearly-confounded": "batch and covariates nearly explain what is tested",
    "covariate-suspect": "some values of a covariate or the outcome look mistaken",
    "site-looks-shuffled": "the regions of a scanner's networks look shuffled",
    "most-left-out": "most networks were left out",
}


def names_of_cohorts(study: Study) -> tuple[str, str]:
    return cohort_names(study.a or {}, study.b or {})


def names_by_side(study: Study) -> dict[str, str]:
    if study.outcome:
        return {"all": "all"}
    return dict(zip("ab", names_of_cohorts(study), strict=True))


def question_words(study: Study) -> str:
    """Says every term that decides who is covered, and how."""
    if study.outcome:
        question = f"How do the networks change with {study.outcome}"
    else:
        first, second = (filter_words(side or {}) for side in (study.a, study.b))
        question = f"Where do people with {first} differ from those with {second}"
    applies = {
        f"among those with {filter_words(study.filter or {})}": study.filter,
        f"given {', '.join(study.covariates or ())}": study.covariates,
        "as far as a site's people allow": study.may_simplify,
        f"within each {study.batch}": study.batch,
        "taking unlinked scans for different people": study.person == EACH_ENTRY,
        f"telling people apart by {study.person}": study.person not in (None, EACH_ENTRY),
        "without outlying networks": study.drop_outliers,
    }
    return ", ".join([question, *(clause for clause in applies if applies[clause])]) + "?"


def people_words(study: Study, people: Mapping[Any, int]) -> str:
    if study.outcome:
        return counted(people["all"], "person", "people")
    first, second = names_of_cohorts(study)
    return f"{first} ({people['a']:,}) and {second} ({people['b']:,})"


def statement(study: Study, summary: SiteSummary) -> list[str]:
    """Accounts for every part of a new summary but the features' numbers, which follow it."""
    low, high = summary.left_out or (0, 0)
    left_out = f"{low} to {high} people were" if high else "nobody was"
    parts = [
        "the site's name, the study's digest and the recipe",
        f"the number of people: {people_words(study, summary.people)}",
        f"that {left_out} left out to keep it apart from earlier summaries",
        f"the design's information, {summary.information:.4g}, and its degrees of freedom, "
        f"{summary.freedom:.4g}",
        *(f"that {name} did not vary" for name in summary.constant_covariates),
        *(f"that {name} was not allowed for" for name in summary.skipped_covariates),
        *(f"that {CONCERNS[code]}" for code in summary.concerns),
        f"and three numbers for each of the {len(summary.features)} features below",
    ]
    if any(feature.absolute for feature in summary.features.values()):
        parts[-1] += ", and three more for each block's absolute weight"
    asker = f", from {study.asked_by}," if study.asked_by else ""
    sentences = [
        f"The study {study.name}{asker} asks: {question_words(study)}",
        f"Its purpose: {study.purpose}",
        f"This will leave {summary.site}: {'; '.join(parts)}.",
    ]
    for side, group in summary.groups().items():
        fields = ". ".join(f"{f}: {words}" for f, words in group_words(group, digits=6).items())
        sentences.append(f"So will this description of {names_by_side(study)[side]}. {fields}.")
    if summary.imbalances:
        scores = ", ".join(f"{field} {own.score:+.3g}" for field, own in summary.imbalances.items())
        sentences.append(
            f"So will a score of how far each of these goes with what is tested: {scores}."
        )
    readers = f"Every member of {study.collection} and the service's operator"
    return [
        *sentences,
        f"{readers if study.collection else 'Whoever gets the file'} can read it. That is all. It "
        "holds no name, value or hash of any patient. But it carries no formal guarantee: someone "
        "who holds a patient's scan can guess, better than by chance, whether it was included.",
    ]


FEWEST_PEOPLE = 10
"""In a cohort, and between any two summaries. A trend needs twice as many."""
LEAST_FREEDOM = 5
MOST_QUESTION_BYTES, MOST_STUDY_BYTES = 2**18, 2**20
_START_OF_DATE = re.compile(r"[0-9]{4}(-[0-9]{2}){0,2}")
_ANY_OTHER_TEXT = "\U0010ffff"


def require_intact(study: Study) -> None:
    if study.true_digest() != study.digest:
        raise DisclosureError(
            f"The study {study.name} was changed after it was made: its digest does not fit its "
            "terms. Get it again, and tell whoever asked."
        )


def as_range(people: int) -> tuple[int, int]:
    """0, 1 to 9, 10 to 19 and so on. An exact number would tell how few a filter ruled out."""
    tens = people - people % FEWEST_PEOPLE
    return (max(tens, 1), tens + FEWEST_PEOPLE - 1) if people else (0, 0)


class _Passing(NamedTuple):
    """Which of one field's telling values pass the study's filter, and each cohort too."""

    selected: Mask
    a: Mask
    b: Mask
    is_usually_shared: bool


def check_size(new: NewStudy) -> None:
    size = len(new.model_dump_json(include={*NewStudy.model_fields}).encode())
    if size > MOST_QUESTION_BYTES:
        raise LimitError(
            f"The study's question takes {size:,} bytes; the limit is {MOST_QUESTION_BYTES:,}. "
            "List fewer values in its filters, or give a range."
        )


def finished(terms: StudyTerms) -> Study:
    """Checks a new study and seals it, with the default covariates if it names none."""
    check_size(terms)
    if (size := len(terms.model_dump_json().encode())) > MOST_STUDY_BYTES:
        raise LimitError(
            f"With the declared fields, the study takes {size:,} bytes; the limit is "
            f"{MOST_STUDY_BYTES:,}. Declare fewer fields or levels."
        )
    if fault := _fault(terms):
        raise InputError(f"No site could answer this study: {fault}.", reason="never-answerable")
    a, b, fields = terms.a or {}, terms.b or {}, terms.fields or {}
    in_question = [f for f in {*a, *b} if a.get(f) != b.get(f)] + [terms.outcome or ""]
    usual = usual_covariates(fields.keys() - {terms.batch}, fields, in_question)
    if terms.covariates is None and usual:
        terms = terms.model_copy(update={"covariates": usual, "may_simplify": True})
    return terms.sealed()


def _fault(study: StudyTerms) -> str | None:
    fields = {field: _passing(study, field) for field in study.filtered_fields}
    for field, passing in fields.items():
        if not (passing.a.any() and passing.b.any()):
            who = "a cohort" if passing.selected.any() else "its filter"
            return f"no {field} can pass {who}. Check the values against each other and the fields"
    for each in (study.filter, study.a, study.b):
        for field, wanted in (each or {}).items():
            if (declared := (study.fields or {}).get(field)) and (why := _misfit(declared, wanted)):
                return f"in a filter on {field}, {why}. Correct it"
    return _trend_fault(study) if study.outcome else _cohort_fault(study, fields)


def _misfit(declared: DeclaredField, wanted: Any) -> str | None:
    """One misspelt value in a list, or after `ne`, would choose other people than were meant."""
    for value in named_values(wanted):
        try:
            declared.fit(value)
        except MisfitError as misfit:
            return f"{shown(value)} {misfit}"
    if not isinstance(wanted, Condition):
        return None
    lower = [end for end in (wanted.gt, wanted.gte) if end is not None]
    upper = [end for end in (wanted.lt, wanted.lte) if end is not None]
    for end in lower + upper:
        if declared.type == "date" and not (isinstance(end, str) and _START_OF_DATE.fullmatch(end)):
            return f"{shown(end)} is not a date like 2020-01-27, written as text"
        if declared.type == "number" and isinstance(end, str):
            return f"{shown(end)} is not a number"
    if declared.maximum is not None and any(float(end) > declared.maximum for end in lower):
        return f"it asks for more than the maximum of {declared.maximum:g}"
    if declared.minimum is not None and any(float(end) < declared.minimum for end in upper):
        return f"it asks for less than the minimum of {declared.minimum:g}"
    return None


def _trend_fault(study: StudyTerms) -> str | None:
    outcome = str(study.outcome)
    declared = (study.fields or {}).get(outcome)
    is_typed = outcome in (study.covariate_types or {})
    if declared and declared.type not in ("number", "date") and not is_typed:
        return f"{outcome} is not declared a number. To compare its groups, give a and b"
    if _has_one_value(study.filter, outcome):
        return f"its filter lets {outcome} have only one value. Widen the filter"
    return None


def _cohort_fault(study: StudyTerms, fields: dict[str, _Passing]) -> str | None:
    a, b, each = study.a or {}, study.b or {}, fields.values()
    is_nested = all((p.a <= p.b).all() for p in each) or all((p.b <= p.a).all() for p in each)
    if is_nested or (a.keys() == b.keys() and all(p.is_usually_shared for p in each)):
        return "its cohorts overlap by definition. Choose filters that nobody can pass both of"
    for field, passing in fields.items():
        tells_them_apart = not (passing.a & passing.b).any()
        is_all_they_say = _has_one_value(a, field) and _has_one_value(b, field)
        is_allowed_for = field == study.batch or (field in study.fit_fields and is_all_they_say)
        if tells_them_apart and is_allowed_for:
            return f"{field} tells the cohorts apart, so it cannot be allowed for. Leave it out"
    return None


def _has_one_value(filter: dict[str, Any] | None, field: str) -> bool:
    if not filter or field not in filter or isinstance(filter[field], Condition):
        return False
    return len(set(named_values(filter[field]))) == 1


def _passing(study: StudyTerms, field: str) -> _Passing:
    filters = [
        {field: f[field]} if f and field in f else {} for f in (study.filter, study.a, study.b)
    ]
    declared = (study.fields or {}).get(field)
    if declared and declared.levels:
        fields, usual, rare = {field: declared}, [*declared.levels], list[Any]()
    else:
        fields, (usual, rare) = {}, _telling_values([each[field] for each in filters if each])
    values = [*usual, *rare, None]
    table = MetadataTable(orjson.dumps({field: value}).decode() for value in values)
    selected, a, b = (table.declaring(fields).matching(each, len(values)) for each in filters)
    is_usually_shared = bool((selected & a & b)[: len(usual)].any())
    return _Passing(selected, selected & a, selected & b, is_usually_shared)


def _telling_values(wanted: list[Any]) -> tuple[list[Any], list[Any]]:
    """Those that are named or lie between ends, and then those that perhaps nobody has."""
    named = [value for each in wanted for value in named_values(each) if value is not None]
    ranges = [each for each in wanted if isinstance(each, Condition)]
    ends = [end for c in ranges for end in (c.gt, c.gte, c.lt, c.lte) if end is not None]
    numbers = [end for end in ends if not isinstance(end, str)]
    beside = [math.nextafter(end, side) for end in numbers for side in (-math.inf, math.inf)]
    after = [f"{end} " for end in ends if isinstance(end, str)]
    return [*named, *beside, *after], [*ends, "", _ANY_OTHER_TEXT]


class _Systems(InputModel):
    systems: list[SystemName] = Field(max_length=MOST_SYSTEMS)


def check_summary(study: Study, summary: SiteSummary) -> None:
    whose = f"The summary of {summary.site}"
    if summary.study != study.digest:
        raise InputError(
            f"{whose} answers another study than {study.name}, or another version of it. Have the "
            "site answer this one."
        )
    if study.sites and summary.site not in study.sites:
        raise InputError(f"{summary.site} is not asked; {study.name} asks {listed(study.sites)}.")
    if summary.recipe != study.hashing.recipe:
        raise InputError(
            f"{whose} has another recipe than the study: "
            f"{summary.recipe.differences(study.hashing.recipe)}. Have the scans hashed again."
        )
    fault = _count_fault(study, summary) or _feature_fault(study, summary)
    if fault := fault or _group_fault(study, summary):
        raise InputError(
            f"{whose} is impossible: {fault}. Send it unedited, or make it again with nethash "
            "studies answer."
        )


def _count_fault(study: Study, summary: SiteSummary) -> str | None:
    counts, expected = list(summary.people.values()), {"all"} if study.outcome else {"a", "b"}
    fewest = 2 * FEWEST_PEOPLE if study.outcome else FEWEST_PEOPLE
    if summary.people.keys() != expected:
        return f"people must count {' and '.join(sorted(expected))}"
    if min(counts) < fewest:
        return f"it covers {min(counts)} people where {fewest} are needed"
    if summary.left_out and summary.left_out != as_range(summary.left_out[0]):
        return "left_out is not one of the usual ranges"
    if not LEAST_FREEDOM <= summary.freedom <= sum(counts):
        return f"its freedom must lie between {LEAST_FREEDOM} and its number of people"
    if not study.outcome and summary.information > min(counts) * MOST_SCANS_PER_PERSON:
        return "its information is more than so few people can give"
    if summary.skipped_covariates and not study.may_simplify:
        return "the study lets no site skip a covariate"
    named = {*summary.constant_covariates, *summary.skipped_covariates}
    if unknown := named - set(study.covariates or ()):
        return f"the study has no covariate {listed(sorted(unknown))}"
    return None


def _feature_fault(study: Study, summary: SiteSummary) -> str | None:
    named = {system for name in summary.features if ":" in name for system in name.split(":")}
    systems = study.hashing.systems or validated(_Systems, {"systems": sorted(named)}).systems
    if unknown := sorted(named - set(systems)):
        return f"the study has no system {listed(unknown)}"
    known = {LOG_DENSITY, *study.hashing.motifs, *block_names(systems)}
    if unknown := [name for name in summary.features if name not in known]:
        return f"the study has no feature {listed(unknown)}"
    for name, feature in summary.features.items():
        if feature.absolute and (":" not in name or feature.absolute.absolute):
            return "only a block has an absolute value"
    return None


def _group_fault(study: Study, summary: SiteSummary) -> str | None:
    groups = summary.participants or {}
    if groups and {side: group.people for side, group in groups.items()} != summary.people:
        return "its participants are not its people"
    reasons = {OUTLYING, UNMATCHED, *map(missing, study.fit_fields)}
    for group in groups.values():
        fields = {*group.numbers, *group.categories, *group.unlisted}
        if fields - set(study.described_fields) or group.left_out.keys() - reasons:
            return "it describes a field that the study does not name"
        if not all(FEWEST_PEOPLE <= n.people <= group.people for n in group.numbers.values()):
            return f"a mean must be of {FEWEST_PEOPLE} or more of its people"
    return None
