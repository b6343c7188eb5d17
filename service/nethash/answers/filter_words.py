"""Filters, in words."""

from collections.abc import Mapping
from typing import Any

from nethash.answers.labels import label_text
from nethash.messages.filters import SITE, Condition

_SIGNS = {"ne": "≠", "gt": ">", "gte": "≥", "lt": "<", "lte": "≤"}
_LONGEST_NAME = 80


def field_words(field: str) -> str:
    return "storing site" if field == SITE else field


def filter_words(filter: Mapping[str, Any]) -> str:
    """Such as "group = autism, age ≥ 40". It also takes a filter as an answer records it."""
    clauses = []
    for field, wanted in filter.items():
        bounds = wanted.model_dump(exclude_unset=True) if isinstance(wanted, Condition) else wanted
        for kind, value in bounds.items() if isinstance(bounds, dict) else [("eq", wanted)]:
            clauses.append(f"{field_words(field)} {_SIGNS.get(kind, '=')} {_either(value)}")
    return ", ".join(clauses)


def cohort_names(a: Mapping[str, Any], b: Mapping[str, Any]) -> tuple[str, str]:
    """By what tells them apart. Two texts of one field, as autism and control, stand alone."""
    own = [
        {field: wanted for field, wanted in one.items() if other.get(field, ...) != wanted}
        for one, other in ((a, b), (b, a))
    ]
    values = [wanted for filter in own for wanted in filter.values()]
    if own[0].keys() == own[1].keys() and len(values) == 2 and all(map(_is_text, values)):
        first, second = map(_either, values)
    else:
        first, second = (filter_words(filter) or "the rest" for filter in own)
    return first[:_LONGEST_NAME], second[:_LONGEST_NAME]


def _is_text(wanted: Any) -> bool:
    return all(isinstance(v, str) for v in (wanted if isinstance(wanted, list) else [wanted]))


def _either(wanted: Any) -> str:
    texts = map(label_text, wanted if isinstance(wanted, list) else [wanted])
    return " or ".join(dict.fromkeys(texts))
