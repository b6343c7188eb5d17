"""What one request learnt of whose entries, gathered for its audit event."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nethash.arrays import Ints
from nethash.catalog.access.audit import id_ranges
from nethash.messages.filters import Condition
from nethash.models import InputModel, Model

_LONGEST_FIELD_NAME = 60


class Trail:
    def __init__(self, request: InputModel | None) -> None:
        self.sites: set[int] = set()
        """The sites on whose entries the answer depends."""
        self.options = _options_of(request) if request else {}
        self._entries: dict[str, dict[str, list[Sequence[int] | Ints]]] = {}

    def add_entries(self, detail: str, site: str, ids: Sequence[int] | Ints) -> None:
        """`detail` is one of `audit.ENTRY_DETAILS`."""
        if len(ids):
            self._entries.setdefault(detail, {}).setdefault(site, []).append(ids)

    def details(self) -> dict[str, Any]:
        entries = {
            detail: {site: id_ranges(np.concatenate(parts)) for site, parts in by_site.items()}
            for detail, by_site in self._entries.items()
        }
        return self.options | entries


def _options_of(request: InputModel) -> dict[str, Any]:
    """Every option, defaults too, but nothing that could be a patient's.

    A filter's values can be a record number, and the log is for ever and is read by other sites.
    So a filter leaves its fields and operators here, and hashes and entries are left out.
    """
    options: dict[str, Any] = {}
    for name, value in request:
        if value is None or name == "entry" or isinstance(value, Model):
            continue
        if isinstance(value, dict):
            options[name] = {f[:_LONGEST_FIELD_NAME]: _operators(v) for f, v in value.items()}
        elif isinstance(value, list) and any(isinstance(item, Model) for item in value):
            options[name] = len(value)
        else:
            options[name] = value
    if options.get("filter"):
        options["filter_fields"] = list(options["filter"])
    return options


def _operators(wanted: Any) -> str:
    if isinstance(wanted, Condition):
        return " ".join(sorted(wanted.model_fields_set))
    return "in" if isinstance(wanted, list) else "eq"
