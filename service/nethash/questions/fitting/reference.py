"""The entries that a fit rests on, and the steps that `nearest`, `norm` and `outliers` share."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from nethash.entries.metadata import field_words, label_text, value_of
from nethash.entries.people import People, key_of_new, keys_at
from nethash.entries.records import FitCache, Records
from nethash.entries.scope import Scope
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import caution, doubt
from nethash.inference.columns import HashColumns
from nethash.inference.options import MotifChoice
from nethash.inference.results import Methods, methods_of
from nethash.inference.subjects.features import FeatureNames, Features
from nethash.inference.subjects.mistakes import FailedScans, shuffled_below
from nethash.inference.subjects.regression import (
    FEWEST_IN_BATCH,
    NO_BATCH,
    LargeBatches,
    Rows,
    first_equal,
)
from nethash.inference.subjects.residuals import FEWEST_IN_REFERENCE, Residuals
from nethash.messages.filters import SITE, Filter
from nethash.messages.questions import AboutSubject, FitOptions
from nethash.questions.fitting.design import Design, default_batch, site_notes
from nethash.support.arrays import Floats, Ints, Mask, keyed_uniform
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Note, advice
from nethash.support.words import counted, listed

Asked = TypeVar("Asked", bound=FitOptions)

# A larger reference is fitted on a sample, chosen by id so that every process takes the same.
LARGEST_FIT = 20_000
KEPT_PER_BATCH = 200
_UNEVEN_SHARE = 0.1
_MOST_GROUPS = 20
ROWS_AT_ONCE = 8192
SITE_STORES_NOTHING = "site-stores-nothing"
_ONLY_ROW = np.zeros(1, np.intp)


@dataclass(frozen=True)
class Subject:
    """The network that a question is about."""

    hash: NetworkHash
    metadata: Mapping[str, Any]
    """With its `@site`."""
    position: int | None
    """If it is stored."""
    site_stores_nothing: bool = False

    @classmethod
    def of(cls, scope: Scope, request: AboutSubject) -> "Subject":
        if request.hash:
            metadata = {SITE: scope.own_site} | (request.metadata or {})
            stores_nothing = scope.own_site_stores_nothing and metadata[SITE] == scope.own_site
            return cls(scope.fitted(request.hash), metadata, None, stores_nothing)
        assert request.entry
        entry_id = scope.id_of(request.entry)
        hash, position = scope.hash_of(entry_id), scope.position_of(entry_id)
        record = scope.records.describe(position)
        return cls(hash, record["metadata"] | {SITE: record["site"]}, position)

    def sides(self, records: Records) -> tuple[HashColumns, HashColumns]:
        """The subject's columns and the entries', in the motifs that both have."""
        return records.index.sides(self.hash, MotifChoice())

    def feature_names(self, records: Records) -> FeatureNames:
        """Returns the names of the features that this subject has."""
        own, _ = self.sides(records)
        features = Features.of([self.hash])
        names = features.names(_ONLY_ROW, own.motifs)
        blocks = features.values(_ONLY_ROW, names)[0, 1 + len(names.motifs) :]
        return replace(names, blocks=tuple(itertools.compress(names.blocks, ~np.isnan(blocks))))

    def own_scans(self, records: Records, people: People) -> Mask:
        """The entries of the same person, with the subject itself if it is stored."""
        if self.position is None:
            return people.scans_of_hash(records, self.hash, self.metadata)
        return people.scans_of_entry(self.position)

    def has_label_of(self, records: Records, positions: Ints, field: str | None) -> Mask:
        """Which of these entries are labelled as the same person's. It reads no other entry."""
        if self.position is None:
            own = key_of_new(records, self.metadata, field)
        else:
            own = keys_at(records, field, np.array([self.position]))[0]
        if not own:
            return np.zeros(len(positions), bool)
        same: Mask = keys_at(records, field, positions) == own
        return same

    def left_out_of(self, entries: Mask) -> Mask:
        if self.position is not None:
            entries = entries.copy()
            entries[self.position] = False
        return entries

    @property
    def contrast(self) -> float:
        contrast = self.hash.profile.within_systems() if self.hash.profile else None
        return np.nan if contrast is None else contrast

    def row(self, reference: "Reference") -> Rows:
        if self.position is not None and reference.design.complete[self.position]:
            return reference.rows(np.array([self.position]))
        values = Features.of([self.hash]).values(_ONLY_ROW, reference.names)
        return Rows(values, *reference.design.of_subject(self.metadata))


class Reference:
    """The entries that a fit rests on, and that fit, which is made on first use."""

    def __init__(
        self,
        records: Records,
        selected: Mask,
        request: FitOptions,
        people: People,
        names: FeatureNames | None = None,
        scans_each: Sequence[int] = (1,),
        fewest: int = FEWEST_IN_REFERENCE,
        subject: Subject | None = None,
        ranked: Mask | None = None,
    ) -> None:
        """Without `names`, the features are those that any of the entries has.

        The fit takes each person's first scans: the first number in `scans_each` that gives enough.
        It also takes the `subject`, like any other row. Those of the `ranked` entries that are not
        selected are its `others`; see `Residuals`.
        """
        self.fewest, self._subject = fewest, subject
        self._require_enough(selected, "entry", "entries")
        # The records keep this fit. A way back to it would keep both alive after the next write.
        self._records = replace(records, fits=FitCache())
        self.design = Design(records, selected, request)
        complete = selected & self.design.complete
        self._require_enough(complete, "entry with every covariate", "entries with every covariate")
        self.members = people.distinct(complete)
        self._require_enough(self.members, "distinct scan", "distinct scans")
        copy_notes = people.copy_notes(records, complete, self.members, self.design.batch)
        self._notes_on_entries = copy_notes + self.design.cautions
        request = request.model_copy(update={"covariate_types": self.design.covariate_types})
        for most in scans_each:
            fitted = people.first_scans(self.members, most)
            if np.count_nonzero(fitted) >= fewest:
                break
        self._require_enough(fitted, "person", "people")
        if request.covariates and (fitted != complete).any():
            self.design = Design(records, fitted, request)  # a category may be down to one scan
        self.counted = fitted
        """The members, without the later scans of people who have many."""
        self.positions = self._sample(records, fitted)
        """Those, or a sample of them, in order of id."""
        self.names = names or records.features.names(self.positions)
        self._others = self.positions[:0]
        if ranked is not None and (others := ranked & ~selected & self.design.complete).any():
            self._others = self._sample(records, people.first_scans(people.distinct(others), most))
        self._groups = _groups_of(records, self._others, request)
        self.with_others = np.append(self.positions, self._others)
        """The rows of `residuals`, unless there is a subject."""
        self._people = len(np.unique(people.numbers[self.with_others]))
        self._order = np.argsort(self.with_others)
        self._sorted = self.with_others[self._order]

    def _require_enough(self, entries: Mask, singular: str, plural: str) -> None:
        if (count := int(np.count_nonzero(entries))) < self.fewest:
            raise InputError(
                f"The reference has {counted(count, singular, plural)} that you may see; a "
                f"fit needs {self.fewest}. Widen the selection, or store more entries.",
                reason="too-few-entries",
            )

    @cached_property
    def fitted(self) -> Rows:
        """The rows of `positions`, and then the subject's, unless it is among them."""
        rows, subject = self.rows(self.positions), self._subject
        if subject and (self.positions != subject.position).all():
            return rows.joined(subject.row(self))
        return rows

    @cached_property
    def residuals(self) -> Residuals:
        people = len(self.fitted) if self._subject else self._people
        others = (self.rows(self._others), self._groups) if len(self._others) else None
        return Residuals(self.fitted, self.design.nonlinear, people, self.fewest, others)

    def take_fit_from(self, earlier: "Reference") -> bool:
        """It does so if writes have left the fit as it was. An edited entry has a new position."""
        if not (
            self.design.coding == earlier.design.coding
            and self._people == earlier._people
            and np.array_equal(self.positions, earlier.positions)
            and np.array_equal(self._others, earlier._others)
        ):
            return False
        self.fitted, self.residuals = earlier.fitted, earlier.residuals
        return True

    def z(self, positions: Ints) -> Floats:
        """Of any stored entries."""
        z = self.residuals.z_of(self.rows(positions))
        places = np.minimum(np.searchsorted(self._sorted, positions), len(self._sorted) - 1)
        in_fit = self._sorted[places] == positions
        z[in_fit] = self.residuals.z[self._order[places[in_fit]]]
        return z

    @cached_property
    def usual_contrast(self) -> float:
        contrasts = self._records.profiles.contrasts(self.positions)
        held = contrasts[~np.isnan(contrasts)]
        return float(np.median(held)) if len(held) else 1

    def failed_scans(self) -> FailedScans:
        recipe, nonlinear = self._records.index.columns.recipe, self.design.nonlinear
        is_cut = recipe.top is not None or recipe.threshold is not None
        return FailedScans(self.residuals, self.fitted, self.names.all, nonlinear, is_cut)

    def shuffled_reason(self, contrast: float) -> str | None:
        if not contrast < shuffled_below(self.usual_contrast):
            return None
        return (
            f"its regions look shuffled: the mean weight within systems is {contrast:.2f} times "
            f"the density, where {self.usual_contrast:.2f} is usual"
        )

    def shuffled_notes(self, subject: Subject) -> list[Note]:
        if not (reason := self.shuffled_reason(subject.contrast)):
            return []
        remedy = "Check that this scan's regions are in the order of its table of systems"
        message, in_brief = f"{remedy}, since {reason}.", "the scan's regions look shuffled"
        return [Doubt(code="systems-look-shuffled", message=message, reason=in_brief)]

    def range_notes(self, subject: Subject) -> list[Note]:
        others = self.fitted.covariates[np.flatnonzero(self.positions != subject.position)]
        return self.design.range_notes(subject.row(self).covariates[0], others)

    def unadjusted(self, batches: Ints) -> Mask:
        """Which of these are too small to have their scanner's effect removed."""
        return ~np.isin(batches, LargeBatches(self.fitted.batches).labels)

    def doubts_about(self, warnings: list[Note], batches: Ints) -> list[Note]:
        """The warnings that bear on entries in these `batches`. Another small batch does not."""
        is_small = self.unadjusted(batches).any()
        return [note for note in warnings if is_small or note.code != "small-batch"]

    def rows(self, positions: Ints) -> Rows:
        values = self._records.features.values(positions, self.names)
        return Rows(values, self.design.batches(positions), self.design.covariates(positions))

    def methods(self, request: FitOptions) -> Methods:
        settled = {"batch": self.design.batch, "covariate_types": self.design.covariate_types}
        if isinstance(request, AboutSubject):  # left out, these would stand for their defaults
            given = {"covariates": request.covariates or [], "reference": request.reference or {}}
            request = request.model_copy(update=given)
        return methods_of(self.names.motifs, self._records.index.columns.recipe, request, **settled)

    def notes(self, batches_in_use: Ints, subject: Subject | None = None) -> list[Note]:
        """The answer rests on `batches_in_use`."""
        fit, notes = self.residuals, self._notes_on_entries + self._site_notes
        if not fit.in_use[1 + len(self.names.motifs) :].any():
            could_have_more = self._records.profiles.has_profile(self.positions).any()
            notes.append((doubt if could_have_more else caution)("few-features"))
        if small := np.unique(batches_in_use[self.unadjusted(batches_in_use)]).tolist():
            if subject and subject.site_stores_nothing and subject.row(self).batches[0] in small:
                notes.append(caution(SITE_STORES_NOTHING))
            else:
                notes.append(self._small_batch_note(small, subject))
        lacking = np.isnan(self.fitted.values[: len(self.positions), fit.in_use].sum(axis=1))
        if lacking.mean() > _UNEVEN_SHARE:
            notes.append(self._uneven_note(lacking))
        return notes

    @cached_property
    def _site_notes(self) -> list[Note]:
        return site_notes(self._records, self.design, self.positions, self.names)

    def _uneven_note(self, lacking: Mask) -> Note:
        here = self._records.places(self.positions[lacking], self.design.batch)
        others = self._records.places(self.positions[~lacking], self.design.batch)
        message = (
            f"{lacking.sum():,} of the {len(lacking):,} reference entries{here} lack some features "
            f"that others{others} have, and so look more usual and less similar than the rest. "
            "P-values are then too small. Choose entries that were hashed with the same systems."
        )
        reason = f"many entries{here} lack some features"
        values = {"features": int(lacking.sum())}
        return Doubt(code="uneven-features", message=message, reason=reason, values=values)

    def _small_batch_note(self, batches: list[int], subject: Subject | None) -> Note:
        field, causes = field_words(self.design.batch), []
        own = subject and value_of(self.design.batch, subject.metadata)
        own_batch = subject.row(self).batches[0] if subject else NO_BATCH
        names = {self.design.batch_name(b) for b in batches if b not in (NO_BATCH, own_batch)}
        if own is not None and own_batch in batches:
            names.add(label_text(own))  # as it was given, whether or not a hidden entry has it
        if names:
            sharing = f"under {FEWEST_IN_BATCH} reference entries share"
            causes.append(f"{sharing} the {field} {listed(sorted(names))}")
        lacks_own = subject is not None and own is None
        held = self.design.batches(self.positions)
        if lacks_own or NO_BATCH in held or not causes:
            causes.append(f"{'this network has' if lacks_own else 'some entries have'} no {field}")
        message = (
            f"A batch's effect is not removed, since {', and '.join(causes)}. Such networks are "
            "measured from the centre of all, and may look alike or unusual for that."
        )
        if not subject or (own_batch != NO_BATCH and own_batch in held) or (held == NO_BATCH).all():
            return Note(code="small-batch", message=message)
        known = sorted(map(self.design.batch_name, np.unique(held[held != NO_BATCH]).tolist()))
        remedy = f"If it is from one of these, set its {field}: {listed(known, 20)}."
        return advice("small-batch", message, remedy)

    def _sample(self, records: Records, fitted: Mask) -> Ints:
        if (count := np.count_nonzero(fitted)) <= LARGEST_FIT:
            return records.in_id_order(fitted)
        groups, ids = self.design.batch_groups, records.ids
        sizes = np.bincount(groups[fitted])
        chances = np.maximum(LARGEST_FIT / count, KEPT_PER_BATCH / np.maximum(sizes, 1))
        draws = records.identities.column(("draw",), len(ids), lambda at: keyed_uniform(ids[at]))
        drawn = records.in_id_order(fitted & (draws < chances[sizes > 0].max()))
        return drawn[draws[drawn] < chances[groups[drawn]]]


def _groups_of(records: Records, others: Ints, request: FitOptions) -> Ints:
    """By the field that chose the reference, as diagnoses are. Rare values form one group."""
    fields = [*(request.reference or ())] if isinstance(request, AboutSubject) else []
    if not len(others) or len(fields) != 1:
        return np.zeros(len(others), np.intp)
    groups = records.grouping(fields[0]).groups[others]
    is_common = np.bincount(groups) >= max(FEWEST_IN_BATCH, len(others) / _MOST_GROUPS)
    return first_equal(np.where(is_common[groups], groups, 0))  # which no hidden entry changes


def with_batch(
    records: Records, among: Mask, request: Asked, subject: Subject | None = None
) -> Asked:
    """The request with its batch settled. A field that the subject lacks is never the default."""
    batch = request.batch or default_batch(records, among, request.covariates or ())
    if not request.batch and subject and value_of(batch, subject.metadata) is None:
        batch = SITE
    return request.model_copy(update={"batch": batch})


def passing(scope: Scope, filter: Filter | None, among: Mask) -> Mask:
    """The entries that pass a filter which must make sense, such as a cohort's or a reference's."""
    if not filter:
        return among
    members, notes = scope.records.filtered(filter, among)
    scope.audit_narrowed(members)
    if notes and not members.any():
        raise InputError(notes[0].message)
    return members


def in_blocks(positions: Ints, size: int | None = None) -> list[Ints]:
    """Splits positions into blocks, so that the steps on them stay in the processor's cache."""
    size = size or ROWS_AT_ONCE
    return [positions[at : at + size] for at in range(0, len(positions), size)]
