"""Commands for the built-in graphons and atlases. They need no reader and no service."""

import sys
from typing import Annotated

from typer import Argument

from nethash.cli.flags import OutputFile
from nethash.cli.printing import log, print_table
from nethash.networks import simulate as simulator
from nethash.networks.systems.known import known_names, order_of, size_of


def simulate(
    graphon: Annotated[str, Argument(help="Such as SmoothGraphon-1, BlockModel-1 or Flat.")],
    nodes: Annotated[int, "The number of nodes."] = 100,
    density: Annotated[float, "The expected share of pairs joined."] = 0.25,
    weighted: Annotated[bool, "Give edges random weights."] = False,
    seed: Annotated[int, "The same seed gives the same network."] = 0,
    output: OutputFile = None,
) -> None:
    """Draw a random network, as a Matrix Market file."""
    matrix = simulator.simulate(
        graphon, nodes, density=density, weighted=weighted, sparse=True, seed=seed
    )
    if output is None:
        simulator.write_matrix_market(matrix, sys.stdout)
        return
    with output.open("w") as stream:
        simulator.write_matrix_market(matrix, stream)
    log(f"Wrote {nodes:,} nodes and {matrix.nnz // 2:,} edges to {output}.")


def list_known_atlases() -> None:
    """List the built-in atlases, which --systems and --atlas take by name."""
    print_table([{"name": n, "regions": size_of(n), "order": order_of(n)} for n in known_names()])
