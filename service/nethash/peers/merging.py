"""Our own part and the peers' replies become one ranking and one headline."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from nethash.entries.filter_words import field_words, label_text
from nethash.inference import cautions
from nethash.messages.administration import Count
from nethash.messages.peers import Card, PeerShare, RankedResult
from nethash.messages.questions import TEST_VERSION
from nethash.peers.calling import Failure
from nethash.peers.wire import (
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
_MESSAGES = cautions.MESSAGES | {
    "small-batch": "Some entries' scanner effect is not removed, since few share their scanner.",
    "uneven-features": "Many entries lack some features, and so look less similar than the rest.",
    "no-tally": "It gives one noisy count, and no tally.",
    "fewer-listed": f"Fewer are listed than were found. A peer lists up to {MOST_RESULTS:,}, as "
    "far as its reply has room, and none that it has deleted since.",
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


def merge(own: OwnPart, cards: Sequence[Card], replies: Sequence[Reply | Failure]) -> SearchAnswer:
    answer, question = own.answer, own.question
    shares = [_share(own, card, reply) for card, reply in zip(cards, replies, strict=True)]
    results = own.results + [r for share in shares if not share.listed_apart for r in share.results]
    if isinstance(question, PeerScreen):
        results = sorted(results, key=lambda result: result.qvalue or 0)[: question.limit]
    # Sorting is stable, so a peer's own order holds where its rounded similarities tie.
    ranking = sorted(results, key=lambda result: -result.similarity)[: question.limit]
    for rank, result in enumerate(ranking, 1):
        result.rank = rank

    answered = [share for share in shares if share.state == "answered"]
    finding = f"{len(answered):,} of {counted(len(shares), 'peer')} answered. "
    if isinstance(answer, NearestAnswer):
        finding += _nearest_finding(ranking, answered, question)
    else:
        finding += _count_finding(own, answer, answered)
    if isinstance(answer, ScreenAnswer):
        matching = [result for result in ranking if (result.pvalue or 0) >= USUAL_ALPHA]
        finding += also_matching_sentence(len(matching))
    notes = _notes_of(own, shares, replies)
    answer.summary = cautions.headline(finding, own.doubts + notes)
    answer.warnings = answer.warnings + notes + [_absence(s) for s in shares if s.cause]
    answer.peers, answer.ranking, answer.next_cursor = shares, ranking, None
    return answer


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
            for code in dict.fromkeys(reply.warnings + ["listed-apart"] * share.listed_apart):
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
    ranking: list[RankedResult], answered: list[PeerShare], question: PeerQuestion
) -> str:
    sentences = ["No entry can be ranked."]
    if ranking:
        theirs = sum(result.peer is not None for result in ranking)
        sentences = [
            f"Similarity runs from {ranking[0].similarity:.2f} to {ranking[-1].similarity:.2f} for "
            f"the {len(ranking):,} nearest to this network, with {theirs:,} of them at peers."
        ]
    if counts := [share.as_similar for share in answered if share.as_similar]:
        sentences.append(f"Those that give only counts have {_total(counts)} like our own nearest.")
    values = [label_text(r.metadata[question.by]) for r in ranking if question.by in r.metadata]
    if question.by and values:
        commonest = Counter(values).most_common(_VALUES_IN_A_SENTENCE)
        tally = joined_by_and([f"{value} for {count:,}" for value, count in commonest])
        sentences.append(f"Their {field_words(question.by)} is {tally}.")
        sentences += [NO_DIAGNOSIS] if getattr(question, "z", None) else []
    return " ".join(sentences)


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
