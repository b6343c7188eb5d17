"""Our own part and the peers' replies become one ranking and one headline."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from nethash.entries.filter_words import field_words, label_text
from nethash.entries.metadata import value_of
from nethash.entries.scope import closed_totals
from nethash.inference import cautions
from nethash.messages.administration import Count
from nethash.messages.peers import Card, PeerShare, RankedResult
from nethash.messages.questions import TEST_VERSION
from nethash.peers.calling import Failure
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
from nethash.questions.nearest import NO_DIAGNOSIS, NearestAnswer
from nethash.questions.query import QueryAnswer
from nethash.questions.screen import USUAL_ALPHA, ScreenAnswer, also_matching_sentence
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
    tested: int
    doubts: list[Note]
    """The warnings that may bear on the headline."""
    parts: int = 1
    """Of a screen, each of which has that share of the false discovery rate."""
    same_person: frozenset[int] = frozenset()
    """The ids of the subject's own scans, which no tally counts."""


def merge(own: OwnPart, cards: Sequence[Card], replies: Sequence[Reply | Failure]) -> SearchAnswer:
    answer, question = own.answer, own.question
    shares = [_share(own, card, reply) for card, reply in zip(cards, replies, strict=True)]
    levels = ("records",) if isinstance(question, PeerScreen) else ("records", "cases")
    listing = [s for s in shares if s.gives in levels and not (s.cause or s.listed_apart)]
    reply_of = {card.name: reply for card, reply in zip(cards, replies, strict=True)}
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
    notes = _notes_of(own, shares, replies)
    answer.summary = cautions.headline(finding, own.doubts + notes)
    answer.warnings = answer.warnings + notes + [_absence(s) for s in shares if s.cause]
    answer.peers, answer.ranking, answer.next_cursor = shares, ranking, None
    return answer


def _may_have_more(reply: Reply | Failure, question: PeerQuestion) -> bool:
    assert isinstance(reply, Reply)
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


def _notes_of(
    own: OwnPart, shares: list[PeerShare], replies: Sequence[Reply | Failure]
) -> list[Note]:
    """A peer sends codes, and the words are ours. What we warn of already is not repeated."""
    own_doubts = {note.code for note in own.doubts if cautions.reason_for_doubt(note)}
    own_codes = {note.code for note in own.answer.warnings}
    raised: dict[tuple[str, bool], list[str]] = {}
    for share, reply in zip(shares, replies, strict=True):
        if isinstance(reply, Reply) and not share.cause:
            apart = ["listed-apart"] if share.listed_apart else []
            for code in dict.fromkeys(reply.warnings + apart):
                is_doubt = code in reply.doubts and code in _REASONS and not share.listed_apart
                raised.setdefault((code, is_doubt), []).append(share.peer)
    notes: list[Note] = []
    for (code, is_doubt), peers in raised.items():
        if code == "one-group" and own.question.by:
            notes.append(one_group_note(peers, own.question.by))
        elif code in _MESSAGES and code not in (own_doubts if is_doubt else own_codes):
            message, reason = f"At {listed(peers)}: {_MESSAGES[code]}", _REASONS.get(code)
            fields = {"code": f"peer-{code}", "message": message, "values": {"peers": peers}}
            doubt = {"reason": f"{reason} at {listed(peers, 3)}"}
            notes.append(
                Doubt.model_validate(fields | doubt) if is_doubt else Note.model_validate(fields)
            )
    return notes


def one_group_note(places: list[str], field: str) -> Note:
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
    places = f"{here:,} of {counted(own.tested, 'entry', 'entries')} here"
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
