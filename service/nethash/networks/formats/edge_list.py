"""Edge lists, of one network or of many. Node ids are opaque text: 7, 007 and 7.0 are three."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import COUNT, EdgeColumns, are_times, counts_columns
from nethash.networks.formats.records import (
    NODE_HEADING,
    SUBJECT_KEY,
    build,
    is_key,
    is_numbered_like,
    narrowed,
    note_similar_ids,
    note_weight,
)
from nethash.networks.formats.table import (
    SPACE,
    TOTALS,
    Table,
    is_missing,
    is_number,
    is_text,
    to_numbers,
    without_blank_rows,
    without_missing,
)
from nethash.networks.network import Network, merged_rows
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.errors import InputError
from nethash.support.values import is_count, simplified
from nethash.support.words import counted, listed

_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]*[1-9][0-9]*([eE][-+]?[0-9]+)?")
_WHOLE_WITH_POINT = re.compile(r"[0-9]+[.,]0+|[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
_COUNT_LINE = "The first line was read as the numbers of nodes and of records, not as an edge."
_PARENT = re.compile(r".*(parent|child|manager|boss|supervisor|friend|neighbou?r|partner|link).*")
_NAMES = ("Na", "Nan")  # no program marks a gap so
# Smaller groups, such as e-mails with one subject line, are no networks.
LEAST_RECORDS = 5
_MOST_FOOTER_LINES = 100


def read_edge_list(table: Table, context: Context) -> Network:
    columns = EdgeColumns(without_blank_rows(table), context)
    rows, lines = edge_records(columns)
    positions: dict[str, int] = {}
    sources, targets = (
        np.array([positions.setdefault(row[end], len(positions)) for row in rows], dtype=np.int64)
        for end in columns.ends
    )
    weights = None
    if (at := columns.weight) is not None:
        cells = [row[at] if at < len(row) else "" for row in rows]
        weights = to_numbers(cells, columns.options, lambda record: f"Line {lines[record]}")
    return EdgeList(sources, targets, weights, list(positions), columns).network()


@dataclass
class EdgeList:
    """A table's records. `sources` and `targets` are positions in `labels`."""

    sources: Ints
    targets: Ints
    weights: Floats | None
    labels: Any
    columns: EdgeColumns

    def network(self) -> Network:
        columns = self.columns
        self._join_widths()
        if columns.declared_records is not None:
            self._check_count_line()
        elif columns.options.header is None and not columns.first_row:
            self._judge_first_record()
        self._skip_absent_nodes()
        if columns.options.format != "edgelist" and (fault := self._why_no_edge_list()):
            raise columns.refusal(f"{fault}; or insist with `format=edgelist`.")
        is_unsaid = columns.options.header is None and columns.declared_records is None
        if is_unsaid and not columns.names and len(self.sources) > 1:
            self._check_is_no_header()
        if columns.two_sided:
            left, self.sources = np.unique(self.sources, return_inverse=True)
            right, self.targets = np.unique(self.targets, return_inverse=True)
            self.targets += len(left)
            sides = ("left", left), ("right", right)
            self.labels = [f"{side} {self.labels[node]}" for side, nodes in sides for node in nodes]
        network = self._weighted()
        network.format = "edgelist"
        network.notes[:0] = columns.table.notes
        if columns.split is None:
            _note_groupings(network, columns, len(self.sources))
        if columns.guessed_ends and (columns.names or columns.target > 1):
            message = (
                f"Columns {columns.source + 1} and {columns.target + 1} were read as the nodes; "
                "`source` and `target` change that."
            )
            if columns.names:
                message += " The first row was read as a header; `header=false` reads data."
            network.note("columns-guessed", message)
        if isinstance(self.labels, list):
            note_similar_ids(network, self.labels)
        return network

    def _join_widths(self) -> None:
        if isinstance(self.labels[0], str) and not all(map(str.isascii, self.labels)):
            first: dict[str, int] = {}
            same = np.array([first.setdefault(narrowed(x), k) for k, x in enumerate(self.labels)])
            self.sources, self.targets = same[self.sources], same[self.targets]
            self._keep(slice(None), same == np.arange(len(same)))

    def _keep(self, records: Mask | slice, nodes: Mask) -> None:
        places = np.cumsum(nodes) - 1
        self.sources, self.targets = places[self.sources[records]], places[self.targets[records]]
        self.weights = None if self.weights is None else self.weights[records]
        self.labels = [self.labels[node] for node in np.flatnonzero(nodes)]

    def _check_count_line(self) -> None:
        columns, records, nodes = self.columns, len(self.sources), len(self.labels)
        # Where both directions are listed, the line may count each pair once.
        if columns.declared_records not in (records, records / 2) or columns.declared_nodes < nodes:
            raise InputError(
                f"Line {columns.table.lines[columns.first_row - 1]} has other than the "
                f"{columns.width} cells of this file's edges, and they do not count its {nodes:,} "
                f"nodes and {records:,} records. Mend or remove the line; the file may be cut "
                "short."
            )
        columns.table.note("count-line", _COUNT_LINE)

    def _judge_first_record(self) -> None:
        """It may count the nodes and the other records."""
        first, second = str(self.labels[self.sources[0]]), str(self.labels[self.targets[0]])
        others, table = len(self.sources) - 1, self.columns.table
        if self.weights is None:
            counts_others = is_count(second) and int(second) == others
        else:  # rows, columns and entries, as in Matrix Market
            counts_others = first == second and self.weights[0] == others
        if counts_others and is_count(first):
            used = self._later_nodes()
            if used.sum() <= int(first) <= 4 * used.sum():
                if self.weights is None and used.all():
                    raise InputError(
                        "The first line could be an edge, or the numbers of nodes and of records. "
                        f"For an edge use `header=false`; otherwise `header=true` "
                        f"`nodes={int(first)}`."
                    )
                self._keep(slice(1, None), used)
                self.columns.declared_nodes = int(first)
                self.columns.declared_records = others
                table.note("count-line", _COUNT_LINE)

    def _check_is_no_header(self) -> None:
        """The first record may be words that no other has, or pandas' 0, 1, 2."""
        columns, table = self.columns, self.columns.table
        first, *rest = table.rows[columns.first_row :][:500]
        filled = [narrowed(cell) for cell in first if cell]
        if all(map(is_text, filled)):
            later = [cell for row in rest for cell in row]
            ends_recur = self._later_nodes()[[self.sources[0], self.targets[0]]].any()
            is_apart = not ends_recur and set(later).isdisjoint(filter(None, first))
            if is_apart and not is_numbered_like((first[c] for c in columns.ends), later):
                raise self._edge_or_header()
        elif counts_columns(filled) and not table.is_typed:
            self._judge_column_numbers(len(filled))

    def _judge_column_numbers(self, width: int) -> None:
        """0 1 is pandas' header, and also the commonest first edge of a sorted list."""
        sources, targets, table = self.sources, self.targets, self.columns.table
        is_repeated = self._is_listed(sources[0], targets[0])
        may_be_two_way = self._is_listed(targets[-1], sources[-1])
        if may_be_two_way and not is_repeated and self._is_listed(targets[0], sources[0]):
            return
        if is_repeated or may_be_two_way:
            # It is no edge if it alone comes twice, or alone lacks its mirror image.
            others = merged_rows(sources[1:], targets[1:], None, len(self.labels))
            if others.nnz == len(sources) - 1 and (is_repeated or not (others != others.T).nnz):
                self._keep(slice(1, None), self._later_nodes())
                table.note_numeric_header()
                return
        if width == 2 and table.comments:  # as SNAP's lists start
            return
        second = {str(self.labels[end[1]]) for end in (sources, targets)}
        carries_on = self._later_nodes()[sources[0]] and not second.isdisjoint({"0", "1", "2"})
        if width > 2 or not carries_on:
            raise self._edge_or_header()
        table.note(
            "numeric-edge", "The first row, 0 1, was read as an edge; `header=true` skips it."
        )

    def _later_nodes(self) -> Mask:
        """Marks the nodes that a record after the first has."""
        used = np.zeros(len(self.labels), bool)
        used[self.sources[1:]] = used[self.targets[1:]] = True
        return used

    def _is_listed(self, source: int, target: int) -> bool:
        """Whether a record after the first joins these nodes in this direction."""
        return target in self.targets[1:][self.sources[1:] == source]

    def _edge_or_header(self) -> InputError:
        columns = self.columns
        remedy = "For an edge use `header=false`; otherwise `header=true`."
        if columns.first_row:
            remedy = f"Remove the title above it, and then choose. {remedy}"
        line = columns.table.lines[columns.first_row]
        return columns.refusal(f"Line {line} could be an edge, or the headings. {remedy}")

    def _skip_absent_nodes(self) -> None:
        """NA may mark a record without a node, or be Namibia. Only the user knows."""
        options, labels = self.columns.options, self.labels
        is_marker = options.missing is not None and is_missing(options.missing)
        are_numbers = np.asarray(labels[:1]).dtype.kind in "iu"
        if are_numbers or (options.format == "edgelist" and not is_marker):
            return
        absent = np.array([is_missing(x) and x not in _NAMES for x in map(str, labels)], bool)
        if not absent.any():
            return
        if not is_marker:
            marker = labels[absent.argmax()]
            raise self.columns.refusal(
                f"Some records have {marker} in place of a node. To skip them use "
                f"`missing={marker}`; if it names a node, use `format=edgelist`."
            )
        broken = absent[self.sources] | absent[self.targets]
        if broken.all():
            raise InputError("Every record lacks a node. Check that the file is an edge list.")
        skipped = counted(int(broken.sum()), "record")
        self.columns.table.note("skipped-rows", f"{skipped} without a node skipped.")
        self._keep(~broken, ~absent)

    def _why_no_edge_list(self) -> str | None:
        columns = self.columns
        left = [str(self.labels[node]) for node in self.sources[:200]]
        right = [str(self.labels[node]) for node in self.targets[:200]]
        for plain, pointed in ((left, right), (right, left)):
            if all(map(str.isdigit, plain)) and all(map(_WHOLE_WITH_POINT.fullmatch, pointed)):
                return "One node column has ids like 7 and the other like 7.0. Write both alike"
        for ids in (left, right):
            if sum(bool(_FRACTION.fullmatch(cell)) for cell in ids) > len(ids) / 2:
                return (
                    f"The data is {len(self.sources)}×{columns.width}: not a square matrix, and "
                    "its node columns hold fractions. Pick the columns of an edge list with "
                    "`source` and `target`"
                )
        if columns.guessed_ends and _is_no_network(self.sources, self.targets, columns):
            return (
                "This looks like a table of nodes or a table of subjects: columns "
                f"{columns.source + 1} and {columns.target + 1} form no network. Leave it out, or "
                "pick the columns of nodes with `source` and `target`"
            )
        return None

    def _weighted(self) -> Network:
        """Where the records have times and no weights, an edge weighs as many as it has."""
        sources, targets, weights, columns = self.sources, self.targets, self.weights, self.columns
        stated, time = columns.options.weight, columns.time
        is_guessed = stated is None and not columns.is_headed(columns.weight or 0)
        if weights is not None and is_guessed and are_times(sources, targets, weights):
            time, weights = columns.weight, None
        is_timed = stated is None and time is not None
        is_counted = weights is None and (is_timed or stated == COUNT)
        if is_counted:  # a contact has no direction
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
            weights = np.ones(len(sources))
        nodes = max(len(self.labels), columns.declared_nodes)
        network = build(sources, targets, weights, nodes, self.labels, columns.context)
        if columns.weight is not None and not is_counted:
            note_weight(network, columns.name(columns.weight), columns.context)
        if is_timed and time is not None:
            message = f"{columns.name(time)!r} was read as a time."
            if is_counted:
                message += " Contacts are counted as weights, except with `weight=none`."
            network.note("time-column", message)
        return network


def _note_groupings(network: Network, columns: EdgeColumns, records: int) -> None:
    """Names the columns that may tell networks apart. A long file's `table` is only its start."""
    others = [c for c in range(columns.width) if c not in (*columns.ends, columns.weight)]
    rows = columns.table.rows[columns.first_row :][:100_000] if others else []
    rows = [row for row in rows if len(row) >= columns.width]
    has_repeats = any(note.code == "repeated-edges" for note in network.notes)

    def may_divide(column: int) -> bool:
        is_named, values = is_key(columns.name(column)), len({row[column] for row in rows})
        if not (is_named or has_repeats) or not 0 < values <= len(rows) / LEAST_RECORDS:
            return False
        if len(rows) < records:
            return True
        return values > 1 and (is_named or recur_across(column, rows, columns.ends))

    if found := list(filter(may_divide, others)):
        choice = columns.name(found[0]) if columns.names else found[0] + 1
        network.note(
            "columns-merged",
            f"The rows were read as one network, whatever their "
            f"{listed([repr(columns.name(c)) for c in found], 4)}. For a network for each value, "
            f"use `split={choice}`.",
        )


def recur_across(column: int, rows: list[list[str]], ends: Sequence[int]) -> bool:
    """Whether the same edges come again under other values of the column."""
    pairs, with_column = itemgetter(*ends), itemgetter(*ends, column)
    return len(set(map(with_column, rows))) > 1.1 * len(set(map(pairs, rows)))


def edge_records(columns: EdgeColumns) -> tuple[list[list[str]], list[int]]:
    """The rows that are edges, and their line numbers."""
    table, (source, target) = columns.table, columns.ends
    header = table.rows[columns.first_row - 1] if columns.first_row else None
    rows, lines = table.rows[columns.first_row :], table.lines[columns.first_row :]
    end = len(rows)
    while end > max(1, len(rows) - _MOST_FOOTER_LINES) and _is_footer(rows[end - 1], rows, columns):
        end -= 1
    # Files joined end to end repeat their header.
    kept = [index for index in range(end) if rows[index] != header]
    if not kept:
        raise InputError("The edge list has a header but no edges. Check that it is complete.")
    table.note_skipped(len(rows) - len(kept))
    # Without delimiters to hold its place, a missing cell shifts the rest.
    least = max(source, target, columns.weight or 0) + 1
    exact = table.delimiter == SPACE and columns.weight is not None
    for index in kept:
        row = rows[index]
        short = len(row) < (columns.width if exact else least)
        if short or not row[source] or not row[target] or any(row[columns.width :]):
            raise InputError(
                f"Line {lines[index]} has {counted(sum(map(bool, row)), 'cell')} where an edge "
                f"of this file has {columns.width}, or it lacks a node. Mend or remove the line."
            )
    return [rows[index] for index in kept], [lines[index] for index in kept]


def _is_footer(row: list[str], rows: list[list[str]], columns: EdgeColumns) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) == 1 and " " in filled[0] and not any(map(is_number, filled[0].split()[:1])):
        return not any(filled[0] in other for other in rows if other is not row)
    if simplified(filled[0]) not in TOTALS:
        return False
    ends = [row[c] for c in columns.ends if c < len(row) and row[c]]
    return not any(cell in other[: columns.width] for cell in ends[:1] for other in rows[:-1])


def _is_no_network(sources: Ints, targets: Ints, columns: EdgeColumns) -> bool:
    """Ids beside their attributes form only separate pairs and stars, or subjects and visits."""
    if columns.names:
        first, second = (simplified(columns.names[c]) for c in columns.ends)
        if SUBJECT_KEY.fullmatch(first) and second.startswith(("ses", "visit", "run", "scan")):
            return True
        if second.startswith("weight"):
            return True
        is_key = NODE_HEADING.fullmatch(first) and not _PARENT.fullmatch(second)
        if first and is_key and len(np.unique(sources)) == len(sources):
            return True
    elif columns.width < 3 or len(sources) < LEAST_RECORDS or columns.two_sided:
        return False
    # One neighbour of each node is kept; a node with another is no leaf.
    neighbour = np.empty(max(sources.max(), targets.max()) + 1, np.int64)
    neighbour[sources], neighbour[targets] = targets, sources
    is_hub = np.zeros(len(neighbour), bool)
    for own, other in ((sources, targets), (targets, sources)):
        is_hub[own[neighbour[own] != other]] = True
    return not (is_hub[sources] & is_hub[targets] & (sources != targets)).any()


def read_edge_index(ends: Ints, weights: Floats | None, context: Context) -> Network:
    """Two rows of node numbers, as PyTorch Geometric keeps them."""
    if weights is not None:
        is_ignored = context.options.weight == "none"
        weights = None if is_ignored else without_missing(weights, context.options)
    labels, positions = np.unique(ends, return_inverse=True)
    # They are places in a list of nodes, unless the gaps show that they are ids.
    is_numbered = labels[0] == 0 and labels[-1] < 2 * len(labels)
    nodes = int(labels[-1]) + 1 if is_numbered else len(labels)
    sources, targets = ends if is_numbered else positions.reshape(2, -1)
    names = np.arange(nodes) if is_numbered else labels
    network = build(sources, targets, weights, nodes, names, context)  # type: ignore[arg-type]
    network.format = "edgelist"
    network.note(
        "edge-index",
        f"Each of the {ends.shape[1]:,} columns was read as an edge. If there are more than "
        f"{nodes:,} nodes, give `nodes`.",
    )
    return network
