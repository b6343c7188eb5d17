"""Which entries look most like a network: by shape, or by a fit of their profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from nethash.entries.metadata import field_words, label_text, value_of
from nethash.entries.people import People, people_among
from nethash.entries.records import Records
from nethash.entries.scope import NoisyQuestion, Scope, Selected
from nethash.entries.tally import MakeUp, Tally, tally
from nethash.inference.cautions import headline
from nethash.inference.columns import LOG_MEAN_DEGREE
from nethash.inference.options import PairOptions
from nethash.inference.paging import NextCursor, Page
from nethash.inference.results import Methods, MethodsUsed, Summary, methods_of
from nethash.inference.shape import nearest_by_shape, shape_similarities
from nethash.inference.two_sample.pairs import PairTests
from nethash.messages.entries import Record, SiteShare
from nethash.messages.fields import person_field
from nethash.messages.filters import in_one_spelling
from nethash.messages.peers import AskingPeers, PeerShares, Ranking
from nethash.messages.questions import AboutSubject, Selection, Tallying
from nethash.questions import DEMO_ENTRY, Question
from nethash.questions.fitting.defaults import fit_sentences
from nethash.questions.fitting.directions import (
    MOST_EXPLAINED,
    Explained,
    Space,
    TypicalMatch,
    explained_by_fit,
    explained_by_shape,
    space_for,
)
from nethash.questions.fitting.reference import Subject
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import LimitError
from nethash.support.models import Model, Note, Tabular
from nethash.support.words import counted

SimilarityBy = Literal["shape", "profile", "fit"]
NO_DIAGNOSIS = "That is no diagnosis."
_OTHER_UNITS = 3  # times the mean degree
_SCANNER_IN_COUNT = (
    "That range covers the noise alone. A closed site's scanner effect cannot be removed, and can "
    "make its count several times too high or too low."
)
_SITE_IN_COUNT = (
    "That range covers the noise alone. A closed site's own effect cannot be removed from the fit, "
    "and can make its count several times too high or too low. By shape, there is none."
)
_SHAPE_NOTES = {
    "no-profile": "This network has no profile, so it was compared by shape, which says little "
    "about a brain. Entries here have profiles. To compare by those, hash it with its atlas.",
    "fit-ignored": "Similarity by shape has no fit, so batch, covariates and reference were not "
    "used. To use them, leave by_shape out.",
    "other-units": "Each entry listed differs from this network in mean degree, by a factor of "
    f"over {_OTHER_UNITS}. If their weights are in different units, use a recipe with binarize, "
    "or set by_shape to false.",
}


class NearestRequest(AboutSubject, AskingPeers, Tallying):
    """Find the entries that look most like one network.

    Without a profile it goes by shape: size, mean degree, clustering and unevenness of degree. With
    one, it compares profiles, given site and covariates. `filter`, `sites` and the bounds on size
    narrow the list, and change no similarity. To test which entries could share a model with the
    network, ask `query`.
    """

    by_shape: bool | None = None
    """Go by shape, or by a fit. By default it goes by shape, unless the network has a profile or
    the request names `batch`, `covariates` or `reference`."""
    explain: bool = False
    """Say why each neighbour is alike, feature by feature. It takes a `limit` of up to 100."""
    limit: int = Field(default=20, ge=1, le=2**31)
    """How many to list."""

    @property
    def names_a_fit(self) -> bool:
        return bool(self.batch or self.covariates or self.reference)


class Neighbour(Explained, Record):
    """An entry, and how alike it and the network look."""

    similarity: float = Field(
        description="By shape, from 0 to 1 for the same shape. By a fit, a cosine: 1 is the same "
        "pattern, and 0 unrelated."
    )
    pvalue: float | None = Field(description="The two-sample test's, on the motifs.")
    warnings: list[Note] = Field(description="About that p-value.")
    same_person: bool = Field(default=False, description="Whether it is the subject's own scan.")


class NearestAnswer(Tabular, Model):
    """The entries that look most like one network, most similar first."""

    summary: Summary
    by_shape: bool = Field(default=False, description="Whether it went by shape, or by a fit.")
    similarity_by: SimilarityBy = Field(
        default="profile", description="`fit` is a fit of density and motifs, without a profile."
    )
    typical_best: float | None = Field(
        default=None,
        description="What a typical entry's best match scores, among all that you may see.",
    )
    searched: int = Field(description="How many entries could have been listed.")
    people: int | None = Field(
        default=None, description="How many people those are of. By shape, only with `by`."
    )
    reference_size: int = Field(description="How many entries define the usual; 0 by shape.")
    nearest: list[Neighbour]
    next_cursor: NextCursor = None
    make_up: MakeUp = None
    sites: list[SiteShare]
    warnings: list[Note]
    methods: MethodsUsed = None
    peers: PeerShares = None
    ranking: Ranking = None


@dataclass(kw_only=True)
class Search:
    """What either way of searching finds."""

    subject: Subject
    searched: Mask
    page: Page
    similarities: Floats
    people: People | None
    warnings: list[Note]
    doubts: list[Note]
    """Those of the warnings that may bear on the headline."""
    methods: Methods
    space: Space | None = None
    """Unless it goes by shape."""
    settled: NearestRequest | None = None
    """The request with the batch, covariates and reference of that space."""
    at_least_as_similar: Callable[[float, Ints], Mask]
    thresholds: Floats
    """The similarities whose last a hidden entry must reach, to be counted."""

    def threshold(self) -> float | None:
        return float(self.thresholds[-1]) if len(self.thresholds) else None


def answer_nearest(scope: Scope, request: NearestRequest) -> NearestAnswer:
    return search_nearest(scope, request)[0]


def search_nearest(scope: Scope, request: NearestRequest) -> tuple[NearestAnswer, Search]:
    records, subject, selected = scope.records, Subject.of(scope, request), scope.select(request)
    by_shape = request.by_shape
    if by_shape is None:
        by_shape = not (subject.hash.profile or request.names_a_fit)
    way = _by_shape if by_shape else _by_fit
    search = way(scope, request, subject, selected.among)
    if not (len(search.thresholds) or request.cursor) and (selected.noisy or request.peers):
        # As when only closed sites are chosen. The nearest visible ones set the threshold.
        search.thresholds = way(scope, request, subject, scope.select(Selection()).among).thresholds
    positions, searched, people = search.page.positions, search.searched, search.people
    if request.explain and len(positions) > MOST_EXPLAINED:
        raise LimitError(
            f"An answer explains up to {MOST_EXPLAINED} neighbours. Set "
            f"`limit={MOST_EXPLAINED}`, and go on with `cursor`."
        )
    scope.admit_to_answer(positions)
    kind_of_fit: SimilarityBy = "profile" if subject.hash.profile else "fit"
    kind: SimilarityBy = "shape" if by_shape else kind_of_fit

    make_up, other_people = None, len(positions)
    if people:
        own_scans = subject.own_scans(records, people)
        is_own = own_scans[positions]
        make_up = tally(records, request.by, positions[~is_own], searched & ~own_scans, people)
        other_people = len(np.unique(people.numbers[positions[~is_own]]))
    else:
        is_own = subject.has_label_of(records, positions, request.person)
    count = int(np.count_nonzero(searched))
    typical = _typical_best(scope, request, search)
    neighbours = neighbours_at(records, subject, positions, search.similarities, is_own)
    if neighbours:
        finding = _finding(search.similarities, kind, count, other_people, request, make_up)
        if own := int(np.count_nonzero(is_own)):
            verb = "is" if own == 1 else "are"
            finding += f" Among those listed, {own:,} {verb} of the same person."
        if search.settled:
            finding = " ".join([finding, *fit_sentences(search.settled)])
        if typical is not None:
            finding += f" A typical entry's best match scores {typical:.2f}."
        if request.explain:
            _explain(records, search, neighbours)
            finding += f" {neighbours[int(np.argmin(is_own))]['explanation']}"
        if by_shape:
            finding += " This says which look alike, and is no test."
        elif make_up and subject.hash.profile:
            finding += f" {NO_DIAGNOSIS}"
    elif request.cursor:
        finding = "There is no further entry to compare this network with."
    elif selected.noisy and len(search.thresholds) and not count:
        finding = "Only sites that show no records are left to search, and they can give a count."
    else:
        finding = "There is no entry to compare this network with."
    answer = NearestAnswer(
        summary=headline(finding, search.doubts) if count else finding,
        by_shape=by_shape,
        similarity_by=kind,
        typical_best=typical,
        searched=count,
        people=people.count(searched) if people else None,
        reference_size=len(search.space.reference.fitted) if search.space else 0,
        nearest=[],
        next_cursor=search.page.next_cursor,
        make_up=make_up,
        sites=scope.shares(selected, searched),
        warnings=search.warnings + search.page.warnings + selected.warnings,
        methods=search.methods,
    )
    answer.nearest = scope.listed(Neighbour, positions, neighbours)
    if selected.noisy and not request.cursor:
        _add_noisy_counts(scope, selected, request, search, answer)
    return answer, search


def _typical_best(scope: Scope, request: NearestRequest, search: Search) -> float | None:
    records, space, columns = scope.records, search.space, scope.records.index.columns

    def by_shape(rows: Ints, at: Ints) -> Floats:
        others = columns.take(at)
        return np.array([shape_similarities(columns.take(row), others) for row in rows[:, None]])

    def make(earlier: TypicalMatch | None) -> TypicalMatch:
        if not (space and search.people):
            return TypicalMatch(records, scope.visible(), by_shape, request.person, earlier)
        among = search.people.distinct(space.placed)
        return TypicalMatch(records, among, space.rough_similarities, request.person, earlier)

    key = TypicalMatch, frozenset(records.site_names), request.person, person_field(records.fields)
    return (space.derived if space else records.fits).get(key, make).similarity


def _explain(records: Records, search: Search, neighbours: list[dict[str, Any]]) -> None:
    if search.space:
        reasons = explained_by_fit(search.space, search.subject, search.page.positions)
    else:
        x, y = search.subject.sides(records)
        reasons = explained_by_shape(x, y.take(search.page.positions))
    names = records.names.take(search.page.positions.tolist())
    for entry, name, reason in zip(neighbours, names, reasons, strict=True):
        entry |= dict(reason)
        entry["explanation"] = f"This network and {name} {reason.explanation}"


def leading_pair(neighbours: Sequence[Neighbour]) -> Neighbour:
    """The neighbour whom a summary or a figure explains: the nearest other person."""
    return min(neighbours, key=lambda entry: entry.same_person)


def _by_shape(scope: Scope, request: NearestRequest, subject: Subject, among: Mask) -> Search:
    records, searched = scope.records, subject.left_out_of(among)
    x, y = subject.sides(records)
    page = nearest_by_shape(x, y, searched, records.ids, request.limit, request.cursor)
    codes = []
    if not subject.hash.profile and records.profiles.has_profile(page.positions).any():
        codes.append("no-profile")
    if request.names_a_fit:
        codes.append("fit-ignored")
    gaps = np.abs(y.data[LOG_MEAN_DEGREE, page.positions] - x.data[LOG_MEAN_DEGREE])
    if len(gaps) and gaps.min() > np.log(_OTHER_UNITS) and not x.recipe.binarize:
        codes.append("other-units")
    # Linking every entry into people would take longer than the search, and only a tally needs it.
    people = people_among(records, scope.visible(), request.person) if request.by else None
    if request.person and not people:
        records.require_person_field(request.person, scope.visible())
    unused = dict.fromkeys(["batch", "covariates", "covariate_types", "linear", "reference"])
    similarities = shape_similarities(x, y, page.positions)
    return Search(
        subject=subject,
        searched=searched,
        page=page,
        similarities=similarities,
        people=people,
        warnings=[Note(code=code, message=_SHAPE_NOTES[code]) for code in codes],
        doubts=[],
        methods=methods_of(x.motifs, x.recipe, request, by_shape=True, **unused),
        at_least_as_similar=lambda least, hidden: shape_similarities(x, y, hidden) >= least,
        thresholds=similarities,
    )


def _by_fit(scope: Scope, request: NearestRequest, subject: Subject, among: Mask) -> Search:
    records, visible = scope.records, scope.select(Selection()).among
    people, names = people_among(records, visible, request.person), subject.feature_names(records)
    space, settled, ignored = space_for(
        scope, request, visible, people, names, subject, is_across_peers=bool(request.peers)
    )
    searched = people.distinct(subject.left_out_of(among & space.placed))
    direction = space.direction_of(subject)
    page, cosines = space.nearest(direction, searched, records.ids, request.limit, request.cursor)

    reference, own = space.reference, subject.row(space.reference)
    warnings = reference.shuffled_notes(subject) + ignored
    warnings += reference.notes(np.append(space.batches, own.batches), subject)
    warnings += reference.range_notes(subject) + space.notes
    needs_covariates = bool(request.covariates)
    return Search(
        subject=subject,
        searched=searched,
        page=page,
        similarities=cosines,
        people=people,
        warnings=warnings,
        doubts=reference.doubts_about(warnings, own.batches),
        methods=reference.methods(settled),
        space=space,
        settled=settled,
        at_least_as_similar=partial(space.at_least_as_similar, direction, needs_covariates),
        thresholds=cosines,
    )


def _identity(
    scope: Scope, selected: Selected, request: NearestRequest, search: Search
) -> dict[str, Any]:
    """What decides a noisy count, in one spelling."""
    subject, open_sites = search.subject, scope.records.site_names
    identity = {
        "nearest": subject.hash.model_dump(),
        "entry": request.entry and scope.id_of(request.entry),
        "limit": request.limit,
        "sites": sorted(open_sites[site] for site in open_sites.keys() - set(selected.site_ids)),
        "by_shape": not search.space,
    }
    if not (search.space and (settled := search.settled)):
        return identity
    design = search.space.reference.design
    used = {f: value_of(f, subject.metadata) for f in (design.batch, *(settled.covariates or ()))}
    return {
        **identity,
        **request.model_dump(include={"person"}, exclude_defaults=True),
        "metadata": in_one_spelling(used),
        "reference": in_one_spelling(settled.reference),
        "batch": design.batch,
        "covariates": None if settled.covariates == (request.covariates or None) else "by default",
        "covariate_types": design.covariate_types,
        "linear": not design.nonlinear.any(),
    }


def _add_noisy_counts(
    scope: Scope, selected: Selected, request: NearestRequest, search: Search, answer: NearestAnswer
) -> None:
    if (least := search.threshold()) is not None:
        which = "listed" if answer.nearest else "nearest that you may see"
        finding = f"are at least as similar as the last of the {len(search.thresholds):,} {which}"
        identity = _identity(scope, selected, request, search)
        finds, caveat = partial(search.at_least_as_similar, least), None
        if search.space:
            message = _SCANNER_IN_COUNT if search.subject.hash.profile else _SITE_IN_COUNT
            caveat = Note(code="scanner-in-count", message=message)
        question = NoisyQuestion(request, identity, finds, finding, caveat)
        scope.add_noisy_counts(selected, question, answer)
    elif request.ask:
        message = (
            "No site was asked: each counts against the nearest entries that you may see, and "
            "there are none. Ask a query instead, or store entries of your own."
        )
        answer.warnings.append(Note(code="noise-not-asked", message=message))


def neighbours_at(
    records: Records, subject: Subject, positions: Ints, similarities: Floats, is_own: Mask
) -> list[dict[str, Any]]:
    """Each `Neighbour`, but for its record."""
    x, y = subject.sides(records)
    tests = PairTests(x, y.take(positions), PairOptions(), 0.05).in_brief()
    listed = zip(similarities.tolist(), tests, is_own.tolist(), strict=True)
    return [
        {"similarity": similarity, "pvalue": pvalue, "warnings": notes, "same_person": is_same}
        for similarity, (pvalue, notes), is_same in listed
    ]


def _finding(
    similarities: Floats,
    kind: str,
    searched: int,
    people: int,
    request: NearestRequest,
    make_up: list[Tally] | None,
) -> str:
    among = counted(searched, "entry", "entries")
    which = f"the next {len(similarities):,}" if request.cursor else f"the {len(similarities):,}"
    nearest = f"{which} nearest to this network among {among}"
    span = f"Similarity by {kind} runs from {similarities[0]:.2f} to {similarities[-1]:.2f}"
    # The commonest value would mislead where it is no commoner than usual.
    if request.by and (named := [t for t in make_up or () if t.value is not None and t.count]):
        top = max(named, key=lambda t: t.share - t.base_rate)
        if people < len(similarities):
            nearest = f"the {counted(people, 'other person', 'other people')} in {nearest}"
        value = f"{field_words(request.by)} {label_text(top.value)}"
        return (
            f"Of {nearest}, {top.count:,} {'has' if top.count == 1 else 'have'} {value}: "
            f"{top.share:.0%}, against {top.base_rate:.0%} of all. {span}."
        )
    return f"{span} for {nearest}."


NEAREST = Question(
    name="nearest",
    path="nearest",
    request=NearestRequest,
    answer=NearestAnswer,
    function=answer_nearest,
    paged_field="nearest",
    queue="search",
    audit_name="nearest",
    example={"entry": DEMO_ENTRY, "covariates": ["age"], "by": "group", "limit": 10},
)
