"""The numbers by which subjects are compared: log density, each motif, and each block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nethash.arrays import Floats, Ints
from nethash.hashing.model import NetworkHash
from nethash.inference.columns import DENSITY, HashColumns, Term
from nethash.inference.profiles import ProfileTable

LOG_DENSITY = "log_density"
_MOST_BLOCKS = 528  # as many as one profile can have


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

    def names(self, positions: Ints, motifs: Sequence[str] | None = None) -> FeatureNames:
        """Those that any of these hashes may have."""
        holders = self.profiles.holders(positions)
        commonest = sorted(holders, key=lambda name: (-holders[name], name))[:_MOST_BLOCKS]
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
