"""The options that several questions share, and the requests that concern no collection."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from nethash.hashing.entry import Line, Metadata
from nethash.hashing.model import NetworkHash
from nethash.inference.options import CompareOptions
from nethash.messages.filters import SITE, Filter, Name
from nethash.support.choices import CovariateType
from nethash.support.models import InputModel

TEST_VERSION = 2
"""Raise it when the default test or the screen changes. Releases up to 0.4.0 had the first.

It keeps the stored answers and the peers of one version apart from those of another.
"""

EntryId = Annotated[int, Field(ge=1, le=2**53)]
_EntryName = Annotated[str, Field(min_length=1, max_length=400)]
IdOrName = Annotated[
    Annotated[EntryId, Tag("id")] | Annotated[_EntryName, Tag("name")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "id"),
]
# The last entry's id, its value in the ranking, and a checksum of the ids up to it.
_RANKED_CURSOR = r"^[0-9]{1,18}-[0-9a-f]{16}-[0-9a-f]{8}$"
FilterLike = Mapping[str, Any]


class EntryReference(InputModel):
    collection: Name
    entry: IdOrName


def _side_kind(value: Any) -> str:
    named = isinstance(value, dict) and value.keys() & {"collection", "entry"}
    return "reference" if named or isinstance(value, EntryReference) else "hash"


Side = Annotated[
    Annotated[NetworkHash, Tag("hash")] | Annotated[EntryReference, Tag("reference")],
    Discriminator(_side_kind),
]


class CompareRequest(CompareOptions):
    """Two hashes or stored entries to test against each other."""

    a: Side
    b: Side


class AboutNetwork(InputModel):
    """The network that a question is about."""

    hash: NetworkHash | None = None
    """The network's hash, made with the same motifs and recipe as the entries."""
    entry: IdOrName | None = None
    """A stored entry, in place of `hash`: its id, its name, or SITE/NAME where two sites use that
    name. It is left out of the answer."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.hash is None) == (self.entry is None):
            raise ValueError("give either hash or entry")
        return self


class Selection(InputModel):
    filter: Filter | None = None
    """Only the entries whose metadata pass this: per field, a value, a list of values or bounds."""
    sites: list[Name] | None = Field(default=None, min_length=1, max_length=1000)
    """Only the entries that these sites stored."""

    @property
    def field_filter(self) -> dict[str, Any]:
        """The part of `filter` that is about metadata."""
        return {name: wanted for name, wanted in (self.filter or {}).items() if name != SITE}


class SizeBounds(InputModel):
    min_nodes: int | None = Field(default=None, ge=0, le=2**53)
    """Only the networks with at least this many nodes."""
    max_nodes: int | None = Field(default=None, ge=0, le=2**53)
    """Only the networks with at most this many nodes."""
    min_density: float | None = None
    """Only the networks with at least this density, which is the mean weight of a pair."""
    max_density: float | None = None
    """Only the networks with at most this density."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        for size, least, most in (
            ("nodes", self.min_nodes, self.max_nodes),
            ("density", self.min_density, self.max_density),
        ):
            if least is not None and most is not None and least > most:
                raise ValueError(f"min_{size} is above max_{size}, so no network fits; swap them")
        return self


SIZE_BOUNDS = tuple(SizeBounds.model_fields)


def size_bounds_of(request: InputModel) -> dict[str, Any]:
    """Those that a request gives, by name."""
    options = vars(request)
    return {name: options[name] for name in SIZE_BOUNDS if options.get(name) is not None}


class SizedSelection(SizeBounds, Selection):
    """The entries that a search is among."""


class Paged(InputModel):
    cursor: str | None = Field(default=None, pattern=_RANKED_CURSOR)
    """The `next_cursor` of the page before. Keep the other options as they were."""


class Tallying(SizedSelection):
    by: Line | None = None
    """A metadata field, or `@site`, to tally among the entries found."""
    ask: list[Name] | None = Field(default=None, max_length=1000)
    """Sites with noise to spend allowance at: 1 question each, or 2 with a field as `by`."""


class FitOptions(InputModel):
    batch: Line | None = None
    """The metadata field by which scanner and pipeline effects are shared. By default it is
    `@site`, or a field named like site or scanner if one site stores everything."""
    covariates: list[Line] | None = Field(default=None, max_length=10)
    """Metadata fields to allow for. Numbers act as curves, and text as categories. By default,
    `cohorts`, `trend` and studies take age, sex, head motion and the `nuisance` fields, and `norm`
    and `nearest` take age and sex. An empty list means none."""
    covariate_types: dict[Line, CovariateType] | None = Field(default=None, max_length=10)
    """How to take a covariate: as a `number`, a `category` or a `date`. By default its declared
    type decides, or else its name and values. The answer's `methods` say how each was taken."""
    linear: bool = False
    """Let numeric covariates act as straight lines."""
    person: Line | None = None
    """The metadata field that says whose scan an entry is, or `@entry` if each is another person's.
    By default it is `person`, else `participant_id`, else the `sub-` label in the name."""

    @model_validator(mode="after")
    def _types_are_of_covariates(self) -> Self:
        if others := sorted(set(self.covariate_types or ()) - set(self.covariates or ())):
            raise ValueError(f"{others[0]} has a covariate type and is no covariate; add it as one")
        return self


class SimulateRequest(InputModel):
    graphon: Line
    nodes: int = Field(ge=2, le=2**31)
    density: float = Field(default=0.25, ge=1e-9, le=1)
    weighted: bool = False
    seed: int = Field(default=0, ge=0, lt=2**53)


class AboutSubject(AboutNetwork, Selection, FitOptions):
    """The options of a question that sets one person's scan beside a reference."""

    metadata: Metadata | None = None
    """The batch, covariates and person of a subject that is given as a `hash`."""
    reference: Filter | None = None
    """The entries that pass this filter define what is usual. By default they are the controls, if
    those are declared or have a usual name. An empty filter means all."""

    @model_validator(mode="after")
    def _stored_entries_have_their_own(self) -> Self:
        if self.entry and self.metadata:
            raise ValueError("a stored entry brings its own metadata; leave metadata out")
        return self
