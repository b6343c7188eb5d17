"""Scanner and head-motion fields, which count even when a request forgets them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nethash.entries.records import Records
from nethash.inference.subjects.adjusted import Predictors, Regression
from nethash.inference.subjects.nuisance import (
    pvalue_over_sites,
    score_of_categories,
    score_of_numbers,
)
from nethash.inference.subjects.regression import NO_BATCH
from nethash.messages.participants import MOST_NUISANCE_FIELDS, Imbalance
from nethash.questions.fitting.design import Design
from nethash.questions.fitting.participants import numbers_in
from nethash.support.arrays import Ints
from nethash.support.models import Doubt, Note
from nethash.support.values import words_of
from nethash.support.words import listed

_SCANNER = re.compile(
    r"(mri? )?(scanner|manufacturers?|vendor)( (id|name|model|type|make|number|no|code))*"
)
_MOTION_WORDS = {"motion", "headmotion", "fd", "meanfd", "framewise", "dvars"}
_AGE = re.compile(
    r"((subject|patient|participant|interview|scan|mri) )?age"
    r"( (at )?(scan|mri|visit|session|baseline))?( (in )?(y|yrs?|years?|months?|weeks?|days?))?"
)
_SEX = re.compile(r"((subject|patient|participant|biological) )?(sex|gender)( at birth)?")
_BEYOND_CHANCE = 0.01
_FEWEST_TO_BE_CONSTANT = 5


def _is_scanner(field: str) -> bool:
    return bool(_SCANNER.fullmatch(" ".join(words_of(field))))


def age_and_sex(fields: Collection[str]) -> list[str]:
    """At most one field for each, with the plainest name. An age at onset is not the age."""
    in_order = sorted(fields, key=lambda field: (len(field), field))
    found = (
        next((field for field in in_order if name.fullmatch(" ".join(words_of(field)))), None)
        for name in (_AGE, _SEX)
    )
    return [field for field in found if field]


def nuisance_fields(records: Records, positions: Ints, used: Collection[str | None]) -> list[str]:
    """Those that these entries have, and that the question does not use."""
    declared = {name for name, field in records.fields.items() if field.nuisance}
    found = [
        field
        for field in sorted(records.metadata.field_counts(positions))
        if field in declared or _is_scanner(field) or _MOTION_WORDS.intersection(words_of(field))
    ]
    return [field for field in found if field not in used][:MOST_NUISANCE_FIELDS]


def within_scanners(
    records: Records, positions: Ints, scans: Predictors, fields: Sequence[str]
) -> tuple[Predictors, list[str]]:
    """Splits each batch by its scanners, as long as that leaves something to compare."""
    sites, is_placed = scans.batches, scans.batches != NO_BATCH
    taken: list[str] = []
    for field in filter(_is_scanner, fields if is_placed.any() else ()):
        pairs = np.column_stack([scans.batches, records.grouping(field).groups[positions]])
        batches = np.where(is_placed, np.unique(pairs, axis=0, return_inverse=True)[1], NO_BATCH)
        finer = replace(scans, batches=batches, sites=sites)
        is_finer = len(np.unique(batches)) > len(np.unique(scans.batches))
        if is_finer and Regression(finer.take(is_placed)).is_testable:
            scans, taken = finer, [*taken, field]
    return scans, taken


def imbalances(
    records: Records, positions: Ints, scans: Predictors, fields: Iterable[str]
) -> dict[str, Imbalance]:
    found = {}
    for field in fields:
        numbers = None if _is_scanner(field) else numbers_in(records, field, positions)
        if numbers is None:
            score = score_of_categories(records.grouping(field).groups[positions], scans)
        else:
            score = score_of_numbers(numbers, scans)
        if score is not None:
            found[field] = Imbalance(score=score, is_signed=numbers is not None)
    return found


def imbalance_notes(
    by_site: Sequence[Mapping[str, Imbalance]], information: Sequence[float], outcome: str | None
) -> list[Note]:
    parts: dict[tuple[str, bool], list[tuple[float, float]]] = {}
    for own, weight in zip(by_site, information, strict=True):
        for field, imbalance in own.items():
            parts.setdefault((field, imbalance.is_signed), []).append((imbalance.score, weight))
    fields = sorted(
        {
            field
            for (field, is_signed), scores in parts.items()
            if pvalue_over_sites(*np.transpose(scores), is_signed=is_signed) < _BEYOND_CHANCE
        }
    )
    names = listed(fields, 5)
    goes_with = f"{outcome} goes with {names}" if outcome else f"the cohorts differ in {names}"
    reason = f"{goes_with}, which is not allowed for"
    message = (
        f"Since {reason}, that alone can fake or hide a finding. Add it as a covariate. If the "
        "question is then refused, the two cannot be told apart in these entries."
    )
    doubt = Doubt(
        code="nuisance-differs", message=message, reason=reason, values={"fields": fields}
    )
    return [doubt] if fields else []


def _constant_at(sites: Ints, values: Ints) -> list[int]:
    """The sites at which a number is constant, if it has over two values at some other."""
    numbers, sizes = np.unique(sites, return_counts=True)
    distinct = np.unique(
        np.unique(np.column_stack([sites, values]), axis=0)[:, 0], return_counts=True
    )[1]
    is_constant = (distinct == 1) & (sizes >= _FEWEST_TO_BE_CONSTANT)
    constant: list[int] = numbers[is_constant & (distinct.max(initial=0) > 2)].tolist()
    return constant


def constant_note(field: str, sites: list[str]) -> Note:
    message = (
        f"At {listed(sites, 5)}, everyone has the same {field}, although it varies elsewhere. If "
        "that value stands for a missing one, it is not allowed for there. Have it checked."
    )
    return Note(code="covariate-constant", message=message, values={"field": field, "sites": sites})


def forgotten_notes(
    records: Records,
    design: Design,
    positions: Ints,
    scans: Predictors,
    fields: Iterable[str],
    outcome: str | None = None,
) -> list[Note]:
    """Warns of what the fit does not allow for, although it may seem to."""
    notes = imbalance_notes([imbalances(records, positions, scans, fields)], [1], outcome)
    for field in design.numbers(positions):
        groups = records.grouping(field).groups[positions]
        if sites := _constant_at(design.batches(positions), groups):
            notes.append(constant_note(field, sorted(map(design.batch_name, sites))))
    return notes
