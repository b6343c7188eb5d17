"""Each collection's entries in memory, kept current by applying only what has changed.

Arrays only grow: an edit retires the old position and appends a new one. A query holds a snapshot
of the first n positions, so it needs no lock while a write is applied. If the version that an
index holds is no longer in the database's history, the index is loaded anew.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import sqlalchemy as sa

from nethash.entries.metadata import MetadataTable, Texts
from nethash.entries.records import FitCache, Identities
from nethash.hashing.model import HashOptions
from nethash.inference.columns import HashColumns, row_count, rows_from_numbers
from nethash.inference.subjects.features import ProfileTable
from nethash.store import versions
from nethash.store.database import Database
from nethash.store.rows import Row, Rows
from nethash.store.tables import collections, entries, history
from nethash.store.versions import Version
from nethash.support.arrays import Ints, Mask

_CURRENT = (
    sa.select(collections.c.hashing, collections.c.revision, history.c.stamp)
    .join(history, versions.IS_CURRENT)
    .where(collections.c.id == sa.bindparam("id"))
)
_UNLOADED = Version(-1, -1)
_SPARE = 1.25  # room to grow; the system gives memory only to the part that is written
_STREAM_FROM_REVISIONS = 20


@dataclass(frozen=True)
class Snapshot:
    version: Version
    columns: HashColumns
    ids: Ints
    sites: Ints
    times: Ints
    """Two rows, in microseconds: when each entry was created, and when it last changed."""
    names: Texts
    metadata: MetadataTable
    profiles: ProfileTable
    identities: Identities
    alive: Mask
    fits: FitCache
    site_counts: Ints

    def counts_by_site(self, entries: Mask) -> Ints:
        """Counts some of the live entries, or the others if those are fewer."""
        if entries is self.alive:
            return self.site_counts
        is_most = 2 * np.count_nonzero(entries) > len(entries)
        sites = self.sites[self.alive & ~entries if is_most else entries]
        counts = np.bincount(sites, minlength=len(self.site_counts))
        return self.site_counts - counts if is_most else counts


class _LiveIndex:
    def __init__(self, collection_id: int) -> None:
        self._id = collection_id
        self._lock = threading.Lock()
        self._clear(HashOptions(), 0)

    def at_least(self, version: Version, database: Database) -> Snapshot:
        if (snapshot := self._snapshot).version == version:
            return snapshot
        with self._lock:
            if self._snapshot.version != version:
                with database.read(snapshot=True) as connection:
                    self._catch_up(connection)
            return self._snapshot

    def _clear(self, options: HashOptions, capacity: int) -> None:
        self._options = options
        self._data = np.empty((row_count(len(options.motifs)), capacity))
        self._ids, self._sites = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
        self._times = np.empty((2, capacity), np.int64)
        self._highest_ids = np.zeros(0, np.int64)  # by site
        self._names = Texts()
        self._metadata = MetadataTable()
        self._profiles = ProfileTable(capacity)
        self._identities = Identities()
        self._fits = FitCache()
        self._publish(_UNLOADED, np.ones(0, bool), np.zeros(0, np.intp))

    def _catch_up(self, connection: sa.Connection) -> None:
        row = connection.execute(_CURRENT, {"id": self._id}).first()
        if row is None:  # deleted
            self._clear(self._options, 0)
            return
        current = Version(row.revision, row.stamp)
        if current == self._snapshot.version:
            return
        if not versions.is_in_history(connection, self._id, self._snapshot.version):
            options = HashOptions.model_validate_json(row.hashing)
            count = Rows(connection, entries, collection_id=self._id).count()
            self._clear(options, int(count * _SPARE))
        seen = self._snapshot.version.revision
        known = len(self._snapshot.ids)
        # An attempt that lost its connection may have appended rows that it never published.
        self._names.truncate(known)
        self._metadata.documents.truncate(known)
        self._profiles.truncate(known)
        retired = versions.deleted_since(connection, self._id, seen) if known else []
        stream = seen < 0 or current.revision - seen > _STREAM_FROM_REVISIONS
        for rows in versions.written_since(connection, self._id, seen, stream=stream):
            # PostgreSQL's own order follows the gaps that others left, and would show in the
            # last digit of a sum.
            self._append(sorted(rows, key=itemgetter(0)))

        alive, site_counts = self._after_changes(known, retired)
        if site_counts.sum() < len(alive) / 2:
            alive = self._compact(alive)
        self._publish(current, alive, site_counts)

    def _after_changes(self, known: int, deleted: list[int]) -> tuple[Mask, Ints]:
        """Which entries are alive, and how many at each site. Adding one reads no earlier entry."""
        earlier, size = self._snapshot, len(self._names)
        ids, sites = self._ids[known:size], self._sites[known:size]
        counts = np.bincount(sites, minlength=len(self._highest_ids))
        counts[: len(earlier.site_counts)] += earlier.site_counts
        highest = np.zeros(len(counts), np.int64)
        highest[: len(self._highest_ids)] = self._highest_ids
        alive = np.concatenate([earlier.alive, np.ones(len(ids), bool)])
        if len(changed := np.append(ids[ids <= highest[sites]], np.array(deleted, np.int64))):
            retired = np.flatnonzero(earlier.alive & np.isin(earlier.ids, changed))
            alive[retired] = False
            counts -= np.bincount(earlier.sites[retired], minlength=len(counts))
        np.maximum.at(highest, sites, ids)
        self._highest_ids = highest
        return alive, counts

    def _append(self, rows: Sequence[Row]) -> None:
        ids, sites, names, documents, numbers, systems, blocks, contrasts, *times = zip(
            *rows, strict=True
        )
        start, end = len(self._names), len(self._names) + len(rows)
        if end > len(self._ids):
            self._move(slice(start), start, end)
        table = np.frombuffer(b"".join(numbers), "<f8").reshape(len(rows), -1)
        self._data[:, start:end] = rows_from_numbers(table, self._options.motifs)
        self._ids[start:end], self._sites[start:end] = ids, sites
        self._times[:, start:end] = times
        self._names.extend(names)
        self._metadata.documents.extend(documents)
        split = {text: text and tuple(text.split(":")) for text in set(systems)}
        self._profiles.extend([split[text] for text in systems], blocks, contrasts)

    def _move(self, kept: slice | Ints, count: int, needed: int) -> None:
        """Into new arrays. Snapshots that are in use keep the old ones."""
        capacity = int(needed * _SPARE) + 1024
        data = np.empty((len(self._data), capacity))
        ids, sites = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
        times = np.empty((2, capacity), np.int64)
        held = *self._data, *self._times, self._ids, self._sites
        for new, old in zip((*data, *times, ids, sites), held, strict=True):
            new[:count] = old[kept]
        self._data, self._times, self._ids, self._sites = data, times, ids, sites
        self._fits = FitCache()  # or its fits would keep the old arrays in memory

    def _compact(self, alive: Mask) -> Mask:
        kept = np.flatnonzero(alive)
        self._move(kept, len(kept), len(kept))
        self._names = Texts(self._names[position] for position in kept.tolist())
        self._metadata = MetadataTable([self._metadata.documents[p] for p in kept.tolist()])
        self._profiles = self._profiles.take(kept)
        self._identities = Identities()
        return np.ones(len(kept), bool)

    def _publish(self, version: Version, alive: Mask, site_counts: Ints) -> None:
        size, motifs = len(alive), self._options.motifs
        self._fits = self._fits.successor()
        columns = HashColumns(self._data[:, :size], motifs, motifs, self._options.recipe)
        self._snapshot = Snapshot(
            version,
            columns,
            self._ids[:size],
            self._sites[:size],
            self._times[:, :size],
            self._names,
            self._metadata,
            self._profiles,
            self._identities,
            alive,
            self._fits,
            site_counts,
        )


class LiveIndexes:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._indexes: dict[int, _LiveIndex] = {}

    def snapshot(self, collection_id: int, version: Version) -> Snapshot:
        """The collection at this version, or as the database has it now."""
        index = self._indexes.get(collection_id)
        index = index or self._indexes.setdefault(collection_id, _LiveIndex(collection_id))
        return index.at_least(version, self._database)

    def forget(self, collection_id: int) -> None:
        self._indexes.pop(collection_id, None)
