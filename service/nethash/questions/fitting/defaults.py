"""What `norm`, `nearest` and a peer's fit rest on and allow for, where a request does not say."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from nethash.entries.metadata import field_words, filter_words, label_text, value_of
from nethash.entries.people import People
from nethash.entries.records import Records
from nethash.inference.subjects.regression import FEWEST_IN_BATCH
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE
from nethash.messages.questions import AboutSubject
from nethash.questions.fitting.design import Design, UnusableCovariateError, group_sizes
from nethash.questions.fitting.nuisance import MOST_LACKING, age_and_sex, is_like
from nethash.questions.fitting.reference import Subject
from nethash.support.arrays import Mask
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import joined_by_and, listed

Asked = TypeVar("Asked", bound=AboutSubject)

_GROUP = re.compile(
    r"((subject|participant|patient|study|research|clinical|diagnostic|primary) )?"
    r"(group|diagnosis|dx|dx group|disease|disease status|case control)"
)
_CONTROLS = re.compile(
    r"((healthy|normal|typical) )?controls?|healthy( volunteers?)?|hcs?|ctr?l|con|td|tdc|tc|nc|cn"
    r"|(cognitively )?normal|(neuro)?typical|typically developing|unaffected|no known disorder"
)
_MOST_LEVELS = 50


class Defaults:
    """They follow from the entries in `among` alone, so a hidden one changes nothing."""

    outlasts_writes = False

    def __init__(
        self,
        records: Records,
        among: Mask,
        request: AboutSubject,
        people: People,
        fewest: int = FEWEST_IN_REFERENCE,
        is_across_peers: bool = False,
    ) -> None:
        """The request's batch must be settled."""
        self.nbytes = 4 * len(records)
        fields = records.metadata.field_counts(np.flatnonzero(among)).keys() - {request.batch}
        self._reference = request.reference
        if request.reference is None:
            groups = _group_fields(records, fields)
            self._reference = _controls(records, among, groups)
            controls = people.count(records.filtered(self._reference, among)[0])
            if not self._reference or controls < fewest:
                lack = f"{controls:,} controls are too few" if self._reference else None
                self._reference = {}
                everyone = people.first_scans(among)
                _require_mixed_batches(records, everyone, request, groups, lack, is_across_peers)

        self._designs: dict[str, Design] = {}
        self._constant: list[str] = []
        fitted = people.first_scans(records.filtered(self._reference or {}, among)[0])
        if request.covariates is not None or not fitted.any():
            return
        for field in age_and_sex(fields):
            with suppress(InputError):  # its values make no covariate
                design = Design(records, fitted, request.model_copy(update={"covariates": [field]}))
                lacking = max(np.mean(~design.complete[entries]) for entries in (fitted, among))
                rest = fitted & design.complete
                if lacking <= MOST_LACKING and np.count_nonzero(rest) >= fewest:
                    self._designs[field], fitted = design, rest
                    if np.count_nonzero(group_sizes(records.grouping(field), rest)) == 1:
                        self._constant.append(field)

    def settle(self, request: Asked, subject: Subject | None = None) -> tuple[Asked, list[Note]]:
        """Returns the request with its reference and covariates, and a note of what was ignored."""
        covariates, notes = request.covariates, []
        if covariates is None:
            usable = [field for field in self._designs if not subject or self._fits(subject, field)]
            covariates = [field for field in usable if field not in self._constant]
            notes = _ignored_notes(subject, usable) if subject else []
        settled = {"reference": self._reference or None, "covariates": covariates or None}
        return request.model_copy(update=settled), notes

    def _fits(self, subject: Subject, field: str) -> bool:
        try:
            self._designs[field].of_subject(subject.metadata)
        except UnusableCovariateError:
            return False
        return True


def fit_sentences(settled: AboutSubject) -> list[str]:
    """What a headline says of the fit."""
    sentences = []
    if settled.reference:
        sentences.append(f"The reference is the entries with {filter_words(settled.reference)}.")
    if settled.covariates:
        sentences.append(f"It allows for {joined_by_and([*map(field_words, settled.covariates)])}.")
    return sentences


def are_the_controls(records: Records, among: Mask, members: Mask, batch: str | None) -> bool:
    """Whether these `members` are the default reference, however their filter was written."""
    fields = records.metadata.field_counts(np.flatnonzero(among)).keys() - {batch}
    controls = _controls(records, among, _group_fields(records, fields))
    return bool(controls) and np.array_equal(records.filtered(controls, among)[0], members & among)


def _group_fields(records: Records, fields: Iterable[str]) -> list[str]:
    declared = [name for name, field in records.fields.items() if field.controls]
    return declared or sorted(field for field in fields if is_like(_GROUP, field))


def _controls(records: Records, among: Mask, groups: Sequence[str]) -> dict[str, Any]:
    """A filter, which is empty if no controls are known."""
    for field in groups:
        if (declared := records.fields.get(field)) and declared.controls:
            return {field: declared.controls}
        grouping = records.grouping(field)
        present = np.flatnonzero(group_sizes(grouping, among)).tolist()
        if len(present) > _MOST_LEVELS:
            continue
        levels = map(grouping.value, present)
        named = sorted(v for v in levels if isinstance(v, str) and is_like(_CONTROLS, v))
        if named:
            return {field: named[0] if len(named) == 1 else named}
    return {}


def _require_mixed_batches(
    records: Records,
    among: Mask,
    request: AboutSubject,
    groups: Sequence[str],
    lack: str | None,
    is_across_peers: bool,
) -> None:
    """A fit on everyone takes whatever a batch's people share for its scanner's effect."""
    batches = records.grouping(str(request.batch))
    for field in groups:
        grouping = records.grouping(field)
        held = among & (grouping.groups > 0) & (batches.groups > 0)
        batch_of, group_of = batches.groups[held], grouping.groups[held]
        sizes = np.bincount(batch_of)
        # Where every batch holds the same group, they all lose the same. A peer's entries do not.
        is_everywhere = np.array_equal(sizes > 0, group_sizes(batches, among) > 0)
        if is_everywhere and np.count_nonzero(np.bincount(group_of)) == 1 and not is_across_peers:
            continue
        one_each = np.zeros(len(sizes), np.intp)
        one_each[batch_of] = group_of
        is_mixed = np.bincount(batch_of, group_of != one_each[batch_of]) > 0
        unmixed = sorted(
            label_text(batches.value(batch)) or "this site"
            for batch in np.flatnonzero((sizes >= FEWEST_IN_BATCH) & ~is_mixed).tolist()
            if not is_like(_CONTROLS, grouping.value(int(one_each[batch])))
        )
        if unmixed:
            raise InputError(
                f"All the entries of {listed(unmixed, 5)} have one {field_words(field)}, and "
                f"{lack or 'no controls are known'}, so a disease would be taken for a scanner's "
                "effect and removed. Give the controls as reference, or declare them with the "
                "collection's fields. To fit on everyone anyway, give every group as reference.",
                reason="no-controls",
            )


def _ignored_notes(subject: Subject, usable: Sequence[str]) -> list[Note]:
    given = [field for field in subject.metadata if value_of(field, subject.metadata) is not None]
    if not (ignored := [field for field in age_and_sex(given) if field not in usable]):
        return []
    message = (
        f"This network's {joined_by_and(ignored)} could not be allowed for, since too few entries "
        "have that field or a value like its own. Check the field's name and the value."
    )
    return [Note(code="covariate-missing", message=message, values={"fields": ignored})]
