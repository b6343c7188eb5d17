"""Pages of a ranking. A cursor names the last entry listed, so a write between pages moves none."""

import struct
import zlib
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nethash.support.arrays import Floats, Ints, Mask, smallest
from nethash.support.models import Note

NextCursor = Annotated[
    str | None, Field(description="Send it as `cursor` for the next page. Null on the last.")
]
_SHIFTED = Note(
    code="pages-shifted",
    message="The earlier pages would now hold other entries, so the pages together may miss or "
    "repeat some. Entries have changed since, or the question has. Start again without cursor.",
)


class Page(NamedTuple):
    positions: Ints
    next_cursor: str | None
    warnings: list[Note]


def page_of(values: Floats, among: Mask, ids: Ints, limit: int, cursor: str | None) -> Page:
    """The `limit` smallest values that follow the cursor, in order, with ties by id."""
    earlier, warnings = ids[:0], []
    if cursor:
        last_id, _, expected = cursor.split("-")
        start = value_at(cursor, values, among, ids)
        is_later = (values > start) | ((values == start) & (ids > int(last_id)))
        earlier, among = ids[among & ~is_later], among & is_later
        warnings = [] if checksum(earlier) == expected else [_SHIFTED]
    following = smallest(values, among, limit and limit + 1, ids)
    if len(following) <= limit:
        return Page(following, None, warnings)
    positions, last = following[:limit], following[limit - 1]
    value = struct.pack(">d", values[last]).hex()
    listed = np.append(earlier, ids[positions])
    # `Paged` checks this form.
    return Page(positions, f"{ids[last]}-{value}-{checksum(listed)}", warnings)


def value_at(cursor: str, values: NDArray[Any], among: Mask, ids: Ints) -> float:
    """Where the next page starts. The entry's value of now counts, since writes move q-values."""
    last_id, value, _ = cursor.split("-")
    if len(current := values[among & (ids == int(last_id))]):
        return float(current[0])
    return float(struct.unpack(">d", bytes.fromhex(value))[0])


def checksum(ids: Ints) -> str:
    return f"{zlib.crc32(np.sort(ids).astype('<i8').tobytes()):08x}"
