"""Reads entries, one at a time, by the page or all at once."""

from collections.abc import Iterator

import numpy as np

from nethash.arrays import smallest
from nethash.catalog.access.caller import Caller
from nethash.catalog.access.view import viewing
from nethash.choices import PAGE_SIZE
from nethash.messages.entries import EntryPage, Points, StoredEntry
from nethash.messages.questions import Selection
from nethash.questions.points import answer_points

_EXPORT_PAGE = 1_000


def get_entry(caller: Caller, name: str, entry_id: int) -> StoredEntry:
    with viewing(caller, name, "read", always=False) as view:
        entry = view.entry(entry_id)
        caller.require_readable([entry.hash])
        return entry


def list_entries(
    caller: Caller,
    name: str,
    selection: Selection,
    *,
    search: str | None,
    entry: str | None = None,
    cursor: str | None,
    limit: int | None,
) -> EntryPage:
    """Returns a page in order of id. `search` looks in names and metadata, whatever the case."""
    limit = caller.settings.page_size(limit, PAGE_SIZE)
    with viewing(caller, name, "read", selection, always=False) as view:
        view.trail.options |= {"limit": limit, "search": bool(search)}
        wanted = entry and view.entry(view.id_of(entry))
        chosen, ids = view.choose(selection), view.records.ids
        among = chosen.among & (ids == wanted.id) if wanted else chosen.among
        if search:
            among = view.records.containing(search, among)
            view.audit_narrowed(among)
        following = smallest(ids, among & (ids > int(cursor or 0)), limit + 1, ids)
        page = ids[view.fitting_one_answer(following[:limit])].tolist()
        entries = view.entries(page)
        caller.require_readable(entry.hash for entry in entries)
        return EntryPage(
            entries=entries,
            total=int(np.count_nonzero(among)),
            next_cursor=str(page[-1]) if len(following) > len(page) else None,
            sites=view.shares(chosen, among),
            warnings=[note for note in chosen.warnings if note.code != "counts-left-out"],
        )


def points(caller: Caller, name: str, selection: Selection, by: str) -> Points:
    with viewing(caller, name, "plot", selection) as view:
        view.trail.options["by"] = by
        return answer_points(view, selection, by)


def export_entries(caller: Caller, name: str, selection: Selection) -> Iterator[bytes]:
    """A hash file of every entry that the caller may see."""
    caller.require("contributor")
    with viewing(caller, name, "export", selection) as view:
        pages = view.pages(view.choose(selection).among, _EXPORT_PAGE)
    return ("".join(entry.model_dump_json() + "\n" for entry in page).encode() for page in pages)
