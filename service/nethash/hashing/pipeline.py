"""From any source to its hashes: read, prepare, hash."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from nethash.choices import Algorithm
from nethash.errors import InputError
from nethash.hashing.hasher import hash_prepared
from nethash.hashing.model import HashOptions, NetworkHash
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike, motif_names
from nethash.models import Note, validated
from nethash.networks.network import Network, Refused
from nethash.networks.options import ReadOptions, SizeLimits
from nethash.networks.prepare import prepare
from nethash.networks.reading import note_oddities, read_network, read_networks
from nethash.networks.recipe import Recipe
from nethash.networks.scans import average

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


@dataclass(frozen=True)
class Job:
    """Everything that decides a source's hashes, in a form that can travel to a worker."""

    options: HashOptions
    read: ReadOptions | None = None
    seed: int = 0
    limits: SizeLimits | None = None

    def each(self, source: Any) -> Iterator[Hashed]:
        """One result per network. A fault ends up in a result; it is not raised."""
        try:
            for found in read_networks(source, self.read, self.limits):
                yield self._one(found)
        except InputError as error:
            yield Hashed(error=error)

    def pooled(self, sources: Iterable[Any]) -> Hashed:
        scans = []
        for source in sources:
            for found in read_networks(source, self.read, self.limits):
                try:
                    scans.append(self._prepared(found))
                except InputError as error:
                    raise type(error)(f"Scan {found.part or len(scans) + 1}: {error}") from None
        return self._hashed(average(scans), len(scans))

    def _one(self, found: Network | Refused) -> Hashed:
        try:
            return self._hashed(self._prepared(found), 1)
        except InputError as error:
            return Hashed(part=found.part, error=error)

    def _prepared(self, found: Network | Refused) -> Network:
        if isinstance(found, Refused):
            raise found.error
        note_oddities(found)
        return prepare(found, self.options.recipe)

    def _hashed(self, network: Network, observations: int) -> Hashed:
        hash = hash_prepared(
            network.matrix,
            self.options,
            seed=self.seed,
            observations=observations,
            limits=self.limits,
        )
        return Hashed(part=network.part, hash=hash, notes=network.notes)


def hash_options(
    motifs: Iterable[MotifLike], recipe: Recipe | None, sample: float | None
) -> HashOptions:
    if motifs is DEFAULT_MOTIFS and recipe is None and sample is None:
        return _DEFAULT_OPTIONS
    given = {"motifs": motif_names(motifs), "recipe": recipe or Recipe(), "sample": sample}
    return validated(HashOptions, given)


def hash_network(
    network: Any,
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
    algorithm: Algorithm = "auto",
) -> NetworkHash:
    """Hash a path, a NumPy array, a SciPy sparse matrix, a graph or a pandas frame.

    `sample` draws nodes^sample tuples, from `seed`, instead of counting every copy. `read`
    overrides the reader's guesses, and `algorithm` the choice of the dense or the sparse path.
    """
    options = hash_options(motifs, recipe, sample)
    prepared = prepare(read_network(network, read), options.recipe)
    return hash_prepared(prepared.matrix, options, seed=seed, algorithm=algorithm)


def hash_scans(
    scans: Any,
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
) -> NetworkHash:
    """Pool repeated scans of the same nodes into one hash: a list of networks, or a stack."""
    sources = scans if isinstance(scans, list | tuple | Iterator) else [scans]
    pooled = Job(hash_options(motifs, recipe, sample), read, seed).pooled(sources)
    assert pooled.hash
    return pooled.hash
