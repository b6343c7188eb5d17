"""Which entries show no evidence of a difference from a network."""

import numpy as np

from nethash.answers.scope import Chosen, NoisyQuestion, Scope, closed_totals
from nethash.answers.tally import tally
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

_DECIDE_A_MATCH = QueryOptions.model_fields.keys() - {"limit", "order", "margin"}


def answer_query(scope: Scope, request: QueryRequest) -> QueryAnswer:
    return _answer(scope, scope.choose(request, counts=True), request, request)


def answer_queries(scope: Scope, request: QueriesRequest) -> QueryAnswers:
    chosen = scope.choose(request, counts=True)
    answers = [_answer(scope, chosen, subject, request) for subject in request.queries]
    for number, (answer, subject) in enumerate(zip(answers, request.queries, strict=True), 1):
        answer.name = subject.name or str(subject.entry or number)
    return QueryAnswers(results=answers)


def _answer(
    scope: Scope, chosen: Chosen, subject: Subject, options: QueryRequest | QueriesRequest
) -> QueryAnswer:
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
        summary=_summary(tested, matched, options),
        tested=tested,
        matched=matched,
        matches=[
            MatchedEntry(**records.describe(position), **comparison)
            for position, comparison in zip(found.best.tolist(), found.comparisons, strict=True)
        ],
        make_up=tally(records, options.by, found.matches & among, among),
        sites=shares,
        warnings=found.warnings + chosen.warnings,
    )
    if chosen.noisy:
        identity = options.model_dump(include=_DECIDE_A_MATCH) | {"query": hash.model_dump()}
        question = NoisyQuestion(options, identity, found.matches.take, "match this network")
        scope.add_noisy_counts(chosen, question, answer)
    return answer


def _summary(tested: int, matched: int, options: QueryOptions) -> str:
    is_usual = options.alpha == QueryOptions.model_fields["alpha"].default
    return (
        f"{matched:,} of {counted(tested, 'entry', 'entries')} show no evidence of a difference "
        f"from this network{'' if is_usual else f' (p >= {options.alpha:g})'}."
    )
