"""Tells a network's atlas, and puts its nodes in that atlas's order.

A wrong match is silent, so doubt is an error, and a size alone is never enough.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import sparse

from nethash.networks.network import Network, isolated_nodes
from nethash.networks.systems import known
from nethash.networks.systems.atlas import Atlas, check_systems
from nethash.networks.systems.reading import atlas_of_columns, labels_carry_systems
from nethash.support.errors import InputError
from nethash.support.values import is_count, label_key, simplified
from nethash.support.words import counted, listed

# What R, pandas and MATLAB call columns that have no names.
_DEFAULT_HEADING = re.compile(r"(?:v|x|var)([0-9]+)")
_ROW_NUMBERS = re.compile(r"column [0-9]+|Unnamed: [0-9]+")
_INDEX_HEADING = re.compile(
    r"(node|roi|region|parcel|matrix|atlas|label|row)?(index|idx|id|label|number|num|no|nr|value|)"
)
_LEFT_OUT = "No weights were measured for {regions}, so the blocks of {systems} average the rest."
_KEPT = (
    "Every weight of {regions} is zero, which lowers the blocks of {systems}. If the scan does not "
    "cover them, write their cells as n/a."
)


def in_atlas_order(network: Network, atlas: Atlas) -> Network:
    """The network with one node per region. An edge list gains those that it omits."""
    size = len(atlas.regions)
    ordered = replace(network, labels=None, notes=list(network.notes))
    regions = _regions_of(network, atlas) or _by_position(ordered, atlas)
    absent = sorted(set(range(size)).difference(regions))
    is_padded = network.nodes > len(regions)  # by `nodes`
    if is_padded or (absent and network.format != "edgelist"):
        _require_size(network, atlas, absent)
    ordered.unmeasured = tuple(regions[node] for node in network.unmeasured)
    if added := size - network.nodes:
        rows = sparse.csr_array(network.matrix, copy=True)
        rows.resize((size, size))
        ordered.matrix = rows
        names = listed([atlas.region_name(region) for region in absent], 5)
        ordered.note("regions-added", f"{counted(added, 'region')} with no edges added: {names}.")
    order = np.argsort(regions + absent)
    if (order != np.arange(size)).any():
        matrix = ordered.matrix[order][:, order]
        is_dense = isinstance(matrix, np.ndarray)
        ordered.matrix = np.ascontiguousarray(matrix) if is_dense else matrix.sorted_indices()
    return ordered


def note_regions(network: Network, atlas: Atlas) -> None:
    """Notes blocks that lack regions, and doubtful systems. The network is in atlas order."""
    all_zero = sorted(set(isolated_nodes(network.matrix).tolist()) - set(network.unmeasured))
    for code, regions, fate in (
        ("unmeasured-regions", network.unmeasured, _LEFT_OUT),
        ("empty-regions", all_zero, _KEPT),
    ):
        if regions := [region for region in regions if atlas.regions[region]]:
            names = listed([atlas.region_name(region) for region in regions], 5)
            systems = listed(sorted({str(atlas.regions[region]) for region in regions}))
            network.note(code, fate.format(regions=names, systems=systems))
    if doubtful := known.doubtful_systems(atlas.systems):
        network.note(
            "doubtful-system",
            f"In the table of systems, {listed([*map(repr, doubtful)])} was taken for a "
            "system. If it means none, leave those cells blank.",
        )


def _by_position(network: Network, atlas: Atlas) -> list[int]:
    """Finds each node's row: the next one, unless the table's index gives another order."""
    _require_size(network, atlas)
    as_listed, indexes = list(range(network.nodes)), _indexes(atlas)
    orders: list[list[int]] = [np.argsort(numbers).tolist() for numbers in indexes.values()]
    # Codes with gaps, such as FreeSurfer's, order some matrices and not others.
    if not indexes or any(map(_has_gaps, indexes.values())):
        orders.insert(0, as_listed)
    unsorted = listed([name for name, numbers in indexes.items() if numbers != sorted(numbers)])
    if len({tuple(atlas.regions[row] for row in order) for order in orders}) > 1:
        raise InputError(
            f"The table of systems is not in the order of {unsorted}, and the matrix could follow "
            "either that or the table's rows. Put the rows in the matrix's order, and give any "
            "column of numbers that is then unsorted another heading, such as code."
        )
    if orders[0] != as_listed:
        network.note(
            "matched-by-index",
            f"The table of systems was put in the order of {unsorted}. If its rows are in the "
            "matrix's order as they stand, remove that column.",
        )
    return orders[0]


def _indexes(atlas: Atlas) -> dict[str, list[int]]:
    """The columns that may number the matrix's rows."""
    indexes = {
        name: numbers
        for name, column in atlas.labels.items()
        if _is_index(name) and (numbers := _as_numbers([*map(label_key, column)]))
    }
    indexes = _prefer_headed(indexes)
    gapless = {name: numbers for name, numbers in indexes.items() if not _has_gaps(numbers)}
    is_called_index = any(simplified(name).endswith(("index", "idx")) for name in gapless)
    return gapless if is_called_index else indexes


def _has_gaps(numbers: list[int]) -> bool:
    return max(numbers) - min(numbers) >= len(numbers)


def _prefer_headed(columns: dict[str, list[int]]) -> dict[str, list[int]]:
    """A column without a heading may only count the table's rows, as pandas and R write it."""
    headed = {name: cells for name, cells in columns.items() if not _ROW_NUMBERS.fullmatch(name)}
    return headed or columns


def _is_index(heading: str) -> bool:
    """Whether a column of numbers with this heading numbers the matrix's rows."""
    is_first_unnamed = heading in ("column 1", "Unnamed: 0")
    return is_first_unnamed or bool(_INDEX_HEADING.fullmatch(simplified(heading)))


def _require_size(network: Network, atlas: Atlas, absent: list[int] | None = None) -> None:
    if network.nodes != len(atlas.regions):
        names = listed([atlas.region_name(region) for region in absent or ()])
        lacking = f"; the network lacks {names}" if names else ""
        raise InputError(
            f"The network has {network.nodes:,} nodes and the table of systems "
            f"{len(atlas.regions):,} regions{lacking}. Use the table of the network's own atlas, "
            "with one row per node."
        )


def _regions_of(network: Network, atlas: Atlas) -> list[int] | None:
    """Finds each labelled node's row in the table. None if the labels add nothing to the order."""
    if network.labels is None:
        return None
    labels = [str(label) for label in network.labels]
    keys = [label_key(label) for label in labels]
    rows_by_column = {
        name: {label_key(label): row for row, label in enumerate(column)}
        for name, column in atlas.labels.items()
    }
    fitting = {
        name: [rows[key] for key in keys]
        for name, rows in rows_by_column.items()
        if rows.keys() >= set(keys)
    }
    numbers = _as_numbers(keys)
    is_edge_list = network.format == "edgelist"
    counts_up = numbers in (list(range(len(keys))), list(range(1, len(keys) + 1)))
    if numbers:  # a rank or an order for plots holds the same numbers as an index
        indexes = {name: rows for name, rows in fitting.items() if _is_index(name)}
        is_in_order = counts_up and not is_edge_list and all(map(str.isdigit, keys))
        if is_in_order and all(map(_ROW_NUMBERS.fullmatch, indexes)):
            return None
        fitting = indexes or fitting
    if fitting:
        return _only_match(_prefer_headed(fitting), labels)

    # Numbers cannot be held against names, nor names against numbers.
    comparable = [
        rows for rows in rows_by_column.values() if all(map(str.isdigit, rows)) == bool(numbers)
    ]
    if not is_edge_list and (counts_up or not (comparable or numbers)):
        return None
    if comparable:
        rows = max(comparable, key=lambda rows: len(rows.keys() & keys))
        unknown = [label for label, key in zip(labels, keys, strict=True) if key not in rows]
        raise InputError(
            f"The table of systems has no row for the nodes {listed(unknown or labels)}. Add "
            "them, or use the table of the network's own atlas."
        )
    if is_edge_list and numbers:  # it counts from 0 or from 1, which is sure if only one can be
        firsts = [k for k in (0, 1) if k <= min(numbers) and max(numbers) < k + len(atlas.regions)]
        if len(firsts) == 1:
            return _only_match({"position": [number - firsts[0] for number in numbers]}, labels)
    raise InputError(
        f"The nodes ({listed(labels, 4)}) have no sure order, and the table of systems does not "
        "name them. Give it a column of these labels, or give a mapping from label to system."
    )


def _only_match(fitting: dict[str, list[int]], labels: list[str]) -> list[int]:
    first, *others = fitting.values()
    if any(other != first for other in others):
        raise InputError(
            f"The nodes fit the table's columns {listed(list(fitting))} in different "
            "ways. Remove the columns that do not label them."
        )
    if len(set(first)) < len(first):
        times = np.bincount(first)
        twins = [label for label, row in zip(labels, first, strict=True) if times[row] > 1]
        raise InputError(
            f"The nodes {listed(twins)} are one region of the table. Merge or rename them."
        )
    return first


def _as_numbers(keys: list[str]) -> list[int] | None:
    bare = [found[1] if (found := _DEFAULT_HEADING.fullmatch(key)) else key for key in keys]
    return [int(key) for key in bare] if all(map(is_count, bare)) else None


Recognition = Literal["use", "suggest"]
AUTO, NO_SYSTEMS = "auto", "none"  # words in place of a table of systems
_ENTITY = re.compile(r"(?:^|[_/])(?:atlas|seg)-([a-z0-9]+)")
_OTHER_NAMES = {"desikan": "dk$|aparc$", "destrieux": "(aparc)?a2009s", "glasser": "hcpmmp"}
_MOST_REGIONS = 2000


def recognised(
    network: Network, file_name: str, allowed: Sequence[str] | None, mode: Recognition
) -> Atlas | None:
    """Returns the atlas to use, if there is one, and notes on the network what was found."""
    for found, name, finding in _clues(network, file_name.lower()):
        atlas = known.respelled(found, allowed)
        with suppress(InputError):
            check_systems(atlas.systems, tuple(allowed or ()))
            in_atlas_order(network, atlas)
            if mode == "use":
                network.note("atlas-recognised", f"{finding}, which gave the profile.")
                return atlas
            network.note("atlas-suggested", f"{finding}. For a profile, add `systems={name}`.")
            return None
    if mode == "use" and (candidates := known.names_of_size(network.nodes)):
        network.note(
            "atlas-candidates",
            f"With {network.nodes} regions, its atlas may be {' or '.join(candidates)}. If so, say "
            f"that with `systems`; nethash atlases known gives their orders.",
        )
    return None


def atlas_advice(stored: Sequence[tuple[str, int, bool]], sizes: Collection[int]) -> str:
    """What to pass for such scans. `stored` has each atlas's name, size and if it is ours."""
    # An edge list may omit regions, so the site's own atlases count whatever their size.
    ranked = sorted(
        (size not in sizes, not own, name) for name, size, own in stored if own or size in sizes
    )
    options = [f"`atlas={name}`" for *_, name in ranked]
    options += [f"`systems={name}`" for size in sorted(sizes) for name in known.names_of_size(size)]
    return (
        f"Say which atlas they have: {' or '.join([*options[:5], '`systems` with your own'])}. To "
        f"store them without a profile, add `systems={NO_SYSTEMS}`."
    )


def _clues(network: Network, file_name: str) -> Iterator[tuple[Atlas, str, str]]:
    """Yields each likely atlas, what the option `systems` takes for it, and the evidence."""
    if network.labels is not None and network.nodes <= _MOST_REGIONS:
        labels = [str(label) for label in network.labels]
        if name := known.by_labels(labels):
            yield known.built_in(name), name, f"Its labels are those of {name}"
        if labels_carry_systems(labels):
            with suppress(InputError):
                own = atlas_of_columns(labels, {"label": labels})
                standard = known.respelled(own, known.STANDARD_SYSTEMS)
                yield standard, AUTO, "Its labels name their systems"
    for entity in _ENTITY.findall(file_name):
        names = [name for name in known.names_of_size(network.nodes) if _may_mean(entity, name)]
        if len(names) == 1:
            yield known.built_in(names[0]), names[0], f"Its file's name says {names[0]}"


def _may_mean(entity: str, name: str) -> bool:
    family = known.family_of(name)
    if not re.match(f"{family}|{_OTHER_NAMES.get(family, family)}", entity) or "kong" in entity:
        return False
    if family != "schaefer":
        return True
    # As in Schaefer20187Networks100Parcels, schaefer100x17 and XCP-D's Schaefer217.
    found = re.search(r"(1?7)net|x(1?7)$|^schaefer(?:[1-9]|10)(17)$", entity.replace("2018", ""))
    return not found or name.endswith(f"_{found[found.lastindex or 0]}")
