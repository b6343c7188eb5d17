"""An edge list that holds many networks, told apart by a column such as `subject` or `year`."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from statistics import median

from nethash.networks.formats.context import Context, Parts, part
from nethash.networks.formats.edge_columns import EdgeColumns, find_columns
from nethash.networks.formats.edge_list import (
    LEAST_RECORDS,
    edge_records,
    read_edge_list,
    without_blank_rows,
)
from nethash.networks.formats.numbers import is_missing
from nethash.networks.formats.records import NETWORK_KEY, SUBJECT_KEY, simplified
from nethash.networks.formats.table import Table
from nethash.networks.network import Network
from nethash.support.errors import InputError

_ENTITIES = {"session": "ses", "visit": "ses"}


def key_columns(columns: EdgeColumns) -> list[int]:
    """The columns whose names could tell networks apart, a subject's first."""
    if columns.split is not None:
        return columns.split
    taken = (columns.source, columns.target, columns.weight)
    names = {c: simplified(name) for c, name in enumerate(columns.names) if c not in taken}
    keys = [c for c, name in names.items() if NETWORK_KEY.fullmatch(name)]
    return sorted(keys, key=lambda c: (not SUBJECT_KEY.fullmatch(names[c]), names[c] == "id"))


def read_edge_lists(table: Table, context: Context) -> Parts:
    filled = without_blank_rows(table)
    columns = find_columns(filled, context.options)
    keys = key_columns(columns)
    rows, lines = edge_records(filled, columns) if keys else ([], [])
    rows = [[*row, *[""] * columns.width][: columns.width] for row in rows]
    keys = columns.split or _dividing(keys, rows, columns)
    names = columns.names or [columns.name(c) for c in range(columns.width)]
    if not keys:
        yield read_edge_list(table, context)
        return
    groups = defaultdict(list)
    for index, row in enumerate(rows):
        if blank := [columns.name(c) for c in keys if is_missing(row[c])]:
            raise InputError(f"Line {lines[index]} has no {blank[0]}. Fill it in, or remove it.")
        groups[tuple(row[c] for c in keys)].append(index)
    context.limits.check_networks(len(groups))
    by_subject = _is_subject(names[keys[0]])
    regions = len({row[end] for row in rows for end in (columns.source, columns.target)})
    options = context.options.model_copy(
        update={
            "header": True,
            "source": str(columns.source + 1),
            "target": str(columns.target + 1),
        }
    )

    def read(key: tuple[str, ...]) -> Network:
        records = [rows[index] for index in groups[key]]
        own = len({row[end] for row in records for end in (columns.source, columns.target)})
        # Subjects share an atlas, so a region without edges in one of them is still a node.
        shared = by_subject and regions / 2 < own < regions and not options.nodes
        stated = options.model_copy(update={"nodes": regions}) if shared else options
        numbers = [0, *(lines[index] for index in groups[key])]
        single = replace(filled, rows=[names, *records], lines=numbers, comments=[])
        network = read_edge_list(single, Context(stated, context.limits))
        network.subject = key[0] if by_subject else ""
        if shared:
            network.note(
                "shared-nodes", f"Given all {regions} of the table's nodes; it names {own}."
            )
        return network

    for key in groups:
        words = (_word(columns.name(c), value) for c, value in zip(keys, key, strict=True))
        yield part("_".join(words), partial(read, key))


def _is_subject(heading: str) -> bool:
    return bool(SUBJECT_KEY.fullmatch(simplified(heading)))


def _dividing(keys: list[int], rows: list[list[str]], columns: EdgeColumns) -> list[int]:
    """The keys that divide the records: a subject, and others only if pairs recur across them."""

    def distinct(among: list[int]) -> int:
        return len({tuple(row[c] for c in among) for row in rows})

    kept: list[int] = []
    for key in keys:
        sizes: dict[str, int] = defaultdict(int)
        for row in rows:
            sizes[row[key]] += 1
        if not sizes or median(sizes.values()) < LEAST_RECORDS:
            continue
        pairs = [columns.source, columns.target, *kept]
        subject = not kept and _is_subject(columns.names[key])
        if subject or distinct([*pairs, key]) > 1.1 * distinct(pairs):
            kept.append(key)
    return kept if distinct(kept) > 1 else []


def _word(heading: str, value: str) -> str:
    """A subject's id as it is, and anything else as a BIDS entity."""
    if _is_subject(heading):
        return value
    name = simplified(heading).removesuffix("id") or "id"
    prefix = _ENTITIES.get(name, name) + "-"
    return prefix + value.removeprefix(prefix)
