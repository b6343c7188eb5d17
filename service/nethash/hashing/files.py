"""Hash files: JSON Lines, in which a line is a hash or an entry."""

import gzip
import json
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from nethash.hashing.entry import Entry
from nethash.hashing.model import NetworkHash
from nethash.networks.folders import read_bytes
from nethash.networks.formats.context import Context
from nethash.networks.formats.text import decode, gunzipped
from nethash.support.errors import InputError, errors_at
from nethash.support.models import validated

_SIGNS = re.compile(r'"scaled_moment"|"format"\s*:\s*"nethash')
_BETWEEN = re.compile(r"(?:[\s,\ufeff]++|(?:#|//).*+)*+")
# Lines that the service adds to an export, and fields that it adds to an entry.
_FRAMING = ("collection", "sha256")
_SERVICE_FIELDS = ("id", "site", "created", "updated", "notes")


def is_hash_file(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    try:
        with path.open("rb") as stream:
            head = stream.read(2**17)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                head = unpacked.read(2**17)
    except Exception:
        return False  # the network reader will say what is wrong with it
    text = head.replace(b"\0", b"").decode("ascii", "ignore")
    return text[_skip(text, 0) :].startswith(("{", "[")) and bool(_SIGNS.search(text))


def read_entries(path: str | os.PathLike[str], *, most: int | None = None) -> list[Entry]:
    """Read a hash file or an export, with its names and metadata, or only the first `most` entries.

    The file may be gzipped. A bare hash is named after the file and its place in it.

    >>> nethash.write_hashes("study.jsonl", entries)
    >>> nethash.read_entries("study.jsonl")[0].name
    'sub-01'
    """
    return [entry for entry, _ in read_with_sites(Path(path), most)]


def read_with_sites(path: Path, most: int | None = None) -> list[tuple[Entry, str]]:
    """Reads a hash file's entries, each with its site if the file holds those of several."""
    with errors_at(path):
        return entries_with_sites(path, most)


def entries_with_sites(path: Path, most: int | None = None) -> list[tuple[Entry, str]]:
    """The same, for a caller who will name the file in any error."""
    items, entries, sites = _items(path), [], []
    if not (first_two := list(islice(items, 2))):
        raise InputError("no hashes. Make some with nethash hash.")
    for number, (line, item) in enumerate(islice(chain(first_two, items), most), 1):
        name = path.stem if len(first_two) == 1 else f"{path.stem}#{number}"
        with errors_at(f"line {line}"):
            if isinstance(item, dict) and "hash" in item:
                fields = {key: item[key] for key in item if key not in _SERVICE_FIELDS}
            else:
                fields = {"hash": validated(NetworkHash, item)}
            entries.append(validated(Entry, {"name": name, **fields}))
        sites.append(str(item.get("site", "")))
    return list(zip(entries, sites if len(set(sites)) > 1 else [""] * len(sites), strict=True))


def names_stored_as(path: Path, entry_id: int) -> list[str]:
    """The names that have this id in a download, whose entries are otherwise read by position."""
    items = (item for _, item in _items(path) if isinstance(item, dict) and "hash" in item)
    return [str(item.get("name")) for item in items if item.get("id") == entry_id]


def read_hashes(path: str | os.PathLike[str]) -> list[NetworkHash]:
    """Read a hash file's hashes. For names and metadata too, use `read_entries`.

    >>> nethash.write_hashes("study.jsonl", entries)
    >>> len(nethash.read_hashes("study.jsonl"))
    40
    """
    return [entry.hash for entry in read_entries(path)]


def write_hashes(path: str | os.PathLike[str], hashes: Iterable[NetworkHash | Entry]) -> None:
    """Write a hash file, which every later release will read. An existing file is overwritten.

    >>> nethash.write_hashes("one.jsonl", [nethash.hash_network("scans/sub-01.csv")])
    """
    lines = "".join(hash.model_dump_json() + "\n" for hash in hashes)
    Path(path).write_text(lines, encoding="utf-8")


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position


def _items(path: Path) -> Iterator[tuple[int, Any]]:
    """Yields each hash or entry with its line, also from an array or a pretty-printed file."""
    text, notes = decode(gunzipped(read_bytes(path), Context()))
    if notes:
        raise InputError("not UTF-8, so its names could be misread. Save it as UTF-8.")
    decoder, position, line = json.JSONDecoder(), 0, 1
    while (start := _skip(text, position)) < len(text):
        line += text.count("\n", position, start)
        try:
            value, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"not a hash file, or cut short: bad JSON ({error}). Copy it again."
            ) from None
        items = value if isinstance(value, list) else [value]
        for item in items:
            if not (isinstance(item, dict) and item.keys() & _FRAMING):
                yield line, item
        line += text.count("\n", start, position)
