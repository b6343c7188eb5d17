"""Comparisons, queries, screens, cohorts and maps over stored entries."""

from typing import Any, TypeVar

import numpy as np

from nethash.arrays import Mask
from nethash.catalog import audit
from nethash.catalog.catalog import Caller
from nethash.catalog.view import Chosen, View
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
    Selection,
    Subject,
)
from nethash.models import InputModel

Listing = TypeVar("Listing", bound=InputModel)

_AUDITED_OPTIONS = {"method", "alpha", "fdr", "procedure", "motifs", "alternative", "combine"}
_PAGES_PER_BATCH = 10
_MAP_WAIT_SECONDS = 20


def compare(caller: Caller, request: CompareRequest) -> Comparison:
    hashes, stored = [], []
    for side in (request.a, request.b):
        if isinstance(side, EntryReference):
            view = View(caller, side.collection)
            stored.append((view, entry := view.entry(side.entry)))
            hashes.append(entry.hash)
        else:
            hashes.append(side)
    options = {name: getattr(request, name) for name in CompareOptions.model_fields}
    result = compare_pairs(hashes[:1], hashes[1:], **options)[0]
    for view, entry in stored:
        view.log("compare", owners=[entry.site], ids=audit.id_ranges([entry.id]))
    return result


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
    view = View(caller, name)
    chosen = view.choose(request, counts=True)
    hash, among, owners = _subject(view, chosen, request)
    answer, different = answering.answer_screen(view.records, among, hash, request)

    # Each closed site is a family of its own: q-values that ranked its entries among the visible
    # ones would give their number away.
    def count_different(entries: Mask) -> int:
        return int(view.records.index.run_screen(hash, request, entries).different.sum())

    answer.sites = view.shares(chosen, among, different, count_different)
    answer.tested, answer.different = _totals(answer.sites)
    answer.warnings += chosen.warnings
    view.log("screen", answer.sites, owners, **_details(request, [request]))
    return answer


def cohorts(caller: Caller, name: str, request: CohortsRequest) -> CohortsAnswer:
    view = View(caller, name)
    chosen = view.choose(request)
    answer, used = answering.answer_cohorts(view.records, chosen.among, request)
    answer.sites = view.shares(chosen, used)
    answer.warnings += chosen.warnings
    view.log("cohorts", answer.sites, **_details(request, []))
    return answer


def cohorts_of_hashes(caller: Caller, request: HashCohortsRequest) -> CohortsAnswer:
    caller.settings.check(len(request.a) + len(request.b), "hashes", "max_batch", "Send fewer.")
    a, b = HashColumns.of(request.a), HashColumns.of(request.b)
    return CohortsAnswer.model_validate(dict(run_cohorts(a, b, request, request.strata)))


def similarity_map(caller: Caller, name: str, request: MapRequest) -> MapAnswer:
    view = View(caller, name)
    chosen = view.choose(request)
    if not caller.catalog.map_turns.acquire(timeout=_MAP_WAIT_SECONDS):
        raise BusyError("Other maps are being made. Send the request again shortly.", 5)
    try:
        answer = answering.answer_map(view.records, chosen.among, request)
    finally:
        caller.catalog.map_turns.release()
    answer.sites = view.shares(chosen, chosen.among)
    answer.warnings += chosen.warnings
    view.log("map", answer.sites, **_details(request, []))
    return answer


def _within_a_page(caller: Caller, request: Listing) -> Listing:
    limit = dict(request)["limit"]
    asked = limit if "limit" in request.model_fields_set else None
    return request.model_copy(update={"limit": caller.settings.page_size(asked, limit)})


def _answer_queries(
    caller: Caller, name: str, request: QueryRequest | QueriesRequest, subjects: list[Subject]
) -> list[QueryAnswer]:
    request = _within_a_page(caller, request)
    view = View(caller, name)
    chosen = view.choose(request, counts=True)
    answers, owners = zip(*(_one_query(view, chosen, s, request) for s in subjects), strict=True)
    shares = (share for answer in answers for share in answer.sites)
    details = _details(request, subjects) | {"queries": len(subjects)}
    view.log("query", shares, {site for sites in owners for site in sites}, **details)
    return list(answers)


def _one_query(
    view: View, chosen: Chosen, subject: Subject, options: QueryOptions
) -> tuple[QueryAnswer, list[str]]:
    hash, among, owners = _subject(view, chosen, subject)
    answer, matching = answering.answer_query(view.records, among, hash, options)
    answer.sites = view.shares(
        chosen, among, matching, lambda entries: int(np.count_nonzero(matching & entries))
    )
    answer.tested, answer.matched = _totals(answer.sites)
    answer.warnings += chosen.warnings
    return answer, owners


def _subject(view: View, chosen: Chosen, subject: Subject) -> tuple[NetworkHash, Mask, list[str]]:
    """The hash to ask about, the positions to test it against, and the site it came from."""
    if subject.hash is not None:
        options = view.collection.options
        subject.hash.check_fits(options.motifs, options.recipe, "the collection")
        extra = len(subject.hash.motifs) > len(options.motifs)
        return subject.hash.select(options.motifs) if extra else subject.hash, chosen.among, []
    entry = view.entry(subject.entry or 0)
    return entry.hash, chosen.among & (view.records.index.keys != entry.id), [entry.site]


def _totals(shares: list[SiteShare]) -> tuple[int, int]:
    """Sums of what the shares show anyway, so that subtracting from them reveals nothing."""
    shown = [
        (share.tested.low, share.found.low)
        for share in shares
        if share.tested and share.found and share.found.value is not None
    ]
    return sum(tested for tested, _ in shown), sum(found for _, found in shown)


def _details(request: Selection, subjects: list[Subject]) -> dict[str, Any]:
    details = request.model_dump(include=_AUDITED_OPTIONS, exclude_none=True)
    if request.filter:
        details["filter_fields"] = [field[:60] for field in request.filter]
    if ids := [subject.entry for subject in subjects if subject.entry]:
        details["ids"] = audit.id_ranges(ids)
    return details
