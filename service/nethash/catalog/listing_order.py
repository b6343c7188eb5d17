"""Pages of entries in the order of one of their values, while entries are changed and deleted."""

import base64
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import TypeAdapter

from nethash.catalog.access.view import View
from nethash.inference.columns import DENSITY, NODES
from nethash.inference.paging import Page, checksum
from nethash.support.arrays import Ints, Mask, smallest
from nethash.support.errors import InputError
from nethash.support.models import Note

_FIXED_FIELDS = "id", "created"
_SHIFTED = Note(
    code="pages-shifted",
    message="Entries have changed since the first page, so these pages may leave some out. "
    "iter_entries gives those last. A list in order of id leaves none out.",
)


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


def sorted_page(view: View, among: Mask, sort: str, limit: int, cursor: str | None) -> Page:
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
    keys = _ranks(values, among) if field == "name" else values
    keys = -keys if sort.startswith("-") else keys
    positions = _fitting_one_answer(view, smallest(keys, among, limit, ids))
    rest = among.copy()
    rest[positions] = False
    if not rest.any():
        return Page(positions, None, warnings)
    last = int(positions[-1])
    value = view.records.names[last] if field == "name" else values[last].item()
    end = [sort, value, int(ids[last]), last_write, checksum(ids[rest])]
    return Page(
        positions, base64.urlsafe_b64encode(orjson.dumps(end)).decode().strip("="), warnings
    )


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


def _ranks(names: NDArray[Any], among: Mask) -> NDArray[Any]:
    ranks = np.zeros(len(among))
    ranks[among] = np.unique(names[among], return_inverse=True)[1]
    return ranks


def _fitting_one_answer(view: View, positions: Ints) -> Ints:
    """The first of them, and at least one."""
    sizes = np.cumsum([*map(view.records.metadata.documents.size, positions.tolist())])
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
