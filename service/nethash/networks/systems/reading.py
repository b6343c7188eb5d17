"""The one way in for a table of systems, from a file, an upload or an object."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import orjson

from nethash.networks.folders import read_bytes
from nethash.networks.formats.context import Context
from nethash.networks.formats.sheets import ABSENT, read_sheet
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    SPACE,
    TOTALS,
    Table,
    column_of,
    is_number,
    usual_width,
)
from nethash.networks.formats.text import decode, gunzipped
from nethash.networks.network import MIN_NODES
from nethash.networks.options import ReadOptions, SizeLimits
from nethash.networks.systems.atlas import Atlas
from nethash.networks.systems.known import known_atlas
from nethash.support.errors import InputError, errors_at
from nethash.support.models import validated
from nethash.support.values import cell_text, label_key, simplified
from nethash.support.words import listed

_SYSTEM_HEADING = re.compile(
    r"system|network|nets?$|^net(name|label)|yeo|lobe|module|community|rsn"
)
_COLOUR_HEADING = re.compile(r"colou?r|rgb|hex")
_LABEL_HEADING = re.compile(r"(full|node|roi|region|parcel)?(index|id|label|name|number|)s?")
_SCHAEFER = re.compile(r"\d+Networks_[LR]H_([A-Za-z]+)_.*", re.IGNORECASE)
_BACKGROUND = re.compile(r"background.*|unknown|none|medial.?wall|\?+", re.IGNORECASE)
# CONN's labels, such as networks.Visual.Medial (2,-79,12)
_DOTTED = re.compile(r"(?:networks\.|(?=atlas\.|.*\)$))([A-Za-z]+)\.[A-Za-z].*")
_NO_SYSTEM = re.compile(
    r"(none|null|nan|unknown|uncertain|unsure|undefined|undetermined|medialwall"
    r"|(un|not|non)(assigned|labell?ed|classified|specified|allocated|applicable|available)"
    r"|(no|notin(an?|any)?)(network|system|module|community|label|assignment))(network|system)?|"
)

Columns = dict[str, list[str]]


def _atlas_of_table(data: bytes, system_column: str | None, context: Context) -> Atlas:
    table = read_sheet(data, context, lambda sheet: _header_row(sheet, system_column))
    lines = [(table.delimiter or " ").join(row) for row in table.rows]
    if not system_column and _is_dotted(lines) and all(line.endswith(")") for line in lines):
        return atlas_of_columns(lines, {"label": lines})  # its commas part no columns
    header = _header_row(table, system_column)
    is_ragged = table.delimiter == SPACE and len(set(map(len, table.rows))) > 1
    if is_ragged and (header is None or len(table.rows[header]) == 1):
        table.rows = [[" ".join(row)] for row in table.rows]  # one name a line, some of two words
    columns = _columns(table, header)
    chosen = _system_column(columns, system_column, headed=header is not None)
    return atlas_of_columns(columns[chosen], columns)


def atlas_of_columns(systems: Sequence[str], columns: Columns) -> Atlas:
    """Makes an atlas. The `columns` that tell all the regions apart become its labels."""
    regions = _system_names(systems)
    first_row = [cells[0] for cells in columns.values() if cells]
    is_background = "0" in map(label_key, first_row) and any(map(_BACKGROUND.fullmatch, first_row))
    start = int(is_background)  # a segmentation's label 0 is no region
    labels = {
        name: cells[start:]
        for name, cells in columns.items()
        if all(cells[start:]) and len(set(map(label_key, cells[start:]))) == len(regions) - start
    }
    return validated(Atlas, {"regions": regions[start:], "labels": labels})


def labels_carry_systems(labels: Sequence[str]) -> bool:
    return _is_schaefer(labels) or _is_dotted(labels)


def _system_names(cells: Sequence[str]) -> list[str | None]:
    if not labels_carry_systems(cells):
        return [_system_name(cell) for cell in cells]
    pattern = _SCHAEFER if _is_schaefer(cells) else _DOTTED
    names = [found[1] if (found := pattern.fullmatch(cell)) else None for cell in cells]
    return [None if name == "atlas" else name for name in names]  # CONN's other regions


def _system_name(cell: str) -> str | None:
    if cell in ABSENT or _NO_SYSTEM.fullmatch(simplified(cell)):
        return None
    return label_key(cell) if is_number(cell) else cell


def _is_dotted(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) >= MIN_NODES and all(map(_DOTTED.fullmatch, cells))


def _is_schaefer(cells: Sequence[str]) -> bool:
    return sum(bool(_SCHAEFER.fullmatch(cell)) for cell in cells) > len(cells) / 2


def _header_row(table: Table, system_column: str | None) -> int | None:
    width = usual_width(table.rows)
    for number, row in enumerate(table.rows[:MOST_TITLE_ROWS]):
        names = [simplified(cell) for cell in row if cell]
        if system_column and not system_column.isdigit() and simplified(system_column) in names:
            return number
        # A title has one cell, and a system such as "Visual network" comes again further down.
        is_title = len(names) == 1 and (width > 1 or " " in "".join(row))
        if is_title or any(is_number(cell) or _SCHAEFER.fullmatch(cell) for cell in row):
            continue
        below = {simplified(cell) for later in table.rows[number + 1 :] for cell in later}
        is_repeated = row in table.rows[number + 1 :] and width > 1
        if any(_is_heading(name) and (is_repeated or name not in below) for name in names):
            return number
    return None


def _is_heading(name: str) -> bool:
    return bool(_SYSTEM_HEADING.search(name) or _LABEL_HEADING.fullmatch(name))


def _columns(table: Table, header: int | None) -> Columns:
    names = [] if header is None else table.rows[header]
    body = table.below(header)
    width = usual_width([row for row, _ in body] or [names])
    while body and width > 1 and _is_footer(body[-1][0]):
        body.pop()
    for end in (0, -1):
        if len(body) > 2 and _is_no_region(body[end][0], [row for row, _ in body[1:-1]]):
            body.pop(end)
    if not body:
        raise InputError("The table has no regions. Check that it is complete.")
    if names and len(names) == width - 1:  # R writes no heading above its row names
        names = ["", *names]
    for row, line in body:
        if any(row[len(names) or width :]):
            raise InputError(f"Line {line} has more cells than the others. Mend or quote it.")
    names = [" ".join(name.split()) for name in names] or [""] * width
    headings = [
        name if name and names.count(name) == 1 else f"column {k}"
        for k, name in enumerate(names, 1)
    ]
    rows = [[" ".join(cell.split()) for cell in row] for row, _ in body]
    return {heading: column_of(rows, k) for k, heading in enumerate(headings)}


def _is_footer(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return simplified(filled[0]) in TOTALS or (len(filled) == 1 and filled[0].count(" ") > 1)


def _is_no_region(row: list[str], others: list[list[str]]) -> bool:
    """Such as a row of units: it has no word, or no number where all the others have one."""
    if not simplified("".join(row)):
        return True
    columns = enumerate(zip(*others, strict=False))
    counters = [k for k, cells in columns if len(set(filter(str.isdigit, cells))) == len(others)]
    return any(k >= len(row) or not is_number(label_key(row[k])) for k in counters)


def _system_column(columns: Columns, stated: str | None, *, headed: bool) -> str:
    if stated:
        wanted = simplified(stated), f"column{stated}"
        if found := [name for name in columns if simplified(name) in wanted]:
            return found[0]
        raise InputError(
            f"There is no column {stated!r}. Set `system_column` to one of: {listed([*columns])}."
        )
    grouping = [name for name, cells in columns.items() if 1 < len(set(cells)) < len(cells)]
    candidates = (
        [name for name in columns if simplified(name) in ("system", "systems")]
        or [name for name in grouping if _SYSTEM_HEADING.search(simplified(name))]
        or [name for name, cells in columns.items() if _is_schaefer(cells)][:1]
    )
    candidates = list(dict.fromkeys(_names_for_codes(name, columns) for name in candidates))
    # Without headings, a hemisphere could pass for the system in any wider table.
    if not candidates and not headed and len(columns) <= 2:
        candidates = [name for name in grouping if columns[name].count(columns[name][0]) > 1]
    if len(candidates) != 1:
        raise InputError(
            f"Which column holds the systems? Head it system, or set `system_column` to "
            f"one of: {listed(candidates or list(columns))}."
        )
    return candidates[0]


def _names_for_codes(heading: str, columns: Columns) -> str:
    """Prefers a column that names the very groups which this one numbers."""
    codes = columns[heading]
    if not all(is_number(code) or code in ABSENT for code in codes):
        return heading
    naming = [
        name
        for name, cells in columns.items()
        if not any(map(is_number, cells))
        and len(set(zip(codes, cells, strict=True))) == len(set(codes)) == len(set(cells))
        and not _COLOUR_HEADING.search(simplified(name))
    ]
    return naming[0] if len(naming) == 1 else heading


SystemsLike = Atlas | str | os.PathLike[str] | bytes | Mapping[Any, Any] | Iterable[Any]
_LIMITS = SizeLimits(max_edges=5_000_000, max_unpacked_bytes=64 * 2**20)


def read_atlas(
    systems: SystemsLike,
    system_column: str | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Atlas:
    """Read which system each region belongs to, for the `systems` of `hash_network`.

    Call this yourself to pick a table's column, or to read a table once for many networks.

    `systems` is a built-in atlas, such as ``"aal116"``, unless a file has that name; the path or
    bytes of a CSV, TSV or xlsx table with a row per region, such as a BIDS ``dseg.tsv``; a mapping
    from label to system; or one system per node. A Schaefer label, such as ``7Networks_LH_Vis_1``,
    stands for its system, and None for no system. `system_column`, a name or a number from 1,
    `encoding` and `sheet` override what the reader guesses about a table.

    Examples
    --------
    >>> nethash.read_atlas({"V1": "Visual", "M1": "Motor", "V2": "Visual"}).systems
    ('Motor', 'Visual')
    """
    if isinstance(systems, Atlas):
        return systems
    context = Context(ReadOptions(encoding=encoding, sheet=sheet), _LIMITS)
    if isinstance(systems, bytes):
        return _from_bytes(systems, system_column, context)
    if isinstance(systems, str | os.PathLike):
        if not os.path.isfile(systems) and (known := known_atlas(os.fspath(systems))):  # noqa: PTH113
            return known
        content = read_bytes(Path(systems))
        with errors_at(systems):
            return _from_bytes(content, system_column, context)
    if hasattr(systems, "columns") and hasattr(systems, "to_csv"):  # a pandas frame
        return _atlas_of_table(systems.to_csv().encode(), system_column, context)
    return _from_object(systems)


def _from_bytes(data: bytes, system_column: str | None, context: Context) -> Atlas:
    data = gunzipped(data, context)
    try:
        document = orjson.loads(decode(data, context.options.encoding)[0])
    except (InputError, ValueError):
        return _atlas_of_table(data, system_column, context)
    if isinstance(document, dict) and isinstance(document.get("regions"), list):
        return validated(Atlas, document)
    return _from_object(document)


def _from_object(systems: Any) -> Atlas:
    if hasattr(systems, "items"):  # a mapping, or a pandas series with its index
        pairs = list(systems.items())
        labels = [str(label) for label, _ in pairs]
        if len(set(map(label_key, labels))) < len(labels):
            raise InputError("Two labels differ only in case or leading zeros. Rename one.")
        return atlas_of_columns([_name(system) for _, system in pairs], {"label": labels})
    if isinstance(systems, str) or not isinstance(systems, Iterable):
        raise InputError("Give systems as a table, a mapping from label to name, or a list.")
    names = [_name(system) for system in systems]
    return atlas_of_columns(names, {"label": names})


def _name(system: Any) -> str:
    if isinstance(system, list | tuple | dict):
        raise InputError("Each region's system must be one name. Give a flat list or a mapping.")
    return "" if system is None or system != system else cell_text(system)
