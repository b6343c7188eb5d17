"""The terms on which a site answers members and peers, their guarantee, and what is spent."""

from datetime import datetime

from pydantic import Field

from nethash.messages.filters import Name
from nethash.support.choices import PeerLevel
from nethash.support.models import InputModel, Model, Tabular

PEER = "peer:"
"""Goes before a peer's name among the askers. No site has a colon."""
MOST_VALUES = 50
_QUESTIONS_WITH_ENTRIES = 100


class Noise(InputModel):
    """How a site at `counts` blurs its counts, and how many it gives."""

    scale: float = Field(default=5, ge=0.01, le=10_000)
    """σ: a count is off by about this much."""
    questions: int = Field(default=25, ge=0, le=1_000_000)
    """How many each other site may ask, until the site renews its allowance."""


class Terms(InputModel):
    """What one asker gets. A member's are `counts`, with the site's `Noise`."""

    give: PeerLevel = "counts"
    """What the peers learn of our entries. `cases` and `records` show who is stored."""
    questions: int | None = Field(default=None, ge=0, le=1_000_000)
    """How many each peer may ask until it is renewed. By default 25, or 100 with entries."""
    scale: float = Field(default=Noise().scale, ge=0.01, le=10_000)
    """A count is off by about this much, except at `records`."""

    @property
    def allowance(self) -> int:
        usual = Noise().questions if self.give == "counts" else _QUESTIONS_WITH_ENTRIES
        return usual if self.questions is None else self.questions

    def left_after(self, spent: int) -> int:
        return max(self.allowance - spent, 0)


class Guarantee(Model):
    """The most that some answers can reveal about any one entry."""

    statement: str = Field(description="In words.")
    rho: float = Field(description="Zero-concentrated differential privacy. It adds up.")
    epsilon: float = Field(description="The same as (ε, δ) differential privacy.")
    delta: float
    best_guess: float = Field(
        description="About how often, from even odds, a guess at whether a scan is stored is right."
    )
    void_for: list[str] = Field(
        default_factory=list, description="Whom the figures do not bind: `members`, or `peer:NAME`."
    )


class Allowance(Model):
    """What one asker has spent."""

    asker: str = Field(description="A site, or `peer:NAME`.")
    spent: int = Field(description="Questions since the last renewal.")
    questions_left: int
    spent_in_all: int = Field(description="Questions ever.")
    rho: float = Field(description="Ever: a renewal takes nothing back.")
    epsilon: float
    renewed: datetime | None


class Allowances(Tabular, Model):
    """A site's noise, and what it has given away under it."""

    site: str
    noise: Noise | None
    guarantee: Guarantee | None = Field(description="For one whole allowance, at the weakest.")
    askers: list[Allowance]
    in_all: Guarantee = Field(description="For all that was spent, were every asker to pool it.")


class Renewal(InputModel):
    asker: Name | None = None
    """Only this site's allowance; by default, every site's. Peers have a route of their own."""
