"""Puts a caller's question to a collection: within the limits, through the view, on the record."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import InLine, View, viewing
from nethash.entries.tally import PageColumns
from nethash.hashing.model import NetworkHash
from nethash.inference.results import Comparison
from nethash.inference.two_sample.pairs import run_pairs
from nethash.messages.questions import (
    CompareRequest,
    EntryReference,
    Paged,
    Selection,
)
from nethash.questions import Answer, Question, Request
from nethash.questions.cohorts import CohortsAnswer, HashCohortsRequest, answer_hash_cohorts
from nethash.questions.query import QueriesRequest, QueryRequest

_PAGES_PER_REQUEST = 10


def ask(
    caller: Caller,
    collection: str,
    question: Question[Request, Answer],
    request: Request,
    in_line: InLine | None = None,
) -> Answer:
    with asking(caller, collection, question, request, in_line) as (view, request):
        return question.function(view, request)


def ask_for_table(
    caller: Caller, collection: str, question: Question[Request, Answer], request: Request
) -> tuple[Answer, PageColumns | None]:
    """The answer and, if it comes in pages, the columns that all of them have."""
    with asking(caller, collection, question, request) as (view, request):
        answer = question.function(view, request)
        if not (isinstance(request, Paged) and isinstance(request, Selection)):
            return answer, None
        among = view.select(request).among
        return answer, PageColumns.of(view.records, among, view.most_listed, request.cursor)


@contextmanager
def asking(
    caller: Caller,
    collection: str,
    question: Question[Request, Any],
    request: Request,
    in_line: InLine | None = None,
) -> Iterator[tuple[View, Request]]:
    """The view that records the question, and the request within the service's limits."""
    if isinstance(request, QueriesRequest):
        rows = -(-len(request.queries) * request.limit // _PAGES_PER_REQUEST)
        remedy = "Lower limit, or send fewer queries."
        caller.settings.check(rows, "tens of matches in all", "max_page", remedy)
    request = _within_a_page(caller, request)
    with viewing(caller, collection, question.audit_name, request, in_line=in_line) as view:
        if isinstance(request, QueryRequest):
            view.pending_event.options["queries"] = 1
        yield view, request


def compare(caller: Caller, request: CompareRequest) -> Comparison:
    with ExitStack() as views:

        def hash_of(side: NetworkHash | EntryReference) -> NetworkHash:
            if isinstance(side, NetworkHash):
                return side
            view = views.enter_context(viewing(caller, side.collection, "compare", request))
            return view.hash_of(view.id_of(side.entry))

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
