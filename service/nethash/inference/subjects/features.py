"""The numbers by which subjects are compared: log density, each motif, and each block."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nethash.hashing.model import NetworkHash, Profile, block_names
from nethash.inference.columns import DENSITY, NODES, HashColumns, Term
from nethash.support.arrays import Floats, Ints, Mask

Array = TypeVar("Array", bound=NDArray[Any])
_NONE = -1
_SPARE = 1.25
_DROPPED_BITS = 28
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Layout:
    """The blocks of the profiles that have one list of systems, a row each. NaN is null."""

    def __init__(self, systems: Sequence[str], capacity: int) -> None:
        self.column_of = {name: column for column, name in enumerate(block_names(systems))}
        self.blocks, self.count = np.empty((capacity, len(self.column_of))), 0

    def append(self, blocks: Floats) -> Ints:
        rows = np.arange(self.count, self.count + len(blocks))
        self.blocks = _with_room(self.blocks, self.count, len(blocks))
        self.blocks[rows] = blocks
        self.count += len(blocks)
        return rows


class ProfileTable:
    """Profiles of different systems can stand side by side; a block is known by its name."""

    def __init__(self, expected: int = 0) -> None:
        self._layouts: list[_Layout] = []
        self._number_of: dict[tuple[str, ...], int] = {}
        self._places = np.empty((expected, 2), np.int32)  # each hash's layout, and its row there
        self._contrasts = np.empty(expected)
        self._count = 0

    @classmethod
    def of(cls, hashes: Iterable[NetworkHash]) -> "ProfileTable":
        profiles, table = [hash.profile for hash in hashes], cls()
        table.extend(
            [p.systems if p else None for p in profiles],
            [packed(p) if p else None for p in profiles],
            [p.within_systems() if p else None for p in profiles],
        )
        return table

    def extend(
        self,
        systems: Sequence[tuple[str, ...] | None],
        blocks: Sequence[bytes | None],
        contrasts: Sequence[float | None],
    ) -> None:
        """Adds profiles, whose `blocks` are `packed`. A hash without one has None in each list."""
        members: dict[tuple[str, ...], list[int]] = {}
        for member, names in enumerate(systems):
            if names:
                members.setdefault(names, []).append(member)
        places = np.full((len(systems), 2), _NONE, np.int32)
        for names, chosen in members.items():
            if names not in self._number_of:
                # Nearly always there is one layout, and untouched memory costs nothing.
                self._layouts.append(_Layout(names, 0 if self._layouts else len(self._places)))
                self._number_of[names] = len(self._layouts) - 1
            values = np.frombuffer(b"".join(blocks[member] or b"" for member in chosen), "<f8")
            places[chosen, 0] = number = self._number_of[names]
            places[chosen, 1] = self._layouts[number].append(values.reshape(len(chosen), -1))
        self._places = _with_room(self._places, self._count, len(places))
        self._places[self._count : self._count + len(places)] = places
        self._contrasts = _with_room(self._contrasts, self._count, len(places))
        self._contrasts[self._count : self._count + len(places)] = np.array(contrasts, float)
        self._count += len(places)

    def truncate(self, count: int) -> None:
        self._count = count

    def take(self, positions: Ints) -> "ProfileTable":
        taken = ProfileTable()
        taken._places, taken._count = self._places[positions], len(positions)
        taken._contrasts = self._contrasts[positions]
        for systems, number in self._number_of.items():
            members = taken._places[:, 0] == number
            layout = _Layout(systems, 0)
            rows = taken._places[members, 1]
            taken._places[members, 1] = layout.append(self._layouts[number].blocks[rows])
            taken._layouts.append(layout)
            taken._number_of[systems] = number
        return taken

    def has_profile(self, positions: Ints) -> Mask:
        present: Mask = self._places[positions, 0] != _NONE
        return present

    def contrasts(self, positions: Ints) -> Floats:
        """The mean weight within systems over the density; NaN for a hash that has none."""
        return self._contrasts[positions]

    def has_blocks_beyond(self, positions: Ints, names: Collection[str]) -> Mask:
        numbers, known = self._places[positions, 0], set(names)
        present = np.unique(numbers[numbers != _NONE]).tolist()
        return np.isin(numbers, [n for n in present if self._layouts[n].column_of.keys() - known])

    def fingerprints(self, positions: Ints) -> Ints:
        """A number for each hash's blocks; 0 without a profile."""
        numbers, rows = self._places[positions].T
        found = np.zeros(len(positions), np.uint64)
        for number in np.unique(numbers[numbers != _NONE]).tolist():
            members = numbers == number
            found[members] = fingerprints(self._layouts[number].blocks[rows[members]])
        return found

    def holders(self, positions: Ints) -> Counter[str]:
        """Counts, for each block, how many of these hashes have a place for it."""
        counts: Counter[str] = Counter()
        numbers, sizes = np.unique(self._places[positions, 0], return_counts=True)
        for number, size in zip(numbers.tolist(), sizes.tolist(), strict=True):
            if number != _NONE:
                counts.update(dict.fromkeys(self._layouts[number].column_of, size))
        return counts

    def fill(self, values: Floats, positions: Ints, names: Sequence[str]) -> None:
        """A row of `values` per position and a column per name; NaN where a hash lacks it."""
        numbers, rows = self._places[positions].T
        present = np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist()
        only = self._layouts[present[0]] if len(present) == 1 and numbers.min() != _NONE else None
        if only and list(only.column_of) == list(names):
            values[:] = only.blocks.take(rows, axis=0)
            return
        values[:] = np.nan
        for number in present:
            layout, members = self._layouts[number], np.flatnonzero(numbers == number)
            wanted = np.flatnonzero([name in layout.column_of for name in names])
            held = np.array([layout.column_of[names[k]] for k in wanted.tolist()], np.intp)
            values[np.ix_(members, wanted)] = layout.blocks[np.ix_(rows[members], held)]


def packed(profile: Profile) -> bytes:
    """Returns a profile's blocks as little-endian doubles, which is how databases store them."""
    return np.array(profile.blocks, "<f8").tobytes()


def fingerprints(values: Floats) -> Ints:
    """A number for each row. It ignores the last digits, in which two machines' hashes differ."""
    bits = np.nan_to_num(values + 0.0, nan=-1).view(np.uint64)
    rounded = (bits + np.uint64(1 << _DROPPED_BITS - 1)) >> np.uint64(_DROPPED_BITS)
    found = np.zeros(len(values), np.uint64)
    for column in rounded.T:
        found = (found ^ column) * _MIXER
        found ^= found >> np.uint64(32)
    return found


def _with_room(array: Array, used: int, more: int) -> Array:
    """Readers that hold the old array keep what they know of."""
    if used + more <= len(array):
        return array
    larger: Array = np.empty_like(array, shape=(int((used + more) * _SPARE), *array.shape[1:]))
    larger[:used] = array[:used]
    return larger


LOG_DENSITY = "log_density"
_PROFILE_BLOCKS = 528  # of a profile with the most systems that it can have
MOST_BLOCKS = 8 * _PROFILE_BLOCKS
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class FeatureNames:
    motifs: tuple[str, ...]
    blocks: tuple[str, ...]

    @property
    def all(self) -> list[str]:
        return [LOG_DENSITY, *self.motifs, *self.blocks]


@dataclass(frozen=True)
class Features:
    columns: HashColumns
    profiles: ProfileTable

    @classmethod
    def of(cls, hashes: Sequence[NetworkHash]) -> "Features":
        return cls(HashColumns.of(hashes), ProfileTable.of(hashes))

    def names(
        self, positions: Ints, motifs: Sequence[str] | None = None, most: int = _PROFILE_BLOCKS
    ) -> FeatureNames:
        """Names the features that any of these hashes has, with the `most` commonest blocks."""
        holders = self.profiles.holders(positions)
        commonest = sorted(holders, key=lambda name: (-holders[name], name))[:most]
        blocks = sorted(commonest, key=lambda name: name.split(":"))
        return FeatureNames(self.columns.using(motifs).motifs, tuple(blocks))

    def values(self, positions: Ints, names: FeatureNames) -> Floats:
        """A row per position and a column per name; NaN where a hash lacks the feature."""
        data, first_block = self.columns.data, 1 + len(names.motifs)
        values = np.empty((len(positions), first_block + len(names.blocks)))
        values[:, 0] = np.log(data[DENSITY].take(positions))
        for column, motif in enumerate(names.motifs, 1):
            theta, bias = (self.columns.row(motif, t) for t in (Term.THETA, Term.JACKKNIFE_BIAS))
            values[:, column] = data[theta].take(positions) - data[bias].take(positions)
        self.profiles.fill(values[:, first_block:], positions, names.blocks)
        return values

    def in_parts(self, positions: Ints, names: FeatureNames) -> Iterator[tuple[list[str], Floats]]:
        """The names and `values` of a few features at a time, which bounds the memory."""
        step = max(_CELLS_AT_ONCE // len(positions), 1)
        first = FeatureNames(names.motifs, names.blocks[:step])
        yield first.all, self.values(positions, first)
        for start in range(step, len(names.blocks), step):
            blocks = list(names.blocks[start : start + step])
            values = np.empty((len(positions), len(blocks)))
            self.profiles.fill(values, positions, blocks)
            yield blocks, values

    def fingerprints(self, positions: Ints, motifs: Sequence[str]) -> Ints:
        """A number for each hash, which only an identical hash shares."""
        terms = Term.THETA, Term.VARIANCE
        rows = [NODES, DENSITY, *(self.columns.row(m, term) for m in motifs for term in terms)]
        statistics = self.columns.data[np.ix_(np.array(rows), positions)].T
        return fingerprints(statistics) ^ self.profiles.fingerprints(positions)
