"""Puts a caller's question to a collection: within the limits, through the view, on the record."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from nethash.answers.cohorts import answer_hash_cohorts
from nethash.answers.query import QueryDraft, answer_queries, draft_query
from nethash.answers.scope import Scope
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import Together, viewing, viewing_together
from nethash.hashing.model import NetworkHash
from nethash.inference.pairs import run_pairs
from nethash.inference.results import Comparison
from nethash.messages.questions import (
    CohortsAnswer,
    CompareRequest,
    EntryReference,
    HashCohortsRequest,
    QueriesRequest,
    QueryAnswers,
    QueryRequest,
)
from nethash.models import InputModel

Request = TypeVar("Request", bound=InputModel)
Answer = TypeVar("Answer")

_PAGES_PER_BATCH = 10


def ask(
    caller: Caller,
    collection: str,
    action: str,
    answer: Callable[[Scope, Request], Answer],
    request: Request,
    together: Together | None = None,
) -> Answer:
    """`answer` is a function of `answers/`, and `action` its name in the audit log."""
    request = _within_a_page(caller, request)
    with viewing(caller, collection, action, request, together=together) as view:
        if action == "query":
            view.trail.options.setdefault("queries", 1)
        return answer(view, request)


def query_together(
    collection: str, queries: list[tuple[Caller, QueryRequest]]
) -> list[QueryDraft | Exception]:
    """Separate requests with one key. Each has its own audit event, and fails by itself."""
    outcomes: list[QueryDraft | Exception] = []
    with viewing_together() as together:
        for caller, request in queries:
            try:
                outcomes.append(ask(caller, collection, "query", draft_query, request, together))
            except Exception as error:
                outcomes.append(error)
    return outcomes


def query_many(caller: Caller, collection: str, request: QueriesRequest) -> QueryAnswers:
    rows = -(-len(request.queries) * request.limit // _PAGES_PER_BATCH)
    caller.settings.check(
        rows, "tens of matches in all", "max_page", "Lower limit, or send fewer queries."
    )
    return ask(caller, collection, "query", answer_queries, request)


def compare(caller: Caller, request: CompareRequest) -> Comparison:
    with ExitStack() as views:

        def hash_of(side: NetworkHash | EntryReference) -> NetworkHash:
            if isinstance(side, NetworkHash):
                return side
            view = views.enter_context(viewing(caller, side.collection, "compare", request))
            return view.hash_of(side.entry)

        return run_pairs([hash_of(request.a)], [hash_of(request.b)], request)[0]


def cohorts_of_hashes(caller: Caller, request: HashCohortsRequest) -> CohortsAnswer:
    caller.settings.check(len(request.a) + len(request.b), "hashes", "max_batch", "Send fewer.")
    return answer_hash_cohorts(request)


def _within_a_page(caller: Caller, request: Request) -> Request:
    limit = getattr(request, "limit", None)
    if limit is None:
        return request
    asked = limit if "limit" in request.model_fields_set else None
    return request.model_copy(update={"limit": caller.settings.page_size(asked, limit)})
