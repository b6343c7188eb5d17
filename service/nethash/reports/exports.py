"""An answer's table, as CSV or as a pandas frame."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from nethash.hashing.entry import Entry
from nethash.messages.entries import SiteShare, StoredEntry
from nethash.models import Tabular
from nethash.questions.similarity_map import MapAnswer
from nethash.reports.presenters import Row, table_of
from nethash.reports.presenters.listings import EntriesTable, rows_with_features
from nethash.reports.presenters.two_sample import MapPresenter
from nethash.text import csv_lines

if TYPE_CHECKING:
    import pandas

_METADATA = "metadata."
_MOST_CELLS_UNFOLDED, _RARE_SHARE = 2_000_000, 0.05


def to_csv(result: Any) -> str:
    """A result's table as CSV that is safe to open in a spreadsheet.

    Text that a spreadsheet would run as a formula starts with an apostrophe. For analysis in
    Python, use `to_frame`, which leaves text as it is.

    Parameters
    ----------
    result : result, list of results, or entries
        From this package's functions, a `LocalCollection` or a `Client`.

    Returns
    -------
    str
        One row per motif, match or entry, and one per site that gave only a count.

    Examples
    --------
    >>> a, b = (nethash.hash_network(nethash.simulate("Flat", 60, seed=s)) for s in (0, 1))
    >>> nethash.to_csv(nethash.compare(a, b))[:36]
    '"motif","difference","standard_error'
    """
    result = _as_list(result)
    rows = _rows_of_entries(result)
    return "".join(csv_of_rows(rows) if rows else csv_chunks(result))


def to_frame(result: Any) -> "pandas.DataFrame":
    """A result's table as a pandas frame. Every result also has this as a method.

    Parameters
    ----------
    result : result, list of results, or entries
        From this package's functions, a `LocalCollection` or a `Client`.

    Returns
    -------
    pandas.DataFrame
        One row per motif, match or entry, with columns such as ``triangle.pvalue`` and
        ``metadata.age``. The counts of closed sites are not rows; they are in the answer's `sites`.
        Entries also have a column for each feature, such as ``feature.Default:Visual``.

    Examples
    --------
    >>> a, b = (nethash.hash_network(nethash.simulate("Flat", 60, seed=s)) for s in (0, 1))
    >>> nethash.compare(a, b).to_frame()["motif"].tolist()
    ['triangle', 'vshape']
    >>> nethash.to_frame(entries).filter(like="feature.").shape
    (40, 3)
    """
    import pandas

    result = _as_list(result)
    if entry_rows := _rows_of_entries(result):
        return pandas.DataFrame(entry_rows)
    if isinstance(result, MapAnswer):
        header, *rows = MapPresenter(result).matrix_rows()
        return pandas.DataFrame(rows, columns=header)
    if isinstance(result, list):
        frames = [to_frame(item).assign(item=number) for number, item in enumerate(result)]
        return pandas.concat(frames, ignore_index=True) if frames else pandas.DataFrame()
    without_counts = result.model_copy(update={"sites": []}) if _has_shares(result) else result
    return pandas.DataFrame(rows_of(without_counts))


def _as_list(result: Any) -> Any:
    return list(result) if isinstance(result, Iterator | tuple) else result


def _rows_of_entries(result: Any) -> list[Row]:
    """Rows with their features, if the result is entries."""
    if isinstance(result, Tabular) and isinstance(table := table_of(result), EntriesTable):
        return rows_with_features(table.entries())
    if isinstance(result, list) and all(isinstance(item, Entry | StoredEntry) for item in result):
        return [row | {"item": k} for k, row in enumerate(rows_with_features(result))]
    return []


def rows_of(result: Any) -> list[Row]:
    if isinstance(result, list):
        return [{"item": k} | row for k, item in enumerate(result) for row in rows_of(item)]
    return table_of(result).rows() if isinstance(result, Tabular) else [dict(result)]


def csv_chunks(answer: Any) -> Iterator[str]:
    """A map gives its first matrix; any other answer gives one row per item."""
    if isinstance(answer, MapAnswer):
        return csv_lines(MapPresenter(answer).matrix_rows())
    return csv_of_rows(rows_of(answer))


def csv_of_rows(rows: Sequence[Row]) -> Iterator[str]:
    counts = Counter(name for row in rows for name in row)
    if len(counts) * len(rows) > _MOST_CELLS_UNFOLDED:
        fewest = len(rows) * _RARE_SHARE
        rare = {name for name in counts if name.startswith(_METADATA) and counts[name] < fewest}
        rows = [_with_folded(row, rare) for row in rows]
    columns = list(dict.fromkeys(name for row in rows for name in row)) or ["id", "name", "site"]
    cells = ([row.get(name) for name in columns] for row in rows)
    return csv_lines(itertools.chain([columns], cells))


def _with_folded(row: Row, rare: set[str]) -> Row:
    """A column for each rare field would make the table grow with the square of its rows."""
    folded = {name.removeprefix(_METADATA): row[name] for name in row if name in rare}
    kept = {name: value for name, value in row.items() if name not in rare}
    return kept | {"other_metadata": folded} if folded else kept


def _has_shares(result: Any) -> bool:
    return any(isinstance(site, SiteShare) for site in getattr(result, "sites", ()))
