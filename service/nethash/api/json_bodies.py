"""Counts what a JSON body holds before it is validated, since every fault in it costs memory."""

from typing import Any

from nethash.catalog.settings import Settings
from nethash.errors import LimitError
from nethash.models import M, loaded_json, validated

# A body's long lists. Their validation stops at the first bad item.
_LISTS = {
    "queries": ("queries", "max_queries", "Send fewer at once."),
    "entries": ("entries", "max_batch", "Send smaller batches."),
    "a": ("hashes", "max_batch", "Send fewer."),
    "b": ("hashes", "max_batch", "Send fewer."),
}
_MOST_VALUES = 100_000  # in one item of those lists, and in all the rest
_BYTES_PER_CONTAINER = 16  # an empty list or object takes four times that once it is loaded


def parsed(model: type[M], body: bytes, settings: Settings) -> M:
    most = max(_MOST_VALUES, settings.max_json_bytes // _BYTES_PER_CONTAINER)
    if len(body) > most and body.count(b"{") + body.count(b"[") > most:
        raise LimitError(
            f"The body holds more than {most:,} lists and objects (max_json_bytes). Send smaller "
            "batches."
        )
    data = loaded_json(body)
    if isinstance(data, dict):
        lists = {name: data[name] for name in _LISTS if isinstance(data.get(name), list)}
        for name, items in lists.items():
            settings.check(len(items), *_LISTS[name])
        if body.count(b",") > _MOST_VALUES:
            _check_values(data, lists)
    return validated(model, data)


def _check_values(data: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    rest = data if len(data) > _MOST_VALUES else [data[name] for name in data.keys() - lists.keys()]
    for part in (rest, *(item for items in lists.values() for item in items)):
        count, pending = 0, [part] if isinstance(part, dict | list) else []
        while pending:
            container = pending.pop()
            if (count := count + len(container)) > _MOST_VALUES:
                raise LimitError(
                    f"One part of the body holds more than {_MOST_VALUES:,} values. Shorten it."
                )
            values = container.values() if isinstance(container, dict) else container
            pending += [value for value in values if type(value) in (dict, list)]
