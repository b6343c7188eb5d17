"""The holder's side: who may ask, what the search finds and costs, and what of that leaves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.disclosure import total_cell
from nethash.catalog.access.holder import Answer, Asked
from nethash.catalog.access.membership import open_collection
from nethash.catalog.access.view import View, viewing
from nethash.catalog.catalog import Catalog
from nethash.entries.metadata import value_of
from nethash.entries.people import people_among
from nethash.inference.cautions import reason_for_doubt
from nethash.inference.options import MotifChoice, PairOptions, ScoreOptions
from nethash.inference.shape import nearest_by_shape, shape_similarities
from nethash.inference.two_sample.pairs import PairTests
from nethash.messages.administration import Count
from nethash.messages.filters import SITE
from nethash.messages.noise import MOST_VALUES
from nethash.messages.peers import PeerTerms
from nethash.messages.questions import (
    SIZE_BOUNDS,
    TEST_VERSION,
    AboutSubject,
    SizedSelection,
    size_bounds_of,
)
from nethash.peers.keys import Keys, signer_of, verify
from nethash.peers.registry import KnownPeer, find_peers
from nethash.peers.wire import (
    CASES,
    MOST_RESULTS,
    Greeting,
    PeerNearest,
    PeerQuery,
    PeerQuestion,
    PeerScreen,
    PeerTest,
    Reply,
    Result,
)
from nethash.questions.fitting.design import has_one_value
from nethash.questions.fitting.directions import Nearest, nearest_to, space_for
from nethash.store.rows import Rows
from nethash.store.tables import as_time, cases, now
from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.choices import AuditAction
from nethash.support.errors import AuthenticationError, ForbiddenError, InputError, UnavailableError
from nethash.support.models import Note
from nethash.support.words import listed

_BYTES_BESIDE_METADATA = 1500  # of one record in a reply, at most
_NONE = np.empty(0, np.intp)


def identify(catalog: Catalog, keys: Keys, collection: str, token: str) -> KnownPeer:
    signer = signer_of(token)
    with catalog.database.read() as connection:
        peer = _require_peer(connection, collection, signer)
    verify(token, peer.card, keys)
    return peer


def _require_peer(
    connection: sa.Connection, collection: str, key_id: str, *, hold: bool = False
) -> KnownPeer:
    found = find_peers(connection, collection, key_id=key_id, hold=hold)
    if found and not found[0].suspension:
        return found[0]
    # One answer, whether or not the collection exists.
    raise AuthenticationError(
        "Your card is not added to a collection of that name here. Write to the card's contact.",
        reason="not-a-peer",
    )


def caller_for(catalog: Catalog, peer: KnownPeer, request_id: str) -> Caller:
    row = peer.row
    return Caller(catalog, row.site_id, row.site, "reader", request_id=request_id, peer=row.name)


def greet(caller: Caller, peer: KnownPeer) -> Greeting:
    with caller.read() as connection:
        return Greeting(
            gives=peer.terms.give,
            questions_left=peer.terms.left_after(peer.account(connection).spent),
            show=peer.terms.show,
            hashing=open_collection(connection, caller, peer.row.collection).options,
            test_version=TEST_VERSION,
        )


def reply_to(caller: Caller, peer: KnownPeer, kind: AuditAction, question: PeerQuestion) -> Reply:
    """The question is paid for and recorded in one transaction, before anything can leave."""
    row, terms = peer.row, peer.terms
    with viewing(caller, row.collection, kind, question, always=False) as view:
        question = question.model_copy(update={"hash": view.fitted(question.hash)})
        _require_allowed(question, terms)
        replying = _Replying(view, peer, kind, question)
        with caller.write() as connection:
            if _require_peer(connection, row.collection, row.key_id, hold=True).row != row:
                raise UnavailableError(
                    "Its terms for you changed meanwhile. Ask again.", reason="changed-meanwhile"
                )
            answer = replying.settle(connection)
        return replying.reply(answer)


def _require_allowed(question: PeerQuestion, terms: PeerTerms) -> None:
    # The asker adds our count to its own, so both must come from one test.
    if isinstance(question, PeerTest) and question.test_version != TEST_VERSION:
        raise ForbiddenError(
            "Your release of nethash and ours have different two-sample tests, whose counts "
            "cannot be added up. Upgrade the older service. Until then, ask nearest.",
            reason="other-test",
        )
    used, shows_all = filter(None, [*(question.filter or ()), question.by]), terms.give == "records"
    if hidden := [name for name in used if name == SITE or not (shows_all or name in terms.show)]:
        raise ForbiddenError(
            f"A request may filter or tally only by shown fields, and {listed(hidden)} is not "
            f"one. Shown are: {listed(terms.show) or 'none'}.",
            reason="field-not-shown",
        )


def _identity(kind: str, question: PeerQuestion, terms: PeerTerms) -> dict[str, Any]:
    idle = {"limit", "order", "margin"}
    if terms.give != "counts":
        idle.add("least_similarity")
    identity = question.model_dump(exclude={*idle, *SIZE_BOUNDS, "filter", "by"})
    if isinstance(question, ScoreOptions):
        identity |= question.in_one_spelling(question.hash.motifs)
    if z := identity.get("z"):
        identity["fit"] = terms.model_dump(include={"reference", "covariates"})
        identity["z"] = {name: round(value, 9) for name, value in z.items()}
    return identity | {"kind": kind, "give": terms.give}


def _why_left_out(question: PeerQuestion, terms: PeerTerms) -> str | None:
    if terms.give != "counts" or isinstance(question, PeerQuery):
        return None
    if not isinstance(question, PeerNearest) or question.z is not None:
        return "only-counts"
    return "no-threshold" if question.least_similarity is None else None


class Found(NamedTuple):
    listed: Ints
    searched: Mask
    counted: Ints | None = None
    notes: Sequence[Note] = ()
    qvalues: Floats | None = None
    by_fit: Nearest | None = None
    has_no_fit: bool = False


def _search(view: View, question: PeerQuestion, terms: PeerTerms, own: Mask, among: Mask) -> Found:
    """At `counts`, whether an entry counts depends on itself and the question alone."""
    index, ids = view.records.index, view.records.ids
    most = {"counts": 0, "cases": CASES, "records": min(question.limit, MOST_RESULTS)}[terms.give]
    if isinstance(question, PeerQuery):
        options = question.model_copy(update={"order": "similarity", "limit": most})
        found = index.run_query(question.hash, options, among)
        return Found(found.best, among, np.flatnonzero(found.matches & among), found.warnings)
    if isinstance(question, PeerScreen):
        screen, tested = index.run_screen(question.hash, question, among), np.flatnonzero(among)
        first = smallest(screen.qvalues, screen.different, most, ids[tested])
        listed = tested[first] if terms.give == "records" else _NONE
        counted = tested[screen.different]
        return Found(listed, among, counted, screen.warnings, screen.qvalues[first])
    assert isinstance(question, PeerNearest)
    if question.z is None:
        x, y = index.sides(question.hash, MotifChoice())
        if terms.give != "counts":
            by_shape = nearest_by_shape(x, y, among, ids, most or 1, None)
            return Found(by_shape.positions[:most], among)
        is_as_similar = shape_similarities(x, y) >= (question.least_similarity or 0)
        return Found(_NONE, among, np.flatnonzero(among & is_as_similar))
    records = view.records
    fit = AboutSubject(hash=question.hash, reference=terms.reference, covariates=terms.covariates)
    try:
        people, names = people_among(records, own, None), records.features.names(own.nonzero()[0])
        space, _, _ = space_for(view, fit, own, people, names, is_across_peers=True)
        searched = people.distinct(among & space.placed)
        nearest = nearest_to(question.z, space.reference, searched, ids, most)
    except InputError:  # its words may name fields and values that the peer must not learn
        return Found(_NONE, among, has_no_fit=True)
    notes = space.reference.notes(space.reference.design.batches(nearest.positions))
    return Found(nearest.positions, searched, notes=notes, by_fit=nearest)


class _Replying:
    """Making one searches, outside any lock. A repeat searches only what was stored back then."""

    def __init__(
        self, view: View, peer: KnownPeer, kind: AuditAction, question: PeerQuestion
    ) -> None:
        self._view, self._peer, self._kind, self._question = view, peer, kind, question
        terms, self._holder = peer.terms, view.holder(peer.row.site_id)
        bounds = size_bounds_of(question)
        selection = SizedSelection(filter=question.filter, sites=[peer.row.site], **bounds)
        by = question.by if isinstance(question, PeerQuery) and terms.give != "counts" else None
        identity = _identity(kind, question, terms)
        self._asked = asked = Asked(view.collection, identity, selection, by)
        self._left_out = _why_left_out(question, terms)
        if self._left_out:
            return
        with view.caller.read() as connection:
            earlier = self._holder.earlier(peer.account(connection), asked)
        time = earlier.time if earlier else self._holder.time
        self._own = own = view.visible() & (view.updated <= time)
        among = view.select(selection).among & own
        self._found = found = _search(view, question, terms, own, among)
        self._listed = self._with_room(found.listed)
        minimum = view.collection.row.minimum_cell_size
        tested = total_cell(int(own.sum()), minimum)
        if terms.give == "records":
            tested, minimum = Count.exactly(int(found.searched.sum())), 1
        elif found.counted is None and len(found.listed) < CASES:  # its cases show that anyway
            tested = total_cell(len(found.listed), minimum)
        asked.truth = self._holder.count(tested, found.counted, time)
        if by and found.counted is not None:
            # Beside cases the site's common values are named, whatever was found.
            grouping = view.records.grouping(by)
            naming = grouping.groups[found.counted if terms.give == "records" else own]
            asked.tally(grouping, _commonest(naming, minimum), found.counted)

    def _with_room(self, positions: Ints) -> Ints:
        sizes = np.array(self._view.metadata_sizes(positions))
        room = self._view.caller.settings.max_peer_bytes - _BYTES_BESIDE_METADATA * MOST_VALUES
        return positions[np.cumsum(sizes + _BYTES_BESIDE_METADATA) <= room]

    def settle(self, connection: sa.Connection) -> Answer:
        view, peer, row = self._view, self._peer, self._peer.row
        answer = self._holder.answer(peer.account(connection, lock=True), peer.terms, self._asked)
        details: dict[str, Any] = {"contact": peer.card.contact, "cost": 0}
        if answer.counts:
            details |= {"gave": peer.terms.give, "cost": answer.cost}
            view.audit_shown(self._listed)
            if answer.found:
                view.pending_event.counts[row.site] = "noisy" if answer.counts.scale else "exact"
            if peer.terms.give == "cases":
                given = Rows(connection, cases, collection_id=row.collection_id, site=row.site)
                to_peer = given.where(peer=row.name, contact=peer.card.contact)
                for id in view.records.ids[self._listed].tolist():
                    to_peer.add_if_new(reference=self._reference(id), entry_id=id, time=now())
        elif not self._left_out:
            raise ForbiddenError(
                "Your allowance here is spent. Ask the card's contact to renew it.",
                reason="allowance-spent",
            )
        details |= view.pending_event.details()
        audit.record(connection, view.caller, self._kind, row.collection, **details)
        return answer

    def _reference(self, entry_id: int) -> str:
        digest = self._view.collection.digest([self._asked.digest, self._peer.row.name, entry_id])
        return "-".join(digest[at : at + 4] for at in range(0, 16, 4))

    def reply(self, answer: Answer) -> Reply:
        fields: dict[str, Any] = {"gives": self._peer.terms.give, "test_version": TEST_VERSION}
        fields |= {"questions_left": answer.questions_left, "no_answer": self._left_out}
        if counts := answer.counts:
            found = self._found
            fields |= {
                "cost": answer.cost,
                "first_asked": None if answer.cost else as_time(counts.time),
                "no_answer": "no-fit" if found.has_no_fit else None,
                "results": self._results(found),
                "tested": counts.tested,
                "found": answer.found,
                "make_up": answer.make_up,
                "features": found.by_fit.features if found.by_fit else 0,
                **self._cautions(found),
            }
        return Reply(**fields)

    def _cautions(self, found: Found) -> dict[str, list[str]]:
        by, level, records = self._question.by, self._peer.terms.give, self._view.records
        if level == "counts":  # nothing but the count may depend on the entries
            return {"warnings": ["no-tally"] if by else []}
        doubts = [note.code for note in found.notes if reason_for_doubt(note)]
        warnings = [n.code for n in found.notes if level == "records" or n.code in doubts]
        if by and found.by_fit and has_one_value(records, by, self._own):
            warnings.append("one-group")
        there_are = found.searched.sum() if found.counted is None else len(found.counted)
        if level == "records" and len(self._listed) < min(self._question.limit, there_are):
            warnings.append("fewer-listed")
        return {"warnings": warnings, "doubts": doubts}

    def _results(self, found: Found) -> list[Result]:
        records, question, positions = self._view.records, self._question, self._listed
        options = PairOptions(**question.model_dump(include=set(PairOptions.model_fields)))
        x, y = records.index.sides(question.hash, options)
        similarities = (
            found.by_fit.similarities if found.by_fit else shape_similarities(x, y, positions)
        )
        if self._peer.terms.give != "records" or not len(positions):
            return [*map(self._case, positions.tolist(), similarities.tolist())]
        tests = PairTests(x, y.take(positions), options, 0.05, records.ids[positions]).in_brief()
        return [
            Result(
                name=records.names[positions[k]],
                metadata=records.metadata[positions[k]],
                similarity=similarities[k],
                pvalue=pvalue,
                qvalue=None if found.qvalues is None else found.qvalues[k],
                warnings=[note.code for note in notes],
            )
            for k, (pvalue, notes) in enumerate(tests)
        ]

    def _case(self, position: int, similarity: float) -> Result:
        records, fields = self._view.records, self._peer.terms.show
        shown = {field: value_of(field, records.metadata[position]) for field in fields}
        return Result(
            reference=self._reference(int(records.ids[position])),
            similarity=round(similarity, 2),
            metadata={field: value for field, value in shown.items() if value is not None},
        )


def _commonest(groups: Ints, minimum: int) -> list[int]:
    """Ties go by the site's own order, since the groups' numbers depend on other sites."""
    distinct, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    order = np.lexsort((first, -sizes))[:MOST_VALUES]
    return [int(distinct[k]) for k in order if sizes[k] >= minimum]
