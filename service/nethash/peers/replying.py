"""The holder's side: who may ask, what a question costs, and what of its findings leaves."""

from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access import audit
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.disclosure import part_cell, total_cell
from nethash.catalog.access.membership import open_collection
from nethash.catalog.access.view import View, viewing
from nethash.catalog.catalog import Catalog
from nethash.entries.metadata import value_of
from nethash.inference.noise import rho_of
from nethash.inference.options import PairOptions, ScoreOptions
from nethash.inference.two_sample.pairs import PairTests
from nethash.messages.administration import Count
from nethash.messages.entries import NoisyTally
from nethash.messages.filters import SITE, in_one_spelling
from nethash.messages.questions import SIZE_BOUNDS, TEST_VERSION, SizedSelection, size_bounds_of
from nethash.peers.keys import Keys, signer_of, verify
from nethash.peers.registry import KnownPeer, find_peers
from nethash.peers.searching import Found, search
from nethash.peers.wire import (
    CASES,
    MOST_VALUES,
    Greeting,
    PeerNearest,
    PeerQuery,
    PeerQuestion,
    PeerScreen,
    PeerTest,
    Reply,
    Result,
)
from nethash.store.database import insert_if_new
from nethash.store.tables import as_time, cases, now
from nethash.support.choices import AuditAction
from nethash.support.errors import AuthenticationError, ForbiddenError, UnavailableError
from nethash.support.models import validated
from nethash.support.words import listed

_BYTES_BESIDE_METADATA = 1500  # of one record in a reply, at most


class _Given(NamedTuple):
    """One entry that a reply names."""

    id: int
    position: int
    similarity: float
    qvalue: float | None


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
            questions_left=peer.questions_left(peer.account(connection)),
            show=peer.terms.show,
            hashing=open_collection(connection, caller, peer.row.collection).options,
            test_version=TEST_VERSION,
        )


def reply_to(caller: Caller, peer: KnownPeer, kind: AuditAction, question: PeerQuestion) -> Reply:
    """The question is paid for and recorded in one transaction, before anything can leave."""
    with viewing(caller, peer.row.collection, kind, question, always=False) as view:
        question = question.model_copy(update={"hash": view.fitted(question.hash)})
        replying = _Replying(view, peer, kind, question)
        found = replying.find()
        with caller.write() as connection:
            reply, given = replying.settle(connection, found)
        return reply.model_copy(update={"results": replying.results(given)})


class _Replying:
    def __init__(
        self, view: View, peer: KnownPeer, kind: AuditAction, question: PeerQuestion
    ) -> None:
        self._view, self._peer, self._kind, self._question = view, peer, kind, question
        self._terms, self._level = peer.terms, peer.terms.give
        self._require_our_test()
        self._require_shown_fields()
        bounds = size_bounds_of(question)
        selection = SizedSelection(filter=question.filter, sites=[peer.row.site], **bounds)
        self._among = view.select(selection).among
        self._digest = view.collection.digest([kind, peer.row.name, self._identity()])

    def _require_our_test(self) -> None:
        """The asker adds our count to its own, so both must come from one test."""
        if isinstance(self._question, PeerTest) and self._question.test_version != TEST_VERSION:
            raise ForbiddenError(
                "Your release of nethash and ours have different two-sample tests, whose counts "
                "cannot be added up. Upgrade the older service. Until then, ask nearest.",
                reason="other-test",
            )

    def _require_shown_fields(self) -> None:
        used = filter(None, [*(self._question.filter or ()), self._question.by])
        shows_all, shown = self._level == "records", self._terms.show
        if hidden := [name for name in used if name == SITE or not (shows_all or name in shown)]:
            raise ForbiddenError(
                f"A request may filter or tally only by shown fields, and {listed(hidden)} is not "
                f"one. Shown are: {listed(shown) or 'none'}.",
                reason="field-not-shown",
            )

    def _identity(self) -> dict[str, Any]:
        """All that decides what is found. A noisy count is another question than a list."""
        question, is_noisy = self._question, self._level == "counts"
        idle = {"limit", "order", "margin", "by"} | (set() if is_noisy else {"least_similarity"})
        identity = question.model_dump(exclude={*idle, *SIZE_BOUNDS}) | size_bounds_of(question)
        identity |= {"filter": in_one_spelling(question.filter), "is_noisy": is_noisy}
        if isinstance(question, ScoreOptions):
            identity |= question.in_one_spelling(question.hash.motifs)
        if isinstance(question, PeerQuery) and not is_noisy:
            identity["by"] = question.by
        if z := identity.get("z"):
            identity["fit"] = self._terms.model_dump(include={"reference", "covariates"})
            identity["z"] = {name: round(value, 9) for name, value in z.items()}
        return identity

    def _why_left_out(self) -> str | None:
        question = self._question
        if self._level != "counts" or isinstance(question, PeerQuery):
            return None
        if not isinstance(question, PeerNearest) or question.z is not None:
            return "only-counts"
        return "no-threshold" if question.least_similarity is None else None

    def find(self) -> Found | None:
        """Searches, outside any lock. It returns None for a repeat, or if we are left out."""
        with self._view.caller.read() as connection:
            account = self._peer.account(connection)
            if self._why_left_out() or account.answer_to(self._digest):
                return None
        self._require_allowance(self._peer.questions_left(account))
        digest = self._view.collection.digest
        return search(self._view, self._question, self._terms, self._among, digest)

    def _require_allowance(self, left: int) -> None:
        if not left:
            raise ForbiddenError(
                "Your allowance here is spent. Ask the card's contact to renew it.",
                reason="allowance-spent",
            )

    def settle(self, connection: sa.Connection, found: Found | None) -> tuple[Reply, list[_Given]]:
        peer, cost = self._peer, 0
        latest = _require_peer(connection, peer.row.collection, peer.row.key_id, hold=True)
        account = peer.account(connection, lock=True)
        fields: dict[str, Any] = {"no_answer": self._why_left_out()}
        stored = None if fields["no_answer"] else account.answer_to(self._digest)
        if latest.row != peer.row or not (stored or found or fields["no_answer"]):
            raise UnavailableError(
                "Its terms for you changed meanwhile. Ask again.", reason="changed-meanwhile"
            )
        if stored:
            found = Found.model_validate_json(stored)
            fields["first_asked"] = as_time(found.time)
        elif found:
            self._require_allowance(peer.questions_left(account))
            cost, rho = 1, rho_of(1, self._terms.scale) if found.noisy else 0
            account.charge(cost, rho, self._digest, found.model_dump_json(exclude_defaults=True))
        given = self._given(found) if found else []
        if found:
            fields |= self._counts(found) | self._cautions(found, len(given))
        self._record(connection, given, cost)
        spending = {"cost": cost, "questions_left": peer.questions_left(account)}
        about_us = {"gives": self._level, "test_version": TEST_VERSION}
        return validated(Reply, fields | spending | about_us), given

    def _given(self, found: Found) -> list[_Given]:
        """No entry moves up into the place of one that was deleted since the search."""
        records, most = self._view.records, self._question.limit
        if self._level == "cases":
            most = 0 if isinstance(self._question, PeerScreen) else CASES
        present = np.flatnonzero(self._among & np.isin(records.ids, found.ids[:most]))
        position_of = dict(zip(records.ids[present].tolist(), present.tolist(), strict=True))
        given, room = [], self._view.caller.settings.max_peer_bytes
        for k, id in enumerate(found.ids[:most]):
            if (position := position_of.get(id)) is not None:
                room -= records.metadata.documents.size(position) + _BYTES_BESIDE_METADATA
                if room < _BYTES_BESIDE_METADATA * MOST_VALUES:
                    break
                qvalue = found.qvalues[k] if found.qvalues else None
                given.append(_Given(id, position, found.similarities[k], qvalue))
        return given

    def _counts(self, found: Found) -> dict[str, Any]:
        if found.has_no_fit:
            return {"no_answer": "no-fit"}
        if noisy := found.noisy:
            return {"tested": noisy.tested, "found": noisy.shown(noisy.found)}
        minimum = 1 if self._level == "records" else self._view.collection.row.minimum_cell_size
        counts: dict[str, Any] = {"tested": total_cell(found.tested, minimum)}
        if found.count is not None:
            counts["found"] = cell = part_cell(found.count, found.tested, minimum)
            if self._question.by and cell.value:  # or its parts would add up to a withheld count
                counts["make_up"] = self._tally(
                    self._question.by, found.by_value, cell.value, minimum
                )
        return counts | {"features": found.features}

    def _tally(self, by: str, counts: dict[str, int], total: int, minimum: int) -> list[NoisyTally]:
        """Rare values count among the others, which are never so few as to give one away."""
        grouping, digest = self._view.records.grouping(by), self._view.collection.digest
        values = map(grouping.value, np.unique(grouping.groups[self._among]).tolist())
        named = [(n, value) for value in values if (n := counts.get(digest(value), 0)) >= minimum]
        named = sorted(named, key=lambda item: (-item[0], repr(item[1])))[:MOST_VALUES]
        if named and 0 < total - sum(count for count, _ in named) < minimum:
            named.pop()
        rest = Count.exactly(total - sum(count for count, _ in named))
        tallies = [NoisyTally(value=v, others=False, count=Count.exactly(n)) for n, v in named]
        return [*tallies, NoisyTally(value=None, others=True, count=rest)]

    def _cautions(self, found: Found, given: int) -> dict[str, Any]:
        question, is_open = self._question, self._level == "records"
        wanted = min(question.limit, found.tested if found.count is None else found.count)
        if self._level == "cases":
            wanted = 0 if isinstance(question, PeerScreen) else min(CASES, len(found.ids))
        applies = {
            "one-group": question.by in found.uniform_fields,
            "no-tally": self._level == "counts" and question.by,
            "fewer-listed": self._level != "counts" and given < wanted,
        }
        warnings = found.warnings if is_open else found.doubts
        return {"warnings": warnings + [c for c in applies if applies[c]], "doubts": found.doubts}

    def _record(self, connection: sa.Connection, given: list[_Given], cost: int) -> None:
        view, row, contact = self._view, self._peer.row, self._peer.card.contact
        view.audit_shown(np.array([entry.position for entry in given], np.intp))
        details = view.pending_event.details() | {"gave": self._level, "cost": cost}
        audit.record(
            connection, view.caller, self._kind, row.collection, contact=contact, **details
        )
        case = {"collection_id": row.collection_id, "site": row.site, "peer": row.name}
        for entry in given if self._level == "cases" else ():
            own = {"reference": self._reference(entry), "entry_id": entry.id, "time": now()}
            connection.execute(insert_if_new(connection, cases), case | own | {"contact": contact})

    def _reference(self, entry: _Given) -> str:
        digest = self._view.collection.digest([self._digest, entry.id])
        return "-".join(digest[at : at + 4] for at in range(0, 16, 4))

    def results(self, given: list[_Given]) -> list[Result]:
        records, question = self._view.records, self._question
        if self._level == "cases" or not given:
            return [*map(self._case, given)]
        options = PairOptions(**question.model_dump(include=set(PairOptions.model_fields)))
        x, y = records.index.sides(question.hash, options)
        positions = np.array([entry.position for entry in given])
        tests = PairTests(x, y.take(positions), options, 0.05, records.ids[positions]).in_brief()
        return [
            Result(
                name=records.names[entry.position],
                metadata=records.metadata[entry.position],
                similarity=entry.similarity,
                pvalue=pvalue,
                qvalue=entry.qvalue,
                warnings=[note.code for note in notes],
            )
            for entry, (pvalue, notes) in zip(given, tests, strict=True)
        ]

    def _case(self, entry: _Given) -> Result:
        document = self._view.records.metadata[entry.position]
        shown = {field: value_of(field, document) for field in self._terms.show}
        return Result(
            reference=self._reference(entry),
            similarity=round(entry.similarity, 2),
            metadata={field: value for field, value in shown.items() if value is not None},
        )
