"""Statistical questions."""

from functools import partial
from typing import Any

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from nethash.answers.cohorts import answer_cohorts
from nethash.answers.nearest import answer_nearest
from nethash.answers.norm import answer_norm, answer_outliers
from nethash.answers.query import QueryDraft, answer_query
from nethash.answers.screen import answer_screen
from nethash.answers.similarity_map import answer_map
from nethash.api.groups import Groups
from nethash.api.guard import Who, access, guarded_router
from nethash.api.parameters import ALSO_CSV, AsTable, CollectionName, respond
from nethash.api.routes.collections import ONE
from nethash.catalog import questions
from nethash.inference.results import Comparison
from nethash.messages.questions import (
    CohortsAnswer,
    CohortsRequest,
    CompareRequest,
    HashCohortsRequest,
    MapAnswer,
    MapRequest,
    QueriesRequest,
    QueryAnswer,
    QueryAnswers,
    QueryRequest,
    ScreenAnswer,
    ScreenRequest,
)
from nethash.messages.subjects import (
    NearestAnswer,
    NearestRequest,
    NormAnswer,
    NormRequest,
    OutliersAnswer,
    OutliersRequest,
)

router = guarded_router("questions")
_QUESTION: dict[str, Any] = {"responses": ALSO_CSV, "openapi_extra": access("reader")}


@router.post("/v1/compare", response_model=Comparison, **_QUESTION)
def compare(caller: Who, body: CompareRequest, format: AsTable = "json") -> Response:
    """The two-sample test of two hashes or stored entries."""
    return respond(questions.compare(caller, body), format)


@router.post(ONE + "/nearest", response_model=NearestAnswer, **_QUESTION)
def nearest(
    caller: Who, collection: CollectionName, body: NearestRequest, format: AsTable = "json"
) -> Response:
    """The entries that resemble one subject most, given batch and covariates."""
    return respond(questions.ask(caller, collection, "nearest", answer_nearest, body), format)


@router.post(ONE + "/norm", response_model=NormAnswer, **_QUESTION)
def norm(
    caller: Who, collection: CollectionName, body: NormRequest, format: AsTable = "json"
) -> Response:
    """Whether one scan is unusual beside a reference, and in which features."""
    return respond(questions.ask(caller, collection, "norm", answer_norm, body), format)


@router.post(ONE + "/outliers", response_model=OutliersAnswer, **_QUESTION)
def outliers(
    caller: Who, collection: CollectionName, body: OutliersRequest, format: AsTable = "json"
) -> Response:
    """The most unusual entries, and which of them look like failed scans."""
    return respond(questions.ask(caller, collection, "outliers", answer_outliers, body), format)


@router.post(ONE + "/query", response_model=QueryAnswer, **_QUESTION)
async def query(
    request: Request,
    caller: Who,
    collection: CollectionName,
    body: QueryRequest,
    format: AsTable = "json",
) -> Response:
    """The entries with no evidence of a difference from one network."""
    if format == "csv" or request.state.admission.lane != "query":
        answer = await run_in_threadpool(
            questions.ask, caller, collection, "query", answer_query, body
        )
        return await run_in_threadpool(respond, answer, format)
    groups: Groups = request.app.state.groups
    work = partial(questions.query_together, collection)
    draft: QueryDraft = await groups.join((caller.key_id, collection), (caller, body), work)
    return Response(draft.as_json(), media_type="application/json")


@router.post(ONE + "/queries", response_model=QueryAnswers, **_QUESTION)
def query_many(
    caller: Who, collection: CollectionName, body: QueriesRequest, format: AsTable = "json"
) -> Response:
    """Many queries with the same options, answered in order from one state of the collection."""
    return respond(questions.query_many(caller, collection, body), format)


@router.post(ONE + "/screen", response_model=ScreenAnswer, **_QUESTION)
def screen(
    caller: Who, collection: CollectionName, body: ScreenRequest, format: AsTable = "json"
) -> Response:
    """The entries that differ from one network, at a false discovery rate."""
    return respond(questions.ask(caller, collection, "screen", answer_screen, body), format)


@router.post(ONE + "/cohorts", response_model=CohortsAnswer, **_QUESTION)
def cohorts(
    caller: Who, collection: CollectionName, body: CohortsRequest, format: AsTable = "json"
) -> Response:
    """Compare two cohorts of stored entries, each chosen by a metadata filter."""
    return respond(questions.ask(caller, collection, "cohorts", answer_cohorts, body), format)


@router.post("/v1/cohorts", response_model=CohortsAnswer, **_QUESTION)
def compare_cohorts(caller: Who, body: HashCohortsRequest, format: AsTable = "json") -> Response:
    """Compare two cohorts given as hashes."""
    return respond(questions.cohorts_of_hashes(caller, body), format)


@router.post(ONE + "/map", response_model=MapAnswer, **_QUESTION)
def similarity_map(
    caller: Who, collection: CollectionName, body: MapRequest, format: AsTable = "json"
) -> Response:
    """Test all pairs of up to 3,000 entries, ordered so that subgroups show as blocks."""
    return respond(questions.ask(caller, collection, "map", answer_map, body), format)
