"""Works out what an edge list's rows and columns hold, from their headings or else their values."""

import re
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.records import (
    NETWORK_KEY,
    SUBJECT_KEY,
    TIME_HEADING,
    choose_weight,
    is_key,
)
from nethash.networks.formats.table import (
    MOST_TITLE_ROWS,
    SPACE,
    Table,
    column_of,
    first_rows,
    is_missing,
    is_number,
    is_text,
    mostly_numbers,
    number_of,
    padded,
    split_lines,
    usual_width,
)
from nethash.networks.options import ReadOptions
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.values import is_count, looks_like_a_date, simplified, words_of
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
_SAMPLE = 500
COUNT = "count"  # in place of a column of weights


class EdgeColumns:
    """Where the records of a table start, and which columns hold their nodes, weights and times."""

    weight: int | None = None
    two_sided = False
    """The two columns number different sets of nodes, each from 1."""
    declared_nodes = 0
    declared_records: int | None = None
    """Given, with the node count, by a first line that is unlike an edge."""

    def __init__(self, table: Table, context: Context) -> None:
        self.table, self.context, self.options = table, context, context.options
        header = self._find_first_row()
        body = table.rows[self.first_row : self.first_row + _SAMPLE]
        width = usual_width(body)
        if header is not None and _numbered_header(table.rows[header], body):
            table.note_numeric_header()
        names = commented_header(table, self.options) if header is None else table.rows[header]
        cells = [list(filter(None, column_of(body, c))) for c in range(width)]
        if names and len(names) == width - 1 and cells[-1]:
            names = ["", *names]  # R's write.table gives its row names no heading
        self.width = max(width, len(names))
        self.names = padded(names, self.width) if names else []
        self.cells = cells + [[]] * (self.width - width)
        """The first cells of each column."""
        self.split = self._split_columns()

        used = [c for c, column in enumerate(cells) if column and c not in (self.split or ())]
        if names and len(used) > 2 and not self.names[used[0]]:
            used = used[1:]  # row numbers from pandas or R
        if len(used) < 2:
            raise InputError(
                "The file has one column, so it is neither a matrix nor an edge list. If its cells "
                "are separated in an unusual way, give `delimiter`."
            )
        self._find_ends(used)
        self._find_weight([c for c in used if c not in self.ends])

    @property
    def ends(self) -> tuple[int, int]:
        return self.source, self.target

    def name(self, column: int) -> str:
        own = self.names[column] if self.names else ""
        return own if own and self.names.count(own) == 1 else f"column {column + 1}"

    def is_headed(self, column: int) -> bool:
        return not _NUMBERED_HEADING.fullmatch(simplified(self.name(column)))

    def key_columns(self) -> list[int]:
        """The columns whose names could tell networks apart, a subject's first."""
        if self.split is not None:
            return self.split
        taken = (*self.ends, self.weight)
        names = {c: simplified(name) for c, name in enumerate(self.names) if c not in taken}
        keys = [c for c, name in names.items() if NETWORK_KEY.fullmatch(name)]
        return sorted(keys, key=lambda c: (not SUBJECT_KEY.fullmatch(names[c]), names[c] == "id"))

    def refusal(self, message: str) -> InputError:
        return InputError(f"{message} {first_rows(self.table.rows)}")

    def _find_first_row(self) -> int | None:
        """Passes titles, a header and a line of counts. Returns the header's row."""
        table, rows = self.table, self.table.rows
        header = named_header(table, self.options)
        first = _first_record(rows, self.options) if header is None else header + 1
        if header is not None and _starts_with_units(rows[first:]):
            first += 1
        if first >= len(rows):
            raise InputError("The edge list has a header but no edges. Check that it is complete.")
        body = rows[first : first + _SAMPLE]
        if header is None and first and sum(map(bool, rows[first - 1])) > 1:
            header = first - 1 if usual_width(body) - len(rows[first - 1]) in (0, 1) else None
        table.note_skipped(first - (header is not None))
        if header is None and self.options.header is None and (counts := _count_line(body)):
            self.declared_nodes, self.declared_records = counts
            first += 1
        elif table.comments and table.comments[0].startswith("# header\t"):  # FlashWeave's nodes
            self.declared_nodes = table.comments[0].count(",") + 1
        self.first_row = first
        return header

    def _split_columns(self) -> list[int] | None:
        """The columns that the user named as telling networks apart."""
        if (given := self.options.split) is None:
            return None
        if given == "none" and given not in self.names:
            return []
        each = [given] if given in self.names else given.split(",")
        return [self._stated("split", name.strip()) for name in each]

    def _stated(self, option: str, given: str) -> int:
        simple = [simplified(name) for name in self.names]
        if simplified(given) in simple:
            return simple.index(simplified(given))
        if is_count(given) and 1 <= int(given) <= self.width:
            return int(given) - 1
        named = f"one of {listed(self.names)}, or " if self.names else ""
        raise InputError(
            f"There is no column {given!r}. Set `{option}` to {named}1 to {self.width}."
        )

    def _find_ends(self, used: list[int]) -> None:
        names, cells = self.names, self.cells
        source, target = self.options.source, self.options.target
        found = filter(None, (ends_by_name(names), _paired_ends(names)))
        # A stay has a start and an end, too.
        guess = next((ends for ends in found if not _are_dates(cells[ends[0]])), None)
        is_stated = source is not None or target is not None
        opposed = {len({*cells[a], *cells[b]}): (a, b) for a, b in _opposed_pairs(names)}
        if len(opposed) > 1 and not is_stated and not ends_by_name(names):
            raise self._which_ends(*opposed[max(opposed)])
        self.guessed_ends = not guess and not is_stated
        self.time = next(filter(self._is_headed_time, used), None)
        if len(used) > 2:
            used = [c for c in used if c != self.time]
        if not guess:
            rows = self.table.rows[self.first_row :]
            full = [row for row in rows[:_SAMPLE] if len(row) > used[-1]]
            while len(used) > 2 and not self.is_headed(used[0]):
                if not _is_time_then_nodes(*([row[c] for row in full] for c in used[:3])):
                    break
                self.time, used = used[0], used[1:]
            if used[:3] == [0, 1, 2] and source is None and has_type_between(rows):
                guess = 0, 2
            else:
                guess = (used[0], used[1]) if is_stated else self._unnamed_ends(used)
        self.source = guess[0] if source is None else self._stated("source", source)
        self.target = guess[1] if target is None else self._stated("target", target)
        if self.source == self.target:
            raise InputError(
                "`source` and `target` name the same column. Give both, and different."
            )
        if self.time in self.ends:
            self.time = None

    def _is_headed_time(self, column: int) -> bool:
        """A heading such as `travel_time` may name an amount, so it needs a clock's values too."""
        name = self.name(column)
        words = words_of(name) or [""]
        if TIME_HEADING.fullmatch(simplified(name)) or words[-1] in ("at", "date", "timestamp"):
            return True
        if {"time", "timestamp", "date"}.isdisjoint(words):
            return self.is_headed(column) and _are_dates(self.cells[column])
        return _is_clock_column(self.cells[column])

    def _unnamed_ends(self, used: list[int]) -> tuple[int, int]:
        """The first two columns; or, after one such as `subject`, two that hold the same nodes."""
        names, cells = self.names, self.cells
        values = {c: set(cells[c]) for c in used[:30]}

        def are_alike(left: int, right: int) -> bool:
            return len(values[left] & values[right]) > len(values[left] | values[right]) / 2

        unkeyed = [c for c in values if not (names and is_key(names[c]))]
        if len(unkeyed) > 1 and are_alike(unkeyed[0], unkeyed[1]):
            return unkeyed[0], unkeyed[1]
        first, second = used[:2]
        numbers_records = len(values[first]) == len(cells[first])
        if numbers_records or values[first].isdisjoint(values[second]):
            for left, right in combinations(values, 2):
                is_rival = right != second and len(values[left]) >= 5
                shares_names = sum(map(is_text, values[left] & values[right])) >= 5
                is_pair = shares_names or are_alike(left, right)
                if is_rival and is_pair and cells[left] != cells[right]:
                    raise self._which_ends(left, right)
        return first, second

    def _which_ends(self, source: int, target: int) -> InputError:
        return self.refusal(
            f"Several pairs of columns could hold the nodes. For columns {source + 1} and "
            f"{target + 1} use `source={source + 1}` `target={target + 1}`, or else give others."
        )

    def _find_weight(self, others: list[int]) -> None:
        table, cells, chosen = self.table, self.cells, self.options.weight
        named = {self.name(c): c for c in others}
        if self.time is None:
            clocks = (c for c in others if not self.is_headed(c) and _is_clock_column(cells[c]))
            self.time = next(clocks, None)
        numeric = [n for n, c in named.items() if c != self.time and mostly_numbers(cells[c])]
        if table.comments and (konect := _KONECT.match(table.comments[0])):
            numeric, self.time = numeric[:1], None  # its weights already count the contacts
            self.two_sided = konect[1] == "bip"
            sizes = table.comments[1].lstrip("%").split() if len(table.comments) > 1 else []
            if len(sizes) == 3 and all(map(is_count, sizes)):
                self.declared_nodes = int(sizes[1]) + (int(sizes[2]) if self.two_sided else 0)
        if "interactor" in simplified(self.name(self.source)):
            numeric = []  # BioGRID's scores are each on their own experiment's scale
        may_have_weights = bool(numeric) or (others and not self.names and self.time is None)
        if not (ends_by_name(self.names) or _paired_ends(self.names)):
            # Whole numbers before the nodes are a record's ids.
            ids = [c for c in others if c < min(self.ends) and all(map(is_count, cells[c]))]
            numeric = [name for name in numeric if named[name] not in ids]
        if chosen == COUNT and chosen not in map(simplified, named):
            return
        if chosen and chosen not in named and is_count(chosen):
            chosen = next((name for name, c in named.items() if c == int(chosen) - 1), chosen)
        if len(numeric) > 1 and not self.names and chosen is None:
            raise self.refusal(
                f"The data is {len(table.rows) - self.first_row}×{self.width}, not a square "
                f"matrix. If it is an edge list with its nodes in columns {self.source + 1} and "
                f"{self.target + 1}, pick {' or '.join(numeric[:8])} with `weight`, or none. For "
                "other nodes, give `source` and `target` too."
            )
        if (name := choose_weight(numeric, list(named), chosen)) is not None:
            self.weight = named[name]
        elif chosen is None and may_have_weights:
            table.note("no-weights", "No column was read as weights, so the edges are unweighted.")


def named_header(table: Table, options: ReadOptions) -> int | None:
    """The row that names a source and a target column."""
    for index, row in enumerate(table.rows[:MOST_TITLE_ROWS]):
        stated = options.source in row and not is_count(options.source or "")
        ends = ends_by_name(row) or _ends_of_interactions(row, table.rows[-1])
        if options.header is not False and (stated or (ends and not _are_nodes(row, ends, table))):
            return index
    return None


def _ends_of_interactions(row: list[str], last: list[str]) -> tuple[int, int] | None:
    """Such a table is as wide as a matrix, but that has no names under node1 and node2."""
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


def _count_line(rows: list[list[str]]) -> tuple[int, int] | None:
    """The numbers of nodes and of records, from `n m` or `n n m` above edges of another width."""
    counts, edge = ([cell for cell in row if cell] for row in (rows[0], rows[-1]))
    is_square = len(counts) == 2 or (len(counts) == 3 and counts[0] == counts[1])
    if not is_square or len(counts) == len(edge) or not all(map(is_count, counts)):
        return None
    widths = [sum(map(bool, row)) for row in rows[1:]]
    is_usual = widths.count(len(edge)) > len(widths) / 2 and len(edge) > 1
    return (int(counts[0]), int(counts[-1])) if is_usual else None


def may_be_types(rows: list[list[str]]) -> bool:
    """Whether the second cells are a few words that name no node, as in `a binds b`."""
    rows = [row for row in rows if len(row) > 2 and row[2]]
    types = {row[1] for row in rows}
    if not rows or len(types) > len(rows) / 3 or not all(map(is_text, types)):
        return False
    return not any(row[0] in types or row[2] in types for row in rows)


def has_type_between(rows: list[list[str]]) -> bool:
    if not may_be_types(rows[:_SAMPLE]):
        return False
    sources, types, targets = ({row[c] for row in rows if len(row) > 2} for c in range(3))
    return len(targets) > len(types) and len(sources & targets) > min(len(sources), 50) / 5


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


def _first_record(rows: list[list[str]], options: ReadOptions) -> int:
    """Skips titles and a header whose names are not the usual ones."""
    if options.header is False:
        return 0
    if _heads_numbered_rows(rows):
        return 1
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
        names_ids = is_key(row[0]) or re.fullmatch(f"{_NOUN}|filename", simplified(row[0]))
        return not (names_ids or _paired_ends(row, any_stem=False))

    first = next((i for i in range(min(len(rows), MOST_TITLE_ROWS)) if is_record(i)), 0)
    return max(first, 1) if options.header else first


def counts_columns(row: list[str]) -> bool:
    return row == [str(c) for c in range(len(row))]


def _numbered_header(row: list[str], body: list[list[str]]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which shows when some column has no such cell."""
    if not counts_columns(row):
        return False
    others = [other for other in body[:500] if other is not row and len(other) == len(row)]
    spans = [slice(2), *(slice(c, c + 1) for c in range(2, len(row)))]
    has_digits = (any(cell.isdigit() for other in others for cell in other[s]) for s in spans)
    return bool(others) and not all(has_digits)


def _heads_numbered_rows(rows: list[list[str]]) -> bool:
    """Whether this is pandas' header, where spaces leave it no cell above the rows' numbers."""
    header, *body = rows[:_SAMPLE]
    if not counts_columns(header) or {len(row) for row in body} != {len(header) + 1}:
        return False
    numbers = [row[0] for row in body]
    may_be_adjacency_list = counts_columns([header[0], *numbers])
    return len(set(filter(is_count, numbers))) == len(numbers) and not may_be_adjacency_list


def _starts_with_units(rows: list[list[str]]) -> bool:
    """Whether the row below a header gives units or more names, rather than an edge."""
    if len(rows) < 3 or any(map(is_number, rows[0])):
        return False
    later = {cell for row in rows[1:] for cell in row if not is_missing(cell)}
    return any(map(is_number, rows[1])) and not later & set(rows[0])


def commented_header(table: Table, options: ReadOptions) -> list[str]:
    """Column names in the last comment line, as SNAP and numpy.savetxt write them."""
    if not (table.comments and (line := table.comments[-1].lstrip("#% \t"))):
        return []
    for delimiter in (table.delimiter or SPACE, SPACE):
        names = split_lines([line], [0], delimiter)[0][0]
        is_stated = options.source in names and not is_count(options.source or "")
        # A matrix's columns may be named roi1, roi2 and so on.
        is_paired = _paired_ends(names) and not any(simplified(n)[-1:] in "3cz" for n in names[2:3])
        fits = len(names) == usual_width(table.rows[:100])
        if fits and (ends_by_name(names) or is_paired or is_stated):
            return names
    return []


_CLOCKS = (
    (1900, 2100),  # years
    (19_000_101, 21_000_101),  # days, as 20240131
    *((3 * 10**power, 42 * 10**power) for power in (8, 11, 14, 17)),  # since 1970, in s to ns
)
_MOMENT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ].*|[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?")
_NEARLY_ALL = 0.95
_ENOUGH_REPEATS = 10


def _is_clock(values: Floats) -> bool:
    """Whether these are years, days or seconds since 1970."""
    return any(first <= values.min() and values.max() < last for first, last in _CLOCKS)


def _is_clock_column(cells: Sequence[str]) -> bool:
    values = _numbers(cells)
    return _is_clock(values) if len(values) else _are_dates(cells)


def _are_dates(cells: Sequence[str]) -> bool:
    texts = (cell for cell in cells[:50] if not is_number(cell))
    dates = sum(bool(looks_like_a_date(cell) or _MOMENT.fullmatch(cell)) for cell in texts)
    return dates > _NEARLY_ALL * len(cells[:50])


def _numbers(cells: Sequence[str]) -> Floats:
    """Those of a column in which nearly every cell is one; otherwise none."""
    if not all(map(is_count, cells)):
        values: Floats = np.array([number_of(cell, None) for cell in cells], dtype=float)
        values = values[np.abs(values) < 2**62]
        return values if len(values) > _NEARLY_ALL * len(cells) else values[:0]
    return np.array(cells, dtype=float)


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).sum() > 2 and (steps > 0).sum() >= _NEARLY_ALL * (steps != 0).sum())


def are_times(sources: Ints, targets: Ints, values: Floats) -> bool:
    """Weights may be sorted too, but then a pair does not come again with a larger one."""
    first = slice(10 * _SAMPLE)
    sources, targets, values = sources[first], targets[first], values[first]
    if not (np.abs(values) < 2**63).all():
        return False
    if len(values) and _is_clock(values):
        return True
    order = np.lexsort((targets, sources))
    is_repeat = (np.diff(sources[order]) == 0) & (np.diff(targets[order]) == 0)
    steps = np.diff(values[order])[is_repeat]
    later, earlier = int((steps > 0).sum()), int((steps < 0).sum())
    enough = 1 if _rises(values) else _ENOUGH_REPEATS
    return later >= enough and later >= _NEARLY_ALL * (later + earlier)


def _is_time_then_nodes(first: Sequence[str], second: Sequence[str], third: Sequence[str]) -> bool:
    """Whether three columns are `t i j`. A sorted `u v weight` starts with rising numbers too."""
    if not first or not len(first) == len(second) == len(third):
        return False
    nodes, others = set(second), set(third)
    shared = len(nodes & others) / len(nodes | others)
    if _is_clock_column(first) and not _is_clock_column(second):
        return shared > 0 or not is_number(first[-1])
    if shared < 0.2 or any(map(str.__eq__, second, third)) or not _rises(times := _numbers(first)):
        return False
    has_ticks = bool(np.gcd.reduce(np.diff(times).astype(np.int64)) > 1)
    has_names = not all(map(is_count, nodes)) and not all(map(is_count, others))
    pairs_recur = len(set(zip(second, third, strict=True))) < 0.8 * len(first)
    has_new_pairs = len(set(zip(first, second, strict=True))) == len(first)
    is_edge_list = has_new_pairs and len(set(first) & nodes) > len(set(first)) / 2
    return (has_ticks or has_names or pairs_recur) and not is_edge_list
