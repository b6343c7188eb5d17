"""The options of each kind of question. Python, the command line and HTTP all use these."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from nethash.choices import Alternative, CohortMethod, Combine, Method, Order, Procedure, Tails
from nethash.hashing.motifs import motif_names
from nethash.models import InputModel

# Nearer to 0 or 1 than this, 1 − level rounds away and an interval has no ends.
_TINY = 1e-12


class MotifChoice(InputModel):
    motifs: tuple[str, ...] | None = Field(default=None, min_length=1, max_length=29)
    """Test only these motifs. By default, all that both sides have."""

    @field_validator("motifs")
    @classmethod
    def _standard_names(cls, motifs: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return motifs and motif_names(motifs)


class ScoreOptions(MotifChoice):
    method: Method = "edgeworth"
    smoothing: float = Field(default=0, ge=0, le=100)
    """The constant C of the paper's added noise, whose variance is C (log m / m + log n / n)."""
    seed: int = Field(default=0, ge=0, lt=2**53)
    """Seeds that noise."""


class PairOptions(ScoreOptions):
    alternative: Alternative = "two-sided"
    """`greater` asks whether the first network's scaled moment is the larger."""
    combine: Combine = "bonferroni"
    """How the motifs give one p-value."""
    margin: float | None = Field(default=None, gt=0, le=1e6)
    """Also test equivalence, within this share of the first network's scaled moment."""

    @model_validator(mode="after")
    def _joint_is_two_sided(self) -> Self:
        if self.combine == "joint" and self.alternative != "two-sided":
            raise ValueError("the joint test has no direction; leave out alternative or combine")
        return self


class CompareOptions(PairOptions):
    level: float = Field(default=0.95, ge=_TINY, le=1 - _TINY)
    """The confidence level of the intervals."""


class QueryOptions(PairOptions):
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """An entry matches when its p-value is at least this."""
    order: Order = "pvalue"
    """List the largest p-values first, or the smallest distances."""
    limit: int = Field(default=50, ge=0, le=2**31)
    """How many matches to list."""


class ScreenOptions(ScoreOptions):
    fdr: float = Field(default=0.1, gt=0, lt=1)
    """The false discovery rate to aim for."""
    procedure: Procedure = "factor"
    tails: Tails = "auto"
    """How far extreme scores from small networks are discounted. `auto` goes by their sizes."""


class CohortOptions(MotifChoice):
    method: CohortMethod = "subjects"
    test: Method = "edgeworth"
    """The two-sample test that `pooled` applies."""
    alternative: Alternative = "two-sided"
    level: float = Field(default=0.95, ge=_TINY, le=1 - _TINY)
    drop_outliers: bool = False
    """Leave out the networks that the warning `outliers` would name."""


class MapOptions(MotifChoice):
    method: Method = "edgeworth"
    alpha: float = Field(default=0.05, ge=_TINY, le=1 - _TINY)
    """Sets the intervals' level, and how clearly two subgroups must differ."""
    subgroups: int | None = Field(default=None, ge=1, le=50)
    """Cut into this many subgroups, instead of as many as the tests tell apart."""
