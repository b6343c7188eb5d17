"""Reads entries one at a time, by the page or all at once, and counts them for dashboards."""

import base64
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import TypeAdapter

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import names_known_to
from nethash.catalog.access.view import View, viewing
from nethash.entries.tally import PageColumns
from nethash.inference.columns import DENSITY, NODES
from nethash.inference.paging import Page, checksum
from nethash.messages.entries import (
    EntryBounds,
    EntryCounts,
    EntryGroup,
    EntryPage,
    Listing,
    Points,
    StoredEntry,
)
from nethash.messages.questions import Selection, size_bounds_of
from nethash.questions.similarity_map import answer_points
from nethash.support.arrays import Ints, Mask, smallest
from nethash.support.choices import PAGE_SIZE
from nethash.support.errors import InputError, NotFoundError
from nethash.support.models import Note

EXPORT_PAGE = 1_000
_MONTH = "@month"
_FIXED_FIELDS = "id", "created"
_SHIFTED = Note(
    code="pages-shifted",
    message="Entries have changed since the first page, so these pages may leave some out. "
    "iter_entries gives those last. A list in order of id leaves none out.",
)


def get_entry(caller: Caller, name: str, entry_id: int) -> StoredEntry:
    with viewing(caller, name, "read", always=False) as view:
        return view.entry(entry_id)


def list_entries(
    caller: Caller, name: str, selection: Selection, listing: Listing, *, as_table: bool = False
) -> tuple[EntryPage, PageColumns | None]:
    limit = caller.settings.page_size(listing.limit, PAGE_SIZE)
    with viewing(caller, name, "read", selection, always=False) as view:
        view.pending_event.options |= {"limit": limit, "search": bool(listing.search)}
        wanted = listing.entry and view.entry(view.id_of(listing.entry))
        selected, ids = view.select(selection), view.records.ids
        among = view.within(size_bounds_of(listing), selected.among, listing.since)
        among = among & (ids == wanted.id) if wanted else among
        if listing.name:
            among = among & view.records.named(listing.name)
            view.audit_narrowed(among)
        if listing.search:
            among = view.records.containing(listing.search, among)
            view.audit_narrowed(among)
        page = _sorted_page(view, among, listing.sort, limit, listing.cursor)
        warnings = [note for note in selected.warnings if note.code != "counts-left-out"]
        answer = EntryPage(
            entries=view.entries(ids[page.positions].tolist()),
            total=int(np.count_nonzero(among)),
            next_cursor=page.next_cursor,
            sites=view.shares(selected, among),
            warnings=warnings + page.warnings,
        )
        if not as_table:
            return answer, None
        return answer, PageColumns.of(view.records, among, view.most_listed, listing.cursor)


class _Cursor(NamedTuple):
    """It is made of visible entries alone."""

    sort: str
    value: float | str
    id: int
    last_write: int
    """The latest `updated`, as of the first page."""
    remaining: str
    """A checksum of the ids that were still to come."""


_CURSOR = TypeAdapter(_Cursor)


def _sorted_page(view: View, among: Mask, sort: str, limit: int, cursor: str | None) -> Page:
    """Ties go by id. A page ends early if its metadata are long."""
    ids, field = view.records.ids, sort.removeprefix("-")
    if cursor and cursor.isdecimal() != (sort == "id"):
        raise _another_order()
    if sort == "id":
        following = smallest(ids, among & (ids > int(cursor or 0)), limit + 1, ids)
        positions = _fitting_one_answer(view, following[:limit])
        has_more = len(following) > len(positions)
        return Page(positions, str(ids[positions[-1]]) if has_more else None, [])

    values = _values(view, among, field)
    warnings: list[Note] = []
    last_write = int(view.updated[among].max(initial=0))
    if cursor:
        start = _decoded(cursor, sort)
        last_write = start.last_write
        among, warnings = _still_to_come(view, among, values, start)
    keys = values
    if field == "name":
        keys = np.zeros(len(among))
        keys[among] = np.unique(values[among], return_inverse=True)[1]
    keys = -keys if sort.startswith("-") else keys
    positions = _fitting_one_answer(view, smallest(keys, among, limit, ids))
    rest = among.copy()
    rest[positions] = False
    if not rest.any():
        return Page(positions, None, warnings)
    last = int(positions[-1])
    value = view.records.names[last] if field == "name" else values[last].item()
    end = [sort, value, int(ids[last]), last_write, checksum(ids[rest])]
    next_cursor = base64.urlsafe_b64encode(orjson.dumps(end)).decode().strip("=")
    return Page(positions, next_cursor, warnings)


def _still_to_come(
    view: View, among: Mask, values: NDArray[Any], start: _Cursor
) -> tuple[Mask, list[Note]]:
    """A changed entry may have crossed the cursor. It is listed only if it surely has not."""
    ids, value = view.records.ids, start.value
    value = value.casefold() if isinstance(value, str) else value
    is_past = values < value if start.sort.startswith("-") else values > value
    later = among & (is_past | ((values == value) & (ids > start.id)))
    if start.sort.removeprefix("-") in _FIXED_FIELDS:
        return later, []
    changed = among & (view.updated > start.last_write)
    for candidates in later, later & ~changed:
        if checksum(ids[candidates]) == start.remaining:
            return candidates, []
    return later & ~changed, [_SHIFTED] if changed.any() else []


def _values(view: View, among: Mask, field: str) -> NDArray[Any]:
    records, data = view.records, view.records.index.columns.data
    if field != "name":
        times = {"created": view.created, "updated": view.updated}
        numbers = {"id": records.ids, "nodes": data[NODES], "density": data[DENSITY], **times}
        return np.asarray(numbers[field], np.float64)
    names = np.zeros(len(among), np.dtypes.StringDType())
    names[among] = [records.names[k].casefold() for k in np.flatnonzero(among).tolist()]
    return names


def _fitting_one_answer(view: View, positions: Ints) -> Ints:
    """The first of them, and at least one."""
    sizes = np.cumsum(view.metadata_sizes(positions))
    return positions[: max(1, np.count_nonzero(sizes <= view.caller.settings.max_answer_bytes))]


def _decoded(text: str, sort: str) -> _Cursor:
    try:
        cursor = _CURSOR.validate_json(base64.urlsafe_b64decode(text + "=="))
    except ValueError:
        raise _another_order() from None
    if cursor.sort != sort or isinstance(cursor.value, str) != sort.endswith("name"):
        raise _another_order()
    return cursor


def _another_order() -> InputError:
    return InputError(
        "The cursor is incomplete, or from a list in another order. Copy the next_cursor of the "
        "page before and keep sort as it was, or leave cursor out.",
        reason="bad-field",
    )


def points(caller: Caller, name: str, selection: Selection, by: str) -> Points:
    with viewing(caller, name, "plot", selection) as view:
        view.pending_event.options["by"] = by
        return answer_points(view, selection, by)


def export_entries(caller: Caller, name: str, selection: Selection) -> Iterator[bytes]:
    """A hash file of every entry that the caller may see."""
    with viewing(caller, name, "export", selection) as view:
        pages = view.pages(view.select(selection).among, EXPORT_PAGE)
    return ("".join(entry.model_dump_json() + "\n" for entry in page).encode() for page in pages)


def count_entries(
    caller: Caller, name: str, selection: Selection, bounds: EntryBounds, by: Sequence[str]
) -> EntryCounts:
    by, remedy = [*dict.fromkeys(by)], "Count by fewer or coarser fields, or add a filter."
    with viewing(caller, name, "count", selection) as view:
        view.pending_event.options["by"] = by
        selected = view.select(selection)
        among = view.within(size_bounds_of(bounds), selected.among, bounds.since)
        fields = {field: _grouped(view, field, among) for field in by}
        members, sizes = _combinations([groups for groups, _ in fields.values()])
        caller.settings.check(len(sizes), "groups", "max_page", remedy)
        groups = [
            EntryGroup(values={f: value(g[k]) for f, (g, value) in fields.items()}, count=size)
            for k, size in zip(members.tolist(), sizes.tolist(), strict=True)
        ]
        length = sum(len(str(group.values)) for group in groups)
        caller.settings.check(length, "bytes of values in one answer", "max_answer_bytes", remedy)
        return EntryCounts(
            by=by,
            total=int(sizes.sum()),
            groups=sorted(groups, key=lambda group: [*map(_in_order, group.values.values())]),
            sites=view.shares(selected, among),
            warnings=selected.warnings,
        )


def _grouped(view: View, field: str, among: Mask) -> tuple[Ints, Callable[[int], Any]]:
    """A group's number for each entry, and what gives a number's value."""
    if field == _MONTH:
        months = view.created[among].astype("datetime64[us]").astype("datetime64[M]")
        return months.astype(np.int64), lambda month: str(np.datetime64(int(month), "M"))
    grouping = view.records.require_field(field, view.visible())
    return grouping.groups[among], grouping.value


def _combinations(columns: list[Ints]) -> tuple[Ints, Ints]:
    """One row that has each combination of numbers, and how many have it."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        combined = numbers * (int(column.max(initial=0)) + 1) + column
        _, members, numbers, sizes = np.unique_all(combined)
    return members, sizes


def _in_order(value: Any) -> tuple[int, Any]:
    """Numbers, then other values, then the absent."""
    if value is None:
        return 2, ""
    return (0, value) if type(value) in (int, float) else (1, str(value))


def totals(caller: Caller) -> dict[str, int]:
    """Each collection's number of entries, as its description would give it to this caller."""
    found, last_seen = {}, caller.catalog.totals_last_seen
    for name in names_known_to(caller):
        with suppress(NotFoundError):  # deleted since the names were read
            with viewing(caller, name, "describe", always=False) as view:
                shown = map(view.disclosure.shown_total, view.collection.members)
                total = sum(count.value or 0 for count in shown)
                # A scraper asks every few seconds, so only news goes into the audit log.
                if total != last_seen.get((caller.key_id, name)):
                    view.members()
            found[name] = last_seen[caller.key_id, name] = total
    return found
