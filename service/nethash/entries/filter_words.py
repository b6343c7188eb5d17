"""Metadata values and filters, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson

from nethash.messages.filters import SITE, Condition

_SIGNS = {"ne": "≠", "gt": ">", "gte": "≥", "lt": "<", "lte": "≤"}
_LONGEST_NAME = 80


def equality_key(value: Any) -> Any:
    """Returns one key for 47 and 47.0, but another for True than for 1. It also takes a list."""
    return (orjson.dumps(value),) if isinstance(value, bool | list | dict) else value


def group_names(labels: Sequence[Any]) -> list[str]:
    """Each label as text. Equal labels, as 47 and 47.0, share the text of the first."""
    names: dict[Any, str] = {}
    return [names.setdefault(equality_key(label), label_text(label)) for label in labels]


def label_text(label: Any) -> str:
    if label is None:
        return "(none)"
    if isinstance(label, str) or type(label) is int:  # which may be too large for orjson
        return str(label)
    return orjson.dumps(label).decode()


def as_list(wanted: Any) -> list[Any]:
    """A filter gives a field one value, or a list of them."""
    return wanted if isinstance(wanted, list) else [wanted]


def field_words(field: str) -> str:
    return "storing site" if field == SITE else field


def filter_words(filter: Mapping[str, Any]) -> str:
    """Such as "group = autism, age ≥ 40". It also takes a filter as an answer records it."""
    clauses = []
    for field, wanted in filter.items():
        bounds = wanted.model_dump(exclude_unset=True) if isinstance(wanted, Condition) else wanted
        tests = bounds if isinstance(bounds, dict) else {"eq": wanted}
        for kind, value in tests.items():
            clauses.append(f"{field_words(field)} {_SIGNS.get(kind, '=')} {_either(value)}")
    return ", ".join(clauses)


def cohort_names(a: Mapping[str, Any], b: Mapping[str, Any]) -> tuple[str, str]:
    """Names two cohorts by what tells their filters apart, such as autism and control."""
    own = [
        {field: wanted for field, wanted in one.items() if other.get(field, ...) != wanted}
        for one, other in ((a, b), (b, a))
    ]
    values = [wanted for filter in own for wanted in filter.values()]
    are_texts = all(isinstance(value, str) for wanted in values for value in as_list(wanted))
    if own[0].keys() == own[1].keys() and len(values) == 2 and are_texts:
        first, second = map(_either, values)
    else:
        first, second = (filter_words(filter) or "the rest" for filter in own)
    return first[:_LONGEST_NAME], second[:_LONGEST_NAME]


def _either(wanted: Any) -> str:
    return " or ".join(dict.fromkeys(map(label_text, as_list(wanted))))
