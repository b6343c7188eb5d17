"""A table of nodes beside an edge list gives it the nodes that have no edge."""

import re

from nethash.networks.formats.context import Context
from nethash.networks.formats.numbers import is_number
from nethash.networks.formats.records import NODE_HEADING, simplified
from nethash.networks.formats.sheets import read_sheet
from nethash.networks.formats.table import Table
from nethash.networks.network import Network
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError, LimitError, TooLargeError
from nethash.support.words import counted

# How Gephi and Netzschleuder start such a table.
START = re.compile(rb'(?i)(\xef\xbb\xbf)?("?id"?[,;\t]"?label\b(?!.*source)|# index, )')


def add_listed_nodes(network: Network, name: str, data: bytes, context: Context) -> None:
    used = [str(label) for label in network.labels] if network.labels is not None else []
    fits = network.format == "edgelist" and not network.part and len(used) == network.nodes
    listed = _listed_ids(data, set(used), context) if fits and not context.options.nodes else None
    if listed is None:
        network.note(
            "node-table-skipped",
            f"{name} was taken for a table of nodes, and skipped. If it lists nodes that have no "
            f"edge, give their total with `nodes`.",
        )
        return
    context.limits.check_nodes(len(listed))
    network.labels = [*used, *sorted(listed.difference(used))]
    network.matrix.resize((len(listed), len(listed)))
    added = counted(len(listed) - len(used), "node")
    network.note("node-table", f"{name} was read as the list of nodes. It adds {added}.")


def _listed_ids(data: bytes, used: set[str], context: Context) -> set[str] | None:
    """The first column that names every node of the edges, each once."""
    own = Context(ReadOptions(encoding=context.options.encoding), context.limits, context.unpacked)
    try:
        table = read_sheet(data, own, lambda _: True)
    except (LimitError, TooLargeError):
        raise
    except InputError:
        return None
    for column in range(min(len(table.rows[-1]), 20)):
        cells = [row[column] for row in table.rows if column < len(row) and row[column]]
        if cells and cells[0] not in used and _is_heading(cells, table):
            cells = cells[1:]
        if used <= set(cells) and len(set(cells)) == len(cells):
            return set(cells)
    return None


def _is_heading(cells: list[str], table: Table) -> bool:
    if is_number(cells[0]):
        return False
    is_wide = len(table.rows[0]) > 1 and not table.comments
    return is_wide or is_number(cells[-1]) or bool(NODE_HEADING.fullmatch(simplified(cells[0])))
