"""Region time series become a correlation network."""

import numpy as np

from nethash.arrays import Floats
from nethash.errors import InputError
from nethash.networks.formats.context import Context
from nethash.networks.network import Network, from_dense


def correlate(values: Floats, labels: list[str] | None, context: Context) -> Network:
    """Pearson correlations. Time runs down the rows unless --axis is 1."""
    series = values.T if context.options.axis == 1 else values
    series = series[~np.isnan(series).all(axis=1)]  # frames scrubbed for motion
    times, regions = series.shape
    context.limits.check_edges(regions * regions)
    context.limits.check_work(regions * regions * times / 30)
    dead = np.isnan(series).all(axis=0)
    if times < 3 or not np.isfinite(series[:, ~dead]).all():
        raise InputError(
            "The time series has fewer than 3 time points, or gaps in some regions only. Remove "
            "or fill the incomplete time points."
        )
    with np.errstate(all="ignore"):
        dead |= series.max(axis=0) == series.min(axis=0)
        scaled = series / np.abs(series).max(axis=0)
        scaled -= scaled.mean(axis=0)
        scaled /= np.linalg.norm(scaled, axis=0)
    scaled[:, dead] = 0
    correlations = np.clip(scaled.T @ scaled, -1, 1)
    np.fill_diagonal(correlations, 0)
    network = from_dense(correlations, labels)
    doubt = " If those are the wrong way round, set --axis." if times < regions else ""
    network.note("correlated", f"Correlated {regions} regions over {times} time points.{doubt}")
    return network
