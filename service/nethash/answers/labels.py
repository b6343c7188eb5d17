"""Metadata values, as the names of groups."""

from collections.abc import Sequence
from typing import Any

import orjson


def equality_key(value: Any) -> Any:
    """The same for 47 and 47.0. Python would also take True for 1, and cannot hash a list."""
    return (orjson.dumps(value),) if isinstance(value, bool | list | dict) else value


def group_names(labels: Sequence[Any]) -> list[str]:
    """Each label as text. Equal labels, as 47 and 47.0, share the text of the first."""
    names: dict[Any, str] = {}
    return [names.setdefault(equality_key(label), label_text(label)) for label in labels]


def label_text(label: Any) -> str:
    if label is None:
        return "(none)"
    return label if isinstance(label, str) else orjson.dumps(label).decode()
