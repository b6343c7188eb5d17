"""AFNI's .netcc and .grid files: region labels, then one named matrix for each measure."""

import re

from nethash.errors import InputError
from nethash.networks.formats.context import Context, choose
from nethash.networks.formats.numbers import to_numbers
from nethash.networks.formats.series import already_a_network
from nethash.networks.network import Network, from_dense

START = re.compile(r"\s*#\s*(\d{1,9})\s*#\s*Number of network ROIs", re.IGNORECASE)


def read_afni(text: str, context: Context) -> Network:
    start = START.match(text)
    if not start:
        raise InputError("An AFNI .netcc or .grid file starts with its number of ROIs. Check it.")
    if context.options.correlate:
        raise already_a_network("an AFNI connectivity matrix")
    nodes = int(start[1])
    context.limits.check_edges(max(nodes * nodes, sum(map(text.count, "\n\t")) // 64))
    labels, matrices = None, {}
    for section in re.split(r"^[ \t]*#", text, flags=re.MULTILINE)[2:]:
        title, _, body = section.partition("\n")
        if "WITH_ROI_LABELS" not in title and "Number of" not in title:
            matrices[title.strip()] = body
        elif len(names := body.strip().partition("\n")[0].split()) == nodes:
            labels = names
    name = choose("variable", list(matrices), context.options.variable, list(matrices))
    cells = matrices[name].split()
    if len(cells) != nodes * nodes:
        raise InputError(
            f"The matrix {name[:40]!r} has {len(cells):,} cells where {nodes} ROIs need "
            f"{nodes * nodes:,}. Copy the file again, whole."
        )
    options = context.options.model_copy(update={"decimal": context.options.decimal or "."})
    values = to_numbers(cells, options, lambda at: f"Row {at // nodes + 1} of {name[:40]}")
    return from_dense(values.reshape(nodes, nodes), labels)
