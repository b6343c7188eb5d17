"""Tables from Neo4j and Cytoscape, whose headings say where their edges are."""

from dataclasses import replace

from nethash.networks.formats.context import Context
from nethash.networks.formats.edge_columns import ends_by_name
from nethash.networks.formats.table import Table
from nethash.support.errors import InputError


def as_edge_table(table: Table, context: Context) -> tuple[Table, Context]:
    """Any other table is returned as it is."""
    header = table.rows[0] if table.rows else []
    if {"_id", "_start", "_end"} <= set(header):
        return _without_node_rows(table, context)
    is_stated = context.options.source or ends_by_name(header)
    if "interaction" in header and {"name", "shared name"} & set(header) and not is_stated:
        return _with_names_split(table), context
    return table, context


def _without_node_rows(table: Table, context: Context) -> tuple[Table, Context]:
    """Neo4j lists its nodes first, with an `_id` and no ends."""
    own = table.rows[0].index("_id")
    kept = [k for k, row in enumerate(table.rows) if k == 0 or not any(row[own : own + 1])]
    nodes = context.options.nodes or len(table.rows) - len(kept) or None
    edges = replace(table, rows=[table.rows[k] for k in kept], lines=[table.lines[k] for k in kept])
    return edges, replace(context, options=context.options.model_copy(update={"nodes": nodes}))


def _with_names_split(table: Table) -> Table:
    """Cytoscape names an edge `A (interaction) B`. Its ends become two last columns."""
    header = table.rows[0]
    rows, lines = [[*header, "source", "target"]], table.lines[:1]
    for row, line in zip(table.rows[1:], table.lines[1:], strict=True):
        if not any(row):
            continue
        cells = dict(zip(header, row, strict=False))
        name = cells.get("shared name") or cells.get("name", "")
        ends = name.split(f" ({cells.get('interaction')}) ")
        if len(ends) != 2 or len(row) != len(header):
            raise InputError(
                f"Line {line}: both nodes should be in one column, as `A (interaction) B`. "
                "Export the network from Cytoscape as GraphML instead."
            )
        rows.append([*row, *ends])
        lines.append(line)
    return replace(table, rows=rows, lines=lines)
