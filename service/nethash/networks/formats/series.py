"""Region time series become a correlation network."""

import re
from collections.abc import Sequence

import numpy as np

from nethash.networks.formats import block
from nethash.networks.formats.context import Context
from nethash.networks.network import Network, from_dense
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.words import counted

# Names that a program makes up, or that count time, say nothing about regions.
_NO_REGION = re.compile(
    r"[\W\d_]*(t|tr|tp|time|timepoint|sec|s|ms|frame|vol|volume|scan|sample|v|x|var|col|column|"
    r"row|unnamed)?[\W\d_]*[zs]?",
    re.IGNORECASE,
)
_SAMPLE = 100
_SMOOTH = 0.3
_CLEAR_LEAD = 0.15


def time_axis(
    values: Floats, rows: Sequence[str] | None = None, columns: Sequence[str] | None = None
) -> int | None:
    """0 or 1; None if there are fewer rows than columns and nothing shows which is which."""
    named_rows, named_columns = names_regions(rows), names_regions(columns)
    if named_rows != named_columns:
        return int(named_rows)
    tall = values.shape[0] >= values.shape[1]
    if min(values.shape) > 3:
        down, across = _neighbour_correlations(values[:_SAMPLE, :_SAMPLE])
        lead = across.mean() - down.mean()
        # Neighbouring regions are alike too, but not where one system ends and the next begins.
        steady = np.count_nonzero(across < 0) <= len(across) // 50
        if steady and across.mean() > _SMOOTH and lead > _CLEAR_LEAD * (1 + tall):
            return 1
        if down.mean() > _SMOOTH and -lead > _CLEAR_LEAD:
            return 0
    return 0 if tall else None


def names_regions(names: Sequence[str] | None) -> bool:
    if not names or len(set(names)) <= len(names) / 2:
        return False
    return not all(map(_NO_REGION.fullmatch, names[1:]))


def _neighbour_correlations(values: Floats) -> tuple[Floats, Floats]:
    """Returns the correlation of each row with the next, and of each column with the next."""
    with np.errstate(all="ignore"):
        cells = values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)
        # Levels that belong to a whole region or a whole frame would pass for smoothness.
        cells = cells - cells.mean(axis=0)
        cells -= cells.mean(axis=1, keepdims=True)

        def with_next(lines: Floats) -> Floats:
            norms = np.sqrt(np.einsum("ij,ij->i", lines, lines))
            found: Floats = np.einsum("ij,ij->i", lines[1:], lines[:-1]) / (norms[1:] * norms[:-1])
            found[~np.isfinite(found)] = 0
            return found

        return with_next(cells), with_next(cells.T)


Names = list[str] | None


def already_a_network(what: str) -> InputError:
    return InputError(f"This is {what}, not a time series. Leave out `correlate=true`.")


def correlate(values: Floats, rows: Names, columns: Names, context: Context) -> Network:
    """Pearson correlations between the regions, which `rows` or `columns` may name."""
    options = context.options
    counters = [] if options.labels is False else _counters(values)
    if counters:
        values = np.delete(values, counters, axis=1)
        columns = columns and [name for c, name in enumerate(columns) if c not in counters]
    _check_is_series(values)
    axis = _found_axis(values, rows, columns) if options.axis is None else options.axis
    network = (
        _correlated(values.T, rows, context) if axis == 1 else _correlated(values, columns, context)
    )
    if axis == 1 and options.axis is None:
        network.note("time-axis", "Each row was read as a region; `axis=0` reads it as a time.")
    if counters:
        skipped = counted(len(counters), "column")
        network.note("counter-columns", f"{skipped} of evenly rising numbers skipped: no region.")
    return network


def _counters(values: Floats) -> list[int]:
    """The columns that rise in even steps, as a clock or a frame number does."""
    if len(values) < 4:
        return []

    def rise_evenly(cells: Floats) -> Ints:
        steps = np.diff(cells, axis=0)
        return np.flatnonzero((np.abs(steps - steps[0]) < 0.02 * steps[0]).all(axis=0))

    with np.errstate(all="ignore"):
        likely = rise_evenly(values[:4])
        return [int(c) for c in likely[rise_evenly(values[:, likely])]] if len(likely) else []


def _check_is_series(values: Floats) -> None:
    if not values.size:
        raise InputError("A time series needs several rows and columns of numbers.")
    if block.is_edge_array(values) or block.is_edge_array(values.T):
        raise already_a_network("a list of edges")
    if block.is_matrix(values):
        raise already_a_network("a connectivity matrix already")
    if block.unflattened(values) is not None:
        raise already_a_network("a set of vectorised matrices")
    if advice := block.matrix_within(values):
        raise InputError(
            f"The data is no time series, so leave out `correlate=true`. It is nearly a "
            f"square matrix. {advice}"
        )


def _found_axis(values: Floats, rows: Names, columns: Names) -> int:
    axis = time_axis(values, rows, columns)
    if axis != 0 and not names_regions(rows) and (advice := block.flat_triangles(values)):
        raise InputError(f"{advice} If they are time series, give the axis of time with `axis`.")
    if axis is None:
        height, width = values.shape
        raise InputError(
            f"The series is {height}×{width}, and neither its names nor its values show which way "
            f"time runs. Use `axis=1` for {height} regions in rows, or `axis=0` "
            f"for {width} regions in columns."
        )
    return axis


def _correlated(series: Floats, labels: Names, context: Context) -> Network:
    context.limits.check_edges(series.shape[1] ** 2)
    if not np.isfinite(series).all():
        missing = np.isnan(series)
        scrubbed = np.asarray(missing.all(axis=1))  # frames removed for motion
        gaps = np.argwhere(~np.isfinite(series) & ~scrubbed[:, None] & ~missing.all(axis=0))
        if len(gaps):
            time, region = gaps[0] + 1
            raise InputError(
                f"The time series has gaps in some regions only, the first at time point {time} "
                f"of region {region}. Remove or fill the incomplete time points."
            )
        series = series[~scrubbed]
    times, regions = series.shape
    context.limits.check_work(regions * regions * times / 30)
    if times < 3:
        raise InputError("The time series has fewer than 3 time points. Check that it is whole.")
    with np.errstate(all="ignore"):
        highest, lowest = series.max(axis=0), series.min(axis=0)
        scaled = series / np.maximum(highest, -lowest)
        scaled -= scaled.mean(axis=0)
        scaled /= np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    scaled[:, ~(highest > lowest)] = 0  # a region with no data or no signal
    correlations = scaled.T @ scaled
    np.clip(correlations, -1, 1, out=correlations)
    np.fill_diagonal(correlations, 0)
    network = from_dense(correlations, labels)
    doubt = " If those are the wrong way round, set `axis`." if times < regions else ""
    network.note("correlated", f"Correlated {regions} regions over {times} time points.{doubt}")
    return network
