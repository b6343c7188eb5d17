"""The asker's side: our own part of the answer, and the question that leaves for the peers."""

from dataclasses import replace
from typing import Any

from nethash.catalog import questions
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import View
from nethash.client.peer_calls import PeerResponse
from nethash.hashing.model import NetworkHash
from nethash.inference.options import QueryOptions, ScreenOptions
from nethash.messages.filters import SITE
from nethash.messages.peers import AskingPeers, RankedResult
from nethash.messages.questions import TEST_VERSION, size_bounds_of
from nethash.peers import registry
from nethash.peers.calling import Failure, call_to, read_reply
from nethash.peers.merging import OwnPart, SearchAnswer, merge, one_group_note
from nethash.peers.wire import PeerNearest, PeerQuery, PeerScreen, Reply
from nethash.questions import Question
from nethash.questions.fitting.across_peers import has_one_value, nearest_to
from nethash.questions.nearest import (
    NearestAnswer,
    NearestRequest,
    Neighbour,
    neighbours_at,
    search_nearest,
)
from nethash.questions.query import QueryRequest, answer_query
from nethash.questions.screen import ScreenRequest, answer_screen
from nethash.support.errors import InputError
from nethash.support.models import Note


class Asking:
    """Making one answers our own part, and records whom we ask. Nothing has left until then."""

    def __init__(
        self, caller: Caller, collection: str, question: Question[Any, Any], request: AskingPeers
    ) -> None:
        self._peers = registry.to_be_asked(caller, collection, request.peer_names)
        keys = registry.own_keys(caller)
        request = request.model_copy(update={"peers": [peer.card.name for peer in self._peers]})
        own_part = replace(question, function=_OWN_PARTS[question.name])
        self._own: OwnPart = questions.ask(caller, collection, own_part, request)
        body = self._own.question.model_dump_json(exclude_defaults=True).encode()
        self.calls = [call_to(peer, keys, question.name, body) for peer in self._peers]

    def finish(self, outcomes: list[PeerResponse | Failure]) -> SearchAnswer:
        replies = [read_reply(outcome, Reply) for outcome in outcomes]
        return merge(self._own, [peer.card for peer in self._peers], replies)


def _sent(hash: NetworkHash, request: NearestRequest | QueryRequest | ScreenRequest) -> Any:
    """What every question sends. `@site` is about this service's own sites, so it stays here."""
    by = getattr(request, "by", None)
    return {
        "hash": hash.model_copy(update={"format": "nethash/1", "profile": None}),
        "filter": {f: wanted for f, wanted in (request.filter or {}).items() if f != SITE} or None,
        "by": None if by == SITE else by,
        "limit": request.limit,
        **size_bounds_of(request),
    }


def _own_nearest(view: View, request: NearestRequest) -> OwnPart:
    try:
        answer, search = search_nearest(view, request)
    except InputError as error:
        if error.reason != "too-few-entries":
            raise
        remedy = "Or search by shape, with `by_shape=true`, which needs no fit."
        raise InputError(f"{error} {remedy}", reason=error.reason) from None
    subject, records, neighbours = search.subject, view.records, answer.nearest
    if not (search.space and search.people):
        question = PeerNearest(**_sent(subject.hash, request), least_similarity=search.threshold())
        return _nearest_part(answer, question, neighbours, search.doubts)

    fit, own_scans = search.space.fit, subject.own_scans(records, search.people)
    z = search.space.z_by_feature(subject)
    nearest = nearest_to(z, fit, search.searched, records.ids, request.limit, own_scans)
    view.admit_to_answer(nearest.positions)
    is_own = own_scans[nearest.positions]
    neighbours = neighbours_at(records, subject, nearest.positions, nearest.similarities, is_own)
    same_scanner = fit.reference.design.batch_groups == subject.row(fit.reference).batches[0]
    if request.by not in (None, SITE, fit.reference.design.batch):
        assert request.by
        if has_one_value(records, request.by, same_scanner & view.visible()):
            answer.warnings.append(one_group_note(["this network's own site"], request.by))
    question = PeerNearest(**_sent(subject.hash, request), z=z)
    return _nearest_part(answer, question, neighbours, search.doubts)


def _nearest_part(
    answer: NearestAnswer, question: PeerNearest, neighbours: list[Neighbour], doubts: list[Note]
) -> OwnPart:
    own = frozenset(entry.id for entry in neighbours if entry.same_person)
    return OwnPart(answer, question, _ranked(neighbours), answer.searched, doubts, same_person=own)


def _own_query(view: View, request: QueryRequest) -> OwnPart:
    answer = by_similarity = answer_query(view, request)
    if request.order != "similarity":
        again = request.model_copy(update={"order": "similarity", "ask": None, "by": None})
        by_similarity = answer_query(view, again)
    hash, _ = view.subject(request, view.visible())
    options = request.model_dump(include=set(QueryOptions.model_fields) - {"order", "margin"})
    question = PeerQuery(**options | _sent(hash, request), test_version=TEST_VERSION)
    return OwnPart(answer, question, _ranked(by_similarity.matches), answer.tested, answer.warnings)


def _own_screen(view: View, request: ScreenRequest) -> OwnPart:
    closed = view.select(request, counts=True).counted
    counting = [site_id for site_id in closed if view.disclosure.shown_total(site_id).value]
    parts = 1 + len(request.peer_names) + len(counting)
    answer = answer_screen(view, request, parts)
    hash, _ = view.subject(request, view.visible())
    options = request.model_dump(include=set(ScreenOptions.model_fields))
    options["fdr"] = request.fdr / parts
    question = PeerScreen(**options | _sent(hash, request), test_version=TEST_VERSION)
    flagged = _ranked([entry for entry in answer.entries if entry.different])
    return OwnPart(answer, question, flagged, answer.tested, answer.warnings, parts)


_OWN_PARTS: dict[str, Any] = {"nearest": _own_nearest, "query": _own_query, "screen": _own_screen}


def _ranked(entries: list[Any]) -> list[RankedResult]:
    shared = {"id", "name", "similarity", "metadata", "pvalue", "qvalue"}
    return [
        RankedResult(**entry.model_dump(include=shared), warnings=[n.code for n in entry.warnings])
        for entry in entries
    ]
