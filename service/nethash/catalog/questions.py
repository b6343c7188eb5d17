"""Comparisons, queries, screens, cohorts and maps over stored entries."""

from contextlib import ExitStack
from typing import TypeVar

import numpy as np

from nethash.arrays import Mask
from nethash.catalog.caller import Caller
from nethash.catalog.view import Chosen, View, viewing
from nethash.errors import BusyError
from nethash.hashing.model import NetworkHash
from nethash.inference.cohorts import run_cohorts
from nethash.inference.columns import HashColumns
from nethash.inference.options import CompareOptions, QueryOptions
from nethash.inference.pairs import compare_pairs
from nethash.inference.results import Comparison
from nethash.messages import answering
from nethash.messages.entries import SiteShare
from nethash.messages.questions import (
    CohortsAnswer,
    CohortsRequest,
    CompareRequest,
    EntryReference,
    HashCohortsRequest,
    MapAnswer,
    MapRequest,
    QueriesRequest,
    QueryAnswer,
    QueryAnswers,
    QueryRequest,
    ScreenAnswer,
    ScreenRequest,
    Subject,
)
from nethash.models import InputModel

Listing = TypeVar("Listing", bound=InputModel)

_PAGES_PER_BATCH = 10
_MAP_WAIT_SECONDS = 20


def compare(caller: Caller, request: CompareRequest) -> Comparison:
    with ExitStack() as views:

        def hash_of(side: NetworkHash | EntryReference) -> NetworkHash:
            if isinstance(side, NetworkHash):
                return side
            view = views.enter_context(viewing(caller, side.collection, "compare", request))
            return view.entry(side.entry).hash

        options = {name: getattr(request, name) for name in CompareOptions.model_fields}
        return compare_pairs([hash_of(request.a)], [hash_of(request.b)], **options)[0]


def query(caller: Caller, name: str, request: QueryRequest) -> QueryAnswer:
    return _answer_queries(caller, name, request, [request])[0]


def query_many(caller: Caller, name: str, request: QueriesRequest) -> QueryAnswers:
    count, settings = len(request.queries), caller.settings
    settings.check(count, "queries", "max_queries", "Send fewer at once.")
    rows = -(-count * request.limit // _PAGES_PER_BATCH)
    settings.check(
        rows, "tens of matches in all", "max_page", "Lower limit, or send fewer queries."
    )
    answers = _answer_queries(caller, name, request, list(request.queries))
    for number, (answer, subject) in enumerate(zip(answers, request.queries, strict=True), 1):
        answer.name = subject.name or str(subject.entry or number)
    return QueryAnswers(results=answers)


def screen(caller: Caller, name: str, request: ScreenRequest) -> ScreenAnswer:
    request = _within_a_page(caller, request)
    with viewing(caller, name, "screen", request) as view:
        chosen = view.choose(request, counts=True)
        hash, among = _subject(view, chosen, request)
        answer, different = answering.answer_screen(view.records, among, hash, request)
        view.note_listed(answer.entries)

        # Each closed site is a family of its own: q-values that ranked its entries among the
        # visible ones would give their number away.
        def count_different(entries: Mask) -> int:
            return int(view.records.index.run_screen(hash, request, entries).different.sum())

        answer.sites = view.shares(chosen, among, different, count_different)
        answer.tested, answer.different = _totals(answer.sites)
        answer.warnings += chosen.warnings
        return answer


def cohorts(caller: Caller, name: str, request: CohortsRequest) -> CohortsAnswer:
    with viewing(caller, name, "cohorts", request) as view:
        chosen = view.choose(request)
        for cohort in (request.a, request.b):
            view.note_narrowed(view.records.filtered(cohort, chosen.among)[0])
        answer, used = answering.answer_cohorts(view.records, chosen.among, request)
        view.note_shown(np.flatnonzero(used))
        answer.sites = view.shares(chosen, used)
        answer.warnings += chosen.warnings
        return answer


def cohorts_of_hashes(caller: Caller, request: HashCohortsRequest) -> CohortsAnswer:
    caller.settings.check(len(request.a) + len(request.b), "hashes", "max_batch", "Send fewer.")
    a, b = HashColumns.of(request.a), HashColumns.of(request.b)
    return CohortsAnswer.model_validate(dict(run_cohorts(a, b, request, request.strata)))


def similarity_map(caller: Caller, name: str, request: MapRequest) -> MapAnswer:
    with viewing(caller, name, "map", request) as view:
        chosen = view.choose(request)
        if not caller.catalog.map_turns.acquire(timeout=_MAP_WAIT_SECONDS):
            raise BusyError("Other maps are being made. Send the request again shortly.", 5)
        try:
            answer = answering.answer_map(view.records, chosen.among, request)
        finally:
            caller.catalog.map_turns.release()
        view.note_listed(answer.entries)
        answer.sites = view.shares(chosen, chosen.among)
        answer.warnings += chosen.warnings
        return answer


def _within_a_page(caller: Caller, request: Listing) -> Listing:
    limit = dict(request)["limit"]
    asked = limit if "limit" in request.model_fields_set else None
    return request.model_copy(update={"limit": caller.settings.page_size(asked, limit)})


def _answer_queries(
    caller: Caller, name: str, request: QueryRequest | QueriesRequest, subjects: list[Subject]
) -> list[QueryAnswer]:
    request = _within_a_page(caller, request)
    with viewing(caller, name, "query", request) as view:
        view.trail.options["queries"] = len(subjects)
        chosen = view.choose(request, counts=True)
        return [_one_query(view, chosen, subject, request) for subject in subjects]


def _one_query(view: View, chosen: Chosen, subject: Subject, options: QueryOptions) -> QueryAnswer:
    hash, among = _subject(view, chosen, subject)
    answer, matching = answering.answer_query(view.records, among, hash, options)
    view.note_listed(answer.matches)
    answer.sites = view.shares(
        chosen, among, matching, lambda entries: int(np.count_nonzero(matching & entries))
    )
    answer.tested, answer.matched = _totals(answer.sites)
    answer.warnings += chosen.warnings
    return answer


def _subject(view: View, chosen: Chosen, subject: Subject) -> tuple[NetworkHash, Mask]:
    """The hash to ask about, and the positions to test it against."""
    if subject.hash is not None:
        options = view.collection.options
        subject.hash.check_fits(options.motifs, options.recipe, "the collection")
        extra = len(subject.hash.motifs) > len(options.motifs)
        return subject.hash.select(options.motifs) if extra else subject.hash, chosen.among
    entry = view.entry(subject.entry or 0)
    return entry.hash, chosen.among & (view.records.index.keys != entry.id)


def _totals(shares: list[SiteShare]) -> tuple[int, int]:
    """Sums of what the shares show anyway, so that subtracting from them reveals nothing."""
    shown = [
        (share.tested.low, share.found.low)
        for share in shares
        if share.tested and share.found and share.found.value is not None
    ]
    return sum(tested for tested, _ in shown), sum(found for _, found in shown)
