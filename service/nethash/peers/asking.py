"""The asker's side: our own part, the question that leaves, and one answer from all the parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from nethash.catalog import questions
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import View
from nethash.client.peer_calls import PeerResponse
from nethash.entries.metadata import field_words, label_text, value_of
from nethash.entries.scope import closed_totals
from nethash.hashing.model import NetworkHash
from nethash.inference import cautions
from nethash.inference.options import QueryOptions, ScreenOptions
from nethash.messages.administration import Count
from nethash.messages.filters import SITE
from nethash.messages.peers import AskingPeers, Card, PeerShare, RankedResult
from nethash.messages.questions import TEST_VERSION, size_bounds_of
from nethash.peers import registry
from nethash.peers.calling import Failure, call_to, read_reply
from nethash.peers.wire import (
    CASES,
    MOST_RESULTS,
    PeerNearest,
    PeerQuery,
    PeerQuestion,
    PeerScreen,
    PeerTest,
    Reply,
)
from nethash.questions import Question
from nethash.questions.fitting.design import has_one_value
from nethash.questions.fitting.directions import nearest_to
from nethash.questions.nearest import (
    NO_DIAGNOSIS,
    NearestAnswer,
    NearestRequest,
    Neighbour,
    neighbours_at,
    search_nearest,
)
from nethash.questions.query import QueryAnswer, QueryRequest, answer_query
from nethash.questions.screen import (
    USUAL_ALPHA,
    ScreenAnswer,
    ScreenRequest,
    also_matching_sentence,
    answer_screen,
)
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Note
from nethash.support.words import counted, joined_by_and, listed

SearchAnswer = NearestAnswer | QueryAnswer | ScreenAnswer
# With fewer features, chance alone gives larger cosines, and such a peer would nearly always win.
_LEAST_SHARED = 0.9
_VALUES_IN_A_SENTENCE = 3
_ROUNDING = 0.005  # of a case's similarity, at most
_MESSAGES = cautions.MESSAGES | {
    "small-batch": "Some entries' scanner effect is not removed, since few share their scanner.",
    "uneven-features": "Many entries lack some features, and so look less similar than the rest.",
    "no-tally": "It gives one noisy count, and no tally.",
    "fewer-listed": f"Fewer are listed than were found. A peer lists up to {MOST_RESULTS:,} "
    "records, as far as its reply has room.",
    "listed-apart": "Over a tenth of this network's features are lacking, which makes similarities "
    "too high. Those results are listed apart. Hashing with the same systems would mend that.",
}
_REASONS = cautions.DOUBTS | cautions.POSSIBLE_DOUBTS
_REASONS |= {"uneven-features": "many entries lack some features"}


@dataclass(frozen=True)
class OwnPart:
    answer: SearchAnswer
    question: PeerQuestion
    """What is sent to the peers."""
    results: list[RankedResult]
    doubts: list[Note]
    """The warnings that may bear on the headline."""
    parts: int = 1
    """Of a screen, each of which has that share of the false discovery rate."""
    same_person: frozenset[int] = frozenset()
    """The ids of the subject's own scans, which no tally counts."""


class Asking:
    """Making one answers our own part, and records whom we ask. Nothing has left until then."""

    def __init__(
        self, caller: Caller, collection: str, question: Question[Any, Any], request: AskingPeers
    ) -> None:
        self._peers = registry.to_be_asked(caller, collection, request.peer_names)
        keys = registry.own_keys(caller)
        request = request.model_copy(update={"peers": [peer.card.name for peer in self._peers]})
        with questions.asking(caller, collection, question, request) as (view, request):
            self._own: OwnPart = _OWN_PARTS[question.name](view, request)
        body = self._own.question.model_dump_json(exclude_defaults=True).encode()
        self.calls = [call_to(peer, keys, question.name, body) for peer in self._peers]

    def finish(self, outcomes: list[PeerResponse | Failure]) -> SearchAnswer:
        replies = [read_reply(outcome, Reply) for outcome in outcomes]
        return _merged(self._own, [peer.card for peer in self._peers], replies)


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
    z, threshold = None, None
    if search.space and search.people:
        fit, own_scans = search.space.reference, subject.own_scans(records, search.people)
        z = search.space.z_by_feature(subject)
        found = nearest_to(z, fit, search.searched, records.ids, request.limit, own_scans)
        view.admit_to_answer(found.positions)
        is_own = own_scans[found.positions]
        rows = neighbours_at(records, subject, found.positions, found.similarities, is_own)
        neighbours = view.listed(Neighbour, found.positions, rows)
        same_scanner = fit.design.batch_groups == subject.row(fit).batches[0]
        by = None if request.by in (SITE, fit.design.batch) else request.by
        if by and has_one_value(records, by, same_scanner & view.visible()):
            answer.warnings.append(_one_group_note(["this network's own site"], by))
    else:
        threshold = search.threshold()
    question = PeerNearest(**_sent(subject.hash, request), z=z, least_similarity=threshold)
    own = frozenset(entry.id for entry in neighbours if entry.same_person)
    return OwnPart(answer, question, _ranked(neighbours), search.doubts, same_person=own)


def _own_query(view: View, request: QueryRequest) -> OwnPart:
    answer = by_similarity = answer_query(view, request)
    if request.order != "similarity":
        again = request.model_copy(update={"order": "similarity", "ask": None, "by": None})
        by_similarity = answer_query(view, again)
    hash, _ = view.subject(request, view.visible())
    options = request.model_dump(include=set(QueryOptions.model_fields) - {"order", "margin"})
    question = PeerQuery(**options | _sent(hash, request), test_version=TEST_VERSION)
    return OwnPart(answer, question, _ranked(by_similarity.matches), answer.warnings)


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
    return OwnPart(answer, question, flagged, answer.warnings, parts)


_OWN_PARTS: dict[str, Any] = {"nearest": _own_nearest, "query": _own_query, "screen": _own_screen}


def _ranked(entries: list[Any]) -> list[RankedResult]:
    shared = {"id", "name", "similarity", "metadata", "pvalue", "qvalue"}
    return [
        RankedResult(**entry.model_dump(include=shared), warnings=[n.code for n in entry.warnings])
        for entry in entries
    ]


def _merged(
    own: OwnPart, cards: Sequence[Card], replies: Sequence[Reply | Failure]
) -> SearchAnswer:
    answer, question = own.answer, own.question
    shares = [_share(own, card, reply) for card, reply in zip(cards, replies, strict=True)]
    levels = ("records",) if isinstance(question, PeerScreen) else ("records", "cases")
    listing = [s for s in shares if s.gives in levels and not (s.cause or s.listed_apart)]
    reply_of = {c.name: r for c, r in zip(cards, replies, strict=True) if isinstance(r, Reply)}
    cut_short = [share for share in listing if _may_have_more(reply_of[share.peer], question)]
    ranking = _ranking(own, listing, cut_short)

    answered = [share for share in shares if share.state == "answered"]
    finding = f"{len(answered):,} of {counted(len(shares), 'peer')} answered. "
    if isinstance(answer, NearestAnswer):
        finding += _nearest_finding(own, ranking, listing, answered)
    else:
        finding += _count_finding(own, answer, answered) + _gaps_sentence(ranking)
    if isinstance(answer, ScreenAnswer):
        matching = [result for result in ranking if (result.pvalue or 0) >= USUAL_ALPHA]
        finding += also_matching_sentence(len(matching))
    notes = _notes_of(own, shares, reply_of)
    answer.summary = cautions.headline(finding, own.doubts + notes)
    answer.warnings = answer.warnings + notes + [_absence(s) for s in shares if s.cause]
    answer.peers, answer.ranking, answer.next_cursor = shares, ranking, None
    return answer


def _may_have_more(reply: Reply, question: PeerQuestion) -> bool:
    given, count = len(reply.results), reply.found or reply.tested
    if count and count.value is not None:
        return count.value > given
    most = CASES if reply.gives == "cases" else question.limit
    return given >= most or "fewer-listed" in reply.warnings


def _ranking(
    own: OwnPart, listing: list[PeerShare], cut_short: list[PeerShare]
) -> list[RankedResult]:
    answer, limit = own.answer, own.question.limit
    results = own.results + [result for share in listing for result in share.results]
    # By peer, the highest similarity that an entry which it left out can have.
    unlisted: dict[str | None, float] = {
        share.peer: min((_bounds(result)[1] for result in share.results), default=inf)
        for share in cut_short
    }
    if isinstance(answer, ScreenAnswer):
        flagged_here = answer.different - closed_totals(answer.sites)[1]
        if cut_short or len(results) > limit or flagged_here > len(own.results):
            unlisted = {"": inf}  # a screen lists by q-value, so any similarity may be missing
        results = sorted(results, key=lambda result: result.qvalue or 0)[:limit]
    # Sorting is stable, so a peer's own order holds where its rounded similarities tie.
    results.sort(key=lambda result: -result.similarity)
    complete = _count_complete(results, limit, unlisted)
    for rank, result in enumerate(results[:limit], 1):
        result.rank, result.complete = rank, rank <= complete
    return results[:limit]


def _count_complete(
    results: list[RankedResult], most: int, unlisted: dict[str | None, float]
) -> int:
    """How many of the first are sure to be the nearest. Within one service, the order is sure."""
    count, rivals = min(most, len(results)), dict(unlisted)
    rivals |= {result.peer: _bounds(result)[1] for result in reversed(results[count:])}
    for position in reversed(range(count)):
        result = results[position]
        lowest = _bounds(result)[0]
        if any(highest > lowest for peer, highest in rivals.items() if peer != result.peer):
            rivals |= {cut.peer: _bounds(cut)[1] for cut in reversed(results[position:count])}
            count = position
    return count


def _bounds(result: RankedResult) -> tuple[float, float]:
    """Between which the true similarity lies."""
    if not result.reference:
        return result.similarity, result.similarity
    return round(result.similarity - _ROUNDING, 3), round(result.similarity + _ROUNDING, 3)


def _share(own: OwnPart, card: Card, reply: Reply | Failure) -> PeerShare:
    share = PeerShare(peer=card.name, contact=card.contact, state="answered")
    if isinstance(reply, Reply):
        share.gives, share.first_asked = reply.gives, reply.first_asked
        share.cost, share.questions_left = reply.cost, reply.questions_left
        reply = Failure(reply.no_answer) if reply.no_answer else _if_fitting(reply, own.question)
    if isinstance(reply, Failure):
        share.state, share.cause = reply.state, reply.cause(card)
        return share
    found = {PeerNearest: "as_similar", PeerQuery: "matched", PeerScreen: "different"}
    setattr(share, found[type(own.question)], reply.found)
    share.tested, share.make_up = reply.tested, reply.make_up
    for result in reply.results:
        qvalue = result.qvalue and min(result.qvalue * own.parts, 1)
        ranked = RankedResult.model_validate({**dict(result), "qvalue": qvalue, "peer": card.name})
        if reply.test_version != TEST_VERSION:  # its nearest entries stand, but not their p-values
            ranked.pvalue, ranked.warnings = None, []
        share.results.append(ranked)
    if isinstance(own.question, PeerNearest) and own.question.z:
        share.listed_apart = reply.features < _LEAST_SHARED * len(own.question.z)
    return share


def _if_fitting(reply: Reply, question: PeerQuestion) -> Reply | Failure:
    if isinstance(question, PeerTest) and reply.test_version != question.test_version:
        return Failure("other-test")
    lacks_count = not reply.found and not isinstance(question, PeerNearest)
    if lacks_count or (reply.gives == "records" and len(reply.results) > question.limit):
        return Failure("bad-reply", "it does not fit the question")
    return reply


def _absence(share: PeerShare) -> Note:
    message = f"{share.peer} is not in this answer. {share.cause} Its contact: {share.contact}"
    return Note(code=f"peer-{share.state}", message=message, values={"peer": share.peer})


def _notes_of(own: OwnPart, shares: list[PeerShare], reply_of: dict[str, Reply]) -> list[Note]:
    """A peer sends codes, and the words are ours. What we warn of already is not repeated."""
    own_doubts = {note.code for note in own.doubts if cautions.reason_for_doubt(note)}
    own_codes = {note.code for note in own.answer.warnings}
    raised: dict[tuple[str, bool], list[str]] = {}
    for share in shares:
        if not share.cause:
            reply = reply_of[share.peer]
            apart = ["listed-apart"] if share.listed_apart else []
            for code in dict.fromkeys(reply.warnings + apart):
                is_doubt = code in reply.doubts and code in _REASONS and not share.listed_apart
                raised.setdefault((code, is_doubt), []).append(share.peer)
    notes: list[Note] = []
    for (code, is_doubt), peers in raised.items():
        if code == "one-group" and own.question.by:
            notes.append(_one_group_note(peers, own.question.by))
        elif code in _MESSAGES and code not in (own_doubts if is_doubt else own_codes):
            message = f"At {listed(peers)}: {_MESSAGES[code]}"
            note = Note(code=f"peer-{code}", message=message, values={"peers": peers})
            if is_doubt:
                note = Doubt(**dict(note), reason=f"{_REASONS[code]} at {listed(peers, 3)}")
            notes.append(note)
    return notes


def _one_group_note(places: list[str], field: str) -> Note:
    message = (
        f"All the entries at {listed(places)} have one {field_words(field)}. If they are patients, "
        "their disease is removed along with their scanner's effect. Storing controls there, and "
        "fitting on those, would mend that."
    )
    return Note(code="one-group", message=message, values={"field": field})


def _nearest_finding(
    own: OwnPart, ranking: list[RankedResult], listing: list[PeerShare], answered: list[PeerShare]
) -> str:
    assert isinstance(own.answer, NearestAnswer)
    finding, similarity = "No entry can be ranked.", f"Similarity by {own.answer.similarity_by}"
    if nearest := [result for result in ranking if result.complete]:
        places = f"here and at {listed([s.peer for s in listing], 3)}" if listing else "here"
        theirs = sum(result.peer is not None for result in nearest)
        finding = (
            f"{similarity} runs from {nearest[0].similarity:.2f} to {nearest[-1].similarity:.2f} "
            f"for the {len(nearest):,} nearest to this network {places}, with {theirs:,} of them "
            f"at peers.{_tally_sentences(own, nearest)}"
        )
    elif ranking:
        finding = f"The most similar that is listed has {ranking[0].similarity:.2f}."
    finding += _gaps_sentence(ranking)
    if counts := [share.as_similar for share in answered if share.as_similar]:
        finding += f" Those that give only counts have {_total(counts)} like our own nearest."
    return finding


def _gaps_sentence(ranking: list[RankedResult]) -> str:
    if not (further := [result for result in ranking if not result.complete]):
        return ""
    return (
        f" From rank {further[0].rank:,} of {len(ranking):,} on, the list may have gaps: entries "
        "that it leaves out may be more similar."
    )


def _tally_sentences(own: OwnPart, nearest: list[RankedResult]) -> str:
    assert isinstance(own.answer, NearestAnswer)
    if not (by := own.question.by):
        return ""
    values = [value_of(by, r.metadata) for r in nearest if r.id not in own.same_person]
    counts = Counter(label_text(value) for value in values if value is not None)
    if not (commonest := dict(counts.most_common(_VALUES_IN_A_SENTENCE))):
        return ""
    tally = joined_by_and([f"{value} for {count:,}" for value, count in commonest.items()])
    text = f" Their {field_words(by)} is {tally}."
    rates = {
        label_text(t.value): t.base_rate for t in own.answer.make_up or () if t.value is not None
    }
    named = sorted(rates, key=lambda value: (-commonest.get(value, 0), -rates[value]))
    if base := joined_by_and([f"{v} for {rates[v]:.0%}" for v in named[:_VALUES_IN_A_SENTENCE]]):
        text += f" The base rate of our own entries is {base}, and the peers' may differ."
    else:
        text += " No entry of our own gives a base rate to compare that with."
    return f"{text} {NO_DIAGNOSIS}" if getattr(own.question, "z", None) else text


def _count_finding(
    own: OwnPart, answer: QueryAnswer | ScreenAnswer, answered: list[PeerShare]
) -> str:
    here = answer.matched if isinstance(answer, QueryAnswer) else answer.different
    places = f"{here:,} of {counted(answer.tested, 'entry', 'entries')} here"
    if answered:
        found = _total([share.found for share in answered if share.found])
        places += f", and {found} of {_total([s.tested for s in answered if s.tested])} at peers,"
    if isinstance(own.question, PeerScreen):
        rate = f"{100 * own.question.fdr * own.parts:g}%"
        return f"{places} differ from this network, at a false discovery rate of {rate} in all."
    assert isinstance(own.question, PeerQuery)
    level = f"p >= {own.question.alpha:g}"
    return f"{places} show no evidence of a difference from this network ({level})."


def _total(counts: list[Count]) -> Count:
    low, high = sum(count.low for count in counts), sum(count.high for count in counts)
    if len(counts) == 1:
        return counts[0]
    return Count.exactly(low) if low == high else Count(value=None, low=low, high=high)
