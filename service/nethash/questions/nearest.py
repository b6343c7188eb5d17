"""Which entries resemble a subject most."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nethash.answers.filter_words import field_words, label_text
from nethash.answers.metadata import value_of
from nethash.answers.people import People, people_among
from nethash.answers.records import Records
from nethash.answers.reference import (
    Reference,
    StoredFit,
    Subject,
    headline_about,
    in_blocks,
    passing,
    with_batch,
)
from nethash.answers.scope import NoisyQuestion, Scope
from nethash.answers.tally import MakeUp, Tally, tally
from nethash.arrays import Floats, Ints, Mask, smallest
from nethash.compiled import in_threads
from nethash.inference.methods import MethodsUsed
from nethash.inference.options import PairOptions
from nethash.inference.results import Summary
from nethash.inference.subjects.features import FeatureNames
from nethash.inference.subjects.regression import BLAS_FROM_ROWS, NO_BATCH
from nethash.inference.two_sample.pairs import PairTests
from nethash.messages.entries import Record, SiteShare
from nethash.messages.questions import (
    AboutSubject,
    FitOptions,
    Selection,
    SubjectKeywords,
    Tallying,
    TallyKeywords,
)
from nethash.models import Model, Note, Tabular, counted
from nethash.questions import DEMO_ENTRY, Question

_SINGLE_PRECISION = 1e-4  # more than a cosine loses in it
_SPARE = 1.25  # the system gives memory only to the rows that are written
_SCANS_EACH = 1, 2, 4, 20  # one, unless there are too few people for a fit
_SCANNER_IN_COUNT = Note(
    code="scanner-in-count",
    message="That range covers the noise alone. A closed site's scanner effect cannot be removed, "
    "and can make its count several times too high or too low.",
)


class NearestRequest(AboutSubject, Tallying):
    """Find the entries that resemble one subject most, given site and covariates.

    It needs hashes with profiles to say much, and it is no diagnosis. `filter` and `sites` narrow
    the list, and do not change the fit.
    """

    limit: int = Field(default=20, ge=1, le=2**31)
    """How many to list."""


class Neighbour(Record):
    """An entry, and how much it resembles the subject."""

    similarity: float = Field(description="A cosine: 1 is the same pattern, and 0 unrelated.")
    pvalue: float | None = Field(description="The two-sample test's, on the motifs.")
    warnings: list[Note] = Field(description="About that p-value.")
    same_person: bool = Field(default=False, description="Whether it is the subject's own scan.")


class NearestAnswer(Tabular, Model):
    """The entries most like one subject, most similar first."""

    summary: Summary
    searched: int = Field(description="How many entries could have been listed.")
    people: int | None = Field(default=None, description="How many people those are scans of.")
    reference_size: int = Field(description="How many entries the fit rests on.")
    nearest: list[Neighbour]
    make_up: MakeUp = None
    sites: list[SiteShare]
    warnings: list[Note]
    methods: MethodsUsed = None


class NearestKeywords(SubjectKeywords, TallyKeywords, total=False):
    limit: int


class _Space:
    """Every visible entry's direction, in single precision, which halves the time of a search."""

    outlasts_writes = True

    def __init__(self, reference: Reference, visible: Mask, same: "_Space | None") -> None:
        """`same` is an earlier space with the same fit, whose directions still hold."""
        self.fit: StoredFit = StoredFit(reference, same.fit if same else None)
        self.placed: Mask = visible & reference.design.complete
        self.batches = reference.design.batches_among(self.placed)
        self.notes = reference.design.incomplete_notes(visible)

        is_new = self.placed.copy()
        if same and len(same._room) >= len(visible):
            # The earlier space may be in use, but it looks at none of the rows that are written.
            self._room: NDArray[np.float32] = same._room
            is_new[: len(same.placed)] &= ~same.placed
        else:
            rows = int(len(visible) * _SPARE)
            self._room = np.zeros((rows, len(reference.names.all)), np.float32)
        self._directions = self._room[: len(visible)]

        def place(block: Ints) -> None:
            self._directions[block] = self.directions(block)

        in_threads(place, in_blocks(np.flatnonzero(is_new)))

    @property
    def nbytes(self) -> int:
        return self._directions.nbytes + 2 * self.fit.fitted.values.nbytes

    def directions(self, positions: Ints) -> Floats:
        return self.fit.residuals.directions(self.fit.z(positions))

    def direction_of(self, subject: Subject) -> Floats:
        residuals, row = self.fit.residuals, subject.row(self.fit.reference)
        is_stored = subject.position is not None
        z = self.fit.z(np.array([subject.position])) if is_stored else residuals.z_of(row)
        direction: Floats = residuals.directions(z)[0]
        return direction

    def nearest(self, direction: Floats, among: Mask, limit: int, ids: Ints) -> tuple[Ints, Floats]:
        """Positions and similarities. Single precision finds candidates, and double ranks them."""
        distances = self._directions @ -direction.astype(np.float32)
        rough = smallest(distances, among, limit, ids)
        if not len(rough):
            return rough, np.empty(0)
        close = np.flatnonzero(distances <= distances[rough[-1]] + _SINGLE_PRECISION)
        close = close[among[close]]
        similarities = np.clip(np.einsum("rf,f->r", self.directions(close), direction), -1, 1)
        best = np.lexsort((ids[close], -similarities))[:limit]
        return close[best], similarities[best]

    def at_least_as_similar(self, direction: Floats, least: float, hidden: Ints) -> Mask:
        """Marks the `hidden` entries that count. They are measured from the centre of the fit."""
        residuals, reference, similar = self.fit.residuals, self.fit.reference, [np.zeros(0, bool)]
        for block in in_blocks(hidden, BLAS_FROM_ROWS):
            rows = replace(reference.rows(block), batches=np.full(len(block), NO_BATCH))
            with np.errstate(all="ignore"):  # from those that lack a covariate, which do not count
                directions = residuals.directions(residuals.z_of(rows))
            similar.append(np.einsum("rf,f->r", directions, direction) >= least)
        counting: Mask = np.concatenate(similar) & reference.design.complete[hidden]
        return counting


def answer_nearest(scope: Scope, request: NearestRequest) -> NearestAnswer:
    records, subject = scope.records, Subject.of(scope, request)
    visible, as_asked = scope.choose(Selection()).among, request
    request = with_batch(records, visible, request, subject)
    people = people_among(records, visible, request.person)
    space = _space(scope, request, visible, people, subject.feature_names(records))
    chosen = scope.choose(request)
    searched = chosen.among & space.placed
    if subject.position is not None:
        searched[subject.position] = False
    searched, is_own = people.distinct(searched), subject.own_scans(records, people)

    direction = space.direction_of(subject)
    positions, similarities = space.nearest(direction, searched, request.limit, records.ids)
    scope.admit_to_answer(positions)
    of_others = positions[~is_own[positions]]
    make_up = tally(records, request.by, of_others, searched & ~is_own, people)

    reference, fitted = space.fit.reference, space.fit.fitted
    own = subject.row(reference)
    count = int(np.count_nonzero(searched))
    warnings = reference.shuffled_notes(subject)
    warnings += space.fit.notes(np.append(space.batches, own.batches), subject)
    others = fitted.covariates[reference.positions != subject.position]
    warnings += reference.design.range_notes(own.covariates[0], others)
    warnings += space.notes + chosen.warnings
    other_people = len(np.unique(people.numbers[of_others]))
    summary = _summary(similarities, count, other_people, request.by, make_up)
    if own_listed := len(positions) - len(of_others):
        summary += (
            f" Among those listed, {own_listed:,} {_is_or_are(own_listed)} of the same person."
        )
    answer = NearestAnswer(
        summary=headline_about(summary, warnings, own.batches, fitted) if count else summary,
        searched=count,
        people=people.count(searched),
        reference_size=len(fitted),
        nearest=_neighbours(records, subject, positions, similarities, is_own),
        make_up=make_up,
        sites=scope.shares(chosen, searched),
        warnings=warnings,
        methods=reference.methods(request),
    )
    if chosen.noisy and len(positions):
        finds = partial(space.at_least_as_similar, direction, similarities[-1])
        finding = f"are at least as similar as the last of the {len(positions):,} listed"
        by_id = as_asked.model_copy(update={"entry": request.entry and scope.id_of(request.entry)})
        identity = _identity(by_id, reference.design.batch, subject)
        question = NoisyQuestion(request, identity, finds, finding, _SCANNER_IN_COUNT)
        scope.add_noisy_counts(chosen, question, answer)
    elif chosen.noisy and request.ask:
        message = "No site was asked: each counts against the last entry listed, and there is none."
        answer.warnings.append(Note(code="noise-not-asked", message=message))
    return answer


def _is_or_are(count: int) -> str:
    return "is" if count == 1 else "are"


def _identity(request: NearestRequest, batch: str, subject: Subject) -> dict[str, Any]:
    """Options that were added later appear only when set, so that stored answers stay free."""
    used = [batch, *(request.covariates or ())]
    return {
        "nearest": subject.hash.model_dump(),
        "metadata": {field: value_of(field, subject.metadata) for field in used},
        "reference": request.model_dump(include={"reference"}, exclude_unset=True).get("reference")
        or None,
        **request.model_dump(include={"entry", "limit", "sites", "batch", "covariates"}),
        **request.model_dump(
            include={"person", "linear", "covariate_types"}, exclude_defaults=True
        ),
    }


def _space(
    scope: Scope, request: NearestRequest, visible: Mask, people: People, names: FeatureNames
) -> _Space:
    records, members = scope.records, passing(scope, request.reference, visible)
    fit_options = {*FitOptions.model_fields, "reference"}
    options = request.model_dump_json(include=fit_options, exclude_unset=True)
    key: Hashable = frozenset(records.site_names.items()), names, options, repr(records.fields)

    def make(earlier: _Space | None) -> _Space:
        reference = Reference(records, members, request, people, names, _SCANS_EACH)
        if earlier and not reference.fits_like(earlier.fit.reference):
            earlier = None  # which frees its memory before the new space takes as much
        return _Space(reference, visible, earlier)

    return records.fits.get(key, make)


def _neighbours(
    records: Records, subject: Subject, positions: Ints, similarities: Floats, is_own: Mask
) -> list[Neighbour]:
    options = PairOptions()
    x, y = records.index.sides(subject.hash, options)
    tests = PairTests(x, y.take(positions), options, 0.05).results()
    return [
        Neighbour(
            **records.describe(position),
            similarity=similarity,
            pvalue=test["pvalue"],
            warnings=test["warnings"],
            same_person=is_own[position],
        )
        for position, similarity, test in zip(
            positions.tolist(), similarities.tolist(), tests, strict=True
        )
    ]


def _summary(
    similarities: Floats, searched: int, people: int, by: str | None, make_up: list[Tally] | None
) -> str:
    if not len(similarities):
        return "There is no entry to compare this network with."
    among = counted(searched, "entry", "entries")
    nearest = f"the {len(similarities):,} nearest to this network among {among}"
    # The commonest value would mislead where it is no commoner than usual.
    if by and (named := [t for t in make_up or () if t.value is not None and t.count]):
        top = max(named, key=lambda t: t.share - t.base_rate)
        if people < len(similarities):
            nearest = f"the {counted(people, 'other person', 'other people')} in {nearest}"
        return (
            f"Of {nearest}, {top.count:,} {'has' if top.count == 1 else 'have'} {field_words(by)} "
            f"{label_text(top.value)}: {top.share:.0%}, against {top.base_rate:.0%} of all."
        )
    return f"Similarity runs from {similarities[0]:.2f} to {similarities[-1]:.2f} for {nearest}."


NEAREST = Question(
    name="nearest",
    path="nearest",
    request=NearestRequest,
    answer=NearestAnswer,
    function=answer_nearest,
    lane="large",
    audit_name="nearest",
    example={"entry": DEMO_ENTRY, "covariates": ["age"], "by": "group", "limit": 10},
)
