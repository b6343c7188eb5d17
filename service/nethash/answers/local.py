"""A collection's questions, without a server."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from nethash.answers.cohorts import answer_cohorts
from nethash.answers.local_scope import LocalScope
from nethash.answers.query import answer_queries, answer_query
from nethash.answers.screen import answer_screen
from nethash.answers.similarity_map import answer_map
from nethash.hashing.entry import Entry
from nethash.hashing.files import read_entries
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import StoredEntry
from nethash.messages.keywords import (
    CohortsKeywords,
    FilterLike,
    MapKeywords,
    QueryKeywords,
    ScreenKeywords,
)
from nethash.messages.questions import (
    CohortsAnswer,
    CohortsRequest,
    MapAnswer,
    MapRequest,
    QueriesRequest,
    QueryAnswer,
    QueryRequest,
    ScreenAnswer,
    ScreenRequest,
    as_subject,
)
from nethash.models import from_arguments, validated

EntryLike = Entry | StoredEntry | NetworkHash | Mapping[str, Any]


class LocalCollection:
    """Entries on this machine, which answer the questions of `Client` as a service would.

    Parameters
    ----------
    entries : iterable of Entry, or the path of a hash file
        From `gather_entries`, `read_entries` or `Client.iter_entries`; mappings and bare hashes
        work too. Entries from a service keep their ids and sites. Others are numbered from 1.

    Notes
    -----
    Every question takes these two options:

    filter : mapping, optional
        Per metadata field, a value, a list of values, or bounds, as in
        ``{"sex": "F", "age": {"gte": 40}}``. Only the entries that pass take part.
    sites : sequence of str, optional
        Only the entries that these sites stored.

    Examples
    --------
    >>> local = nethash.LocalCollection(entries)
    >>> len(local)
    40
    """

    def __init__(self, entries: Iterable[EntryLike] | str | os.PathLike[str]) -> None:
        given = read_entries(entries) if isinstance(entries, str | os.PathLike) else entries
        self._scope = LocalScope([_as_entry(item, k) for k, item in enumerate(given, 1)])

    def __len__(self) -> int:
        return len(self._scope.records)

    def query(
        self,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        **options: Unpack[QueryKeywords],
    ) -> QueryAnswer:
        """Find the entries with no evidence of a difference from one network.

        Parameters
        ----------
        hash : NetworkHash, optional
        entry : int, optional
            In place of `hash`, an entry's id. That entry is left out of the answer.
        **options
            `filter`, `sites`, and those of `HashIndex.query`: `alpha`, `limit`, `order`, `method`,
            `alternative`, `combine`, `margin`, `smoothing`, `seed` and `motifs`.

        Returns
        -------
        QueryAnswer
            A `summary`, `tested`, `matched`, `warnings`, and `matches`: comparisons with each
            entry's `id`, `name`, `site` and `metadata`.

        Examples
        --------
        >>> answer = nethash.LocalCollection(entries).query(entry=1, filter={"age": {"gte": 30}})
        >>> set(answer.to_frame()["metadata.group"])
        {'control'}
        """
        request = from_arguments(QueryRequest, hash=hash, entry=entry, **options)
        return answer_query(self._scope, request)

    def query_many(
        self,
        queries: Iterable[NetworkHash | int | Mapping[str, Any]],
        **options: Unpack[QueryKeywords],
    ) -> list[QueryAnswer]:
        """Run `query` for each of several networks.

        Parameters
        ----------
        queries : iterable
            Each is a hash, an entry's id, or a mapping with `hash` or `entry`, and a `name`.
        **options
            Those of `query`.

        Returns
        -------
        list of QueryAnswer
            In order, each with its `name`.

        Examples
        --------
        >>> local = nethash.LocalCollection(entries)
        >>> [answer.name for answer in local.query_many([3, {"name": "new", "entry": 4}])]
        ['3', 'new']
        """
        request = from_arguments(QueriesRequest, queries=[*map(as_subject, queries)], **options)
        return answer_queries(self._scope, request).results

    def screen(
        self,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        **options: Unpack[ScreenKeywords],
    ) -> ScreenAnswer:
        """Find the entries that differ from one network, at a false discovery rate.

        Parameters
        ----------
        hash, entry
            As in `query`.
        **options
            `filter`, `sites`, a `limit` on the entries listed, and those of `HashIndex.screen`:
            `fdr`, `procedure`, `tails`, `method`, `smoothing`, `seed` and `motifs`.

        Returns
        -------
        ScreenAnswer
            A `summary`, `tested`, how many are `different`, `warnings`, and `entries`, smallest
            `qvalue` first.

        Examples
        --------
        >>> nethash.LocalCollection(entries).screen(entry=1, fdr=0.05).summary
        '20 of 39 entries differ from this network, at a false discovery rate of 5%.'
        """
        request = from_arguments(ScreenRequest, hash=hash, entry=entry, **options)
        return answer_screen(self._scope, request)

    def cohorts(
        self, a: FilterLike, b: FilterLike, **options: Unpack[CohortsKeywords]
    ) -> CohortsAnswer:
        """Test whether two groups of entries differ.

        Parameters
        ----------
        a, b : mapping
            A filter for each cohort. No entry may pass both.
        **options
            `filter`, `sites`, and those of `compare_cohorts`: `method`, `test`, `level`,
            `alternative` and `motifs`. Here `strata` is a metadata field, or ``"@site"``.

        Returns
        -------
        CohortsAnswer
            As from `compare_cohorts`.

        Examples
        --------
        >>> local = nethash.LocalCollection(entries)
        >>> local.cohorts({"group": "patient"}, {"group": "control"}, strata="sex").pvalue < 0.001
        True
        """
        return answer_cohorts(self._scope, from_arguments(CohortsRequest, a=a, b=b, **options))

    def similarity_map(self, **options: Unpack[MapKeywords]) -> MapAnswer:
        """Test every pair of up to 3,000 entries, and suggest subgroups.

        Parameters
        ----------
        **options
            `filter`, `sites`, and those of `nethash.similarity_map`: `method`, `alpha`,
            `subgroups` and `motifs`. `by` is a metadata field, or ``"@site"``, by which to describe
            the subgroups, and `matrices` picks which to return.

        Returns
        -------
        MapAnswer
            A `summary`, the `subgroups`, the `entries` in their order, and matrices that follow
            it. `draw_map` draws one.

        Examples
        --------
        >>> answer = nethash.LocalCollection(entries).similarity_map(by="group", subgroups=2)
        >>> [subgroup.make_up for subgroup in answer.subgroups]
        [{'control': 20}, {'patient': 20}]
        """
        return answer_map(self._scope, from_arguments(MapRequest, **options))


def _as_entry(item: EntryLike, number: int) -> Entry | StoredEntry:
    if isinstance(item, Entry | StoredEntry):
        return item
    if isinstance(item, NetworkHash):
        return Entry(name=str(number), hash=item)
    return validated(Entry, item)
