"""A typed caller of every route."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import nethash
from nethash import questions
from nethash.client.administration import AdministrationMethods
from nethash.client.collections import CollectionMethods
from nethash.client.entries import EntryMethods, PathLike, raw_request
from nethash.client.studies import StudyMethods
from nethash.client.transport import collection_path
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import Points
from nethash.messages.questions import CompareRequest, FilterLike, SimulateRequest
from nethash.networks.options import ReadOptions
from nethash.questions import Answer, Backend, FoundEntry, Question, Request, wants_all
from nethash.support.errors import InputError, LimitError, UnavailableError
from nethash.support.models import from_arguments


class RemoteBackend(Backend):
    def __init__(self, client: Client, collection: str) -> None:
        self._client, self._collection = client, collection

    def answer(self, question: Question[Request, Answer], request: Request) -> Answer:
        path = f"{collection_path(self._collection)}/{question.path}"
        return self._client._ask(question.answer, "POST", path, request)

    def ask_for_all(self, question: Question[Any, Any], options: dict[str, Any]) -> Any:
        page_size = self._client.whoami().limits["max_page"]
        if question is questions.query.QUERY_MANY:
            return self._all_matches(options, page_size)
        return all_pages(question, partial(self.ask, question), options, page_size)

    def _all_matches(self, options: dict[str, Any], page_size: int) -> questions.query.QueryAnswers:
        """Many queries get their first pages together, and then each goes on by itself."""
        shared = {name: options[name] for name in options.keys() - {"queries", "limit"}}
        queries = options["queries"]
        share_of_a_page = max(page_size // max(len(queries), 1), 1)
        answers = self.ask(
            questions.query.QUERY_MANY, queries=queries, limit=share_of_a_page, **shared
        )
        for query, answer in zip(queries, answers.results, strict=True):
            ask = partial(
                self.ask, questions.query.QUERY, hash=query.get("hash"), entry=query.get("entry")
            )
            _add_later_pages(answer, "matches", ask, shared | {"limit": page_size})
        return answers

    def get_points(self, **options: Any) -> Points:
        return self._client.get_points(self._collection, **options)

    def find(self, text: str) -> FoundEntry:
        entry = self._client.get_entry(self._collection, text)
        return FoundEntry(entry.id, entry.name, entry.hash)


def all_pages(
    question: Question[Any, Answer],
    ask: Callable[..., Answer],
    options: dict[str, Any],
    page_size: int,
) -> Answer:
    """The first page's answer, with the entries of every page. It refuses to list only some."""
    if options.get("peers"):
        raise InputError("Peers answer in one page, and cannot list all. Give a number as limit.")
    options = options | {"limit": page_size}
    answer = ask(**options)
    too_many = f"The service lists up to {page_size:,} entries in one answer (max_page)"
    if isinstance(answer, nethash.OutliersAnswer) and answer.tested > page_size:
        message = f"{too_many}, and outliers has no pages. Give a number as limit."
        raise LimitError(message, reason="max_page")
    if isinstance(answer, nethash.NearestAnswer) and answer.next_cursor and options.get("by"):
        message = f"{too_many}, and tallies only those. Give a number as limit, or leave by out."
        raise LimitError(message, reason="max_page")
    if question.paged_field:
        _add_later_pages(answer, question.paged_field, ask, options)
    return answer


def _add_later_pages(
    answer: Any, field: str, ask: Callable[..., Any], options: dict[str, Any]
) -> None:
    while answer.next_cursor:
        # The sites with noise have answered on the first page.
        page = ask(**options | {"cursor": answer.next_cursor, "ask": None})
        if any(note.code == "pages-shifted" for note in page.warnings):
            raise UnavailableError(
                "The entries changed while the pages were read. Ask again.",
                reason="changed-meanwhile",
            )
        getattr(answer, field).extend(getattr(page, field))
        answer.next_cursor = page.next_cursor


class Client(AdministrationMethods, CollectionMethods, EntryMethods, StudyMethods):
    """A caller of a nethash service: one method per route, named as in its OpenAPI document.

    Errors are `NethashError`s whose message names the cause and the remedy. A request is sent again
    only where that is safe. For the same questions without a server, use `LocalCollection`. A
    question's options are the fields of its request, and docs/options.md explains them. `url` and
    `key` default to NETHASH_URL and NETHASH_KEY, or else to those of the service that you last
    joined or started. `timeout` is in seconds, and `retries` applies when the service is busy or
    away. `allow_http` allows plain HTTP to another machine, as NETHASH_ALLOW_HTTP=1 does.

    >>> with nethash.Client() as other:
    ...     other.whoami().site
    'local'
    """

    def nearest(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Any,
    ) -> nethash.NearestAnswer:
        """Find the entries that look most like a network. See `NearestRequest`.

        >>> client.nearest("study", entry=2, by="group", limit=5).make_up[0].value
        'patient'
        """
        return RemoteBackend(self, collection).ask(
            questions.nearest.NEAREST, hash=hash, entry=entry, **options
        )

    def norm(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Any,
    ) -> nethash.NormAnswer:
        """Say whether a network is unusual beside a reference. See `NormRequest`.

        >>> client.norm("study", entry=2, reference={"group": "control"}).reference_size
        20
        """
        return RemoteBackend(self, collection).ask(
            questions.norm.NORM, hash=hash, entry=entry, **options
        )

    def outliers(self, collection: str, **options: Any) -> nethash.OutliersAnswer:
        """Find the entries that lie far from the rest. See `OutliersRequest`.

        >>> len(client.outliers("study", limit=3).entries)
        3
        """
        return RemoteBackend(self, collection).ask(questions.outliers.OUTLIERS, **options)

    def compare(
        self, a: NetworkHash | Mapping[str, Any], b: NetworkHash | Mapping[str, Any], **options: Any
    ) -> nethash.Comparison:
        """Test two hashes or stored entries against each other.

        Each is a hash, or ``{"collection": NAME, "entry": ID or NAME}``. The options are those of
        `nethash.compare`.

        >>> client.compare(entries[0].hash, {"collection": "study", "entry": 2}).pvalue < 0.001
        True
        """
        body = from_arguments(CompareRequest, a=a, b=b, **options)
        return self._ask(nethash.Comparison, "POST", "/v1/compare", body)

    def query(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Any,
    ) -> nethash.QueryAnswer:
        """Find the entries that could share a model with a network. See `QueryRequest`.

        A hash matches when its p-value is at least `alpha`, and intervals have the level 1 − alpha.
        `order` lists first the largest p-values, the smallest distances, or the matches that look
        most alike by shape. An identical hash always comes first, and ``limit=None`` lists all. The
        other options are those of `compare`.

        >>> client.query("study", entry=1, filter={"group": "patient"}).summary
        'This network matches none of 20 entries.'
        """
        return RemoteBackend(self, collection).ask(
            questions.query.QUERY, hash=hash, entry=entry, **options
        )

    def query_many(
        self,
        collection: str,
        queries: Iterable[NetworkHash | int | str | Mapping[str, Any]],
        **options: Any,
    ) -> list[nethash.QueryAnswer]:
        """Ask `query` about many hashes or entries. See `QueriesRequest`.

        >>> [answer.tested for answer in client.query_many("study", [1, entries[0].hash])]
        [39, 40]
        """
        subjects = [*map(questions.query.as_subject, queries)]
        backend = RemoteBackend(self, collection)
        return backend.ask(questions.query.QUERY_MANY, queries=subjects, **options).each()

    def screen(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | str | None = None,
        **options: Any,
    ) -> nethash.ScreenAnswer:
        """Find the entries that differ from a network. See `ScreenRequest`.

        `fdr` is the expected share of false discoveries to stay under. The procedure ``factor``
        models the shared noise, and ``bh`` is Benjamini–Hochberg, for when most hashes should
        differ. ``classic`` reproduces the paper, and does not hold its rate. The other options are
        those of `compare`.

        >>> client.screen("study", entry=1, fdr=0.05).different
        20
        """
        return RemoteBackend(self, collection).ask(
            questions.screen.SCREEN, hash=hash, entry=entry, **options
        )

    def cohorts(
        self, collection: str, a: FilterLike, b: FilterLike, **options: Any
    ) -> nethash.CohortsAnswer:
        """Test whether the entries that pass two filters differ. See `CohortsRequest`.

        >>> client.cohorts("study", {"group": "patient"}, {"group": "control"}).pvalue < 0.001
        True
        """
        backend = RemoteBackend(self, collection)
        return backend.ask(questions.cohorts.COHORTS, a=a, b=b, **options)

    def trend(self, collection: str, outcome: str, **options: Any) -> nethash.TrendAnswer:
        """Test how the features change with a numeric field. See `TrendRequest`.

        >>> client.trend("study", "age", covariates=["group"]).pvalue > 0.05
        True
        """
        return RemoteBackend(self, collection).ask(
            questions.trend.TREND, outcome=outcome, **options
        )

    def compare_cohorts(
        self, a: Sequence[NetworkHash], b: Sequence[NetworkHash], **options: Any
    ) -> nethash.CohortsAnswer:
        """Test two lists of hashes on the server, as `nethash.compare_cohorts` does here.

        >>> hashes = [entry.hash for entry in entries]
        >>> client.compare_cohorts(hashes[::2], hashes[1::2]).a.size
        20
        """
        body = from_arguments(questions.cohorts.HashCohortsRequest, a=a, b=b, **options)
        return self._ask(questions.cohorts.CohortsAnswer, "POST", "/v1/cohorts", body)

    def similarity_map(self, collection: str, **options: Any) -> nethash.MapAnswer:
        """Test every pair of entries, and suggest subgroups. See `MapRequest`.

        `alpha` says how clearly two subgroups must differ. `subgroups` cuts into that many, instead
        of as many as the tests tell apart. `method` and `motifs` are as in `compare`.

        >>> client.similarity_map("study", matrices=["qvalues"]).qvalues.shape
        (40, 40)
        """
        return RemoteBackend(self, collection).ask(questions.similarity_map.MAP, **options)

    def simulate_network(self, graphon: str, nodes: int, **options: Any) -> bytes:
        """Have the server draw a network as `simulate` does, and get it as a Matrix Market file.

        >>> nethash.hash_network(client.simulate_network("Flat", 50)).nodes
        50
        """
        body = from_arguments(SimulateRequest, graphon=graphon, nodes=nodes, **options)
        return self._send("POST", "/v1/simulate", body)

    def nearest_network(
        self, collection: str, file: PathLike | bytes, **options: Any
    ) -> nethash.NearestAnswer:
        """Ask `nearest` about a raw network. The network leaves your site, and nothing is stored.

        It also takes `read`, `pool` and `atlas`, as `upload_network` does.

        >>> len(client.nearest_network("study", "scans/sub-01.csv", limit=3).nearest)
        3
        """
        return self._about(questions.nearest.NEAREST, collection, file, **options)

    def query_network(
        self, collection: str, file: PathLike | bytes, **options: Any
    ) -> nethash.QueryAnswer:
        """Ask `query` about a raw network. The network leaves your site, and nothing is stored.

        It also takes `read`, `pool` and `atlas`, as `upload_network` does.

        >>> client.query_network("study", "scans/sub-01.csv").tested
        40
        """
        return self._about(questions.query.QUERY, collection, file, **options)

    def screen_network(
        self, collection: str, file: PathLike | bytes, **options: Any
    ) -> nethash.ScreenAnswer:
        """Ask `screen` about a raw network. The network leaves your site, and nothing is stored.

        It also takes `read`, `pool` and `atlas`, as `upload_network` does.

        >>> client.screen_network("study", "scans/sub-01.csv").tested
        40
        """
        return self._about(questions.screen.SCREEN, collection, file, **options)

    def _about(
        self,
        question: Question[Any, Answer],
        collection: str,
        file: PathLike | bytes,
        *,
        read: ReadOptions | None = None,
        **options: Any,
    ) -> Answer:
        content, query = raw_request(file, read, named=False)
        path = f"{collection_path(collection)}/{question.path}/network"

        def ask(**options: Any) -> Answer:
            return self._ask(question.answer, "POST", path, content, **query | options)

        if wants_all(options):
            return all_pages(question, ask, options, self.whoami().limits["max_page"])
        return ask(**options)
