"""Sites, keys, sign-ins, collections, members, their noise, and the audit log."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field

from nethash.hashing.entry import Line
from nethash.hashing.model import HashOptions
from nethash.messages.fields import Declared, DeclaredField
from nethash.messages.filters import Name
from nethash.messages.noise import Guarantee, Noise
from nethash.networks.options import Recipe
from nethash.support.choices import Disclosure, Role
from nethash.support.models import InputModel, Model, Note, Tabular, left_out_if_none

CellSize = Annotated[int, Field(ge=1, le=1000)]
PLAIN_SETTINGS = "description", "accept_networks", "minimum_cell_size", "reciprocal"
_PERSON = "Who signed in. Only their own site is told."
_ACCOUNT = "That person's issuer and subject, joined by #. Unlike a name, it is theirs alone."
_NOTICE = "If it is suspended, expires in 14 days, lay unused for 90, or has cancelled invitations."


class SiteChange(InputModel):
    contact: Line
    """Whom other sites should ask about this site's entries."""


class NewSite(SiteChange):
    name: Name


class Site(Model):
    """An institution."""

    name: str
    contact: str
    created: datetime


class Sites(Tabular, Model):
    sites: list[Site]


class NewKey(InputModel):
    role: Role
    label: Line | None = None
    """What the key is for."""
    expires: AwareDatetime | None = None
    """By default, never."""


class Key(Model):
    """A key, without its secret."""

    id: int
    site: str
    role: Role
    label: str | None
    created: datetime
    expires: datetime | None
    revoked: datetime | None
    last_used: datetime | None = Field(
        default=None, description="To the minute. A use that was refused counts too."
    )
    person: str | None = Field(default=None, description=_PERSON)
    account: str | None = Field(default=None, description=_ACCOUNT)
    notice: str | None = Field(default=None, description=_NOTICE)


class IssuedKey(Key):
    """A new key, with its secret."""

    key: str = Field(description="Shown this once. The service keeps only its digest.")


class Keys(Tabular, Model):
    keys: list[Key]


class Status(Model):
    """The service's word on its health."""

    status: str


class Identity(Model):
    """Whose key this is, and the service's version and limits."""

    site: str
    role: Role
    key_id: int
    version: str
    limits: dict[str, int]
    person: str | None = Field(default=None, description="Who signed in, if anybody did.")
    showing_records: dict[str, list[str]] = Field(
        default_factory=dict,
        description="For each of its collections, the members that show their records.",
    )
    expires: datetime | None = None
    notice: str | None = Field(default=None, description=_NOTICE)


class NewCollection(HashOptions):
    name: Name
    description: Line | None = None
    """One line on what it holds."""
    accept_networks: bool = True
    """Whether raw networks may be uploaded, or only hashes."""
    minimum_cell_size: CellSize = 5
    """For sites that disclose counts, smaller counts are withheld."""
    noise: Noise | None = None
    """What new members start with, if not the default noise."""
    fields: Declared | None = None
    """What each metadata field means. Entries can then have no others."""
    reciprocal: bool = False
    """Only sites that show their own records see other sites' records."""


class CollectionChange(InputModel):
    """Motifs, recipe and systems cannot change, since the stored hashes were made with them."""

    description: Line | None = None
    accept_networks: bool | None = None
    minimum_cell_size: CellSize | None = None
    noise: Noise | None = None
    """What new members start with; null for the default noise. Present members keep theirs."""
    fields: Declared | None = None
    """Replaces the declared fields; empty for none. Stored entries stay as they are."""
    reciprocal: bool | None = None
    """Only sites that show their own records see other sites' records."""


class Membership(InputModel):
    disclosure: Disclosure | None = None
    """What other sites learn of this one's entries. A new member starts at `counts`. Giving it
    also confirms a site that a restore has suspended."""
    noise: Noise | None = None
    """For `counts`; null for exact counts. Left out, it stays. A new member has noise."""


class NewInvitation(InputModel):
    site: Name
    """It is created if it is new."""
    contact: Line | None = None
    """Whom other sites should ask about a new site. By default, the administrator."""
    expires: AwareDatetime | None = None
    """By default, in 7 days."""


class Invitation(Model):
    """A token that a site can swap for a key, once."""

    collection: str
    site: str
    expires: datetime
    token: str = Field(description="Shown this once. The service keeps only its digest.")
    notice: str | None = left_out_if_none("If it replaces an invitation that still worked.")


class LatestInvitation(Model):
    """What became of a member's latest invitation. Each one ends the one before."""

    state: Literal["open", "used", "expired", "cancelled"]
    expires: datetime
    key_id: int | None = Field(default=None, description="If open, revoking this key cancels it.")


class Joined(IssuedKey):
    """The key that an invitation was swapped for."""

    collection: str


class Count(Model):
    """A number of entries, or a range when it is withheld or has noise."""

    value: int | None
    low: int
    high: int
    estimate: int | None = left_out_if_none("With noise. `low` and `high` are two σ either side.")

    @classmethod
    def exactly(cls, value: int) -> "Count":
        return cls(value=value, low=value, high=value)

    @classmethod
    def withheld(cls) -> "Count":
        return cls(value=None, low=0, high=10**9)  # a member has no more ids

    def __str__(self) -> str:
        if self == self.withheld():
            return "withheld"
        if self.estimate is not None:
            return f"about {self.estimate} ({self.low} to {self.high})"
        return f"{self.low} to {self.high}" if self.value is None else str(self.value)


class Member(Model):
    """A site's place in a collection."""

    site: str
    contact: str
    disclosure: Disclosure
    entries: Count
    noise: Noise | None = None
    guarantee: Guarantee | None = Field(default=None, description="Where its noise is in force.")
    questions_left: int | None = Field(default=None, description="For the caller's site, there.")
    warnings: list[Note] = Field(default_factory=list, description="About its disclosure.")
    invitation: LatestInvitation | None = left_out_if_none("For an admin, in a `Collection`.")


class AtlasSummary(Model):
    """A table of systems that a collection stores."""

    name: str
    site: str = Field(description="Who stored it, and may replace it.")
    regions: int


class Collection(Tabular, Model):
    """A set of comparable hashes: how they are made, and who takes part."""

    name: str
    description: str | None
    motifs: tuple[str, ...]
    recipe: Recipe
    sample: float | None
    systems: tuple[str, ...] | None = None
    atlases: list[AtlasSummary] = Field(default_factory=list)
    accept_networks: bool
    minimum_cell_size: int
    noise: Noise | None = Field(default=None, description="What new members start with.")
    created: datetime
    entries: int = Field(description="The sum of the members' counts that are not withheld.")
    members: list[Member]
    fields: dict[str, list[Any]] = Field(
        description="Metadata fields in a sample of the visible entries, each with some values."
    )
    declared_fields: dict[str, DeclaredField] = Field(
        default_factory=dict, description="If there are any, new entries can have no others."
    )
    batch: str = Field(default="@site", description="The batch of a question that names none.")
    covariates: list[str] = Field(
        default_factory=list, description="Those that `cohorts` and `trend` take by default."
    )
    age_and_sex: list[str] = Field(
        default_factory=list, description="The fields that `norm` and `nearest` take by default."
    )
    has_profiles: bool = Field(default=False, description="Whether any visible entry has one.")
    reciprocal: bool = False
    open_sites: list[str] = Field(
        default_factory=list, description="The members whose records the caller sees."
    )
    waiting_studies: list[str] = Field(
        default_factory=list, description="The open studies that wait for the caller's site."
    )

    def hash_options(self) -> HashOptions:
        return HashOptions(
            motifs=self.motifs, recipe=self.recipe, sample=self.sample, systems=self.systems
        )


class Collections(Tabular, Model):
    collections: list[Collection]


class Misfit(Model):
    """One way in which a site's stored entries do not fit the declared fields."""

    site: str
    field: str
    reason: str
    entries: int
    ids: list[int] = Field(description="Of the first 20 entries.")
    values: list[str] = Field(description="The first 5. None are given of an undeclared field.")


class Misfits(Tabular, Model):
    """What does not fit, among the entries that the caller may see."""

    checked: int = Field(description="How many entries were checked.")
    misfits: list[Misfit] = Field(description="At most 1,000.")


class Withdrawn(Model):
    """How many entries and summaries were deleted."""

    deleted: int
    summaries: int = 0


class AuditFilter(InputModel):
    collection: Name | None = None
    """Only in this collection."""
    action: Name | None = None
    """Only this action, such as query."""
    key_id: int | None = Field(default=None, ge=1, le=2**53)
    """Only what was done with this key."""
    person: Line | None = None
    """Only what people of your own site did whose name or account has this text."""
    by_others: bool = False
    """Only what other sites asked of your site: their questions, their reads and their studies."""
    page_views: bool | None = None
    """False leaves out the looks at a collection's description or at a study."""
    since: AwareDatetime | None = None
    """Only events at this time or later."""
    until: AwareDatetime | None = None
    """Only events before this time."""


class AuditEvent(Model):
    """One act, as the audit log has it."""

    id: int = Field(description="Rises with time, and does not count the events.")
    time: datetime
    site: str | None = Field(description="Who acted; null for a command on the server's machine.")
    key_id: int | None
    request_id: str | None
    action: str
    collection: str | None
    details: dict[str, Any]
    person: str | None = Field(default=None, description=_PERSON)
    account: str | None = Field(default=None, description=_ACCOUNT)


class AuditPage(Tabular, Model):
    """Events, newest first."""

    events: list[AuditEvent]
    next_cursor: str | None


class Provider(Model):
    """Somewhere that people can sign in."""

    name: str
    title: str


class Providers(Model):
    providers: list[Provider]
    url: str | None = Field(description="The dashboard that a sign-in returns to.")


class SignInStart(InputModel):
    provider: Name
    port: int | None = Field(default=None, ge=1024, le=65535)
    """Send the browser on to this port of 127.0.0.1, and not to the dashboard."""
    fresh: bool = False
    """Have the provider ask who it is, even if it remembers."""


class StartedSignIn(Model):
    """A sign-in that waits for its person."""

    address: str = Field(description="To be opened in a browser.")
    secret: str = Field(description="Keep it to yourself, to finish with.")


class SignInFinish(InputModel):
    secret: str = Field(pattern=r"^[A-Za-z0-9_-]{43}$")
    reply: str
    """The address that the browser ended at, or its part after the question mark."""
