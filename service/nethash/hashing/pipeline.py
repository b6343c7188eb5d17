"""From any source to its hashes: read, prepare, hash.

The wrong order still gives a plausible contrast, so the two must be compared on the same scans.
"""

import itertools
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nethash.hashing.hasher import hash_prepared
from nethash.hashing.model import HashOptions, NetworkHash
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike, motif_names
from nethash.hashing.profile import profile_of
from nethash.networks.network import Network, Refused
from nethash.networks.options import ReadOptions, Recipe, SizeLimits
from nethash.networks.prepare import average, prepare
from nethash.networks.reading import note_oddities, read_network, read_networks
from nethash.networks.systems.atlas import Atlas, check_systems
from nethash.networks.systems.known import built_in, other_order, respelled
from nethash.networks.systems.matching import (
    Recognition,
    in_atlas_order,
    note_doubtful_systems,
    note_empty_regions,
    recognised,
)
from nethash.networks.systems.reading import SystemsLike, read_atlas
from nethash.support.arrays import Matrix
from nethash.support.choices import Algorithm
from nethash.support.errors import InputError
from nethash.support.models import Note, validated

_CLEARLY_BETTER = 1.02
_CHANCE_CONTRAST = 0.1  # how far above 1 a single scan without any systems can lie


class OrderFit(NamedTuple):
    """A scan's mean weight within systems over its density, in each order."""

    other_order: str
    as_given: float
    in_other_order: float


def order_fit(
    matrix: Matrix, hash: NetworkHash, atlas: Atlas, unmeasured: Sequence[int]
) -> OrderFit | None:
    if not (hash.profile and (name := other_order(atlas))):
        return None
    other = built_in(name)
    profile = profile_of(matrix, hash.density, other.regions, other.systems, unmeasured)
    return OrderFit(name, hash.profile.within_systems() or 0, profile.within_systems() or 0)


def wrong_order(fits: Sequence[OrderFit]) -> str | None:
    """Says so if, over all these scans, the other order fits better."""
    for name in sorted({fit.other_order for fit in fits}):
        alike = [fit for fit in fits if fit.other_order == name]
        given = statistics.fmean(fit.as_given for fit in alike)
        other = statistics.fmean(fit.in_other_order for fit in alike)
        if other > max(given * _CLEARLY_BETTER, 1 + _CHANCE_CONTRAST / len(alike) ** 0.5):
            return (
                f"The regions seem to be in the order of {name}: the mean weight within systems is "
                f"{other:.2f} times the density in that order, and {given:.2f} in this one. Use "
                f"`systems={name}`. If you are sure of the order, give your own table of "
                "systems."
            )
    return None


_DEFAULT_OPTIONS = HashOptions()


@dataclass
class Hashed:
    """What became of one network: a `hash` and `notes`, or an `error`."""

    source: str = ""
    part: str = ""
    """Which network of the source this is; empty when it holds only one."""
    hash: NetworkHash | None = None
    notes: list[Note] = field(default_factory=list)
    error: InputError | None = None
    subject: str = ""
    """Whose network it is, if the file says so."""
    order_fit: OrderFit | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    """What the file says of the network, such as its class in a data set."""


class Prepared(NamedTuple):
    network: Network
    atlas: Atlas | None
    is_by_position: bool
    """Whether no label like LH_Vis_1 vouches for the order of its regions."""


@dataclass(frozen=True)
class Job:
    """Everything that decides a source's hashes, in a form that can travel to a worker."""

    options: HashOptions
    read: ReadOptions | None = None
    seed: int = 0
    limits: SizeLimits | None = None
    atlas: Atlas | None = None
    recognition: Recognition | None = None
    """Without an `atlas`, what to do with one that a network's labels or file name show."""

    def __post_init__(self) -> None:
        if self.atlas:
            atlas = respelled(self.atlas, self.options.systems)
            check_systems(atlas.systems, self.options.systems)
            object.__setattr__(self, "atlas", atlas)

    @property
    def may_compare_orders(self) -> bool:
        return bool(other_order(self.atlas)) if self.atlas else self.recognition == "use"

    def each(self, source: Any, share: slice = slice(None)) -> Iterator[Hashed]:
        """Yields a result for each network in the share. A fault is put in a result, not raised."""
        try:
            networks = read_networks(source, self.read, self.limits)
            for found in itertools.islice(networks, share.start, None, share.step):
                yield self._one(found, source)
        except InputError as error:
            if not share.start:
                yield Hashed(error=error)

    def pooled(self, sources: Iterable[Any]) -> Hashed:
        scans = []
        for source in sources:
            for found in read_networks(source, self.read, self.limits):
                try:
                    scans.append(self.prepared(found, source))
                except InputError as error:
                    raise error.at(f"Scan {found.part or len(scans) + 1}") from None
        network = average([scan.network for scan in scans])
        if any(scan.atlas != scans[0].atlas for scan in scans):
            raise InputError("The scans do not show one atlas. Name theirs with `systems`.")
        return self.hashed(scans[0]._replace(network=network), len(scans))

    def _one(self, found: Network | Refused, source: Any) -> Hashed:
        try:
            return self.hashed(self.prepared(found, source))
        except InputError as error:
            return Hashed(part=found.part, error=error)

    def prepared(self, found: Network | Refused, source: Any) -> Prepared:
        if isinstance(found, Refused):
            raise found.error
        atlas = self.atlas
        if not atlas and self.recognition:
            file_name = f"{getattr(source, 'name', '')}/{found.part}"
            atlas = recognised(found, file_name, self.options.systems, self.recognition)
        network = in_atlas_order(found, atlas) if atlas else found
        note_oddities(network)
        if atlas:
            note_empty_regions(network, atlas)
            note_doubtful_systems(network, atlas)
        network = prepare(network, self.options.recipe)
        has_names = bool(atlas) and found.labels is not None and "_" in str(found.labels[0])
        return Prepared(network, atlas, is_by_position=not has_names)

    def hashed(self, prepared: Prepared, observations: int = 1) -> Hashed:
        network, atlas = prepared.network, prepared.atlas
        hash = hash_prepared(
            network.matrix,
            self.options,
            seed=self.seed,
            observations=observations,
            limits=self.limits,
            atlas=atlas,
            unmeasured=network.unmeasured,
        )
        hashed = Hashed(part=network.part, hash=hash, notes=network.notes, subject=network.subject)
        hashed.metadata = network.metadata
        if atlas and prepared.is_by_position:
            hashed.order_fit = order_fit(network.matrix, hash, atlas, network.unmeasured)
        if hashed.order_fit and (message := wrong_order([hashed.order_fit])):
            network.note("other-order", message)
        return hashed


def hash_options(
    motifs: Iterable[MotifLike], recipe: Recipe | None, sample: float | None
) -> HashOptions:
    if motifs is DEFAULT_MOTIFS and recipe is None and sample is None:
        return _DEFAULT_OPTIONS
    given = {"motifs": motif_names(motifs), "recipe": recipe or Recipe(), "sample": sample}
    return validated(HashOptions, given)


def atlas_of(systems: SystemsLike | None) -> Atlas | None:
    return None if systems is None else read_atlas(systems)


def hash_network(
    network: Any,
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    systems: SystemsLike | None = None,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
    algorithm: Algorithm = "auto",
) -> NetworkHash:
    """Reduce one network to its hash: a few motif statistics, with nothing per node.

    For many files use `hash_networks`, which also says how each was read, and for repeated scans of
    one subject `hash_scans`.

    Parameters
    ----------
    network : path, bytes, array, sparse matrix, graph or data frame
        Of 10 nodes or more. A file's format is told from its content; see docs/formats.md. A graph
        is NetworkX's or igraph's, and a frame holds a matrix or an edge list.
    motifs : iterable
        Names, such as "triangle", "vshape", "threestar" and "fourcycle", or edge lists.
    recipe : Recipe, optional
        How raw weights are prepared. Only hashes of one recipe can be compared.
    systems : name, path, mapping, sequence or Atlas, optional
        A built-in atlas such as ``"aal116"``, or a table as `read_atlas` takes it. The hash then
        has a profile, which `nearest`, `norm` and adjusted cohorts need to say much. Regions are
        matched by label where the network has labels, and otherwise by position.
    sample : float, optional
        Draw nodes^sample tuples, with sample between 1 and 3, instead of counting every copy.
        Other motifs than those four need this.
    seed : int
        Seeds that draw.
    read : ReadOptions, optional
        Overrides what the reader guesses.
    algorithm : {"auto", "dense", "sparse"}
        Forces a path. Both give the same hash.

    Examples
    --------
    >>> hash = nethash.hash_network("scans/sub-01.csv", recipe=nethash.Recipe(threshold=0.2))
    >>> hash.nodes, list(hash.motifs)
    (100, ['triangle', 'vshape'])
    """
    options = hash_options(motifs, recipe, sample)
    raw, atlas = read_network(network, read), atlas_of(systems)
    prepared = prepare(in_atlas_order(raw, atlas) if atlas else raw, options.recipe)
    return hash_prepared(
        prepared.matrix,
        options,
        seed=seed,
        algorithm=algorithm,
        atlas=atlas,
        unmeasured=prepared.unmeasured,
    )


def hash_scans(
    scans: Any,
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    systems: SystemsLike | None = None,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
) -> NetworkHash:
    """Average one subject's repeated scans, and hash the result.

    Each scan is prepared by the recipe first. Nodes are matched by label where there are labels.

    Parameters
    ----------
    scans : list of networks, or one stack
        All of the same nodes.
    motifs, recipe, systems, sample, seed, read
        As in `hash_network`.

    Returns
    -------
    NetworkHash
        Its `observations` is the number of scans.

    Examples
    --------
    >>> nethash.hash_scans(["scans/sub-01.csv", "scans/sub-02.csv"]).observations
    2
    """
    sources = scans if isinstance(scans, list | tuple | Iterator) else [scans]
    job = Job(hash_options(motifs, recipe, sample), read, seed, atlas=atlas_of(systems))
    pooled = job.pooled(sources)
    assert pooled.hash
    return pooled.hash
