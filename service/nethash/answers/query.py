"""Which entries show no evidence of a difference from a network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from nethash.answers.scope import Chosen, NoisyQuestion, Scope, closed_totals
from nethash.answers.tally import tally
from nethash.inference.headlines import headline
from nethash.inference.options import QueryOptions
from nethash.messages.questions import (
    MatchedEntry,
    QueriesRequest,
    QueryAnswer,
    QueryAnswers,
    QueryRequest,
    Subject,
)
from nethash.models import counted

NOTHING_TO_TEST = "There is no entry to test this network against."
_DECIDE_A_MATCH = QueryOptions.model_fields.keys() - {"limit", "order", "margin"}


@dataclass(frozen=True)
class QueryDraft:
    """An answer whose matches are plain values. Making models of them is most of a query's work."""

    head: QueryAnswer
    matches: list[dict[str, Any]]

    def as_model(self) -> QueryAnswer:
        self.head.matches = [MatchedEntry.model_validate(match) for match in self.matches]
        return self.head  # not a copy: noisy counts join it later

    def as_json(self) -> bytes:
        fields = self.head.model_dump(mode="json") | {"matches": self.matches}
        return orjson.dumps(fields, default=vars)


def answer_query(scope: Scope, request: QueryRequest) -> QueryAnswer:
    return draft_query(scope, request).as_model()


def draft_query(scope: Scope, request: QueryRequest) -> QueryDraft:
    draft = _answer(scope, scope.choose(request, counts=True), request, request)
    draft.head.methods = scope.records.methods(request, request.hash)
    return draft


def answer_queries(scope: Scope, request: QueriesRequest) -> QueryAnswers:
    chosen = scope.choose(request, counts=True)
    answers = [_answer(scope, chosen, subject, request).as_model() for subject in request.queries]
    for number, (answer, subject) in enumerate(zip(answers, request.queries, strict=True), 1):
        answer.name = subject.name or str(subject.entry or number)
    methods = scope.records.methods(request, *(subject.hash for subject in request.queries))
    return QueryAnswers(results=answers, methods=methods)


def _answer(
    scope: Scope, chosen: Chosen, subject: Subject, options: QueryRequest | QueriesRequest
) -> QueryDraft:
    records = scope.records
    hash, among = scope.subject(subject, chosen.among)
    found = records.index.run_query(hash, options, among)
    scope.note_listed(found.best)
    shares = scope.shares(
        chosen, among, found.matches, lambda hidden: int(np.count_nonzero(found.matches & hidden))
    )
    closed_tested, closed_matched = closed_totals(shares)
    tested, matched = found.tested + closed_tested, found.matched + closed_matched
    answer = QueryAnswer(
        summary=headline(_summary(tested, matched, options), found.warnings),
        tested=tested,
        matched=matched,
        matches=[],
        make_up=tally(records, options.by, found.matches & among, among),
        sites=shares,
        warnings=found.warnings + chosen.warnings,
    )
    if chosen.noisy:
        identity = options.model_dump(include=_DECIDE_A_MATCH) | {"query": hash.model_dump()}
        question = NoisyQuestion(options, identity, found.matches.take, "match this network")
        scope.add_noisy_counts(chosen, question, answer)
    listed = zip(found.best.tolist(), found.comparisons, strict=True)
    return QueryDraft(answer, [{**records.describe(k), **test} for k, test in listed])


def _summary(tested: int, matched: int, options: QueryOptions) -> str:
    if not tested:
        return NOTHING_TO_TEST
    is_usual = options.alpha == QueryOptions.model_fields["alpha"].default
    level = "" if is_usual else f" (p >= {options.alpha:g})"
    entries = counted(tested, "entry", "entries")
    if not matched:
        return f"This network matches none of {entries}{level}."
    return f"{matched:,} of {entries} show no evidence of a difference from this network{level}."
