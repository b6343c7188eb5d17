"""From any source to its hashes: read, prepare, hash."""

import itertools
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from nethash.hashing.exact import density_of
from nethash.hashing.hasher import counted_motifs, profile_of, sampled_motifs
from nethash.hashing.model import FORMAT, FORMAT_WITH_PROFILE, HashOptions, NetworkHash
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike, motif_names
from nethash.networks.network import Network, Refused, average, dense_if_small, prepare
from nethash.networks.options import ReadOptions, Recipe, SizeLimits
from nethash.networks.reading import note_oddities, read_network, read_networks
from nethash.networks.systems import matching
from nethash.networks.systems.atlas import Atlas, check_systems
from nethash.networks.systems.known import built_in, other_order, respelled
from nethash.networks.systems.reading import SystemsLike, read_atlas
from nethash.support.choices import Algorithm
from nethash.support.errors import InputError, errors_at
from nethash.support.models import Note, bad_fields, validated

_CLEARLY_BETTER = 1.02
_CHANCE_CONTRAST = 0.1  # how far above 1 a single scan without any systems can lie
_DEFAULT_OPTIONS = HashOptions()


class OrderFit(NamedTuple):
    """A scan's mean weight within systems over its density, in each order."""

    other_order: str
    as_given: float
    in_other_order: float


def wrong_order(fits: Sequence[OrderFit]) -> str | None:
    """Says so if, over all these scans, the other order fits better.

    The wrong order still gives a plausible contrast, so the two are compared on the same scans.
    """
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


def _unless_misordered(hashed: Hashed) -> Hashed:
    """A refused scan keeps its fit, which counts when all the scans are judged together."""
    if hashed.order_fit and (fault := wrong_order([hashed.order_fit])):
        return replace(hashed, hash=None, notes=[], error=InputError(fault))
    return hashed


def _hash_or_raise(hashed: Hashed) -> NetworkHash:
    if hashed.error:
        raise hashed.error
    assert hashed.hash
    return hashed.hash


class Prepared(NamedTuple):
    network: Network
    atlas: Atlas | None
    labels: Sequence[Any] | None
    """The nodes' labels as they were read."""

    @property
    def is_by_position(self) -> bool:
        """Whether no label like LH_Vis_1 vouches for the order of its regions."""
        return self.labels is None or "_" not in str(self.labels[0])


@dataclass(frozen=True)
class Job:
    """Everything that decides a source's hashes, in a form that can travel to a worker."""

    options: HashOptions
    read: ReadOptions | None = None
    seed: int = 0
    limits: SizeLimits | None = None
    atlas: Atlas | None = None
    recognition: matching.Recognition | None = None
    """Without an `atlas`, what to do with one that a network's labels or file name show."""
    algorithm: Algorithm = "auto"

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
                try:
                    yield _unless_misordered(self.hashed(self.prepared(found, source)))
                except InputError as error:
                    yield Hashed(part=found.part, error=error)
        except InputError as error:
            if not share.start:
                yield Hashed(error=error)

    def pooled(self, sources: Iterable[Any]) -> Hashed:
        scans: list[Prepared] = []
        for source in sources:
            for found in read_networks(source, self.read, self.limits):
                with errors_at(f"Scan {found.part or len(scans) + 1}"):
                    scans.append(self.prepared(found, source))
        network = average([scan.network for scan in scans])
        if any(scan.atlas != scans[0].atlas for scan in scans):
            raise InputError("The scans do not show one atlas. Name theirs with `systems`.")
        return _unless_misordered(self.hashed(scans[0]._replace(network=network), len(scans)))

    def prepared(self, found: Network | Refused, source: Any) -> Prepared:
        if isinstance(found, Refused):
            raise found.error
        atlas = self.atlas
        if not atlas and self.recognition:
            file_name = f"{getattr(source, 'name', '')}/{found.part}"
            atlas = matching.recognised(found, file_name, self.options.systems, self.recognition)
        network = dense_if_small(matching.in_atlas_order(found, atlas) if atlas else found)
        note_oddities(network)
        if atlas:
            matching.note_regions(network, atlas)
        return Prepared(prepare(network, self.options.recipe), atlas, found.labels)

    def hashed(self, prepared: Prepared, observations: int = 1) -> Hashed:
        network, atlas = prepared.network, prepared.atlas
        hash = self.hash_of(network, atlas, observations)
        hashed = Hashed(part=network.part, hash=hash, notes=network.notes, subject=network.subject)
        hashed.metadata = network.metadata
        if atlas and hash.profile and prepared.is_by_position and (name := other_order(atlas)):
            other = profile_of(network, hash.density, built_in(name))
            contrasts = (profile.within_systems() or 0 for profile in (hash.profile, other))
            hashed.order_fit = OrderFit(name, *contrasts)
            if message := wrong_order([hashed.order_fit]):
                network.note("other-order", message)
        return hashed

    @np.errstate(all="ignore")  # overflow ends as a non-finite statistic, which is refused
    def hash_of(self, network: Network, atlas: Atlas | None, observations: int = 1) -> NetworkHash:
        """Hashes a prepared network. With an `atlas`, the nodes must be in its order."""
        matrix, options = network.matrix, self.options
        nodes, density = matrix.shape[0], density_of(matrix)
        if density is None:
            raise InputError(
                "The weights sum to zero or less, so the network has no density to scale by. Set "
                "negatives to zero or abs."
            )
        if options.sample is None:
            motifs = counted_motifs(matrix, density, options.motifs, self.algorithm, self.limits)
            sampling = None
        else:
            tuples = round(nodes**options.sample)
            motifs = sampled_motifs(matrix, density, options.motifs, tuples, self.seed, self.limits)
            sampling = {"exponent": options.sample, "tuples": tuples, "seed": self.seed}
        fields = {
            "format": FORMAT_WITH_PROFILE if atlas else FORMAT,
            "nodes": nodes,
            "density": density,
            "observations": observations,
            "recipe": options.recipe,
            "motifs": motifs,
            "sampling": sampling,
            "profile": atlas and profile_of(network, density, atlas, options.systems),
        }
        try:
            return NetworkHash.model_validate(fields)
        except ValidationError as error:
            raise InputError(
                "The weights cancel or span too many orders of magnitude for reliable statistics. "
                "Use the log1p transform, or do not keep negative weights. "
                f"({bad_fields(error.errors())})"
            ) from None


def job_for(
    motifs: Iterable[MotifLike],
    recipe: Recipe | None,
    systems: SystemsLike | None = None,
    sample: float | None = None,
    **others: Any,
) -> Job:
    """The job that a public function's arguments describe."""
    options = _DEFAULT_OPTIONS
    if motifs is not DEFAULT_MOTIFS or recipe is not None or sample is not None:
        given = {"motifs": motif_names(motifs), "recipe": recipe or Recipe(), "sample": sample}
        options = validated(HashOptions, given)
    return Job(options, atlas=None if systems is None else read_atlas(systems), **others)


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

    The network has 10 nodes or more. It is a file's path or bytes (see docs/formats.md), an array,
    a sparse matrix, a NetworkX or igraph graph, or a frame that holds a matrix or an edge list.
    `read` overrides what the reader guesses. Only hashes of one `recipe` can be compared.

    `motifs` are names or edge lists. All but "triangle", "vshape", "threestar" and "fourcycle" need
    `sample`, which is between 1 and 3: nodes^sample tuples are then drawn with `seed`. `algorithm`
    forces the dense or the sparse way to count exactly, and both give the same hash.

    `systems` is a built-in atlas such as ``"aal116"``, or a table as `read_atlas` takes it. The
    hash then has a profile, which `nearest`, `norm` and adjusted cohorts need to say much. Regions
    are matched by label where the network has labels, and otherwise by position.

    For many files use `hash_networks`, and for repeated scans of one subject `hash_scans`.

    Examples
    --------
    >>> hash = nethash.hash_network("scans/sub-01.csv", recipe=nethash.Recipe(threshold=0.2))
    >>> hash.nodes, list(hash.motifs)
    (100, ['triangle', 'vshape'])
    """
    job = job_for(motifs, recipe, systems, sample, seed=seed, algorithm=algorithm)
    raw = read_network(network, read)
    ordered = matching.in_atlas_order(raw, job.atlas) if job.atlas else raw
    prepared = Prepared(prepare(dense_if_small(ordered), job.options.recipe), job.atlas, raw.labels)
    return _hash_or_raise(_unless_misordered(job.hashed(prepared)))


def hash_scans(
    scans: Any,
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    **options: Any,
) -> NetworkHash:
    """Average one subject's repeated scans, and hash the result.

    The scans are a list of networks or one stack, all of the same nodes, which are matched by label
    where there are labels. Each scan is prepared first. The options are those of `hash_network`.

    >>> nethash.hash_scans(["scans/sub-01.csv", "scans/sub-02.csv"]).observations
    2
    """
    sources = scans if isinstance(scans, list | tuple | Iterator) else [scans]
    return _hash_or_raise(job_for(motifs, recipe, **options).pooled(sources))
