"""A network in memory, and the cleaning that every source shares."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from nethash.support.arrays import Floats, Ints, Mask, Matrix
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted


def merged_rows(sources: Ints, targets: Ints, weights: Floats | None, nodes: int) -> Matrix:
    """Sums or merges repeated records. NumPy's sort does that in half the time that SciPy takes."""
    node_bits = int(nodes).bit_length()
    place_bits = 0 if weights is None else len(sources).bit_length()
    if 2 * node_bits + place_bits > 62 or len(sources) >= 2**31:
        values = np.ones(len(sources), bool) if weights is None else weights
        return sparse.csr_array((values, (sources, targets)), (nodes, nodes)).astype(np.float64)
    # One number for each record: its source, then its target, then its place among the weights.
    keys = np.left_shift(sources, node_bits, dtype=np.int64)
    keys |= targets
    if weights is not None:
        keys <<= place_bits
        keys |= np.arange(len(keys), dtype=np.int32)
    keys.sort()
    starts = np.searchsorted(keys, np.arange(nodes + 1) << (node_bits + place_bits))
    columns = np.right_shift(keys, place_bits, out=np.empty(len(keys), np.int32), casting="unsafe")
    columns &= 2**node_bits - 1
    keys &= 2**place_bits - 1
    values = keys.view(np.float64) if weights is None else weights.take(keys)
    matrix = sparse.csr_array((values, columns, starts.astype(np.int32)), (nodes, nodes))
    matrix.sum_duplicates()
    if weights is None:
        matrix.data[:] = 1
    return matrix


@dataclass
class Network:
    """Finite weights with an empty diagonal. It may be asymmetric until it is prepared."""

    matrix: Matrix
    labels: Sequence[Any] | None = None
    notes: list[Note] = field(default_factory=list)
    format: str = "array"
    part: str = ""
    """Which network of its file this is; empty when the file holds only one."""
    subject: str = ""
    """Whose network it is, where the file says so. A place in a stack is never that."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """What the file says of it, such as its class in a data set."""
    unmeasured: tuple[int, ...] = ()
    """The nodes whose weights are all missing, as of regions outside a scan's field of view."""

    @property
    def nodes(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def edges(self) -> int:
        """Pairs with a non-zero weight in either direction."""
        present = self.matrix != 0
        return int((present + present.T).sum()) // 2

    def note(self, code: str, message: str) -> None:
        self.notes.append(Note(code=code, message=message))


@dataclass
class Refused:
    """A part of a file that could not be read. The file's other parts still are."""

    part: str
    error: InputError


def weights_of(matrix: Matrix) -> Floats:
    """Every stored weight, as a view that can be changed in place."""
    weights: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return weights


def edge_count(symmetric: Matrix) -> int:
    return int(np.count_nonzero(weights_of(symmetric))) // 2


def isolated_nodes(matrix: Matrix) -> Ints:
    present = matrix != 0
    return np.flatnonzero(present.sum(axis=0) + present.sum(axis=1) == 0)


def as_dense(matrix: Matrix) -> Floats:
    dense: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def not_square(shape: Sequence[int], advice: str | None = None) -> InputError:
    return InputError(
        f"The data is {'×'.join(map(str, shape)) or 'one number'}, not a square matrix. "
        + (advice or "Give a matrix with one row and one column per node.")
    )


def from_dense(cells: Any, labels: Sequence[Any] | None = None) -> Network:
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1]:
        raise not_square(cells.shape)
    plain = type(cells) is np.ndarray and cells.dtype == np.float64 and cells.flags.c_contiguous
    if plain and not cells.diagonal().any() and np.isfinite(cells).all():
        return Network(cells, labels)  # nothing later writes to it, so it needs no copy
    network = Network(real_weights(cells), labels)
    _note_loops(network, np.count_nonzero(np.abs(network.matrix.diagonal()) > 0))  # NaN is no loop
    np.fill_diagonal(network.matrix, 0)
    network.unmeasured = _missing_throughout(network.matrix)
    _clear_missing(network, network.matrix)
    return network


def _missing_throughout(matrix: Floats) -> tuple[int, ...]:
    missing, others = np.isnan(matrix), len(matrix) - 1
    if not (count := np.count_nonzero(missing)):
        return ()
    # One triangle may stand for the whole, with the other either missing or zero.
    is_half_missing = count >= len(matrix) * others / 2
    pairs = missing & missing.T if is_half_missing else missing | missing.T
    empty = isolated_nodes(np.nan_to_num(matrix))
    return tuple(empty[pairs[empty].sum(axis=1) == others].tolist())


def from_sparse(matrix: Any) -> Network:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise not_square(matrix.shape)
    if matrix.format == "csr" and matrix.has_canonical_format and not matrix.diagonal().any():
        parts = (real_weights(matrix.data), matrix.indices.copy(), matrix.indptr.copy())
        network = Network(sparse.csr_array(parts, shape=matrix.shape))
        _clear_missing(network, network.matrix.data)
        drop_zeros(network.matrix)
        return network
    records = matrix.tocoo()
    return from_records(records.row, records.col, real_weights(records.data), matrix.shape[0])


def from_records(
    sources: Ints,
    targets: Ints,
    weights: Floats | None,
    nodes: int,
    labels: Sequence[Any] | None = None,
) -> Network:
    """Edge records, with nodes numbered from 0. `weights` is changed in place."""
    network = Network(None, labels)
    proper: Mask = sources != targets
    if not proper.all():
        _note_loops(network, len(proper) - int(proper.sum()))
        sources, targets = sources[proper], targets[proper]
        weights = None if weights is None else weights[proper]
    if weights is not None:
        if (missing := np.isnan(weights)).any():
            listed, measured = (np.union1d(sources[m], targets[m]) for m in (missing, ~missing))
            network.unmeasured = tuple(np.setdiff1d(listed, measured).tolist())
        _clear_missing(network, weights)
    matrix = merged_rows(sources, targets, weights, nodes)
    if repeats := len(sources) - matrix.nnz:
        treatment = "merged" if weights is None else "summed"
        network.note("repeated-edges", f"{counted(repeats, 'repeated record')} {treatment}.")
    if weights is not None:
        _clear_missing(network, matrix.data)  # a sum can overflow
        drop_zeros(matrix)
    network.matrix = matrix
    return network


def drop_zeros(matrix: Matrix) -> None:
    if not isinstance(matrix, np.ndarray) and not matrix.data.all():
        matrix.eliminate_zeros()


def real_weights(values: Any) -> Floats:
    """A float64 copy, in which masked cells are missing."""
    if values.dtype.kind not in "biufO":
        raise InputError(f"Weights must be real numbers, not {values.dtype}. Convert them first.")
    try:
        with np.errstate(all="ignore"):
            weights = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError("Some weights are not numbers. Give a purely numeric matrix.") from None
    if hasattr(values, "mask"):
        weights[np.ma.getmaskarray(values)] = np.nan
    return weights


def _note_loops(network: Network, loops: Any) -> None:
    if loops:
        dropped = counted(int(loops), "self-loop or diagonal cell", "self-loops or diagonal cells")
        network.note("self-loops", f"{dropped} dropped.")


def _clear_missing(network: Network, weights: Floats) -> None:
    if np.isfinite(weights).all():
        return
    if infinite := int(np.isinf(weights).sum()):
        raise InputError(
            f"{counted(infinite, 'weight')} off the diagonal cannot be used: infinite. A Fisher z "
            "of two identical regions does this. Mend them, or read them as no edge with "
            f"`missing=inf`."
        )
    missing = np.isnan(weights)
    weights[missing] = 0
    network.note("missing-cells", f"{counted(int(missing.sum()), 'missing cell')} read as no edge.")
