"""An answer's table, as CSV or as a pandas frame."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from nethash.entries.tally import PageColumns, rare_among
from nethash.messages.entries import EntryPage, SiteShare
from nethash.questions.similarity_map import MapAnswer
from nethash.reports.presenters import Row, table_of
from nethash.reports.presenters.listings import are_entries, rows_of, rows_with_features
from nethash.reports.presenters.subjects import MapPresenter
from nethash.support.models import Tabular
from nethash.support.text import csv_lines

if TYPE_CHECKING:
    import pandas

_METADATA, _OTHER = "metadata.", "other_metadata"


def to_csv(result: Any) -> str:
    """A result's table as CSV that is safe to open in a spreadsheet.

    Text that a spreadsheet would run as a formula starts with an apostrophe. For analysis in
    Python, use `to_frame`, which leaves text as it is.

    It takes a result, a list of results, or entries. There is one row per motif, match or entry,
    and one per site that gave only a count.

    >>> a, b = (nethash.hash_network(nethash.simulate("Flat", 60, seed=s)) for s in (0, 1))
    >>> nethash.to_csv(nethash.compare(a, b))[:36]
    '"motif","difference","standard_error'
    """
    return "".join(csv_chunks(_as_list(result)))


def to_frame(result: Any) -> "pandas.DataFrame":
    """A result's table as a pandas frame. Every result also has this as a method.

    It takes a result, a list of results, or entries. There is one row per motif, match or entry,
    with columns such as ``triangle.pvalue`` and ``metadata.age``. Closed sites' and peers' counts
    are in the answer, and are not rows. Entries also have a column for each feature, such as
    ``feature.Default:Visual``.

    >>> a, b = (nethash.hash_network(nethash.simulate("Flat", 60, seed=s)) for s in (0, 1))
    >>> nethash.compare(a, b).to_frame()["motif"].tolist()
    ['triangle', 'vshape']
    >>> nethash.to_frame(entries).filter(like="feature.").shape
    (40, 3)
    """
    import pandas

    result = _as_list(result)
    if isinstance(result, MapAnswer):
        header, *matrix = MapPresenter(result).matrix_rows()
        return pandas.DataFrame(matrix, columns=header)
    if isinstance(result, list) and not are_entries(result):
        frames = [to_frame(item).assign(item=number) for number, item in enumerate(result)]
        return pandas.concat(frames, ignore_index=True)
    if any(isinstance(site, SiteShare) for site in getattr(result, "sites", ())):
        result = result.model_copy(update={"sites": []})
    rows = rows_of(result)
    if getattr(result, "peers", None) and hasattr(result, "ranking"):
        rows = [row for row in rows if "state" not in row]
    return pandas.DataFrame(rows)


def _as_list(result: Any) -> Any:
    return list(result) if isinstance(result, Iterator | tuple) else result


def csv_chunks(
    answer: Any, columns: PageColumns | None = None, later_pages: Iterable[Any] = ()
) -> Iterator[str]:
    """A map gives its first matrix; any other answer gives one row per item."""
    if isinstance(answer, MapAnswer):
        return csv_lines(MapPresenter(answer).matrix_rows())
    if columns:
        rows = _rows_of_page(answer, columns)
        names = [name for row in rows for name in row if name != _OTHER]
        names += table_of(answer).count_columns()
        if columns.rare_fields and names:
            names.append(_OTHER)
        # Closed sites' counts are rows of the first page alone.
        rows = [row for row in rows if columns.is_first_page or "id" in row]
        later = (row for page in later_pages for row in _rows_of_page(page, columns) if "id" in row)
    else:
        rows = _with_rare_folded(rows_of(answer))
        names = [name for row in rows for name in row]
        later = (row for page in later_pages for row in rows_of(page))
    if not names and isinstance(answer, Tabular):
        names = table_of(answer).columns_when_empty()
    return _csv_under(names, itertools.chain(rows, later))


def participants_csv(answer: Any) -> Iterator[str]:
    rows = [row for cohort in answer.participants for row in rows_of(cohort)]
    return _csv_under(["cohort", "site", "people", *itertools.chain(*rows)], rows)


def csv_of_rows(rows: Sequence[Row]) -> Iterator[str]:
    rows = _with_rare_folded(rows)
    return _csv_under([name for row in rows for name in row], rows)


def _with_rare_folded(rows: Sequence[Row]) -> Sequence[Row]:
    counts = Counter(name for row in rows for name in row)
    rare = {name for name in rare_among(counts, len(rows), len(rows)) if name.startswith(_METADATA)}
    return _folded(rows, rare)


def _rows_of_page(answer: Any, columns: PageColumns) -> Sequence[Row]:
    """Every page has the same columns."""
    table, blank = table_of(answer), dict.fromkeys(columns.fields)
    for record in table.records():
        record.metadata = blank | record.metadata
    is_entries = isinstance(answer, EntryPage)
    rows = rows_with_features(answer.entries, columns.features) if is_entries else table.rows()
    return _folded(rows, {_METADATA + field for field in columns.rare_fields})


def _csv_under(names: list[str], rows: Iterable[Row]) -> Iterator[str]:
    header = list(dict.fromkeys(names)) or ["id", "name", "site"]
    return csv_lines(itertools.chain([header], ([row.get(n) for n in header] for row in rows)))


def _folded(rows: Sequence[Row], rare: set[str]) -> Sequence[Row]:
    def fold(row: Row) -> Row:
        others = {name.removeprefix(_METADATA): row[name] for name in row if name in rare}
        kept = {name: value for name, value in row.items() if name not in rare}
        return kept | {_OTHER: others} if others else kept

    return [*map(fold, rows)] if rare else rows
