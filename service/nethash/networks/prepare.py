"""Applies a recipe, and averages repeated scans of the same nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from nethash.networks.network import Network, as_dense, drop_zeros, weights_of
from nethash.networks.options import Recipe
from nethash.support.arrays import Floats, Matrix
from nethash.support.choices import Symmetrize
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted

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
        network.matrix = _with_weights(matrix, weights)
    return network


def _with_weights(matrix: Matrix, weights: Floats) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return weights
    result = sparse.csr_array(
        (weights, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape
    )
    drop_zeros(result)
    return result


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
