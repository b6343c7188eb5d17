"""What the fits on subjects share: their rows, curves, and least squares within batches."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nethash.support.arrays import Floats, Ints, Mask

NO_BATCH = -1
CLIP = 6
_MAD_TO_SD = 1.4826
ROUNDING = 1e-9  # a relative spread below this is what rounding leaves of none
BLAS_FROM_ROWS = 4096
FEWEST_IN_BATCH = 5
LEAST_SHRINKAGE = 0.3
_FEWEST_VALUES, _FEWEST_PEOPLE = 10, 20  # for a curve
_PEOPLE_FOR_FOUR_KNOTS = 100
_THREE_KNOTS, _FOUR_KNOTS = (0.1, 0.5, 0.9), (0.05, 0.35, 0.65, 0.95)
MOST_COLUMNS_PER_CURVE = len(_FOUR_KNOTS) - 1


@dataclass(frozen=True)
class Rows:
    """One row per subject."""

    values: Floats
    """A column per feature; NaN where the subject lacks it."""
    batches: Ints
    covariates: Floats

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Mask) -> "Rows":
        return Rows(self.values[rows], self.batches[rows], self.covariates[rows])

    def with_features(self, features: Ints | Mask) -> "Rows":
        return Rows(self.values[:, features], self.batches, self.covariates)

    def joined(self, other: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.values, other.values]),
            np.concatenate([self.batches, other.batches]),
            np.concatenate([self.covariates, other.covariates]),
        )


def by_holders(values: Floats) -> Iterator[tuple[Mask, Ints]]:
    """Groups the columns by which rows have a value. Gives those rows, and then the columns."""
    held = ~np.isnan(values)
    groups: dict[bytes, list[int]] = {}
    for column, holders in enumerate(held.T):
        groups.setdefault(holders.tobytes(), []).append(column)
    return ((held[:, columns[0]], np.array(columns)) for columns in groups.values())


def first_equal(numbers: Ints) -> Ints:
    """For each number, the place of the first that equals it."""
    _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
    return firsts[groups]


def numbered(labels: Ints | Floats) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def numbered_pairs(first: Ints, second: Ints) -> Ints:
    return np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)[1]


def group_means(values: Floats, groups: Ints, count: int) -> Floats:
    """A row per group, numbered from 0; zeros for an empty one."""
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, groups, values)
    return sums / np.maximum(np.bincount(groups, minlength=count), 1)[:, None]


def group_medians(values: Floats, groups: Ints, count: int) -> Floats:
    """A row per group, numbered from 0. Groups from `count` on are passed over."""
    order = np.argsort(groups, kind="stable")
    bounds = np.searchsorted(groups[order], np.arange(count + 1))
    medians = [np.median(values[order[a:b]], axis=0) for a, b in itertools.pairwise(bounds)]
    return np.reshape(medians, (count, values.shape[1]))


class LargeBatches:
    """Each batch that is large enough to have its effect removed has a slot. The last slot, the
    centre of all, is for the rest."""

    def __init__(self, batches: Ints) -> None:
        labels, sizes = np.unique(batches, return_counts=True)
        self.labels = labels[(sizes >= FEWEST_IN_BATCH) & (labels != NO_BATCH)]
        self.slots = self.slots_of(batches)

    def slots_of(self, batches: Ints) -> Ints:
        places = np.searchsorted(self.labels, batches)
        is_large = np.append(self.labels, NO_BATCH)[places] == batches
        return np.where(is_large, places, len(self.labels))

    def medians(self, values: Floats) -> Floats:
        """A row for each slot."""
        own = group_medians(values, self.slots, len(self.labels))
        return np.vstack([own, np.median(values, axis=0)])


def robust_spread(differences: Floats, values: Floats) -> Floats:
    """Each feature's spread, from its differences from a median; 0 if it does not vary."""
    sizes, rounding = np.abs(differences), ROUNDING * np.median(np.abs(values), axis=0) + 1e-13
    median, mean = np.median(sizes, axis=0), sizes.mean(axis=0)
    return _MAD_TO_SD * np.where(median > rounding, median, np.where(mean > rounding, mean, 0))


def wins(a: Floats, b: Floats) -> float:
    """In how many pairs the one from `a` is higher. A tie counts half."""
    ordered = np.sort(b)
    below, up_to = np.searchsorted(ordered, a, "left"), np.searchsorted(ordered, a, "right")
    return float((below + up_to).sum() / 2)


def rank_score(a: Floats, b: Floats) -> float:
    """Mann and Whitney's statistic as a normal score. It is positive if `a` tends to be higher."""
    m, n = len(a), len(b)
    return float((wins(a, b) - m * n / 2) / np.sqrt(m * n * (m + n + 1) / 12))


def shrunk_covariance(z: Floats, shrinkage: float | None = None) -> Floats:
    """By default, it lies the nearer to the identity the fewer rows there are for each feature."""
    rows, features = z.shape
    shrinkage = shrinkage or max(LEAST_SHRINKAGE, features / (features + rows))
    covariance: Floats = (1 - shrinkage) * z.T @ z / rows + shrinkage * np.eye(features)
    return covariance


def basis_of(centred: Floats, raw: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of some centred columns, and the map from those columns to it.

    `raw` holds them before centring. A column that centring or the others explain adds nothing.
    """
    lengths = np.linalg.norm(raw - raw.mean(axis=0), axis=0)
    varies = lengths > ROUNDING * np.linalg.norm(raw, axis=0)
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=varies)
    basis, singular, directions = np.linalg.svd(centred * scale, full_matrices=False)
    kept = singular > 10 * ROUNDING
    return basis[:, kept], scale[:, None] * directions[kept].T / singular[kept]


def product(rows: Floats, matrix: Floats) -> Floats:
    """Multiplies matrices. With few rows, a row's last digit does not depend on the others."""
    result: Floats = (
        rows @ matrix if len(rows) > BLAS_FROM_ROWS else np.einsum("rk,kc->rc", rows, matrix)
    )
    return result


class Curves:
    """Numeric covariates as natural cubic splines, since age and motion do not act as lines."""

    def __init__(self, covariates: Floats, nonlinear: Mask, people: int) -> None:
        self._knots: dict[int, Floats] = {}
        quantiles = _FOUR_KNOTS if people >= _PEOPLE_FOR_FOUR_KNOTS else _THREE_KNOTS
        if people < _FEWEST_PEOPLE:
            return
        for column in np.flatnonzero(nonlinear).tolist():
            values = covariates[:, column]
            knots = np.unique(np.quantile(values, quantiles))
            if len(knots) >= len(_THREE_KNOTS) and len(np.unique(values)) >= _FEWEST_VALUES:
                self._knots[column] = knots

    def columns(self, covariates: Floats) -> Floats:
        """The covariates as they are, and then the columns that bend them."""
        bends = [_bends(covariates[:, column], knots) for column, knots in self._knots.items()]
        return np.hstack([covariates, *bends]) if bends else covariates


def _bends(values: Floats, knots: Floats) -> Floats:
    """Cubic between the outer knots, and straight beyond them."""
    start, width = knots[0], knots[-1] - knots[0]
    places, inner = (values[:, None] - start) / width, (knots[:-1] - start) / width
    cubics = np.maximum(np.minimum(places, 1) - inner, 0) ** 3 / (1 - inner)
    # A tangent, since cubes that cancel far out would lose every digit.
    cubics += 3 * (1 - inner) * np.maximum(places - 1, 0)
    bends: Floats = cubics[:, :-1] - cubics[:, -1:]
    return bends
