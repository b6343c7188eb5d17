"""Finds the entry that `--entry` means: by its id, its name, or SITE/NAME."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from nethash.cli.printing import tell
from nethash.errors import InputError, NotFoundError
from nethash.hashing.model import NetworkHash
from nethash.models import listed

if TYPE_CHECKING:
    from nethash.client.client import Client


class Found(NamedTuple):
    id: int
    name: str
    site: str
    hash: NetworkHash


def find_among(entries: Sequence[Found], text: str) -> Found:
    """For entries that are numbered from 1."""
    if _is_id(text) and int(text) <= len(entries):
        return _by_id(entries[int(text) - 1], text)
    return _by_name(entries, text, f"a position from 1 to {len(entries)}")


def find_stored(client: "Client", collection: str, text: str) -> Found:
    absent = None
    if _is_id(text):
        try:
            entry = client.get_entry(collection, int(text))
            return _by_id(Found(entry.id, entry.name, entry.site, entry.hash), text)
        except NotFoundError as error:
            absent = error
    stored = client.iter_entries(collection, search=text.partition("/")[2] or text)
    candidates = [Found(e.id, e.name, e.site, e.hash) for e in stored]
    if absent and not any(text in entry.name for entry in candidates):
        raise absent
    return _by_name(candidates, text, "an id from nethash entries list")


def _is_id(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 16 and int(text) > 0


def _by_id(entry: Found, text: str) -> Found:
    if entry.name.isdecimal() and entry.name != text:
        tell(f"note: entry {text} is named {entry.name}. By name, write {entry.site}/{text}.")
    return entry


def _by_name(entries: Sequence[Found], text: str, remedy: str) -> Found:
    exact = [entry for entry in entries if text in (entry.name, f"{entry.site}/{entry.name}")]
    if len(exact) == 1:
        return exact[0]
    if exact:
        raise InputError(f"{len(exact)} entries are named {text}. Choose from {_choices(exact)}.")
    if alike := [entry for entry in entries if text.casefold() in entry.name.casefold()]:
        raise InputError(f"No entry is named {text}. Did you mean {_choices(alike)}?")
    raise InputError(f"There is no entry {text} that you may see. Give a name, or {remedy}.")


def _choices(entries: Iterable[Found]) -> str:
    return listed([f"{e.site}/{e.name} (id {e.id})".removeprefix("/") for e in entries], 5)
