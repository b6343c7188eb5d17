"""Answers as tables, and tables as CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import singledispatch
from typing import Any

from nethash.inference.cohorts import CohortComparison
from nethash.inference.results import Comparison, MotifResult, QueryResult
from nethash.inference.screen import ScreenResult
from nethash.inference.similarity import SimilarityMap
from nethash.messages.administration import AuditPage, Collection, Collections, Count, Keys, Sites
from nethash.messages.entries import EntryPage, Record, SiteShare, StoredEntry
from nethash.messages.questions import (
    MapAnswer,
    MatchedEntry,
    QueryAnswer,
    QueryAnswers,
    ScreenAnswer,
)
from nethash.models import Model, Note

Row = dict[str, Any]
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


@singledispatch
def rows_of(answer: Any) -> list[Row]:
    return [dict(answer)]


@rows_of.register(Sites)
@rows_of.register(Keys)
@rows_of.register(AuditPage)
def _listing(answer: Model) -> list[Row]:
    items = next(value for _, value in answer if isinstance(value, list))
    return [dict(item) for item in items]


@rows_of.register
def _collections(answer: Collections) -> list[Row]:
    return [c.model_dump(exclude={"members", "fields"}) for c in answer.collections]


@rows_of.register
def _members(answer: Collection) -> list[Row]:
    return [dict(member) for member in answer.members]


@rows_of.register
def _entries(answer: EntryPage) -> list[Row]:
    return [row for entry in answer.entries for row in rows_of(entry)]


@rows_of.register
def _entry(entry: StoredEntry) -> list[Row]:
    hash = entry.hash
    moments = {f"{name}.scaled_moment": m.scaled_moment for name, m in hash.motifs.items()}
    sizes = {"nodes": hash.nodes, "density": hash.density}
    return [_identity(entry) | sizes | moments | _metadata(entry)]


@rows_of.register(Comparison)
@rows_of.register(CohortComparison)
def _motifs(answer: Comparison | CohortComparison) -> list[Row]:
    overall = {"overall_pvalue": answer.pvalue, "warnings": _codes(answer.warnings)}
    return [{"motif": name} | _test(test) | overall for name, test in answer.motifs.items()]


@rows_of.register
def _query(answer: QueryAnswer) -> list[Row]:
    rows = [_match(m, answer.warnings) for m in answer.matches] + _counts(answer.sites, "matched")
    return rows if answer.name is None else [{"query": answer.name} | row for row in rows]


@rows_of.register
def _queries(answer: QueryAnswers) -> list[Row]:
    return [row for result in answer.results for row in rows_of(result)]


@rows_of.register
def _screen(answer: ScreenAnswer) -> list[Row]:
    rows = [
        _identity(e) | {"qvalue": e.qvalue, "different": e.different} | _match(e, answer.warnings)
        for e in answer.entries
    ]
    return rows + _counts(answer.sites, "different_count")


@rows_of.register
def _local_query(result: QueryResult) -> list[Row]:
    return [{"position": m.position} | _comparison(m, result.warnings) for m in result.matches]


@rows_of.register
def _local_screen(result: ScreenResult) -> list[Row]:
    columns = zip(result.qvalues.tolist(), result.different.tolist(), strict=True)
    return [
        {"position": k, "qvalue": q, "different": different, "warnings": _codes(result.warnings)}
        for k, (q, different) in enumerate(columns)
    ]


@rows_of.register
def _local_map(result: SimilarityMap) -> list[Row]:
    order = result.order.tolist()
    return [
        {"position": k, "subgroup": int(result.subgroups[k])}
        | dict(zip(map(str, order), result.pvalues[k, order].tolist(), strict=True))
        for k in order
    ]


@rows_of.register(list)
def _several(answers: list[Any]) -> list[Row]:
    return [{"item": k} | row for k, answer in enumerate(answers) for row in rows_of(answer)]


def to_csv(result: Any) -> str:
    """The table of any result, or list of results, safe to open in a spreadsheet."""
    return "".join(csv_chunks(result))


def csv_chunks(answer: Any) -> Iterator[str]:
    """A map gives its first matrix; any other answer gives one row per item."""
    if isinstance(answer, MapAnswer):
        return csv_lines(_matrix_rows(answer))
    return csv_of_rows(rows_of(answer))


def csv_of_rows(rows: Sequence[Row]) -> Iterator[str]:
    columns = list(dict.fromkeys(name for row in rows for name in row)) or ["id", "name", "site"]
    return csv_lines([columns, *([row.get(name) for name in columns] for row in rows)])


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def csv_lines(rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    buffer = io.StringIO()
    # All text is quoted, so that a spreadsheet set to another delimiter cannot split it.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(map(_cell, row))
        if buffer.tell() > 2**16:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Count):
        value = str(value) if value.value is None else value.value
    elif isinstance(value, datetime):
        value = value.isoformat()
    elif isinstance(value, bool | dict | list | tuple):
        value = json.dumps(value, ensure_ascii=False)
    return spreadsheet_text(value) if isinstance(value, str) else value


def _matrix_rows(answer: MapAnswer) -> Iterator[list[Any]]:
    matrices = (m for m in (answer.pvalues, answer.qvalues, answer.similarity) if m is not None)
    matrix = next(matrices, None)
    names = [] if matrix is None else [entry.name for entry in answer.entries]
    yield ["id", "name", "site", "subgroup", "label", *names]
    for k, e in enumerate(answer.entries):
        cells = [] if matrix is None else matrix[k].tolist()
        yield [e.id, e.name, e.site, e.subgroup, e.label, *cells]


def _identity(record: Record) -> Row:
    return {"id": record.id, "name": record.name, "site": record.site}


def _metadata(record: Record) -> Row:
    return {f"metadata.{field}": value for field, value in record.metadata.items()}


def _test(test: MotifResult) -> Row:
    low, high = test.interval or (None, None)
    return test.model_dump(exclude={"interval", "reason"}) | {"low": low, "high": high}


def _match(match: MatchedEntry, warnings: list[Note]) -> Row:
    return _identity(match) | _comparison(match, warnings) | _metadata(match)


def _comparison(match: Comparison, warnings: list[Note]) -> Row:
    row: Row = {"pvalue": match.pvalue, "distance": match.distance}
    if match.equivalent is not None:
        row["equivalent"] = match.equivalent
    for name, test in match.motifs.items():
        row |= {f"{name}.{field}": value for field, value in _test(test).items()}
    return row | {"warnings": _codes(match.warnings + warnings)}


def _counts(shares: list[SiteShare], found: str) -> list[Row]:
    """One row for each site that discloses counts only."""
    return [
        {"site": s.site, "contact": s.contact, "tested": s.tested, found: s.found}
        for s in shares
        if s.disclosure == "counts"
    ]


def _codes(notes: list[Note]) -> str:
    return " ".join(dict.fromkeys(note.code for note in notes))
