"""Two directions of a pair become one weight."""

import numpy as np
from scipy import sparse

from nethash.arrays import Matrix
from nethash.choices import Symmetrize
from nethash.models import Note, counted
from nethash.networks.network import drop_zeros, weights_of

# Single precision, and text with seven digits, leave differences of this relative size.
_ROUNDING = 1e-6
_TILE = 256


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
        notes.append(Note(code="asymmetric", message=message))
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
    """Of w and −w the positive one wins, so that node order cannot matter."""
    if isinstance(matrix, np.ndarray):
        high, low = np.maximum(matrix, mirror), np.minimum(matrix, mirror)
        return np.where(high >= -low, high, low)
    high = matrix.maximum(mirror)
    if matrix.data.min() >= 0:
        return high
    low = matrix.minimum(mirror)
    low_wins = (high + low) < 0
    return sparse.csr_array(high - high * low_wins + low * low_wins)
