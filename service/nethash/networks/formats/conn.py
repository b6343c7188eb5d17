"""The CONN toolbox's ROI-to-ROI results: Z is sources × targets, and perhaps × subjects."""

from typing import Any

import numpy as np

from nethash.errors import InputError
from nethash.models import listed
from nethash.networks.formats.arrays import read_array
from nethash.networks.formats.context import Context, Parts
from nethash.networks.formats.series import already_a_network


def read_conn(cells: Any, sources: list[str], targets: list[str], context: Context) -> Parts:
    """Targets that are not also sources, such as tissue masks, are left out."""
    if context.options.correlate:
        raise already_a_network("a CONN connectivity matrix")
    if cells.shape[:2] != (len(sources), len(targets)):
        raise InputError("CONN's Z does not fit its names and names2. Export the results again.")
    places = {name: place for place, name in enumerate(targets)}
    if absent := [name for name in sources if name not in places]:
        raise InputError(
            f"Some of CONN's sources are not among its targets: {listed(absent)}. Run the "
            "ROI-to-ROI analysis with the same regions for both."
        )
    in_order = targets[: len(sources)] == sources
    cells = cells[:, range(len(sources)) if in_order else [places[name] for name in sources]]
    if cells.ndim == 3:
        cells = list(np.moveaxis(cells, 2, 0)) if cells.shape[2] > 1 else cells[:, :, 0]
    return read_array(cells, context, sources)
