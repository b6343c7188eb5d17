"""A study in words: its question, its people, and what a site's summary gives away."""

from collections.abc import Mapping
from typing import Any

from nethash.entries.filter_words import cohort_names, filter_words
from nethash.messages.filters import EACH_ENTRY
from nethash.messages.participants import group_words
from nethash.messages.studies import Concern, SiteSummary, Study
from nethash.support.models import Doubt
from nethash.support.words import counted

CONCERNS: dict[Concern, str] = {
    "outliers": "a few outlying networks dominate",
    "unequal-sizes": "the networks that are compared differ in size",
    "little-overlap": "the cohorts barely overlap in a covariate",
    "nearly-confounded": "batch and covariates nearly explain what is tested",
    "covariate-suspect": "some values of a covariate or the outcome look mistaken",
    "site-looks-shuffled": "the regions of a scanner's networks look shuffled",
    "most-left-out": "most networks were left out",
}


def doubt_since(code: str, reason: str, consequence: str, **values: Any) -> Doubt:
    return Doubt(code=code, message=f"Since {reason}, {consequence}", reason=reason, values=values)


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
