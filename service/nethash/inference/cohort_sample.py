"""The networks of two cohorts, with what is to be allowed for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nethash.arrays import Floats, Ints, Mask
from nethash.errors import InputError
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import unshared_motifs
from nethash.inference.columns import NODES, HashColumns, aligned
from nethash.inference.features import FeatureNames, Features
from nethash.inference.options import MotifChoice
from nethash.inference.regression import NO_BATCH, Rows
from nethash.models import Note

Strata = tuple[Sequence[Hashable], Sequence[Hashable]]


@dataclass(frozen=True)
class Sample:
    """The arrays have a row for each of `positions`."""

    features: Features
    positions: Ints
    in_first: Mask
    batches: Ints
    """Strata, for the `subjects` method."""
    covariates: Floats
    name_of: Callable[[int], str]
    """What a warning calls the network at a position."""
    batch_name: str = ""
    name_of_batch: Callable[[int], str] = str
    cohort_names: tuple[str, str] | None = None
    covariate_names: Sequence[str] = ()
    """One per column."""
    left_out: int = 0
    notes: Sequence[Note] = ()

    @classmethod
    def of(
        cls, a: list[NetworkHash], b: list[NetworkHash], strata: Strata | None, options: MotifChoice
    ) -> "Sample":
        sides, notes = (HashColumns.of(a), HashColumns.of(b)), []
        if a and b:
            notes = unshared_motifs(*aligned(*sides, options.motifs), options)
        if strata is not None and [len(labels) for labels in strata] != [len(a), len(b)]:
            raise InputError(
                "Give strata as two lists, with one label for each hash of each cohort."
            )
        count = len(a) + len(b)
        return cls(
            Features.of(a + b),
            np.arange(count),
            np.arange(count) < len(a),
            _codes([*strata[0], *strata[1]]) if strata else np.zeros(count, np.intp),
            np.empty((count, 0)),
            lambda k: f"a[{k}]" if k < len(a) else f"b[{k - len(a)}]",
            batch_name="the strata" if strata else "",
            notes=notes,
        )

    @property
    def is_stratified(self) -> bool:
        return bool(self.batch_name)

    @property
    def sizes(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.in_first)), int(np.count_nonzero(~self.in_first))

    @property
    def nodes(self) -> Floats:
        nodes: Floats = self.features.columns.data[NODES, self.positions]
        return nodes

    def keep(self, kept: Mask) -> "Sample":
        return replace(
            self,
            positions=self.positions[kept],
            in_first=self.in_first[kept],
            batches=self.batches[kept],
            covariates=self.covariates[kept],
            left_out=self.left_out + int(np.count_nonzero(~kept)),
        )

    def sides(self, motifs: Sequence[str] | None) -> tuple[HashColumns, HashColumns]:
        columns = self.features.columns.using(motifs)
        return columns.take(self.positions[self.in_first]), columns.take(
            self.positions[~self.in_first]
        )

    def rows(self, names: FeatureNames) -> Rows:
        return Rows(self.features.values(self.positions, names), self.batches, self.covariates)

    def names_of(self, chosen: Mask) -> list[str]:
        return [self.name_of(position) for position in self.positions[chosen].tolist()]


def _codes(labels: Sequence[Hashable]) -> Ints:
    """None and NaN are no stratum."""
    codes: dict[Hashable, int] = {}
    return np.array(
        [NO_BATCH if x is None or x != x else codes.setdefault(x, len(codes)) for x in labels],
        np.intp,
    )
