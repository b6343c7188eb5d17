"""A typed caller of every route."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from nethash.client.administration import AdministrationMethods, SignInMethods
from nethash.client.collections import AtlasMethods, CollectionMethods
from nethash.client.entries import EntryMethods, PathLike, raw_request
from nethash.client.peers import PeerMethods
from nethash.client.studies import StudyMethods
from nethash.client.transport import BaseClient, collection_path
from nethash.hashing.model import NetworkHash
from nethash.inference.options import PairKeywords
from nethash.inference.results import Comparison
from nethash.messages.questions import (
    CompareRequest,
    FilterLike,
    SimulateKeywords,
    SimulateRequest,
    SubjectKeywords,
)
from nethash.networks.options import ReadOptions
from nethash.questions import Question, Request
from nethash.questions.cohorts import (
    COHORTS,
    CohortsAnswer,
    CohortsKeywords,
    HashCohortsKeywords,
    HashCohortsRequest,
)
from nethash.questions.nearest import NEAREST, NearestAnswer, NearestKeywords
from nethash.questions.norm import NORM, NormAnswer
from nethash.questions.outliers import OUTLIERS, OutliersAnswer, OutliersKeywords
from nethash.questions.query import (
    QUERY,
    QUERY_MANY,
    QueriesKeywords,
    QueryAnswer,
    QueryKeywords,
    as_subject,
)
from nethash.questions.screen import SCREEN, ScreenAnswer, ScreenKeywords
from nethash.questions.similarity_map import MAP, MapAnswer, MapKeywords
from nethash.questions.trend import TREND, TrendAnswer, TrendKeywords
from nethash.support.choices import Method
from nethash.support.models import M, as_json_types, from_arguments


class NetworkQuestionMethods(BaseClient):
    def nearest_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        read: ReadOptions | None = None,
        pool: bool = False,
        atlas: str | None = None,
        **options: Unpack[NearestKeywords],
    ) -> NearestAnswer:
        """Ask `nearest` about a raw network. The network leaves your site, and nothing is stored.

        Parameters
        ----------
        collection, file, read, pool, atlas
            As in `upload_network`.
        **options
            Those of `nearest`.

        Examples
        --------
        >>> len(client.nearest_network("study", "scans/sub-01.csv", limit=3).nearest)
        3
        """
        return self._about(NEAREST, collection, file, read, pool=pool, atlas=atlas, **options)

    def query_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        read: ReadOptions | None = None,
        pool: bool = False,
        atlas: str | None = None,
        **options: Unpack[QueryKeywords],
    ) -> QueryAnswer:
        """Ask `query` about a raw network. The network leaves your site, and nothing is stored.

        Parameters
        ----------
        collection, file, read, pool, atlas
            As in `upload_network`.
        **options
            Those of `query`.

        Examples
        --------
        >>> client.query_network("study", "scans/sub-01.csv").tested
        40
        """
        return self._about(QUERY, collection, file, read, pool=pool, atlas=atlas, **options)

    def screen_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        read: ReadOptions | None = None,
        pool: bool = False,
        atlas: str | None = None,
        **options: Unpack[ScreenKeywords],
    ) -> ScreenAnswer:
        """Ask `screen` about a raw network. The network leaves your site, and nothing is stored.

        Parameters
        ----------
        collection, file, read, pool, atlas
            As in `upload_network`.
        **options
            Those of `screen`.

        Examples
        --------
        >>> client.screen_network("study", "scans/sub-01.csv").tested
        40
        """
        return self._about(SCREEN, collection, file, read, pool=pool, atlas=atlas, **options)

    def _about(
        self,
        question: Question[Any, M],
        collection: str,
        file: PathLike | bytes,
        read: ReadOptions | None,
        **options: Any,
    ) -> M:
        content, query = raw_request(file, read, named=False)
        path = f"{collection_path(collection)}/{question.path}/network"
        return self._ask(question.answer, "POST", path, content, **query, **as_json_types(options))


class Client(
    AdministrationMethods,
    AtlasMethods,
    CollectionMethods,
    EntryMethods,
    NetworkQuestionMethods,
    PeerMethods,
    SignInMethods,
    StudyMethods,
):
    """A caller of a nethash service: one method per route, named as in its OpenAPI document.

    Errors are `NethashError`s whose message names the cause and the remedy. A request is sent again
    only where that is safe. For the same questions without a server, use `LocalCollection`.

    Parameters
    ----------
    url, key : str, optional
        By default NETHASH_URL and NETHASH_KEY, or else those of the service that you last
        joined or started.
    timeout : float
        Seconds to wait for an answer.
    retries : int
        How often to try again when the service is busy or away.
    allow_http : bool
        Allow plain HTTP to another machine, as NETHASH_ALLOW_HTTP=1 does.

    Examples
    --------
    >>> with nethash.Client() as other:
    ...     other.whoami().site
    'local'
    """

    def run_question(self, question: Question[Request, M], collection: str, **options: Any) -> M:
        path = f"{collection_path(collection)}/{question.path}"
        return self._ask(question.answer, "POST", path, from_arguments(question.request, **options))

    @NEAREST.documents
    def nearest(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Unpack[NearestKeywords],
    ) -> NearestAnswer:
        """Examples
        --------
        >>> client.nearest("study", entry=2, by="group", limit=5).make_up[0].value
        'patient'
        """
        return self.run_question(NEAREST, collection, hash=hash, entry=entry, **options)

    @NORM.documents
    def norm(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Unpack[SubjectKeywords],
    ) -> NormAnswer:
        """Examples
        --------
        >>> client.norm("study", entry=2, reference={"group": "control"}).reference_size
        20
        """
        return self.run_question(NORM, collection, hash=hash, entry=entry, **options)

    @OUTLIERS.documents
    def outliers(self, collection: str, **options: Unpack[OutliersKeywords]) -> OutliersAnswer:
        """Examples
        --------
        >>> len(client.outliers("study", limit=3).entries)
        3
        """
        return self.run_question(OUTLIERS, collection, **options)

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
            A hash, or ``{"collection": NAME, "entry": ID or NAME}``.
        method, level, **options
            As in `nethash.compare`.

        Examples
        --------
        >>> client.compare(entries[0].hash, {"collection": "study", "entry": 2}).pvalue < 0.001
        True
        """
        body = from_arguments(CompareRequest, a=a, b=b, method=method, level=level, **options)
        return self._ask(Comparison, "POST", "/v1/compare", body)

    @QUERY.documents
    def query(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Unpack[QueryKeywords],
    ) -> QueryAnswer:
        """Examples
        --------
        >>> client.query("study", entry=1, filter={"group": "patient"}).summary
        'This network matches none of 20 entries.'
        """
        return self.run_question(QUERY, collection, hash=hash, entry=entry, **options)

    @QUERY_MANY.documents
    def query_many(
        self,
        collection: str,
        queries: Iterable[NetworkHash | int | str | Mapping[str, Any]],
        **options: Unpack[QueriesKeywords],
    ) -> list[QueryAnswer]:
        """Examples
        --------
        >>> [answer.tested for answer in client.query_many("study", [1, entries[0].hash])]
        [39, 40]
        """
        subjects = [*map(as_subject, queries)]
        return self.run_question(QUERY_MANY, collection, queries=subjects, **options).each()

    @SCREEN.documents
    def screen(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Unpack[ScreenKeywords],
    ) -> ScreenAnswer:
        """Examples
        --------
        >>> client.screen("study", entry=1, fdr=0.05).different
        20
        """
        return self.run_question(SCREEN, collection, hash=hash, entry=entry, **options)

    @COHORTS.documents
    def cohorts(
        self,
        collection: str,
        a: FilterLike,
        b: FilterLike,
        **options: Unpack[CohortsKeywords],
    ) -> CohortsAnswer:
        """Examples
        --------
        >>> client.cohorts("study", {"group": "patient"}, {"group": "control"}).pvalue < 0.001
        True
        """
        return self.run_question(COHORTS, collection, a=a, b=b, **options)

    @TREND.documents
    def trend(self, collection: str, outcome: str, **options: Unpack[TrendKeywords]) -> TrendAnswer:
        """Examples
        --------
        >>> client.trend("study", "age", covariates=["group"]).pvalue > 0.05
        True
        """
        return self.run_question(TREND, collection, outcome=outcome, **options)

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

        Examples
        --------
        >>> hashes = [entry.hash for entry in entries]
        >>> client.compare_cohorts(hashes[::2], hashes[1::2]).a.size
        20
        """
        body = from_arguments(HashCohortsRequest, a=a, b=b, **options)
        return self._ask(CohortsAnswer, "POST", "/v1/cohorts", body)

    @MAP.documents
    def similarity_map(
        self,
        collection: str,
        **options: Unpack[MapKeywords],
    ) -> MapAnswer:
        """Examples
        --------
        >>> client.similarity_map("study", matrices=["qvalues"]).qvalues.shape
        (40, 40)
        """
        return self.run_question(MAP, collection, **options)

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
