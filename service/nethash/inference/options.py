"""The options of each test, for Python, the command line and HTTP alike."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field, field_validator

from nethash.hashing.motifs import motif_names
from nethash.support.choices import Alternative, CohortMethod, Method, Order, Procedure
from nethash.support.models import InputModel

# Nearer to 0 or 1 than this, 1 − level rounds away and an interval has no ends.
_TINY = 1e-12
Level = Annotated[
    float, Field(ge=_TINY, le=1 - _TINY, description="The confidence level of the intervals.")
]
Direction = Annotated[
    Alternative, Field(description="`greater` asks only whether the difference is positive.")
]


class MotifChoice(InputModel):
    motifs: tuple[str, ...] | None = Field(default=None, min_length=1, max_length=29)
    """Test only these motifs. By default, all that both sides have."""

    @field_validator("motifs")
    @classmethod
    def _standard_names(cls, motifs: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return motifs and motif_names(motifs)


class MethodChoice(MotifChoice):
    method: Method = "edgeworth"
    """The two-sample test. `classic` and `normal` are for reproducing the paper."""


class ScoreOptions(MethodChoice):
    smoothing: float = Field(default=0, ge=0, le=100)
    """The constant C of the paper's added noise, whose variance is C (log m / m + log n / n)."""
    seed: int = Field(default=0, ge=0, lt=2**53)
    """Seeds the noise of `smoothing`."""

    def in_one_spelling(self, motifs_held: Iterable[str]) -> dict[str, Any]:
        """The options that can be given in several ways and still mean the same test."""
        return {"motifs": sorted(self.motifs or motifs_held), "seed": self.smoothing and self.seed}


class PairOptions(ScoreOptions):
    alternative: Direction = "two-sided"
    margin: float | None = Field(default=None, gt=0, le=1e6)
    """Also test equivalence, within this share of the first network's scaled moment."""


class CompareOptions(PairOptions):
    level: Level = 0.95


class QueryOptions(PairOptions):
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """An entry matches when its p-value is at least this."""
    order: Order = "pvalue"
    """List first the largest p-values, the smallest distances, or those that look most alike."""
    limit: int = Field(default=50, ge=0, le=2**31)
    """How many matches to list."""


class ScreenOptions(ScoreOptions):
    fdr: float = Field(default=0.1, gt=0, lt=1)
    """The false discovery rate to aim for."""
    procedure: Procedure = "factor"
    """`factor` allows for the network that all the tests share, and `bh` does not."""


class CohortOptions(MotifChoice):
    method: CohortMethod = "subjects"
    """`subjects` tests each person's motifs, `adjusted` all features, and `pooled` two averages."""
    test: Method = "edgeworth"
    """The two-sample test that `pooled` applies."""
    alternative: Direction = "two-sided"
    level: Level = 0.95
    drop_outliers: bool = False
    """Leave out the networks that the warning `outliers` would name."""


class MapOptions(MethodChoice):
    alpha: float = Field(default=0.05, ge=_TINY, le=1 - _TINY)
    """How clearly two subgroups must differ."""
    subgroups: int | None = Field(default=None, ge=1, le=50)
    """Cut into this many subgroups, instead of as many as the tests tell apart."""
