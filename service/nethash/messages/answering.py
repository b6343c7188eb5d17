"""Answers a question from chosen records. The service and the offline commands both use these."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from nethash.arrays import Mask
from nethash.errors import InputError
from nethash.hashing.model import NetworkHash
from nethash.inference.cohorts import run_cohorts
from nethash.inference.index import smallest
from nethash.inference.metadata import equality_key
from nethash.inference.options import PairOptions, QueryOptions, ScoreOptions
from nethash.inference.pairs import PairTests
from nethash.inference.records import Records
from nethash.inference.similarity import run_map
from nethash.messages.questions import (
    CohortsAnswer,
    CohortsRequest,
    MapAnswer,
    MapRequest,
    QueryAnswer,
    ScreenAnswer,
    ScreenRequest,
)
from nethash.models import counted


def answer_query(
    records: Records, among: Mask, hash: NetworkHash, options: QueryOptions
) -> tuple[QueryAnswer, Mask]:
    """The answer, and which of all the records match."""
    result, matching = records.index.run_query(hash, options, among)
    matches = [dict(match) | records.describe(match.position) for match in result.matches]
    return QueryAnswer.model_validate(dict(result) | {"matches": matches}), matching


def answer_screen(
    records: Records, among: Mask, hash: NetworkHash, request: ScreenRequest
) -> tuple[ScreenAnswer, Mask]:
    """The answer, and which of the records differ."""
    index, positions = records.index, np.flatnonzero(among)
    result = index.run_screen(hash, request, among)
    shown = smallest(
        result.qvalues, np.ones_like(result.different), request.limit, index.keys[positions]
    )
    x, y = index.sides(hash, request)
    options = PairOptions(**{name: getattr(request, name) for name in ScoreOptions.model_fields})
    tests = PairTests(x, y.take(positions[shown]), options, 0.05, index.keys[positions[shown]])
    entries = [
        fields
        | records.describe(positions[k])
        | {
            "qvalue": result.qvalues[k] if result.testable[k] else None,
            "different": result.different[k],
        }
        for k, fields in zip(shown.tolist(), tests.results(), strict=True)
    ]
    different = np.zeros_like(among)
    different[positions] = result.different
    fields = {"tested": result.tested, "different": int(different.sum()), "entries": entries}
    return ScreenAnswer.model_validate(fields | {"warnings": result.warnings}), different


def answer_cohorts(
    records: Records, among: Mask, request: CohortsRequest
) -> tuple[CohortsAnswer, Mask]:
    """The answer, and which records are in either cohort."""
    (in_a, notes_a), (in_b, notes_b) = (records.filtered(f, among) for f in (request.a, request.b))
    if notes := notes_a + notes_b:
        raise InputError(notes[0].message)
    if both := int((in_a & in_b).sum()):
        raise InputError(
            f"{counted(both, 'entry is', 'entries are')} in both cohorts. Use filters that do not "
            "overlap."
        )
    a, b = (in_id_order(records, chosen) for chosen in (in_a, in_b))
    field, columns = request.strata, records.index.columns
    strata = (records.labels(field, a), records.labels(field, b)) if field else None
    result = run_cohorts(columns.take(a), columns.take(b), request, strata)
    return CohortsAnswer.model_validate(dict(result)), in_a | in_b


def answer_map(records: Records, among: Mask, request: MapRequest) -> MapAnswer:
    positions = in_id_order(records, among)
    result = run_map(records.index.columns.take(positions), request)
    labels = records.labels(request.by, positions) if request.by else [None] * len(positions)
    if request.by and all(label is None for label in labels):
        raise InputError(f"No entry has the metadata field {request.by!r}. Check its spelling.")
    entries = [
        records.describe(positions[k]) | {"subgroup": result.subgroups[k], "label": labels[k]}
        for k in result.order.tolist()
    ]
    subgroups = [
        {"number": number, "size": sum(counts.values()), "make_up": counts if request.by else {}}
        for number, counts in result.make_up(group_names(labels)).items()
    ]
    arranged = np.ix_(result.order, result.order)
    matrices = {name: getattr(result, name)[arranged] for name in request.matrices}
    return MapAnswer.model_validate(
        {"entries": entries, "subgroups": subgroups, "warnings": result.warnings, **matrices}
    )


def in_id_order(records: Records, chosen: Mask) -> Any:
    """Positions depend on the history of edits; answers must not."""
    positions = np.flatnonzero(chosen)
    return positions[np.argsort(records.index.keys[positions], kind="stable")]


def group_names(labels: Sequence[Any]) -> list[str]:
    """Each label as text. Equal labels, as 47 and 47.0, share the text of the first."""
    names: dict[Any, str] = {}
    return [names.setdefault(equality_key(label), label_text(label)) for label in labels]


def label_text(label: Any) -> str:
    if label is None:
        return "(none)"
    return label if isinstance(label, str) else orjson.dumps(label).decode()
