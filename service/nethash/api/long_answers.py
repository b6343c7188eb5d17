"""JSON that is written piece by piece, so it is never whole in memory nor holds up a process."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from pydantic_core import to_json

from nethash.models import Model

_LONG_FIELDS = ("results", "entries", "matches", "pvalues", "qvalues", "similarity")
_LONG_FROM, _PIECE_BYTES = 200, 2**20


def json_pieces(answer: Model) -> Iterator[bytes] | None:
    """None for an answer that is short."""
    values = {name: answer.__dict__.get(name) for name in _LONG_FIELDS}
    long = {
        name: value
        for name, value in values.items()
        if isinstance(value, np.ndarray)
        or (isinstance(value, list) and (name == "results" or len(value) > _LONG_FROM))
    }
    return _joined(_parts(answer, long)) if long else None


def _parts(answer: Model, long: dict[str, Any]) -> Iterator[bytes]:
    head = answer.model_dump_json(exclude=set(long)).encode().removesuffix(b"}")
    yield head
    for number, (name, items) in enumerate(long.items()):
        yield (b"," if number or head != b"{" else b"") + to_json(name) + b":["
        for position, item in enumerate(items):
            yield b"," if position else b""
            if isinstance(item, Model):
                yield item.model_dump_json().encode()
            else:
                yield orjson.dumps(np.ascontiguousarray(item), option=orjson.OPT_SERIALIZE_NUMPY)
        yield b"]"
    yield b"}"


def _joined(parts: Iterator[bytes]) -> Iterator[bytes]:
    piece = bytearray()
    for part in parts:
        piece += part
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
