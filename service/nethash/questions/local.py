"""A collection's questions, without a server."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nethash.entries.scope import LocalScope
from nethash.hashing.entry import Entry
from nethash.hashing.files import read_with_sites
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import Points, StoredEntry
from nethash.messages.filters import SITE
from nethash.messages.questions import FilterLike, Selection
from nethash.questions import Answer, Backend, FoundEntry, Question, Request
from nethash.questions.cohorts import COHORTS, CohortsAnswer
from nethash.questions.nearest import NEAREST, NearestAnswer
from nethash.questions.norm import NORM, NormAnswer
from nethash.questions.outliers import OUTLIERS, OutliersAnswer
from nethash.questions.query import QUERY, QUERY_MANY, QueryAnswer, as_subject
from nethash.questions.screen import SCREEN, ScreenAnswer
from nethash.questions.similarity_map import MAP, MapAnswer, answer_points
from nethash.questions.trend import TREND, TrendAnswer
from nethash.support.errors import InputError
from nethash.support.models import from_arguments, validated

EntryLike = Entry | StoredEntry | NetworkHash | Mapping[str, Any]
EntriesLike = Iterable[EntryLike] | str | os.PathLike[str]


class LocalBackend(Backend):
    def __init__(self, sited: Sequence[tuple[Entry | StoredEntry, str]]) -> None:
        self.scope = LocalScope([entry for entry, _ in sited], [site for _, site in sited])

    def answer(self, question: Question[Request, Answer], request: Request) -> Answer:
        return question.function(self.scope, request)

    def ask_for_all(self, question: Question[Any, Answer], options: dict[str, Any]) -> Answer:
        return self.ask(question, **options | {"limit": max(len(self.scope.records), 1)})

    def get_points(self, by: str | None = None, **options: Any) -> Points:
        return answer_points(self.scope, from_arguments(Selection, **options), by or SITE)

    def find(self, text: str) -> FoundEntry:
        id = self.scope.id_of(text)
        hash = self.scope.hash_of(id)
        record = self.scope.records.describe(self.scope.position_of(id))
        return FoundEntry(id, record["name"], hash)


class LocalCollection:
    """Entries on this machine, which answer the questions of `Client` as a service would.

    A question's options are the fields of its request, and docs/options.md explains them. `entries`
    is the path of a hash file, or comes from `gather_entries`, `read_entries` or
    `Client.iter_entries`. Mappings and bare hashes work too. Entries from a service keep their ids
    and sites. Others are numbered from 1, and a mapping may name a `site`.

    >>> local = nethash.LocalCollection(entries)
    >>> len(local)
    40
    """

    def __init__(self, entries: EntriesLike) -> None:
        self._backend = LocalBackend(with_sites(entries))

    def __len__(self) -> int:
        return len(self._backend.scope.records)

    def nearest(
        self, hash: NetworkHash | None = None, *, entry: int | str | None = None, **options: Any
    ) -> NearestAnswer:
        """Find the entries that look most like a network. See `NearestRequest`.

        >>> answer = nethash.LocalCollection(entries).nearest(entry=2, by="group", limit=5)
        >>> answer.make_up[0]
        Tally(value='patient', count=5, share=1.0, base_rate=0.48717948717948717)
        """
        return self._backend.ask(NEAREST, hash=hash, entry=entry, **options)

    def norm(
        self, hash: NetworkHash | None = None, *, entry: int | str | None = None, **options: Any
    ) -> NormAnswer:
        """Say whether a network is unusual beside a reference. See `NormRequest`.

        >>> local = nethash.LocalCollection(entries)
        >>> round(local.norm(entry=2, reference={"group": "control"}).pvalue, 3)
        0.048
        """
        return self._backend.ask(NORM, hash=hash, entry=entry, **options)

    def outliers(self, **options: Any) -> OutliersAnswer:
        """Find the entries that lie far from the rest. See `OutliersRequest`.

        >>> nethash.LocalCollection(entries).outliers(covariates=["group"]).failed
        0
        """
        return self._backend.ask(OUTLIERS, **options)

    def query(
        self, hash: NetworkHash | None = None, *, entry: int | str | None = None, **options: Any
    ) -> QueryAnswer:
        """Find the entries that could share a model with a network. See `QueryRequest`.

        A hash matches when its p-value is at least `alpha`, and intervals have the level 1 − alpha.
        `order` lists first the largest p-values, the smallest distances, or the matches that look
        most alike by shape. An identical hash always comes first, and ``limit=None`` lists all. The
        other options are those of `compare`.

        >>> answer = nethash.LocalCollection(entries).query(entry=1, filter={"age": {"gte": 30}})
        >>> set(answer.to_frame()["metadata.group"])
        {'control'}
        """
        return self._backend.ask(QUERY, hash=hash, entry=entry, **options)

    def query_many(
        self, queries: Iterable[NetworkHash | int | str | Mapping[str, Any]], **options: Any
    ) -> list[QueryAnswer]:
        """Ask `query` about many hashes or entries. See `QueriesRequest`.

        >>> local = nethash.LocalCollection(entries)
        >>> [answer.name for answer in local.query_many([3, {"name": "new", "entry": 4}])]
        ['3', 'new']
        """
        return self._backend.ask(QUERY_MANY, queries=[*map(as_subject, queries)], **options).each()

    def screen(
        self, hash: NetworkHash | None = None, *, entry: int | str | None = None, **options: Any
    ) -> ScreenAnswer:
        """Find the entries that differ from a network. See `ScreenRequest`.

        `fdr` is the expected share of false discoveries to stay under. The procedure ``factor``
        models the shared noise, and ``bh`` is Benjamini–Hochberg, for when most hashes should
        differ. ``classic`` reproduces the paper, and does not hold its rate. The other options are
        those of `compare`.

        >>> nethash.LocalCollection(entries).screen(entry=1, fdr=0.05).summary
        '20 of 39 entries differ from this network, at a false discovery rate of 5%.'
        """
        return self._backend.ask(SCREEN, hash=hash, entry=entry, **options)

    def cohorts(self, a: FilterLike, b: FilterLike, **options: Any) -> CohortsAnswer:
        """Test whether the entries that pass two filters differ. See `CohortsRequest`.

        >>> local = nethash.LocalCollection(entries)
        >>> local.cohorts({"group": "patient"}, {"group": "control"}, strata="sex").pvalue < 0.001
        True
        """
        return self._backend.ask(COHORTS, a=a, b=b, **options)

    def trend(self, outcome: str, **options: Any) -> TrendAnswer:
        """Test how the features change with a numeric field. See `TrendRequest`.

        >>> answer = nethash.LocalCollection(entries).trend("age", covariates=["group"])
        >>> answer.people, list(answer.features)
        (40, ['log_density', 'triangle', 'vshape'])
        """
        return self._backend.ask(TREND, outcome=outcome, **options)

    def similarity_map(self, **options: Any) -> MapAnswer:
        """Test every pair of entries, and suggest subgroups. See `MapRequest`.

        `alpha` says how clearly two subgroups must differ. `subgroups` cuts into that many, instead
        of as many as the tests tell apart. `method` and `motifs` are as in `compare`.

        >>> answer = nethash.LocalCollection(entries).similarity_map(by="group", subgroups=2)
        >>> [subgroup.make_up for subgroup in answer.subgroups]
        [{'control': 20}, {'patient': 20}]
        """
        return self._backend.ask(MAP, **options)

    def get_points(
        self,
        *,
        by: str | None = None,
        filter: FilterLike | None = None,
        sites: Sequence[str] | None = None,
    ) -> Points:
        """Get each entry's density and scaled moments, for a scatter plot. `draw` draws them.

        The metadata field `by` labels the points, and is by default the site.

        >>> nethash.LocalCollection(entries).get_points(by="group").labels[:2]
        ['control', 'patient']
        """
        return self._backend.get_points(by=by, filter=filter, sites=sites)


def with_sites(entries: EntriesLike) -> list[tuple[Entry | StoredEntry, str]]:
    if isinstance(entries, str | os.PathLike):
        return [*read_with_sites(Path(entries))]
    return [_with_site(item, number) for number, item in enumerate(entries, 1)]


def _with_site(item: EntryLike, number: int) -> tuple[Entry | StoredEntry, str]:
    if isinstance(item, Entry | StoredEntry):
        return item, getattr(item, "site", "")
    if isinstance(item, NetworkHash):
        return Entry(name=str(number), hash=item), ""
    if not isinstance(item, Mapping):
        raise InputError(f"Item {number} is no entry. Give entries, mappings or hashes.")
    fields = dict(item)
    site = str(fields.pop("site", ""))
    return validated(Entry, fields), site
