"""The client's methods for storing and reading entries."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nethash.client.transport import BaseClient, collection_path
from nethash.hashing.entry import Entry
from nethash.messages.entries import (
    Batch,
    BatchReceipt,
    Deleted,
    Deletion,
    EntryBounds,
    EntryChange,
    EntryCounts,
    EntryPage,
    FileHashes,
    Listing,
    Points,
    StoredEntry,
    Upload,
)
from nethash.messages.questions import FilterLike
from nethash.networks.options import ReadOptions
from nethash.support.choices import EntryOrder
from nethash.support.errors import NotFoundError
from nethash.support.home import private_file
from nethash.support.models import Note, fields_among, from_arguments

PathLike = str | os.PathLike[str]


class EntryMethods(BaseClient):
    def add_entries(
        self,
        collection: str,
        entries: Iterable[Entry | dict[str, Any]],
        *,
        replace: bool = False,
        keep_metadata: bool = False,
    ) -> BatchReceipt:
        """Store hashes, all or none. An entry that is stored already changes nothing.

        `replace` overwrites a different entry of the same name, instead of refusing. If the new one
        has no metadata, the stored ones stay. With `keep_metadata`, the stored fields that an entry
        does not give stay in any case.

        >>> client.add_entries("study", entries[:2]).unchanged
        2
        """
        entries = list(entries)
        body = from_arguments(Batch, **fields_among(Batch, locals()))
        return self._ask(BatchReceipt, "POST", f"{collection_path(collection)}/entries", body)

    def upload_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        name: str | None = None,
        metadata: dict[str, Any] | None = None,
        replace: bool = False,
        pool: bool = False,
        seed: int = 0,
        read: ReadOptions | None = None,
        atlas: str | None = None,
    ) -> Upload:
        """Send a raw network, for the server to hash and store.

        The network leaves your site. To keep it at home, use `gather_entries` and `add_entries`.
        `name` is by default the file's. `pool` averages the file's networks, as scans of the same
        nodes. A stored or built-in `atlas` gives the hash a profile. For a stack or an archive, the
        answer also has `others` and `refused`.

        >>> client.upload_network("study", "scans/sub-01.csv", name="new").id
        41
        """
        content, query = raw_request(file, read, named=name is None)
        query |= {"name": name, "metadata": metadata, "replace": replace}
        path = f"{collection_path(collection)}/networks"
        return self._ask(Upload, "POST", path, content, pool=pool, seed=seed, atlas=atlas, **query)

    def hash_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        pool: bool = False,
        seed: int = 0,
        read: ReadOptions | None = None,
        atlas: str | None = None,
    ) -> FileHashes:
        """Send a raw network, and get its hashes with the collection's recipe. Nothing is stored.

        The options are those of `upload_network`.

        >>> client.hash_network("study", "scans/sub-01.csv").hashes[0].hash.nodes
        100
        """
        content, query = raw_request(file, read, named=False)
        path = f"{collection_path(collection)}/hash"
        return self._ask(
            FileHashes, "POST", path, content, pool=pool, seed=seed, atlas=atlas, **query
        )

    def list_entries(
        self,
        collection: str,
        *,
        filter: FilterLike | None = None,
        sites: Sequence[str] | None = None,
        search: str | None = None,
        name: str | None = None,
        cursor: str | None = None,
        limit: int | None = None,
        sort: EntryOrder | None = None,
        **bounds: Any,
    ) -> EntryPage:
        """Get one page of the entries that you may see. `iter_entries` follows the pages.

        `filter` and `sites` are as in a question. `search` looks in names and metadata, whatever
        the case, and `name` is exact. `cursor` is the `next_cursor` of the page before, and `limit`
        is 100 by default. A minus sign before `sort` puts the largest first. The `bounds` are
        `min_nodes`, `max_nodes`, `min_density`, `max_density`, and `since` for the entries stored
        or changed at that time or later.

        >>> page = client.list_entries("study", filter={"sex": "F"}, limit=5)
        >>> len(page.entries), page.total
        (5, 20)
        """
        query = fields_among(Listing, locals()) | _as_parameters(filter, sites, bounds)
        return self._ask(EntryPage, "GET", f"{collection_path(collection)}/entries", **query)

    def count_entries(
        self,
        collection: str,
        by: str | Sequence[str] | None = None,
        *,
        filter: FilterLike | None = None,
        sites: Sequence[str] | None = None,
        **bounds: Any,
    ) -> EntryCounts:
        """Count the entries that you may see, by fields, by site and by month.

        `by` names up to four of the metadata fields, ``@site`` and ``@month``, and is by default
        the site. The other options are those of `list_entries`.

        >>> client.count_entries("study", "group").groups[0]
        EntryGroup(values={'group': 'control'}, count=20)
        """
        query = {"by": by} | _as_parameters(filter, sites, bounds)
        return self._ask(EntryCounts, "GET", f"{collection_path(collection)}/counts", **query)

    def iter_entries(self, collection: str, **options: Any) -> Iterator[StoredEntry]:
        """Go through every page of `list_entries`. Their warnings become Python's.

        The loop may change or delete entries, and still meets each one once. An entry that is
        changed before its turn may then come last.

        >>> len(nethash.LocalCollection(client.iter_entries("study")))
        40
        """
        seen: set[int] = set()
        notes: dict[str, Note] = {}
        for page in self._pages(collection, options, notes):
            yield from page.entries
            if options.get("sort") not in (None, "id"):
                seen.update(entry.id for entry in page.entries)
        if "pages-shifted" in notes and not options.get("cursor"):
            for page in self._pages(collection, options | {"sort": "id"}, notes):
                yield from (entry for entry in page.entries if entry.id not in seen)

    def _pages(
        self, collection: str, options: dict[str, Any], notes: dict[str, Note]
    ) -> Iterator[EntryPage]:
        """Warns of each code that is not yet in `notes`."""
        while True:
            page = self.list_entries(collection, **options)
            for note in page.warnings:
                if notes.setdefault(note.code, note) is note:
                    warnings.warn(f"{note.code}: {note.message}", stacklevel=3)
            yield page
            if not page.next_cursor:
                return
            options = options | {"cursor": page.next_cursor}

    def get_entry(self, collection: str, id: int | str) -> StoredEntry:
        """Get one entry, with its hash.

        An `int` is its id. A text is its name, SITE/NAME or ``id:7``, and is refused if it could
        mean two entries.

        >>> client.get_entry("study", 1).name, client.get_entry("study", "sub-02").id
        ('sub-01', 2)
        """
        if isinstance(id, str):
            path = f"{collection_path(collection)}/entries"
            if found := self._ask(EntryPage, "GET", path, entry=id).entries:
                return found[0]
            raise NotFoundError(f"The entry {id} was changed or deleted just now. Ask again.")
        return self._ask(StoredEntry, "GET", _entry_path(collection, id))

    def update_entry(
        self,
        collection: str,
        id: int | str,
        *,
        name: str | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> StoredEntry:
        """Rename one of your site's entries, or edit its metadata.

        `id` is as in `get_entry`. In `metadata`, None removes a field, and those not named stay.

        >>> client.update_entry("study", 1, metadata={"age": 32}).metadata["age"]
        32
        """
        body = from_arguments(EntryChange, name=name, metadata=metadata)
        path = _entry_path(collection, self._id_of(collection, id))
        return self._ask(StoredEntry, "PATCH", path, body)

    def update_named_entry(self, collection: str, name: str, /, **change: Any) -> StoredEntry:
        """As `update_entry`, for your site's entry with exactly this name.

        >>> client.update_named_entry("study", "sub-01", metadata={"age": 32}).id
        1
        """
        path, body = f"{collection_path(collection)}/entries", from_arguments(EntryChange, **change)
        return self._ask(StoredEntry, "PATCH", path, body, name=name, once=True)

    def delete_entry(self, collection: str, id: int | str) -> Deleted:
        """Delete one of your site's entries, and say which it was. `id` is as in `get_entry`.

        >>> client.delete_entry("study", 40).entries
        [DeletedEntry(id=40, name='sub-40')]
        """
        return self.delete_entries(collection, ids=[self._id_of(collection, id)])

    def delete_entries(
        self,
        collection: str,
        *,
        ids: Sequence[int] = (),
        names: Sequence[str] = (),
        person: str | None = None,
        person_field: str | None = None,
        dry_run: bool = False,
    ) -> Deleted:
        """Delete several of your site's entries, all or none, and say which they were.

        A file that remains in your folder is stored again by the next `push`. `person` deletes all
        the scans with that label in `person_field`. By default, people are found as in a question.
        `dry_run` only says what would be deleted.

        >>> len(client.delete_entries("study", names=["sub-38"], person="39").entries)
        2
        """
        body = from_arguments(Deletion, **fields_among(Deletion, locals()))
        path = f"{collection_path(collection)}/deletions"
        return self._ask(Deleted, "POST", path, body, once=True)

    def _id_of(self, collection: str, id: int | str) -> int:
        return self.get_entry(collection, id).id if isinstance(id, str) else int(id)

    def get_points(
        self,
        collection: str,
        *,
        by: str | None = None,
        filter: FilterLike | None = None,
        sites: Sequence[str] | None = None,
    ) -> Points:
        """Get the density and scaled moments of up to 100,000 entries, for a scatter plot.

        The metadata field `by` labels the points, and is by default the site.

        >>> client.get_points("study", by="group").to_frame().shape
        (40, 6)
        """
        path = f"{collection_path(collection)}/points"
        return self._ask(Points, "GET", path, by=by, filter=filter, sites=sites)

    def download_entries(
        self,
        collection: str,
        output: PathLike,
        *,
        filter: FilterLike | None = None,
        sites: Sequence[str] | None = None,
    ) -> int:
        """Save the entries that you may see as a hash file, and return how many there are.

        >>> client.download_entries("study", "study.jsonl")
        40
        """
        lines = self._send(
            "GET", f"{collection_path(collection)}/export", filter=filter, sites=sites
        )
        with private_file(Path(output)) as file:
            file.write(lines)
        return lines.count(b"\n")


def _as_parameters(filter: Any, sites: Any, bounds: dict[str, Any]) -> dict[str, Any]:
    checked = from_arguments(EntryBounds, **bounds).model_dump(mode="json")
    return {"filter": filter, "sites": sites} | checked


def _entry_path(collection: str, id: int) -> str:
    return f"{collection_path(collection)}/entries/{int(id)}"


def raw_request(
    file: PathLike | bytes, read: ReadOptions | None, *, named: bool
) -> tuple[bytes, dict[str, Any]]:
    from nethash.networks.folders import read_bytes  # which loads NumPy and SciPy

    query = read.model_dump(exclude_defaults=True) if read else {}
    if isinstance(file, bytes):
        return file, query
    # A file's name can identify a patient, so it is sent only to stand in for the entry's.
    query["filename"] = Path(file).name if named else f"network{Path(file).suffix}"
    return read_bytes(Path(file)), query
