"""The client's methods for storing and reading entries."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nethash.client.base import BaseClient, collection_path, request
from nethash.hashing.entry import Entry
from nethash.home import private_file
from nethash.messages.entries import (
    Batch,
    BatchReceipt,
    EntryChange,
    EntryPage,
    FileHashes,
    Points,
    StoredEntry,
    Upload,
)
from nethash.networks.files import read_bytes
from nethash.networks.options import ReadOptions

PathLike = str | os.PathLike[str]


class EntryMethods(BaseClient):
    def add_entries(
        self, collection: str, entries: Iterable[Entry | dict[str, Any]], *, replace: bool = False
    ) -> BatchReceipt:
        """Store hashes, all or none. An entry that is stored already changes nothing."""
        body = request(Batch, entries=list(entries), replace=replace)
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
    ) -> Upload:
        """Send the raw network, for the server to hash. To keep it at home, use `add_entries`."""
        content, query = _raw(file, read, named=name is None)
        query |= {
            "name": name,
            "metadata": metadata,
            "replace": replace,
            "pool": pool,
            "seed": seed,
        }
        return self._ask(
            Upload, "POST", f"{collection_path(collection)}/networks", content, **query
        )

    def hash_network(
        self,
        collection: str,
        file: PathLike | bytes,
        *,
        pool: bool = False,
        seed: int = 0,
        read: ReadOptions | None = None,
    ) -> FileHashes:
        """Send the raw network, and get its hashes back. Nothing is stored."""
        content, query = _raw(file, read, named=False)
        path = f"{collection_path(collection)}/hash"
        return self._ask(FileHashes, "POST", path, content, pool=pool, seed=seed, **query)

    def list_entries(
        self,
        collection: str,
        *,
        filter: dict[str, Any] | None = None,
        sites: Sequence[str] | None = None,
        search: str | None = None,
        cursor: str | None = None,
        limit: int | None = None,
    ) -> EntryPage:
        query = {
            "filter": filter,
            "sites": sites,
            "search": search,
            "cursor": cursor,
            "limit": limit,
        }
        return self._ask(EntryPage, "GET", f"{collection_path(collection)}/entries", **query)

    def iter_entries(self, collection: str, **options: Any) -> Iterator[StoredEntry]:
        """Every page of `list_entries`."""
        page = self.list_entries(collection, **options)
        yield from page.entries
        while page.next_cursor:
            options["cursor"] = page.next_cursor
            page = self.list_entries(collection, **options)
            yield from page.entries

    def get_entry(self, collection: str, id: int) -> StoredEntry:
        return self._ask(StoredEntry, "GET", _entry_path(collection, id))

    def update_entry(
        self,
        collection: str,
        id: int,
        *,
        name: str | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> StoredEntry:
        """Set the given metadata fields; None removes one, and the others stay."""
        body = request(EntryChange, name=name, metadata=metadata)
        return self._ask(StoredEntry, "PATCH", _entry_path(collection, id), body)

    def delete_entry(self, collection: str, id: int) -> None:
        self._send("DELETE", _entry_path(collection, id), once=True)

    def get_points(
        self,
        collection: str,
        *,
        by: str | None = None,
        filter: dict[str, Any] | None = None,
        sites: Sequence[str] | None = None,
    ) -> Points:
        path = f"{collection_path(collection)}/points"
        return self._ask(Points, "GET", path, by=by, filter=filter, sites=sites)

    def download_entries(
        self,
        collection: str,
        output: PathLike,
        *,
        filter: dict[str, Any] | None = None,
        sites: Sequence[str] | None = None,
    ) -> int:
        """Write the visible entries to a hash file, and return how many there are."""
        lines = self._send(
            "GET", f"{collection_path(collection)}/export", filter=filter, sites=sites
        )
        with private_file(Path(output)) as file:
            file.write(lines)
        return lines.count(b"\n")


def _entry_path(collection: str, id: int) -> str:
    return f"{collection_path(collection)}/entries/{int(id)}"


def _raw(
    file: PathLike | bytes, read: ReadOptions | None, *, named: bool
) -> tuple[bytes, dict[str, Any]]:
    query = read.model_dump(exclude_defaults=True) if read else {}
    if isinstance(file, bytes):
        return file, query
    # A file's name can identify a patient, so it is sent only to stand in for the entry's.
    query["filename"] = Path(file).name if named else f"network{Path(file).suffix}"
    return read_bytes(Path(file)), query
