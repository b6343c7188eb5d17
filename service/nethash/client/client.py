"""A typed caller of every route."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from nethash.choices import CohortMethod, Method, Order, Procedure
from nethash.client.administration import AdministrationMethods
from nethash.client.atlases import AtlasMethods
from nethash.client.base import collection_path
from nethash.client.collections import CollectionMethods
from nethash.client.entries import EntryMethods
from nethash.client.subjects import SubjectMethods
from nethash.hashing.model import NetworkHash
from nethash.inference.keywords import PairKeywords
from nethash.inference.results import Comparison
from nethash.messages.keywords import (
    FilterLike,
    HashCohortsKeywords,
    MoreCohortsKeywords,
    MoreMapKeywords,
    MoreQueryKeywords,
    MoreScreenKeywords,
    QueryKeywords,
    SimulateKeywords,
)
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
    as_subject,
)
from nethash.models import from_arguments


class Client(AdministrationMethods, AtlasMethods, CollectionMethods, EntryMethods, SubjectMethods):
    """A caller of a nethash service: one method per route, named as in its OpenAPI document.

    Errors are `NethashError`s whose message names the cause and the remedy. A request is sent again
    only where that is safe. For the same questions without a server, use `LocalCollection`.

    Parameters
    ----------
    url, key : str, optional
        By default NETHASH_URL and NETHASH_KEY, or else those of the server that you started last.
    timeout : float
        Seconds to wait for an answer.
    retries : int
        How often to try again when the service is busy or away.

    Examples
    --------
    >>> with nethash.Client() as other:
    ...     other.whoami().site
    'local'
    """

    def compare(
        self,
        a: NetworkHash | Mapping[str, Any],
        b: NetworkHash | Mapping[str, Any],
        *,
        method: Method | None = None,
        level: float | None = None,
        **options: Unpack[PairKeywords],
    ) -> Comparison:
        """Test two hashes or stored entries against each other.

        Parameters
        ----------
        a, b : NetworkHash or mapping
            A hash, or ``{"collection": NAME, "entry": ID}``.
        method, level, **options
            As in `nethash.compare`.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> client.compare(entries[0].hash, {"collection": "study", "entry": 2}).summary
        'The networks differ (p < 0.001).'
        """
        body = from_arguments(CompareRequest, a=a, b=b, method=method, level=level, **options)
        return self._ask(Comparison, "POST", "/v1/compare", body)

    def query(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        alpha: float | None = None,
        method: Method | None = None,
        filter: FilterLike | None = None,
        order: Order | None = None,
        limit: int | None = None,
        **options: Unpack[MoreQueryKeywords],
    ) -> QueryAnswer:
        """Find the stored entries with no evidence of a difference from one network.

        Parameters
        ----------
        collection : str
        hash : NetworkHash, optional
            Made with the collection's motifs and recipe.
        entry : int, optional
            In place of `hash`, a stored entry's id. That entry is left out of the answer.
        alpha, method, filter, order, limit, **options
            As in `LocalCollection.query`.

        Returns
        -------
        QueryAnswer
            Also, in `sites`, each site's part: a closed site gives only counts.

        Examples
        --------
        >>> client.query("study", entry=1, filter={"group": "patient"}).summary
        'This network matches none of 20 entries.'
        """
        named = {"alpha": alpha, "method": method, "order": order, "limit": limit}
        body = from_arguments(
            QueryRequest, hash=hash, entry=entry, filter=filter, **named, **options
        )
        return self._ask(QueryAnswer, "POST", f"{collection_path(collection)}/query", body)

    def query_many(
        self,
        collection: str,
        queries: Iterable[NetworkHash | int | Mapping[str, Any]],
        **options: Unpack[QueryKeywords],
    ) -> list[QueryAnswer]:
        """Run `query` for several networks in one request, on one state of the collection.

        Parameters
        ----------
        collection : str
        queries : iterable
            Each is a hash, an entry's id, or a mapping with `hash` or `entry`, and a `name`.
        **options
            Those of `query`.

        Returns
        -------
        list of QueryAnswer

        Examples
        --------
        >>> [answer.tested for answer in client.query_many("study", [1, entries[0].hash])]
        [39, 40]
        """
        body = from_arguments(QueriesRequest, queries=[*map(as_subject, queries)], **options)
        return self._ask(
            QueryAnswers, "POST", f"{collection_path(collection)}/queries", body
        ).each()

    def screen(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        fdr: float | None = None,
        procedure: Procedure | None = None,
        method: Method | None = None,
        filter: FilterLike | None = None,
        limit: int | None = None,
        **options: Unpack[MoreScreenKeywords],
    ) -> ScreenAnswer:
        """Find the stored entries that differ from one network, at a false discovery rate.

        Parameters
        ----------
        collection : str
        hash : NetworkHash, optional
            Made with the collection's motifs and recipe.
        entry : int, optional
            In place of `hash`, a stored entry's id. That entry is left out of the answer.
        fdr, procedure, method, filter, limit, **options
            As in `LocalCollection.screen`.

        Returns
        -------
        ScreenAnswer

        Examples
        --------
        >>> client.screen("study", entry=1, fdr=0.05).different
        20
        """
        named = {"fdr": fdr, "procedure": procedure, "method": method, "limit": limit}
        body = from_arguments(
            ScreenRequest, hash=hash, entry=entry, filter=filter, **named, **options
        )
        return self._ask(ScreenAnswer, "POST", f"{collection_path(collection)}/screen", body)

    def cohorts(
        self,
        collection: str,
        a: FilterLike,
        b: FilterLike,
        *,
        method: CohortMethod | None = None,
        strata: str | None = None,
        **options: Unpack[MoreCohortsKeywords],
    ) -> CohortsAnswer:
        """Test whether two groups of stored entries differ.

        Parameters
        ----------
        collection : str
        a, b : mapping
            A filter for each cohort.
        method, strata, **options
            As in `LocalCollection.cohorts`.

        Returns
        -------
        CohortsAnswer

        Examples
        --------
        >>> client.cohorts("study", {"group": "patient"}, {"group": "control"}).pvalue < 0.001
        True
        """
        body = from_arguments(CohortsRequest, a=a, b=b, method=method, strata=strata, **options)
        return self._ask(CohortsAnswer, "POST", f"{collection_path(collection)}/cohorts", body)

    def compare_cohorts(
        self,
        a: Sequence[NetworkHash],
        b: Sequence[NetworkHash],
        **options: Unpack[HashCohortsKeywords],
    ) -> CohortsAnswer:
        """Test two lists of hashes on the server. `nethash.compare_cohorts` needs none.

        Parameters
        ----------
        a, b : sequence of NetworkHash
        **options
            Those of `nethash.compare_cohorts`.

        Returns
        -------
        CohortsAnswer

        Examples
        --------
        >>> hashes = [entry.hash for entry in entries]
        >>> client.compare_cohorts(hashes[::2], hashes[1::2]).a.size
        20
        """
        body = from_arguments(HashCohortsRequest, a=a, b=b, **options)
        return self._ask(CohortsAnswer, "POST", "/v1/cohorts", body)

    def similarity_map(
        self,
        collection: str,
        *,
        by: str | None = None,
        filter: FilterLike | None = None,
        **options: Unpack[MoreMapKeywords],
    ) -> MapAnswer:
        """Test every pair of up to 3,000 stored entries, and suggest subgroups.

        Parameters
        ----------
        collection : str
        by, filter, **options
            As in `LocalCollection.similarity_map`.

        Returns
        -------
        MapAnswer

        Examples
        --------
        >>> client.similarity_map("study", matrices=["qvalues"]).qvalues.shape
        (40, 40)
        """
        body = from_arguments(MapRequest, by=by, filter=filter, **options)
        return self._ask(MapAnswer, "POST", f"{collection_path(collection)}/map", body)

    def simulate_network(
        self, graphon: str, nodes: int, **options: Unpack[SimulateKeywords]
    ) -> bytes:
        """Have the server draw a random network.

        Parameters
        ----------
        graphon : str
            A name in `GRAPHONS`.
        nodes : int
        **options
            `density`, `weighted` and `seed`, as in `simulate`.

        Returns
        -------
        bytes
            A Matrix Market file's content, which `nethash.hash_network` reads as it is.

        Examples
        --------
        >>> nethash.hash_network(client.simulate_network("Flat", 50)).nodes
        50
        """
        body = from_arguments(SimulateRequest, graphon=graphon, nodes=nodes, **options)
        return self._send("POST", "/v1/simulate", body)
