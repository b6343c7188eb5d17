"""Reads entries, one at a time, by the page or all at once."""

from collections.abc import Iterator

import numpy as np

from nethash.catalog import audit
from nethash.catalog.catalog import Caller
from nethash.catalog.view import View
from nethash.inference.columns import Term
from nethash.inference.index import smallest
from nethash.messages.answering import in_id_order
from nethash.messages.entries import EntryPage, Points, StoredEntry
from nethash.messages.questions import Selection

_MOST_POINTS = 100_000
_EXPORT_PAGE = 2_000


def get_entry(caller: Caller, name: str, entry_id: int) -> StoredEntry:
    view = View(caller, name)
    entry = view.entry(entry_id)
    _log_reading(view, [entry])
    return entry


def list_entries(
    caller: Caller,
    name: str,
    selection: Selection,
    *,
    search: str | None,
    cursor: str | None,
    limit: int | None,
) -> EntryPage:
    """In order of id. `search` looks in names and metadata, whatever the case."""
    limit = caller.settings.page_size(limit, 100)
    view = View(caller, name)
    chosen, records = view.choose(selection), view.records
    among, ids = chosen.among, records.index.keys
    if search:
        wanted, documents = search.casefold(), records.metadata.documents
        positions, among = np.flatnonzero(among).tolist(), np.zeros_like(among)
        among[
            [p for p in positions if wanted in f"{records.names[p]}\n{documents[p]}".casefold()]
        ] = True
    page = ids[smallest(ids, among & (ids > int(cursor or 0)), limit + 1, ids)].tolist()
    entries = view.entries(page[:limit])
    _log_reading(view, entries)
    return EntryPage(
        entries=entries,
        total=int(np.count_nonzero(among)),
        next_cursor=str(page[limit - 1]) if len(page) > limit else None,
        sites=view.shares(chosen, among),
    )


def points(caller: Caller, name: str, selection: Selection, by: str) -> Points:
    view = View(caller, name)
    chosen, records = view.choose(selection), view.records
    everything = in_id_order(records, chosen.among)
    positions = everything[:: -(-len(everything) // _MOST_POINTS) or 1]
    columns, shares = records.index.columns, view.shares(chosen, chosen.among)
    view.log("plot", shares)
    return Points(
        total=len(everything),
        ids=records.index.keys[positions].tolist(),
        labels=records.labels(by, positions),
        scaled_moments={
            motif: columns.data[columns.row(motif, Term.THETA), positions].tolist()
            for motif in columns.motifs
        },
        sites=shares,
    )


def export_entries(caller: Caller, name: str, selection: Selection) -> Iterator[bytes]:
    """A hash file of every entry that the caller may see."""
    caller.require("contributor")
    view = View(caller, name)
    chosen = view.choose(selection)
    ids = np.sort(view.records.index.keys[chosen.among]).tolist()
    view.log("export", view.shares(chosen, chosen.among))
    pages = (view.entries(ids[at : at + _EXPORT_PAGE]) for at in range(0, len(ids), _EXPORT_PAGE))
    return ("".join(entry.model_dump_json() + "\n" for entry in page).encode() for page in pages)


def _log_reading(view: View, entries: list[StoredEntry]) -> None:
    others = [entry for entry in entries if entry.site != view.caller.site]
    if others:
        ids = audit.id_ranges([entry.id for entry in others])
        view.log("read", owners={entry.site for entry in others}, ids=ids)
