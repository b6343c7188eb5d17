"""A typed caller of every route."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from nethash.choices import CohortMethod, Method, Order, Procedure
from nethash.client.administration import AdministrationMethods
from nethash.client.base import collection_path, request
from nethash.client.entries import EntryMethods
from nethash.hashing.model import NetworkHash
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
    SimulateRequest,
)

Filter = dict[str, Any]


class Client(AdministrationMethods, EntryMethods):
    """One method per route, named as in the OpenAPI document. Errors are `NethashError`s.

    A question's further `options` are the other fields of its JSON body, under the same names.
    """

    def compare(
        self,
        a: NetworkHash | Mapping[str, Any],
        b: NetworkHash | Mapping[str, Any],
        *,
        method: Method | None = None,
        level: float | None = None,
        **options: Any,
    ) -> Comparison:
        """Each side is a hash, or `{"collection": NAME, "entry": ID}`."""
        body = request(CompareRequest, a=a, b=b, method=method, level=level, **options)
        return self._ask(Comparison, "POST", "/v1/compare", body)

    def query(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        alpha: float | None = None,
        method: Method | None = None,
        filter: Filter | None = None,
        order: Order | None = None,
        limit: int | None = None,
        **options: Any,
    ) -> QueryAnswer:
        options |= {"alpha": alpha, "method": method, "order": order, "limit": limit}
        body = request(QueryRequest, hash=hash, entry=entry, filter=filter, **options)
        return self._ask(QueryAnswer, "POST", f"{collection_path(collection)}/query", body)

    def query_many(
        self,
        collection: str,
        queries: Iterable[NetworkHash | int | Mapping[str, Any]],
        **options: Any,
    ) -> list[QueryAnswer]:
        """Each query is a hash, an entry's id, or a mapping with either and a `name`."""
        subjects = [
            q if isinstance(q, Mapping) else {"hash" if isinstance(q, NetworkHash) else "entry": q}
            for q in queries
        ]
        body = request(QueriesRequest, queries=subjects, **options)
        return self._ask(
            QueryAnswers, "POST", f"{collection_path(collection)}/queries", body
        ).results

    def screen(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        fdr: float | None = None,
        procedure: Procedure | None = None,
        method: Method | None = None,
        filter: Filter | None = None,
        limit: int | None = None,
        **options: Any,
    ) -> ScreenAnswer:
        options |= {"fdr": fdr, "procedure": procedure, "method": method, "limit": limit}
        body = request(ScreenRequest, hash=hash, entry=entry, filter=filter, **options)
        return self._ask(ScreenAnswer, "POST", f"{collection_path(collection)}/screen", body)

    def cohorts(
        self,
        collection: str,
        a: Filter,
        b: Filter,
        *,
        method: CohortMethod | None = None,
        strata: str | None = None,
        **options: Any,
    ) -> CohortsAnswer:
        """Compare the stored entries that pass filter `a` with those that pass `b`."""
        body = request(CohortsRequest, a=a, b=b, method=method, strata=strata, **options)
        return self._ask(CohortsAnswer, "POST", f"{collection_path(collection)}/cohorts", body)

    def compare_cohorts(
        self, a: Sequence[NetworkHash], b: Sequence[NetworkHash], **options: Any
    ) -> CohortsAnswer:
        body = request(HashCohortsRequest, a=a, b=b, **options)
        return self._ask(CohortsAnswer, "POST", "/v1/cohorts", body)

    def similarity_map(
        self,
        collection: str,
        *,
        by: str | None = None,
        filter: Filter | None = None,
        **options: Any,
    ) -> MapAnswer:
        body = request(MapRequest, by=by, filter=filter, **options)
        return self._ask(MapAnswer, "POST", f"{collection_path(collection)}/map", body)

    def simulate_network(self, graphon: str, nodes: int, **options: Any) -> bytes:
        """A Matrix Market file's content, which `nethash.hash_network` reads as it is."""
        body = request(SimulateRequest, graphon=graphon, nodes=nodes, **options)
        return self._send("POST", "/v1/simulate", body)
