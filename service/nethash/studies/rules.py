"""What a site's own side requires of a summary, whatever a service asks."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from nethash.errors import DisclosureError, InputError
from nethash.messages.studies import Coverage, Study
from nethash.models import counted

FEWEST_PEOPLE = 10
"""In a cohort, and between any two summaries. A trend needs twice as many."""
PEOPLE_PER_COLUMN = 3
LEAST_FREEDOM = 5
_PERSON, _HASH, _VALUES = range(3)
DECLINE = "To tell the others, use nethash studies decline."


class Earlier(NamedTuple):
    """A summary that has been given before."""

    study: str
    coverage: Coverage
    is_same_site: bool = True
    """If not, the same label may well stand for another person."""


def require_intact(study: Study) -> None:
    if study.true_digest() != study.digest:
        raise DisclosureError(
            f"The study {study.name} was changed after it was made: its digest does not fit its "
            "terms. Get it again, and tell whoever asked."
        )


def require_people(people: Sequence[int], fewest: int) -> None:
    """`people` has a count for each of two cohorts, or one for a trend."""
    if fewest < FEWEST_PEOPLE:
        raise InputError(f"minimum_people cannot be under {FEWEST_PEOPLE}. Give that or more.")
    if len(people) == 1 and people[0] < 2 * fewest:
        raise DisclosureError(
            f"The trend rests on {counted(people[0], 'person', 'people')} here, and a summary "
            f"needs {2 * fewest}. {DECLINE}"
        )
    if min(people) < fewest:
        raise DisclosureError(
            f"The cohorts hold {people[0]} and {people[1]} people here who can be compared, and a "
            f"summary needs {fewest} in each. {DECLINE}"
        )


def require_room(people: int, columns: int, freedom: float) -> None:
    if people < PEOPLE_PER_COLUMN * columns:
        raise DisclosureError(
            f"The fit has {columns} columns for {people} people here, and a summary needs "
            f"{PEOPLE_PER_COLUMN} people for each. Ask for a study with fewer covariates. "
            + DECLINE
        )
    if freedom < LEAST_FREEDOM:
        raise DisclosureError(
            f"The estimates rest on a few people here: they have {freedom:.1f} degrees of freedom, "
            f"and a summary needs {LEAST_FREEDOM}. {DECLINE}"
        )


def require_apart(coverage: Coverage, earlier: Iterable[Earlier], fewest: int) -> None:
    """Refuses a summary from which an earlier one could be subtracted to show a few people."""
    for before in earlier:
        kinds = (_PERSON, _HASH, _VALUES) if before.is_same_site else (_HASH, _VALUES)
        gaps = [gap for kind in kinds for gap in _gaps(coverage, before.coverage, kind)]
        if small := [gap for gap in gaps if 0 < gap < fewest]:
            raise DisclosureError(
                f"This summary differs by only {counted(min(small), 'person', 'people')} from one "
                f"that was given for the study {before.study}, so subtracting the two would show "
                f"them. Answer from exactly the same scans and values, or wait until {fewest} "
                "people differ."
            )


def _gaps(ours: Coverage, theirs: Coverage, kind: int) -> Iterator[int]:
    """By how many people each of our groups differs from each of theirs."""
    own, other = (_groups(coverage, kind) for coverage in (ours, theirs))
    for a, b in itertools.product(own, other):
        # A summary's own groups may lie close together, and to repeat both shows nothing new.
        if not (a in other and b in own):
            yield len({own[a][scan] for scan in a - b} | {other[b][scan] for scan in b - a})


def _groups(coverage: Coverage, kind: int) -> dict[frozenset[str], dict[str, str]]:
    """Each group's scans, known by one kind of digest, with the person of each."""
    groups = ([coverage.scans[place] for place in group] for group in coverage.groups)
    people = ({scan[kind]: scan[_PERSON] for scan in group} for group in groups)
    return {frozenset(person_of): person_of for person_of in people}
