"""The hash format, with its profile, and the checks that keep an impossible hash out."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from nethash.hashing.motifs import DEFAULT_MOTIFS, EXACT_MOTIFS, MotifLike, motif, motif_names
from nethash.networks.options import Recipe
from nethash.networks.systems.atlas import (
    FEWEST_SYSTEMS,
    MOST_SYSTEMS,
    SystemName,
    SystemNames,
    check_systems,
)
from nethash.networks.systems.known import STANDARD, STANDARD_SYSTEMS
from nethash.support.errors import InputError
from nethash.support.models import InputModel
from nethash.support.words import listed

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


FORMAT, FORMAT_WITH_PROFILE = "nethash/1", "nethash/2"

# The bound keeps every product that a test forms finite; no real network comes near it.
Statistic = Annotated[float, Field(strict=True, ge=-1e100, le=1e100)]
Variance = Annotated[float, Field(strict=True, ge=0, le=1e100)]
Count = Annotated[int, Field(ge=1, le=2**53)]

# Lets through a hash whose numbers were written with six digits.
_SLACK = 1e-4


class ExactMotif(InputModel):
    """One motif's statistics, from a count of every copy."""

    moment: float = Field(strict=True)
    scaled_moment: Statistic
    alpha0: Statistic
    alpha11: Variance
    alpha111: Statistic
    alpha13: Statistic
    alpha41: Statistic
    alpha112: Statistic
    jackknife_bias: Statistic
    node_covariance: dict[str, Statistic]
    pair_covariance: dict[str, Statistic]


class SampledMotif(InputModel):
    """One motif's statistics, from random node tuples."""

    moment: float = Field(strict=True)
    scaled_moment: Statistic
    variance: Variance
    copies: Count
    """How many sampled tuples held a copy."""


class Sampling(InputModel):
    """How a sampled hash was drawn."""

    exponent: float = Field(gt=1, lt=3)
    tuples: Count
    seed: int = Field(ge=0, lt=2**53)


def _kind(value: Any) -> str:
    sampled = "variance" in value if isinstance(value, dict) else isinstance(value, SampledMotif)
    return "sampled" if sampled else "exact"


MotifStatistics = Annotated[
    Annotated[ExactMotif, Tag("exact")] | Annotated[SampledMotif, Tag("sampled")],
    Discriminator(_kind),
]


class NetworkHash(InputModel):
    """A network's motif statistics, and perhaps its profile. It holds nothing per node."""

    format: Literal["nethash/1", "nethash/2"]
    """`nethash/2` exactly when there is a profile."""
    nodes: int = Field(ge=10, le=2**53)
    density: float = Field(strict=True, gt=0)
    """The mean weight over all pairs of nodes."""
    observations: Count = 1
    """How many scans were averaged."""
    recipe: Recipe
    motifs: dict[str, MotifStatistics] = Field(min_length=1, max_length=29)
    sampling: Sampling | None = Field(default=None, exclude_if=lambda value: value is None)
    """Present in a sampled hash only."""
    profile: Profile | None = Field(default=None, exclude_if=lambda value: value is None)
    """Present if the network was hashed with systems."""

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, version: Any) -> Any:
        if version not in (FORMAT, FORMAT_WITH_PROFILE):
            raise ValueError(
                f"unknown format version {str(version)[:30]!r}; this release reads {FORMAT} and "
                f"{FORMAT_WITH_PROFILE}. Upgrade nethash if the hash comes from a newer one"
            )
        return version

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if fault := next(_faults(self), None):
            raise ValueError(f"impossible hash: {fault}. Send it unedited, or hash again")
        return self

    def __repr__(self) -> str:
        systems = f", systems={list(self.profile.systems)}" if self.profile else ""
        size = f"nodes={self.nodes}, density={self.density:.4g}"
        return f"NetworkHash({size}, motifs={list(self.motifs)}{systems})"

    def select(self, motifs: Iterable[MotifLike]) -> "NetworkHash":
        """The hash that would have been made with only these motifs."""
        names = motif_names(motifs)
        self.check_fits(names, self.recipe, "the request")
        data = self.model_dump()
        data["motifs"] = {name: data["motifs"][name] for name in names}
        for statistics in data["motifs"].values():
            for field in statistics.keys() & {"node_covariance", "pair_covariance"}:
                statistics[field] = {name: statistics[field][name] for name in names}
        return NetworkHash.model_validate(data)

    def fitted(self, options: "HashOptions", other: str) -> "NetworkHash":
        """This hash as one that was made with those options, if it can be."""
        self.check_fits(options.motifs, options.recipe, other)
        if self.profile:
            check_systems(self.profile.systems, options.systems)
        return self.select(options.motifs) if len(self.motifs) > len(options.motifs) else self

    def check_fits(self, motifs: Iterable[str], recipe: Recipe, other: str) -> None:
        """Refuse unless this hash has that recipe and at least those motifs."""
        if self.recipe.__dict__ != recipe.__dict__:
            raise InputError(
                f"The hash's recipe differs from that of {other}: "
                f"{self.recipe.differences(recipe)}. Hash the network with the same recipe.",
                reason="hash-does-not-fit",
            )
        if lacking := [name for name in motifs if name not in self.motifs]:
            raise InputError(
                f"The hash lacks the motif {listed(lacking)}, which {other} uses. Hash the "
                "network with the same motifs.",
                reason="hash-does-not-fit",
            )


class HashOptions(InputModel):
    """What a hash is made of."""

    motifs: tuple[str, ...] = Field(default=DEFAULT_MOTIFS, min_length=1, max_length=29)
    """Names, or edge lists such as `0-1,1-2,2-3`."""
    recipe: Recipe = Recipe()
    sample: float | None = Field(default=None, gt=1, lt=3)
    """Draw nodes^sample tuples instead of counting every copy."""
    systems: SystemNames | None = Field(default=None, exclude_if=lambda value: value is None)
    """The systems that profiles may have. An atlas that lacks one gives null blocks. The word
    `standard` stands for the eight systems of the built-in atlases."""

    @field_validator("systems", mode="before")
    @classmethod
    def _standard_systems(cls, systems: Any) -> Any:
        is_standard = isinstance(systems, str) and systems.lower() == STANDARD
        return STANDARD_SYSTEMS if is_standard else systems

    @field_validator("motifs")
    @classmethod
    def _standard_names(cls, motifs: tuple[str, ...]) -> tuple[str, ...]:
        return motif_names(motifs)

    @model_validator(mode="after")
    def _countable(self) -> Self:
        uncountable = [name for name in self.motifs if name not in EXACT_MOTIFS]
        if uncountable and self.sample is None:
            raise ValueError(
                f"the motif {listed(uncountable)} can only be sampled; set sample, for example to 2"
            )
        return self


def raw_moment(scaled_moment: float, density: float, edges: int) -> float:
    """θρ^s, held at the largest float. No test reads it, so an extreme scale does no harm."""
    moment = scaled_moment
    for _ in range(edges):
        moment *= density
    return moment if math.isfinite(moment) else math.copysign(sys.float_info.max, moment)


def _faults(hash: NetworkHash) -> Iterator[str]:
    """Only the first is to be taken, since a later check relies on the earlier ones."""
    density, profile, is_signed = hash.density, hash.profile, hash.recipe.negatives == "keep"
    if hash.recipe.binarize and density > 1 + _SLACK:
        yield "a binary network's density cannot pass 1"
    if (profile is not None) != (hash.format == FORMAT_WITH_PROFILE):
        yield f"a hash has a profile exactly when its format is {FORMAT_WITH_PROFILE}"
    if profile and sum(profile.sizes) > hash.nodes:
        yield "the profile's systems hold more nodes than the network"
    if profile and not is_signed and min(filter(None, profile.blocks), default=0) < 0:
        yield "the profile has a negative block, yet the recipe keeps no negative weights"
    for name, statistics in hash.motifs.items():
        shape, theta = motif(name), statistics.scaled_moment
        if shape.name != name:
            yield f"the motif {name} must be written {shape.name}"
        if theta < 0 and not is_signed:
            yield f"{name} has a negative moment, yet the recipe keeps no negative weights"
        expected = raw_moment(theta, density, shape.edges)
        if abs(statistics.moment - expected) > _SLACK * abs(expected) + 1e-300:
            yield f"{name}'s moment is not scaled_moment × density^{shape.edges}"
        if (type(statistics) is SampledMotif) != (hash.sampling is not None):
            yield "a hash has `sampling` exactly when its motifs are sampled"
        if type(statistics) is ExactMotif:
            yield from _exact_faults(hash, name, statistics)


def _exact_faults(hash: NetworkHash, name: str, statistics: ExactMotif) -> Iterator[str]:
    if name not in EXACT_MOTIFS:
        yield f"{name} can only be sampled"
    if statistics.alpha111**2 > hash.nodes * statistics.alpha11**3 * (1 + _SLACK) + 1e-200:
        yield f"{name}'s alpha111 is too large for its alpha11"
    motifs = hash.motifs
    for field in ("node_covariance", "pair_covariance"):
        row = statistics.__dict__[field]
        if row.keys() != motifs.keys():
            yield f"{name}'s {field} must name exactly the hash's motifs"
        if row[name] < 0:
            yield f"{name}'s own {field} is negative"
        for other, covariance in row.items():
            if other < name:  # each pair once
                theirs = motifs[other].__dict__.get(field, {})
                bound = math.sqrt(abs(row[name] * theirs.get(other, 0))) + 1e-150
                if abs(covariance - theirs.get(name, math.inf)) > _SLACK * bound:
                    yield f"the {field} of {name} and {other} is not symmetric"
                if abs(covariance) > (1 + _SLACK) * bound:
                    yield f"the {field} of {name} and {other} implies a correlation above 1"
