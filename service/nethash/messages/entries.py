"""Storing and reading entries."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from nethash.hashing.entry import Entry, Line, Metadata
from nethash.hashing.model import NetworkHash
from nethash.messages.administration import Count
from nethash.messages.questions import EntryId, SizeBounds
from nethash.support.choices import Disclosure, EntryOrder
from nethash.support.errors import InputError
from nethash.support.models import InputModel, Model, Note, Tabular

Outcome = Literal["created", "unchanged", "replaced"]


class Batch(InputModel):
    entries: list[Entry] = Field(min_length=1, fail_fast=True)
    replace: bool = False
    """Overwrite an entry that has the same name and different content. If the new one has no
    metadata, the stored ones stay."""
    keep_metadata: bool = False
    """With `replace`, the stored fields that an entry does not give stay in any case."""


class Receipt(Model):
    id: int
    name: str
    status: Outcome


class BatchReceipt(Model):
    """What became of each entry that was sent."""

    created: int
    unchanged: int
    replaced: int
    entries: list[Receipt]


class PushSummary(Model):
    created: int = 0
    unchanged: int = 0
    replaced: int = 0
    failed: int = 0
    removed: int | None = Field(default=None, exclude_if=lambda count: count is None)


class EntryChange(InputModel):
    name: Line | None = None
    metadata: Metadata | None = None
    """Fields to set; null removes one, and the others stay."""


class Deletion(InputModel):
    """Which of your site's entries to delete. Each id, each name and the person must exist."""

    ids: list[EntryId] = Field(default=[], fail_fast=True)
    names: list[Line] = Field(default=[], fail_fast=True)
    """Exact names. A number here is never an id."""
    person: Line | None = None
    """A person's label, for all of their scans."""
    person_field: Line | None = None
    """The metadata field that holds that label. By default, people are found as in a question."""
    dry_run: bool = False
    """Only say what would be deleted."""


class DeletedEntry(Model):
    id: int
    name: str


class Deleted(Model):
    """The entries that were deleted, or that a dry run would delete."""

    entries: list[DeletedEntry]
    summary: str


class Record(Model):
    id: int
    name: str
    site: str
    metadata: dict[str, Any]


class StoredEntry(Tabular, Record):
    """An entry as a service holds it."""

    hash: NetworkHash
    created: datetime
    updated: datetime


class NoisyTally(Model):
    """How many of a closed site's or a peer's finds have one value of the field `by`."""

    value: Any
    others: bool = Field(description="Whether this stands for all the values that are not listed.")
    count: Count


class SiteShare(Model):
    """How one site took part in an answer."""

    site: str
    contact: str
    disclosure: Disclosure = Field(description="The level that this answer used.")
    tested: Count | None = Field(
        description="Null if the site was left out. With noise, all that it has."
    )
    found: Count | None = Field(
        default=None, description="How many match a query, or differ in a screen."
    )
    summary: str | None = Field(
        default=None, description="At a site with noise: its answer in words."
    )
    make_up: list[NoisyTally] | None = Field(
        default=None, description="At a site with noise, with `by`."
    )
    cost: int | None = Field(
        default=None,
        description="At a site with noise: what this took, or would take.",
    )
    questions_left: int | None = Field(default=None, description="At a site with noise.")

    @property
    def gives_count(self) -> bool:
        """Whether this is a closed site that gave a count, and has more than a few entries."""
        return self.disclosure == "counts" and bool(
            self.found and self.tested and (self.tested.value or self.summary)
        )


OpenSites = Annotated[
    list[str],
    Field(description="All whose records the asker may see, so that each can keep its colour."),
]


class EntryPage(Tabular, Model):
    """Some entries, by default in order of id, and the cursor for the rest."""

    entries: list[StoredEntry]
    total: int = Field(description="How many entries all pages hold together.")
    next_cursor: str | None
    sites: list[SiteShare]
    warnings: list[Note] = Field(default=[], description="Why a filter may have found nothing.")


class EntryBounds(SizeBounds):
    since: datetime | None = None
    """Only the entries stored or changed at this time or later. Without a zone, it is in UTC."""

    @field_validator("since")
    @classmethod
    def _in_a_zone(cls, time: datetime | None) -> datetime | None:
        return time.replace(tzinfo=UTC) if time and not time.tzinfo else time


class Listing(EntryBounds):
    search: Line | None = None
    """Text to look for in names and metadata, whatever the case."""
    entry: str | None = Field(default=None, min_length=1, max_length=400)
    """Only the entry with this name, SITE/NAME or id:N. It is an error unless just one fits."""
    name: Line | None = None
    """Only the entries with exactly this name, of which each site has one at most."""
    sort: EntryOrder = "id"
    """What to list by. With a minus sign, the largest come first."""
    cursor: str | None = Field(
        default=None, pattern=r"^([0-9]{1,18}|[A-Za-z][A-Za-z0-9_-]*)$", max_length=2000
    )
    """The `next_cursor` of the page before."""
    limit: int | None = Field(default=None, ge=1, le=2**31)
    """The page size; 100 by default. Without it, a CSV has every row."""


class EntryGroup(Model):
    values: dict[str, Any] = Field(description="One for each of `by`. Null is an absent field.")
    count: int


class EntryCounts(Tabular, Model):
    """How many visible entries have each combination of values, in the order of those values."""

    by: list[str]
    total: int
    groups: list[EntryGroup]
    sites: list[SiteShare]
    warnings: list[Note]


class Points(Tabular, Model):
    """Entries as parallel lists, for plotting."""

    total: int = Field(description="Past the limit, the lists hold an even sample of these.")
    by: str = Field(default="@site", description="The field that gives the labels.")
    ids: list[int]
    names: list[str] | None = Field(default=None, description="Null past 5,000 points.")
    labels: list[Any]
    densities: list[float] = Field(default=[])
    scaled_moments: dict[str, list[float]]
    sites: list[SiteShare]
    open_sites: OpenSites = Field(default=[])
    warnings: list[Note] = Field(default=[])


class RefusedPart(Model):
    part: str
    detail: str


class NotedEntry(StoredEntry):
    status: Outcome
    notes: list[Note]


class Upload(NotedEntry):
    """The file's first network. A stack or an archive lists the rest."""

    others: list[NotedEntry]
    refused: list[RefusedPart]


class NotedHash(Model):
    part: str
    hash: NetworkHash
    notes: list[Note]
    metadata: dict[str, Any] = Field(
        default_factory=dict, description="What the file says of it, such as its class."
    )


class FileHashes(Model):
    """A file's hashes, and the parts of it that were refused."""

    hashes: list[NotedHash]
    refused: list[RefusedPart]


@dataclass(repr=False)
class Gathering(Tabular):
    """A study's entries, over which it iterates, and what happened on the way, by file."""

    entries: list[Entry] = field(default_factory=list)
    notes: dict[str, list[Note]] = field(default_factory=dict)
    failures: dict[str, InputError] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)
    """About the study as a whole."""

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)
