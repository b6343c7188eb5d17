"""A network in memory: the cleaning that every source shares, its recipe, and pooling."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from nethash.networks.options import Recipe
from nethash.support.arrays import Floats, Ints, Mask, Matrix
from nethash.support.choices import Symmetrize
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


def dense_if_small(network: Network) -> Network:
    """SciPy takes longer to make a sparse matrix than NumPy to go through a small array."""
    if not isinstance(network.matrix, np.ndarray) and network.nodes <= 128:
        network.matrix = network.matrix.toarray()
    return network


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


MIN_NODES = 10
# Single precision, and text with seven digits, leave differences of this relative size.
_ROUNDING = 1e-6
_TILE = 256


def prepare(raw: Network, recipe: Recipe) -> Network:
    """A symmetric network that can be hashed. `raw` is left as it is."""
    if raw.nodes < MIN_NODES:
        raise InputError(
            f"The network has {counted(raw.nodes, 'node')}; a hash needs at least {MIN_NODES}. If "
            f"an edge list omits isolated nodes, state the count with `nodes`."
        )
    matrix, notes = symmetrized(raw.matrix, recipe.symmetrize)
    network = replace(raw, matrix=matrix, notes=[*raw.notes, *notes])
    weights = weights_of(matrix)
    lowest = weights.min(initial=0)
    if lowest == 0 and not (weights[:1].any() or weights.any()):
        raise InputError("The network has no edges. Check that this is the right file or slice.")

    if lowest < 0:
        weights = _treat_negatives(network, weights, recipe)
    if recipe.transform:
        weights = _transformed(weights, recipe)
    if recipe.threshold is not None:
        weights = np.where(weights > recipe.threshold, weights, 0)
    if recipe.top is not None:
        weights = _heaviest(network, weights, recipe.top)
    if recipe.binarize:
        weights = (weights != 0).astype(np.float64)

    if weights is not weights_of(matrix):
        if not weights.any():
            raise InputError(
                "The network has no edges left after the recipe. Lower the threshold, or check "
                "how negative weights are treated."
            )
        network.matrix = weights
        if not isinstance(matrix, np.ndarray):
            parts = weights, matrix.indices.copy(), matrix.indptr.copy()
            network.matrix = sparse.csr_array(parts, shape=matrix.shape)
            drop_zeros(network.matrix)
    return network


def _treat_negatives(network: Network, weights: Floats, recipe: Recipe) -> Floats:
    negative = counted(int(np.count_nonzero(weights < 0)) // 2, "negative weight")
    if recipe.negatives == "keep":
        network.note(
            "signed-weights",
            f"{negative} kept. They can cancel the density, which makes the statistics unstable.",
        )
        return weights
    if recipe.negatives == "abs":
        network.note("negative-weights", f"{negative} made positive.")
        return np.abs(weights)
    network.note("negative-weights", f"{negative} set to zero.")
    return np.maximum(weights, 0)


def _transformed(weights: Floats, recipe: Recipe) -> Floats:
    with np.errstate(all="ignore"):
        result: Floats = (np.arctanh if recipe.transform == "fisher-z" else np.log1p)(weights)
    if not np.isfinite(result).all():
        domain = "strictly between −1 and 1" if recipe.transform == "fisher-z" else "above −1"
        raise InputError(
            f"The {recipe.transform} transform needs weights {domain}, and some are not. If they "
            "are transformed already, leave the transform out."
        )
    return result


def _heaviest(network: Network, weights: Floats, share: float) -> Floats:
    wanted = max(1, round(share * network.nodes * (network.nodes - 1) / 2))
    present = weights[weights != 0]
    if len(present) > 2 * wanted:  # each edge is stored twice
        weights = np.where(weights >= np.partition(present, -2 * wanted)[-2 * wanted], weights, 0)
    kept = int(np.count_nonzero(weights)) // 2
    network.note(
        "data-driven-cutoff",
        f"top asked for {counted(wanted, 'edge')} and kept {kept:,}. A cut-off chosen from the "
        "data is outside the theory of the two-sample test.",
    )
    return weights


def symmetrized(matrix: Matrix, rule: Symmetrize) -> tuple[Matrix, list[Note]]:
    """The symmetric matrix, which is the argument itself if that already is one."""
    if isinstance(matrix, np.ndarray):
        if _is_symmetric(matrix):
            return matrix, []
        mirror = np.ascontiguousarray(matrix.T)
    else:
        mirror = matrix.T.tocsr()
        parts = ("indptr", "indices", "data")
        if all(np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in parts):
            return matrix, []

    if not ((matrix != 0) * (mirror != 0)).sum():
        # A triangular matrix or a plain edge list: the other direction is unsaid, not zero.
        note = Note(code="mirrored", message="Each pair is given in one direction; mirrored.")
        return matrix + mirror, [note]

    halves = matrix / 2, mirror / 2
    gaps = np.abs(weights_of(halves[0] - halves[1]))
    notes = []
    if pairs := int((gaps > _ROUNDING * np.abs(weights_of(halves[0])).max()).sum()) // 2:
        message = f"The two directions differ for {counted(pairs, 'pair')}; symmetrised by {rule}."
        notes.append(Note(code="asymmetric", message=message, values={"pairs": int(pairs)}))
    result = halves[0] + halves[1] if rule == "mean" else _larger_magnitude(matrix, mirror)
    drop_zeros(result)
    return result, notes


def _is_symmetric(matrix: Matrix) -> bool:
    # By tiles: reading a large matrix down its columns misses the cache at every step.
    return all(
        (matrix[i : i + _TILE, j : j + _TILE] == matrix[j : j + _TILE, i : i + _TILE].T).all()
        for i in range(0, len(matrix), _TILE)
        for j in range(i, len(matrix), _TILE)
    )


def _larger_magnitude(matrix: Matrix, mirror: Matrix) -> Matrix:
    """Takes the larger weight. Of w and −w the positive one wins, so node order cannot matter."""
    if isinstance(matrix, np.ndarray):
        high, low = np.maximum(matrix, mirror), np.minimum(matrix, mirror)
        return np.where(high >= -low, high, low)
    high = matrix.maximum(mirror)
    if matrix.data.min() >= 0:
        return high
    low = matrix.minimum(mirror)
    low_wins = (high + low) < 0
    return sparse.csr_array(high - high * low_wins + low * low_wins)


def average(scans: Sequence[Network]) -> Network:
    """The mean of prepared scans, with nodes matched by label where there are labels."""
    if not scans:
        raise InputError("There are no scans to pool. Give at least one network.")
    if len(subjects := {scan.subject for scan in scans} - {""}) > 1:
        raise InputError(
            f"The file holds the networks of {len(subjects)} subjects, which must not be averaged. "
            "Leave pool out."
        )
    nodes = scans[0].nodes
    for number, scan in enumerate(scans, 1):
        if scan.nodes != nodes:
            raise InputError(
                f"Scan {number} has {scan.nodes} nodes and the first has {nodes}. Pool only scans "
                f"of the same nodes; if edge lists omit isolated nodes, state `nodes`."
            )
    labelled = (scan.labels for scan in scans if scan.labels is not None)
    labels = list(dict.fromkeys(str(label) for given in labelled for label in given))
    if len(labels) > nodes:
        raise InputError("The scans' node labels differ. Pool only scans of the same nodes.")

    matrices, unmeasured = [], set()
    for scan in scans:
        order = _order(scan, labels) if labels else range(nodes)
        matrices.append(scan.matrix[order][:, order] if labels else scan.matrix)
        # Its mean would be lowered by the scans that lack it.
        unmeasured |= {order.index(node) for node in scan.unmeasured}
    if any(isinstance(matrix, np.ndarray) for matrix in matrices):
        matrices = [as_dense(matrix) for matrix in matrices]
    mean = sum((matrix / len(scans) for matrix in matrices[1:]), matrices[0] / len(scans))
    notes = {note.message: note for scan in scans for note in scan.notes}
    return Network(
        mean,
        labels or None,
        list(notes.values()),
        scans[0].format,
        subject=scans[0].subject,
        unmeasured=tuple(sorted(unmeasured)),
    )


def _order(scan: Network, labels: list[str]) -> list[int]:
    given = _numbering(scan.nodes, labels) if scan.labels is None else map(str, scan.labels)
    positions: dict[str, int] = {}
    for position, label in enumerate(given):
        if positions.setdefault(label, position) != position:
            raise InputError(f"The node label {label!r} repeats. Give each node its own, to pool.")
    # Nodes added by `nodes` are isolated and unlabelled, so any can stand for an absent label.
    spare = iter(range(len(positions), scan.nodes))
    order = [positions[label] if label in positions else next(spare) for label in labels]
    order += spare
    return order


def _numbering(nodes: int, labels: list[str]) -> list[str]:
    """Labels for an unlabelled scan, if the other scans' labels are plainly positions."""
    for first in (0, 1):
        numbers = [str(first + position) for position in range(nodes)]
        if set(numbers) == set(labels):
            return numbers
    raise InputError(
        "Some scans have node labels and some do not, so their nodes cannot be matched. Label "
        "every scan or none."
    )
