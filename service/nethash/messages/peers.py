"""Peers as a service's own users meet them: cards, terms, cases, and their parts of an answer."""

import hashlib
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nethash.hashing.entry import Line
from nethash.messages.administration import Count
from nethash.messages.entries import NoisyTally
from nethash.messages.filters import Filter, Name
from nethash.messages.noise import Guarantee, Terms
from nethash.messages.questions import Paged
from nethash.support.choices import PeerLevel, PeerState
from nethash.support.models import InputModel, Model, Note, Tabular, left_out_if_none

ALL_PEERS = "all"
MOST_PEERS = 200
_Pem = Annotated[str, Field(pattern=r"^[ -~\r\n]+$", max_length=10_000)]


class Card(InputModel):
    """What other hospitals need to ask a service, and to know its questions. It is public."""

    format: Literal["nethash-card/1"]
    name: Name
    address: str = Field(pattern=r"^[!-~]+$", max_length=300)
    """Where peers reach the service's peer port."""
    contact: Line
    """Whom to write to about a case."""
    signing_key: _Pem
    certificate: _Pem | None = None
    """Left out if a public authority vouches for the address."""

    @field_validator("name")
    @classmethod
    def _is_no_keyword(cls, name: str) -> str:
        if name == ALL_PEERS:
            raise ValueError(f"{ALL_PEERS} stands for every peer; choose another name")
        return name

    @field_validator("address")
    @classmethod
    def _is_https(cls, address: str) -> str:
        parts = urlsplit(address)
        is_plain = not set(address) & set("@?#") and parts.hostname and parts.port != 0
        if parts.scheme != "https" or not is_plain:
            raise ValueError("give an address like https://hashes.example.org:8444")
        return address.rstrip("/")

    @property
    def fingerprint(self) -> str:
        """It covers the whole card, and is short enough to read out over the telephone."""
        parts = self.name, self.address, self.contact, self.signing_key, self.certificate or ""
        digest = hashlib.sha256("\0".join(parts).encode()).hexdigest()
        return "-".join(digest[at : at + 4] for at in range(0, 32, 4))


class PeerTerms(Terms):
    show: list[Line] = Field(default=[], max_length=50)
    """Metadata fields that a case shows, and that the peers may filter or tally by."""
    reference: Filter | None = None
    """Fit our own profiles on the entries that pass this filter, by default the controls."""
    covariates: list[Line] | None = Field(default=None, max_length=10)
    """Metadata fields that our own fit allows for. By default they are age and sex."""


class NewPeers(PeerTerms):
    """For a known peer, what is left out stays as it is, but `give` alone shows no field."""

    cards: list[Card] = Field(min_length=1, max_length=MOST_PEERS)
    site: Name | None = None
    """Whose entries they reach, and whose keys may ask them. By default, your own site."""
    replace: list[Name] = Field(default=[], max_length=MOST_PEERS)
    """Peers whose changed card is to be accepted."""


class Peer(Model):
    """Another hospital's service, and what it may learn of one of our sites."""

    name: str
    collection: str
    site: str
    address: str
    contact: str
    fingerprint: str
    give: PeerLevel
    show: list[str]
    reference: dict[str, Any] | None
    covariates: list[str] | None
    questions: int
    questions_left: int = Field(description="What it may still ask of us.")
    guarantee: Guarantee | None = Field(description="At `counts`, for one whole allowance.")


class Peers(Tabular, Model):
    """Peers, in order of collection and name."""

    peers: list[Peer]
    warnings: list[Note] = Field(default_factory=list)


class PeerCheck(Model):
    """What came of trying one peer."""

    peer: str
    collection: str
    problem: str | None = Field(description="A stable name for what is wrong; null if nothing is.")
    message: str
    contact: str
    questions_left: int | None = Field(default=None, description="What we may still ask there.")


class PeerChecks(Tabular, Model):
    """Each peer's check, and warnings about certificates."""

    checks: list[PeerCheck]
    warnings: list[Note]


class Case(Model):
    """One of our entries, as it was given to a peer."""

    reference: str
    time: datetime
    peer: str
    contact: str
    collection: str
    site: str
    id: int
    name: str | None = Field(description="Null if the entry is deleted, or not yours to see.")
    deleted: bool = Field(description="Whether the entry has been deleted since.")


class Cases(Tabular, Model):
    """Cases, newest first."""

    cases: list[Case]
    next_cursor: str | None


class AskingPeers(Paged):
    peers: (
        Annotated[list[Name], Field(max_length=MOST_PEERS)] | Annotated[str, Field(max_length=5000)]
    ) | None = None
    """Also ask these peers, or `all`. Each sees the network's motifs, and counts one question."""

    @model_validator(mode="after")
    def _is_one_page(self) -> Self:
        if self.peers and self.cursor:
            raise ValueError("peers answer in one page; leave cursor out, and raise limit")
        return self

    @property
    def peer_names(self) -> list[str]:
        given = [self.peers] if isinstance(self.peers, str) else self.peers or []
        return [name.strip() for text in given for name in text.split(",")]


class RankedResult(Model):
    """One of our own entries, a peer's record, or a peer's case."""

    rank: int | None = Field(default=None, description="From 1; null if it is not in the ranking.")
    complete: bool | None = Field(
        default=None, description="Whether the ranking is known to have no gap down to here."
    )
    peer: str | None = Field(default=None, description="Null for this service's own.")
    id: int | None = Field(default=None, description="Of this service's own.")
    name: str | None = None
    reference: str | None = Field(default=None, description="Of a case. Quote it to the peer.")
    similarity: float
    metadata: dict[str, Any]
    pvalue: float | None = Field(
        default=None,
        description="The two-sample test's. Null for a case, or if the peer has another.",
    )
    qvalue: float | None = Field(default=None, description="In a screen, over all its parts.")
    warnings: list[str] = Field(default_factory=list, description="Codes, about that p-value.")


class PeerShare(Model):
    """How one peer took part in an answer."""

    peer: str
    state: PeerState
    cause: str | None = Field(default=None, description="Unless it answered: why, and what to do.")
    gives: PeerLevel | None = None
    contact: str
    tested: Count | None = None
    as_similar: Count | None = Field(
        default=None, description="At `counts`: those at least as similar as our own last."
    )
    matched: Count | None = None
    different: Count | None = None
    make_up: list[NoisyTally] | None = Field(default=None, description="Of its matches, with `by`.")
    results: list[RankedResult] = Field(default_factory=list)
    listed_apart: bool = Field(
        default=False, description="It lacks too many features for its results to be ranked."
    )
    cost: int = 0
    questions_left: int | None = None
    first_asked: datetime | None = Field(
        default=None, description="Of a repeat, which finds nothing that was stored since."
    )

    @property
    def found(self) -> Count | None:
        return self.as_similar or self.matched or self.different


PeerShares = Annotated[list[PeerShare] | None, left_out_if_none("With `peers`: each one's part.")]
_RANKING = "With `peers`: own and peers' results together, most similar first."
Ranking = Annotated[list[RankedResult] | None, left_out_if_none(_RANKING)]
