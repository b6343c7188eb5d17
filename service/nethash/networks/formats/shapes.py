"""Tells what an array of numbers is, and correlates it if it is the regions' time series."""

import math
import re
from typing import Any

import numpy as np

from nethash.networks.formats.context import Context
from nethash.networks.network import MIN_NODES, Network, from_dense, not_square
from nethash.support.arrays import Floats, Ints
from nethash.support.errors import InputError
from nethash.support.words import counted

_MOST_MARGIN = 3
# Enough of a matrix to rule symmetry out, without a pass over all of it.
_CORNER = 8


def is_symmetric(squares: Floats) -> bool:
    """Says whether a matrix or a stack is symmetric, allowing for rounding."""
    with np.errstate(all="ignore"):
        for cells in (squares[..., :_CORNER, :_CORNER], squares):
            mirror = cells.swapaxes(-1, -2)
            if (np.abs(cells - mirror) > 1e-4 * np.abs(cells) + 1e-12).any():
                return False
    pairs = squares[..., ~np.eye(squares.shape[-1], dtype=bool)]
    pairs = pairs[np.isfinite(pairs)]
    return bool(pairs.size and pairs.max() / 2 - pairs.min() / 2 > 0.005 * np.abs(pairs).max())


def is_undirected(squares: Floats) -> bool:
    """Symmetric, or filled on one side of the diagonal only."""
    if squares.shape[-1] < 4:
        return False
    for cells in (squares[..., :_CORNER, :_CORNER], squares):
        filled = np.abs(cells) > 0
        if np.tril(filled, -1).any() and np.triu(filled, 1).any():
            return is_symmetric(squares)
    return bool(np.tril(filled, -1).any() or np.triu(filled, 1).any())


def _is_matrix(values: Floats) -> bool:
    """Whether the cells are a network's, which a series as long as it is wide would not be."""
    if values.shape[0] != values.shape[1]:
        return False
    diagonal = values.diagonal()
    even = (diagonal == diagonal[:1]).all() or not np.isfinite(diagonal).any()
    return bool(len(values) > 3 and even) or is_undirected(values)


def is_edge_array(values: Any) -> bool:
    """Whether the rows are two nodes' numbers and perhaps a weight."""
    if values.ndim != 2 or values.shape[1] not in (2, 3) or len(values) < MIN_NODES // 2:
        return False
    ends = values[:, :2]
    if ends.dtype.kind not in "iuf":
        return False
    with np.errstate(invalid="ignore"):
        return bool(((ends % 1 == 0) & (ends >= 0) & (ends < 2**53)).all())


def unflattened(values: Floats) -> Floats | None:
    """The stack, if each row, or else each column, is a whole matrix."""
    for vectors in (values, values.T):
        nodes = math.isqrt(vectors.shape[1])
        if len(vectors) and nodes >= MIN_NODES and nodes * nodes == vectors.shape[1]:
            stack = vectors.reshape(-1, nodes, nodes)
            diagonals = stack.diagonal(axis1=1, axis2=2)
            hollow = (diagonals == 0).all() and np.count_nonzero(stack) > stack.size / 2
            corners = stack[:, : _CORNER * 2, : _CORNER * 2]
            if hollow or (is_undirected(corners) and is_undirected(stack)):
                return stack
    return None


def _matrix_within(values: Floats) -> str | None:
    """If the cells are a matrix with something around it, says so, and what to do."""
    rows, columns = values.shape
    side = min(rows, columns)
    if side < 4:
        return None
    has_labels = abs(rows - columns) == 1 and _is_matrix(values[-side:, -side:])
    for size in range(side, max(side - _MOST_MARGIN, 3), -1):
        if has_labels or is_symmetric(values[-size:, -size:]):
            return (
                f"Its last {size} rows and columns are one. `header=true` skips a row of "
                f"labels, and `labels=true` a column; remove any others."
            )
    if is_symmetric(values[:side, :side]):
        return (
            f"Its first {side} rows and columns are a symmetric matrix. The file may be cut "
            "short, or hold more than one; save each matrix whole and alone."
        )
    return None


def flat_triangles(values: Floats) -> str | None:
    """If each row could be one triangle of a matrix, says so, and what to do."""
    count, length = (1, values.size) if 1 in values.shape else values.shape
    nodes = (1 + math.isqrt(1 + 8 * length)) // 2
    if nodes < MIN_NODES or nodes * (nodes - 1) != 2 * length or count >= length:
        return None
    if count > 1 and (np.abs(values) > 1).any() and np.count_nonzero(values) > 0.8 * values.size:
        return None  # neither correlations nor sparse counts
    return (
        f"Each run of {length} numbers could be one triangle of a vectorised {nodes}-node matrix, "
        "but tools order those differently. Save the full matrices, square or one to a row."
    )


def why_not_square(values: Any) -> InputError:
    """The refusal of two-dimensional cells, with only the advice that suits them."""
    advice = _matrix_within(values) or flat_triangles(values)
    if advice is None and _may_be_series(values):
        advice = "If these are region time series, use `correlate=true`."
    return not_square(values.shape, advice)


def _may_be_series(values: Floats) -> bool:
    present = values[np.isfinite(values)]
    varied = len(np.unique(present[:10_000])) > MIN_NODES
    is_full = bool(np.count_nonzero(present) > values.size / 2)
    with np.errstate(invalid="ignore"):
        is_whole = (values[:1000] % 1 == 0).all(axis=0) & values[:1000].any(axis=0)
    has_ids = int(is_whole.sum()) > 1  # ids and counts are whole numbers, and signals are not
    return min(values.shape) >= MIN_NODES and varied and is_full and not has_ids


# Names that a program makes up, or that count time, say nothing about regions.
_NO_REGION = re.compile(
    r"[\W\d_]*(t|tr|tp|time|timepoint|sec|s|ms|frame|vol|volume|scan|sample|v|x|var|col|column|"
    r"row|unnamed)?[\W\d_]*[zs]?",
    re.IGNORECASE,
)
Names = list[str] | None
_SAMPLE = 100
_SMOOTH = 0.3
_CLEAR_LEAD = 0.15


def time_axis(values: Floats, rows: Names = None, columns: Names = None) -> int | None:
    """0 or 1; None if there are fewer rows than columns and nothing shows which is which."""
    named_rows, named_columns = _names_regions(rows), _names_regions(columns)
    if named_rows != named_columns:
        return int(named_rows)
    tall = values.shape[0] >= values.shape[1]
    if min(values.shape) > 3:
        down, across = _neighbour_correlations(values[:_SAMPLE, :_SAMPLE])
        lead = across.mean() - down.mean()
        # Neighbouring regions are alike too, but not where one system ends and the next begins.
        steady = np.count_nonzero(across < 0) <= len(across) // 50
        if steady and across.mean() > _SMOOTH and lead > _CLEAR_LEAD * (2 if tall else 1):
            return 1
        if down.mean() > _SMOOTH and -lead > _CLEAR_LEAD:
            return 0
    return 0 if tall else None


def _names_regions(names: Names) -> bool:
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
    series, labels = (values.T, rows) if axis == 1 else (values, columns)
    network = _correlated(series, labels, context)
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
    if is_edge_array(values) or is_edge_array(values.T):
        raise already_a_network("a list of edges")
    if _is_matrix(values):
        raise already_a_network("a connectivity matrix already")
    if unflattened(values) is not None:
        raise already_a_network("a set of vectorised matrices")
    if advice := _matrix_within(values):
        raise InputError(
            f"The data is no time series, so leave out `correlate=true`. It is nearly a "
            f"square matrix. {advice}"
        )


def _found_axis(values: Floats, rows: Names, columns: Names) -> int:
    axis = time_axis(values, rows, columns)
    if axis != 0 and not _names_regions(rows) and (advice := flat_triangles(values)):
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
