"""Which entries show no evidence of a difference from a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from nethash.entries.scope import NoisyQuestion, Scope, Selected, closed_totals
from nethash.entries.tally import MakeUp, tally
from nethash.hashing.entry import Line
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.options import QueryOptions
from nethash.inference.paging import NextCursor
from nethash.inference.results import Comparison, MethodsUsed, Summary
from nethash.messages.entries import Record, SiteShare
from nethash.messages.peers import AskingPeers, PeerShares, Ranking
from nethash.messages.questions import TEST_VERSION, AboutNetwork, Tallying
from nethash.questions import DEMO_ENTRY, Question
from nethash.support.models import Model, Note, Tabular
from nethash.support.words import counted

NOTHING_TO_TEST = "There is no entry to test this network against, among those that you may see."
_DECIDE_A_MATCH = QueryOptions.model_fields.keys() - {"limit", "order", "margin"}


class QueryRequest(AboutNetwork, AskingPeers, Tallying, QueryOptions):
    """Find the entries that could share a model with one network, whatever the size.

    These show no evidence of a difference from it. To find those that look alike, ask `nearest`.
    """


class NamedSubject(AboutNetwork):
    name: Line | None = None
    """Returned with its answer."""


def as_subject(query: NetworkHash | int | str | Mapping[str, Any]) -> Mapping[str, Any]:
    """Turns a hash, an entry's id or name, or a mapping into one of many queries."""
    if isinstance(query, Mapping):
        return query
    return {"hash": query} if isinstance(query, NetworkHash) else {"entry": query}


class QueriesRequest(Tallying, QueryOptions):
    """Answer many queries with the same options, in order, from one state of the collection."""

    queries: list[NamedSubject] = Field(min_length=1, fail_fast=True)
    """Each has a `hash` or an `entry`, and perhaps a `name`. Python also takes those bare."""


class MatchedEntry(Comparison, Record):
    """An entry, and its test against the network that was asked about."""


class QueryAnswer(Tabular, Model):
    """The entries with no evidence of a difference from one network."""

    summary: Summary = ""
    name: str | None = Field(default=None, description="The query's name, among many.")
    tested: int = Field(description="Leaves out sites whose count is withheld, as `matched` does.")
    matched: int
    matches: list[MatchedEntry]
    next_cursor: NextCursor = None
    make_up: MakeUp = None
    sites: list[SiteShare] = Field(default_factory=list)
    warnings: list[Note]
    methods: MethodsUsed = None
    peers: PeerShares = None
    ranking: Ranking = None


class QueryAnswers(Tabular, Model):
    """`methods` stands once, or a long filter would be sent back a thousand times."""

    results: list[QueryAnswer]
    methods: MethodsUsed = None

    def each(self) -> list[QueryAnswer]:
        return [answer.model_copy(update={"methods": self.methods}) for answer in self.results]


def answer_query(scope: Scope, request: QueryRequest) -> QueryAnswer:
    answer = answer_one(scope, scope.select(request, counts=True), request, request)
    answer.methods = scope.records.methods(request, request.hash)
    return answer


def answer_queries(scope: Scope, request: QueriesRequest) -> QueryAnswers:
    selected = scope.select(request, counts=True)
    answers = [answer_one(scope, selected, subject, request) for subject in request.queries]
    for number, (answer, subject) in enumerate(zip(answers, request.queries, strict=True), 1):
        answer.name = subject.name or str(subject.entry or number)
    methods = scope.records.methods(request, *(subject.hash for subject in request.queries))
    return QueryAnswers(results=answers, methods=methods)


def answer_one(
    scope: Scope, selected: Selected, subject: AboutNetwork, options: QueryRequest | QueriesRequest
) -> QueryAnswer:
    records = scope.records
    hash, among = scope.subject(subject, selected.among)
    cursor = options.cursor if isinstance(options, QueryRequest) else None
    found = records.index.run_query(hash, options, among, cursor)
    scope.admit_to_answer(found.best)
    shares = scope.shares(
        selected, among, found.matches, lambda hidden: int(np.count_nonzero(found.matches & hidden))
    )
    closed_tested, closed_matched = closed_totals(shares)
    tested, matched = found.tested + closed_tested, found.matched + closed_matched
    answer = QueryAnswer(
        summary=headline(_summary(tested, matched, options), found.warnings),
        tested=tested,
        matched=matched,
        matches=[],
        next_cursor=found.next_cursor,
        make_up=tally(records, options.by, found.matches & among, among),
        sites=shares,
        warnings=found.warnings + selected.warnings,
    )
    answer.matches = scope.listed(MatchedEntry, found.best, found.comparisons)
    if selected.noisy:
        question = NoisyQuestion(
            options, _identity(options, hash), found.matches.take, "match this network"
        )
        scope.add_noisy_counts(selected, question, answer)
    return answer


def _identity(options: QueryOptions, hash: NetworkHash) -> dict[str, Any]:
    """A count that was stored under another test is no answer. The paper's tests never change."""
    is_ours = options.method == "edgeworth"
    test: dict[str, Any] = {"test_version": TEST_VERSION} if is_ours else {"combine": "bonferroni"}
    deciding = options.model_dump(include=_DECIDE_A_MATCH) | options.in_one_spelling(hash.motifs)
    return test | deciding | {"query": hash.model_dump()}


def _summary(tested: int, matched: int, options: QueryOptions) -> str:
    if not tested:
        return NOTHING_TO_TEST
    is_usual = options.alpha == QueryOptions.model_fields["alpha"].default
    level = "" if is_usual else f" (p >= {options.alpha:g})"
    entries = counted(tested, "entry", "entries")
    if not matched:
        return f"This network matches none of {entries}{level}."
    return (
        f"{matched:,} of {entries} show no evidence of a difference from this network{level}. "
        "Each could share a model with it, whatever the size."
    )


QUERY = Question(
    name="query",
    path="query",
    request=QueryRequest,
    answer=QueryAnswer,
    function=answer_query,
    paged_field="matches",
    queue="search",
    audit_name="query",
    example={"entry": DEMO_ENTRY, "filter": {"age": {"gte": 40}}, "limit": 5},
)


QUERY_MANY = Question(
    name="query_many",
    path="queries",
    request=QueriesRequest,
    answer=QueryAnswers,
    function=answer_queries,
    queue="large",
    audit_name="query",
    example={"queries": [{"name": "first", "entry": DEMO_ENTRY}], "limit": 3},
)
