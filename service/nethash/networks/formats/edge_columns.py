"""Works out which rows and columns of a table make up an edge list."""

import re
from dataclasses import dataclass, field
from itertools import combinations, product

from nethash.networks.formats import times
from nethash.networks.formats.numbers import is_missing, is_number, is_text, mostly_numbers
from nethash.networks.formats.records import (
    GROUPING,
    NETWORK_KEY,
    SUBJECT_KEY,
    TIME_HEADING,
    choose_weight,
    is_count,
    simplified,
)
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    SPACE,
    Table,
    padded,
    split_lines,
    usual_width,
)
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError
from nethash.support.values import words_of
from nethash.support.words import listed

_NOUN = r"(node|vertex|region|roi|neuron|area|id|name|label|index|idx|synaptic|gene|protein)*"
_SOURCE = re.compile(f"{_NOUN}(source|src|from|origin|pre|start|sender|ego|seed){_NOUN}")
_TARGET = re.compile(f"{_NOUN}(target|tgt|dst|dest|destination|to|post|end|receiver|alter){_NOUN}")
# Short or numbered names are also ordinary node ids, so they count only if no edge uses them.
_PAIRED_NAMES = [("1", "2"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y"), ("row", "col")]
_PAIR_STEM = re.compile(rf"{_NOUN}|v|x|var|column|col|.*interactor|participant")
# Two headings that differ only by such words, as prev_unit and next_unit do.
_OPPOSITES = [
    ("source", "target"), ("src", "dst"), ("from", "to"), ("origin", "destination"),
    ("origin", "dest"), ("prev", "next"), ("previous", "next"), ("sender", "receiver"),
    ("sender", "recipient"), ("sending", "receiving"), ("referring", "receiving"),
]  # fmt: skip
_TYPED_END = re.compile(r".*:(START|END)_ID(\(.*\))?")
_NUMBERED_HEADING = re.compile(r"(column|col|var|v|x|)[0-9]*")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
COUNT = "count"  # in place of a column of weights

Cells = list[list[str]]
"""The first cells of each column."""


@dataclass
class EdgeColumns:
    first_row: int
    width: int
    source: int
    target: int
    weight: int | None
    two_sided: bool = False
    """The two columns number different sets of nodes, each from 1."""
    declared_nodes: int = 0
    guessed_ends: bool = False
    """Neither a heading nor an option says which columns hold the nodes."""
    names: list[str] = field(default_factory=list)
    declared_records: int | None = None
    """Given, with the node count, by a first line that is unlike an edge."""
    split: list[int] | None = None
    """The columns that the user named as telling networks apart."""
    time: int | None = None

    def name(self, column: int) -> str:
        own = self.names[column] if self.names else ""
        return own if own and self.names.count(own) == 1 else f"column {column + 1}"

    def is_headed(self, column: int) -> bool:
        return not _NUMBERED_HEADING.fullmatch(simplified(self.name(column)))


def named_header(table: Table, options: ReadOptions) -> int | None:
    """The row that names a source and a target column."""
    for index, row in enumerate(table.rows[:MOST_TITLE_ROWS]):
        stated = options.source in row and not is_count(options.source or "")
        ends = ends_by_name(row) or _ends_of_interactions(row, table)
        if options.header is not False and (stated or (ends and not _are_nodes(row, ends, table))):
            return index
    return None


def _ends_of_interactions(row: list[str], table: Table) -> tuple[int, int] | None:
    """Such a table is as wide as a matrix, but that has no names under node1 and node2."""
    last = table.rows[-1]
    if len(row) < 10 or not (ends := _paired_ends(row, any_stem=False)) or len(last) <= max(ends):
        return None
    is_named = "interactor" in simplified(row[ends[0]]) or all(is_text(last[c]) for c in ends)
    return ends if is_named else None


def _are_nodes(row: list[str], ends: tuple[int, int], table: Table) -> bool:
    """Nodes can be called start and end, too. Then other edges use one, or the row has a weight."""
    others = (other for other in table.rows[:2000] if other != row and len(other) == len(row))
    names = {row[c] for c in ends}
    used = any(other[c] in names for other in others if not ends_by_name(other) for c in ends)
    return used or any(map(is_number, row))


def find_columns(table: Table, options: ReadOptions) -> EdgeColumns:
    """`table` has no blank rows."""
    header, first = _header_and_first_record(table, options)
    is_unheaded = header is None and options.header is None
    counts = _count_line(table.rows[first : first + times.SAMPLE]) if is_unheaded else None
    if counts:
        first += 1
    body = table.rows[first : first + times.SAMPLE]
    width = usual_width(body)
    if header is not None and _numbered_header(table.rows[header], body):
        table.note_numeric_header()

    names = commented_header(table, options) if header is None else table.rows[header]
    cells = [[row[c] for row in body if c < len(row) and row[c]] for c in range(width)]
    if names and len(names) == width - 1 and cells[-1]:
        names = ["", *names]  # R's write.table gives its row names no heading
    names = padded(names, max(width, len(names))) if names else []
    cells += [[]] * (len(names) - width)
    columns = EdgeColumns(first, len(cells), 0, 1, None, names=names)
    columns.split = _split_columns(options.split, names, len(cells))
    if counts:
        columns.declared_nodes, columns.declared_records = counts
    elif table.comments and table.comments[0].startswith("# header\t"):  # FlashWeave's nodes
        columns.declared_nodes = table.comments[0].count(",") + 1
    used = [c for c, column in enumerate(cells) if column and c not in (columns.split or ())]
    if names and used and not names[used[0]] and len(used) > 2:
        used = used[1:]  # row numbers from pandas or R
    if len(used) < 2:
        raise InputError(
            "The file has one column, so it is neither a matrix nor an edge list. If its cells are "
            "separated in an unusual way, give `delimiter`."
        )
    _find_ends(columns, table, cells, used, options)
    others = [c for c in used if c not in (columns.source, columns.target)]
    _find_weight(columns, table, cells, others, options)
    return columns


def _header_and_first_record(table: Table, options: ReadOptions) -> tuple[int | None, int]:
    header = named_header(table, options)
    first = _first_record(table, options) if header is None else header + 1
    if header is not None:
        first += _units_rows(table.rows[first:])
    if first >= len(table.rows):
        raise InputError("The edge list has a header but no edges. Check that it is complete.")
    width = usual_width(table.rows[first : first + times.SAMPLE])
    if header is None and first and sum(map(bool, table.rows[first - 1])) > 1:
        header = first - 1 if len(table.rows[first - 1]) in (width, width - 1) else None
    table.note_skipped(first - (header is not None))
    return header, first


def _count_line(rows: list[list[str]]) -> tuple[int, int] | None:
    """The numbers of nodes and of records, from `n m` or `n n m` above edges of another width."""
    counts, edge = ([cell for cell in row if cell] for row in (rows[0], rows[-1]))
    is_square = len(counts) == 2 or (len(counts) == 3 and counts[0] == counts[1])
    if not is_square or len(counts) == len(edge) or not all(map(is_count, counts)):
        return None
    widths = [sum(map(bool, row)) for row in rows[1:]]
    is_usual = widths.count(len(edge)) > len(widths) / 2 and len(edge) > 1
    return (int(counts[0]), int(counts[-1])) if is_usual else None


def _split_columns(given: str | None, names: list[str], width: int) -> list[int] | None:
    if given is None or (given == "none" and given not in names):
        return None if given is None else []
    each = [given] if given in names else given.split(",")
    return [_column(name.strip(), names, width, "split", 0) for name in each]


def _find_ends(
    columns: EdgeColumns, table: Table, cells: Cells, used: list[int], options: ReadOptions
) -> None:
    names, width = columns.names, columns.width
    found = filter(None, (ends_by_name(names), _paired_ends(names)))
    # A stay has a start and an end, too.
    guess = next((ends for ends in found if not times.are_dates(cells[ends[0]])), None)
    is_stated = options.source is not None or options.target is not None
    opposed = {len({*cells[a], *cells[b]}): (a, b) for a, b in _opposed_pairs(names)}
    if len(opposed) > 1 and not is_stated and not ends_by_name(names):
        raise _which_ends(*opposed[max(opposed)], table)
    columns.guessed_ends = not guess and not is_stated
    columns.time = next((c for c in used if _is_headed_time(columns, c, cells[c])), None)
    if len(used) > 2:
        used = [c for c in used if c != columns.time]
    if not guess:
        rows = table.rows[columns.first_row :]
        full = [row for row in rows[: times.SAMPLE] if len(row) > used[-1]]
        while len(used) > 2 and not columns.is_headed(used[0]):
            if not times.is_time_then_nodes(*([row[c] for row in full] for c in used[:3])):
                break
            columns.time, used = used[0], used[1:]
        if used[:3] == [0, 1, 2] and options.source is None and has_type_between(rows):
            guess = 0, 2
        else:
            guess = (used[0], used[1]) if is_stated else _unnamed_ends(names, cells, used, table)
    columns.source = _column(options.source, names, width, "source", guess[0])
    columns.target = _column(options.target, names, width, "target", guess[1])
    if columns.source == columns.target:
        raise InputError("`source` and `target` name the same column. Give both, and different.")
    if columns.time in (columns.source, columns.target):
        columns.time = None


def _is_headed_time(columns: EdgeColumns, column: int, cells: list[str]) -> bool:
    """A heading such as `travel_time` may name an amount, so it needs a clock's values too."""
    name = columns.name(column)
    words = words_of(name) or [""]
    if TIME_HEADING.fullmatch(simplified(name)) or words[-1] in ("at", "date", "timestamp"):
        return True
    if {"time", "timestamp", "date"}.isdisjoint(words):
        return columns.is_headed(column) and times.are_dates(cells)
    return times.is_clock_column(cells)


def first_rows(table: Table) -> str:
    """For a refusal. They are part of a raw network, so they must never reach a log."""
    rows = (" | ".join(cell[:24] for cell in row[:8]) for row in table.rows[:3])
    return f"The first rows were split as {', '.join(map(repr, rows))}."


def may_be_types(rows: list[list[str]]) -> bool:
    """Whether the second cells are a few words that name no node, as in `a binds b`."""
    rows = [row for row in rows if len(row) > 2 and row[2]]
    types = {row[1] for row in rows}
    if not rows or len(types) > len(rows) / 3 or not all(map(is_text, types)):
        return False
    return not any(row[0] in types or row[2] in types for row in rows)


def has_type_between(rows: list[list[str]]) -> bool:
    if not may_be_types(rows[: times.SAMPLE]):
        return False
    sources, types, targets = ({row[c] for row in rows if len(row) > 2} for c in range(3))
    return len(targets) > len(types) and len(sources & targets) > min(len(sources), 50) / 5


def _find_weight(
    columns: EdgeColumns, table: Table, cells: Cells, others: list[int], options: ReadOptions
) -> None:
    named = {columns.name(c): c for c in others}
    if columns.time is None:
        clocks = (c for c in others if not columns.is_headed(c) and times.is_clock_column(cells[c]))
        columns.time = next(clocks, None)
    numeric = [n for n, c in named.items() if c != columns.time and mostly_numbers(cells[c])]
    if _read_konect_header(table, columns):
        numeric, columns.time = numeric[:1], None  # its weights already count the contacts
    if "interactor" in simplified(columns.name(columns.source)):
        numeric = []  # BioGRID's scores are each on their own experiment's scale
    has_numbers, chosen = bool(numeric), options.weight
    if not (ends_by_name(columns.names) or _paired_ends(columns.names)):
        # Whole numbers before the nodes are a record's ids.
        leading = [c for c in others if c < min(columns.source, columns.target)]
        ids = [c for c in leading if all(map(is_count, cells[c]))]
        numeric = [name for name in numeric if named[name] not in ids]
    if chosen == COUNT and chosen not in map(simplified, named):
        return
    if chosen and chosen not in named and is_count(chosen):
        chosen = next((name for name, c in named.items() if c == int(chosen) - 1), chosen)
    if len(numeric) > 1 and not columns.names and chosen is None:
        raise InputError(
            f"The data is {len(table.rows) - columns.first_row}×{columns.width}, not a square "
            f"matrix. If it is an edge list with its nodes in columns {columns.source + 1} and "
            f"{columns.target + 1}, pick {' or '.join(numeric[:8])} with `weight`, or "
            f"none. For other nodes, give `source` and `target` too. "
            f"{first_rows(table)}"
        )
    if (name := choose_weight(numeric, list(named), chosen)) is not None:
        columns.weight = named[name]
    elif chosen is None and (
        has_numbers or (others and not columns.names and columns.time is None)
    ):
        table.note("no-weights", "No column was read as weights, so the edges are unweighted.")


def _unnamed_ends(names: list[str], cells: Cells, used: list[int], table: Table) -> tuple[int, int]:
    """The first two columns; or, after one such as `subject`, two that hold the same nodes."""
    values = {c: set(cells[c]) for c in used[:30]}

    def are_alike(left: int, right: int) -> bool:
        return len(values[left] & values[right]) > len(values[left] | values[right]) / 2

    unkeyed = [c for c in values if not (names and _is_key(simplified(names[c])))]
    if len(unkeyed) > 1 and are_alike(unkeyed[0], unkeyed[1]):
        return unkeyed[0], unkeyed[1]
    first, second = used[:2]
    numbers_records = len(values[first]) == len(cells[first])
    if numbers_records or values[first].isdisjoint(values[second]):
        for left, right in combinations(values, 2):
            is_rival = right != second and len(values[left]) >= 5 and cells[left] != cells[right]
            if is_rival and are_alike(left, right):
                raise _which_ends(left, right, table)
    return first, second


def _which_ends(source: int, target: int, table: Table) -> InputError:
    return InputError(
        f"Several pairs of columns could hold the nodes. For columns {source + 1} and {target + 1} "
        f"use `source={source + 1}` `target={target + 1}`, or else give others. "
        f"{first_rows(table)}"
    )


def key_columns(columns: EdgeColumns) -> list[int]:
    """The columns whose names could tell networks apart, a subject's first."""
    if columns.split is not None:
        return columns.split
    taken = (columns.source, columns.target, columns.weight)
    names = {c: simplified(name) for c, name in enumerate(columns.names) if c not in taken}
    keys = [c for c, name in names.items() if NETWORK_KEY.fullmatch(name)]
    return sorted(keys, key=lambda c: (not SUBJECT_KEY.fullmatch(names[c]), names[c] == "id"))


def _is_key(heading: str) -> bool:
    return bool(NETWORK_KEY.fullmatch(heading) or GROUPING.fullmatch(heading))


def ends_by_name(row: list[str]) -> tuple[int, int] | None:
    names = [simplified(_TYPED_END.sub(r"\1", cell[:200])) for cell in row[:200]]
    if "source" in names and "target" in names:
        return names.index("source"), names.index("target")
    sources = [c for c, name in enumerate(names) if _SOURCE.fullmatch(name)]
    targets = [c for c, name in enumerate(names) if _TARGET.fullmatch(name)]
    return (sources[0], targets[0]) if sources and targets else None


def _opposed_pairs(row: list[str]) -> list[tuple[int, int]]:
    words = [words_of(cell[:200]) for cell in row[:200]]
    pairs = []
    for (c, own), (first, second) in product(enumerate(words), _OPPOSITES):
        other = [second if word == first else word for word in own]
        if other != own and other in words and {"time", "date"}.isdisjoint(own):
            pairs.append((c, words.index(other)))
    return pairs


def _paired_ends(row: list[str], any_stem: bool = True) -> tuple[int, int] | None:
    names = [simplified(cell) for cell in row[:200]]
    if opposed := _opposed_pairs(row):
        return opposed[0]
    # BioGRID names each gene in several ways, and only its own id is never missing.
    for c, name in sorted(enumerate(names), key=lambda item: "biogridid" not in item[1]):
        for first, second in _PAIRED_NAMES:
            stem = name.removesuffix(first)
            if not name.endswith(first) or name.isdigit() or stem + second not in names:
                continue
            if _PAIR_STEM.fullmatch(stem) or (any_stem and first == "1"):
                return c, names.index(stem + second)
    return None


def _first_record(table: Table, options: ReadOptions) -> int:
    """Skips titles and a header whose names are not the usual ones."""
    rows = table.rows
    if options.header is False:
        return 0
    body = rows[min(len(rows) // 2, MOST_TITLE_ROWS) :]
    width = usual_width(body)
    body = [row for row in body if len(row) == width]
    used = [c for c in range(width) if any(row[c] for row in body[:500])]
    numeric = [c for c in used if mostly_numbers([row[c] for row in body[:500]])]
    ids = {row[c] for row in body for c in used[:2]}

    def is_record(index: int) -> bool:
        row = [*rows[index], *[""] * width]
        ends, rest = [row[c] for c in used[:2]], [row[c] for c in numeric if c not in used[:2]]
        if _numbered_header(rows[index], body):
            return False
        if all(is_number(cell) for cell in ends):
            return True
        later = {cell for other in rows[index + 1 : MOST_TITLE_ROWS + 1] for cell in other}
        if rest and all(map(is_text, rest)):
            repeated = rows[index] in rows[index + 1 : MOST_TITLE_ROWS + 1]
            known = ids if repeated else ids | later
            return set(ends) <= known and not _paired_ends(row, any_stem=False)
        if any(cell and (cell in ids or cell in later) for cell in ends) and all(ends):
            return True
        if not all(ends) or len(rows[index]) != width:
            return False
        if rest:
            return any(map(is_number, rest))
        if numeric:
            return not any(is_text(row[c]) for c in numeric)
        heading = simplified(row[0])
        names_ids = _is_key(heading) or re.fullmatch(f"{_NOUN}|filename", heading)
        return not (names_ids or _paired_ends(row, any_stem=False))

    first = next((i for i in range(min(len(rows), MOST_TITLE_ROWS)) if is_record(i)), 0)
    return max(first, 1) if options.header else first


def _numbered_header(row: list[str], body: list[list[str]]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which shows when some column has no such cell."""
    if row != [str(c) for c in range(len(row))]:
        return False
    others = [other for other in body[:500] if other is not row and len(other) == len(row)]
    spans = [slice(2), *(slice(c, c + 1) for c in range(2, len(row)))]
    return bool(others) and any(
        not any(cell.isdigit() for other in others for cell in other[span]) for span in spans
    )


def _units_rows(rows: list[list[str]]) -> int:
    """1 if a header's second row gives units or more names, rather than an edge."""
    if len(rows) < 3 or any(map(is_number, rows[0])):
        return 0
    later = {cell for row in rows[1:] for cell in row if not is_missing(cell)}
    return int(any(map(is_number, rows[1])) and not later & set(rows[0]))


def commented_header(table: Table, options: ReadOptions) -> list[str]:
    """Column names in the last comment line, as SNAP and numpy.savetxt write them."""
    line = table.comments[-1].lstrip("#% \t") if table.comments else ""
    for delimiter in (table.delimiter or SPACE, SPACE) if line else ():
        names = split_lines([line], [0], delimiter)[0][0]
        is_stated = options.source in names and not is_count(options.source or "")
        # A matrix's columns may be named roi1, roi2 and so on.
        is_paired = _paired_ends(names) and not any(simplified(n)[-1:] in "3cz" for n in names[2:3])
        if len(names) == usual_width(table.rows[:100]) and (
            ends_by_name(names) or is_paired or is_stated
        ):
            return names
    return []


def _read_konect_header(table: Table, columns: EdgeColumns) -> bool:
    kind = _KONECT.match(table.comments[0]) if table.comments else None
    if kind:
        columns.two_sided = kind[1] == "bip"
        sizes = table.comments[1].lstrip("%").split() if len(table.comments) > 1 else []
        if len(sizes) == 3 and all(map(is_count, sizes)):
            columns.declared_nodes = int(sizes[1]) + columns.two_sided * int(sizes[2])
    return bool(kind)


def _column(given: str | None, names: list[str], width: int, option: str, default: int) -> int:
    if given is None:
        return default
    simple = [simplified(name) for name in names]
    if simplified(given) in simple:
        return simple.index(simplified(given))
    if is_count(given) and 1 <= int(given) <= width:
        return int(given) - 1
    choices = f"one of {listed(names)}, or " if names else ""
    raise InputError(f"There is no column {given!r}. Set `{option}` to {choices}1 to {width}.")
