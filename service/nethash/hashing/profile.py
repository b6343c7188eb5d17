"""A network's profile: its mean weight within and between systems, over its density."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from nethash.networks.network import Network
from nethash.networks.systems.atlas import FEWEST_SYSTEMS, MOST_SYSTEMS, Atlas, SystemName
from nethash.support.models import InputModel, validated

FEWEST_PAIRS = 6  # a smaller block would be nearly one edge


class Profile(InputModel):
    """The mean weight within and between systems, divided by the density."""

    systems: tuple[SystemName, ...] = Field(min_length=FEWEST_SYSTEMS, max_length=MOST_SYSTEMS)
    """Sorted by code point."""
    sizes: tuple[Annotated[int, Field(ge=0, le=2**53)], ...]
    """The nodes in each."""
    blocks: tuple[Annotated[float, Field(strict=True, ge=-1e100, le=1e100)] | None, ...]
    """The upper triangle, row by row; null for a block of under 6 pairs."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        count = len(self.systems)
        if any(first >= second for first, second in itertools.pairwise(self.systems)):
            raise ValueError("systems must be sorted, each once. Send the hash unedited")
        if (len(self.sizes), len(self.blocks)) != (count, count * (count + 1) // 2):
            raise ValueError("sizes and blocks do not fit the systems. Send the hash unedited")
        if min(self.sizes) < 4 and any(
            pairs < FEWEST_PAIRS and block is not None
            for pairs, block in zip(block_pairs(self.sizes), self.blocks, strict=True)
        ):
            raise ValueError(f"a block of under {FEWEST_PAIRS} pairs must be null. Hash again")
        return self

    def within_systems(self) -> float | None:
        """The mean weight within systems over the density: about 1 if they are shuffled."""
        place, pairs, total = 0, 0, 0.0
        for row, size in enumerate(self.sizes):
            if (block := self.blocks[place]) is not None:
                pairs += size * (size - 1) // 2
                total += size * (size - 1) // 2 * block
            place += len(self.sizes) - row
        return total / pairs if pairs else None


def block_names(systems: Sequence[str]) -> list[str]:
    return [f"{a}:{b}" for a, b in itertools.combinations_with_replacement(systems, 2)]


def block_pairs(sizes: Sequence[int]) -> list[int]:
    """How many pairs of distinct nodes each block holds."""
    places = itertools.combinations_with_replacement(enumerate(sizes), 2)
    return [m * (m - 1) // 2 if row == column else m * n for (row, m), (column, n) in places]


def profile_of(
    network: Network, density: float, atlas: Atlas, systems: Sequence[str] | None = None
) -> Profile:
    """The profile of the measured nodes, whose own density the blocks are divided by."""
    matrix, systems = network.matrix, systems or atlas.systems
    code_of = {system: code for code, system in enumerate(systems)}
    codes = np.array([code_of[system] if system else -1 for system in atlas.regions])
    if unmeasured := list(network.unmeasured):
        codes[unmeasured] = -1
        kept = np.full(len(codes), density**-0.5)
        kept[unmeasured] = 0
        count = len(kept) - len(unmeasured)
        ratio = float(kept @ (matrix @ kept)) / max(count * (count - 1), 1)
        density = density * ratio if ratio > 0 else density
    nodes = np.flatnonzero(codes >= 0)
    # Scaled here, so that the sums of huge weights stay finite.
    members = sparse.csr_array(
        (np.full(len(nodes), density**-0.5), (codes[nodes], nodes)),
        shape=(len(systems), len(codes)),
    )
    product = members @ (members @ matrix).T
    sums = product.toarray() if sparse.issparse(product) else product
    sums[np.diag_indices_from(sums)] /= 2  # both directions of a pair lie within its system
    sizes = np.bincount(codes[nodes], minlength=len(systems)).tolist()
    totals = sums[np.triu_indices_from(sums)].tolist()
    blocks = [
        total / pairs if pairs >= FEWEST_PAIRS else None
        for total, pairs in zip(totals, block_pairs(sizes), strict=True)
    ]
    return validated(Profile, {"systems": systems, "sizes": sizes, "blocks": blocks})
