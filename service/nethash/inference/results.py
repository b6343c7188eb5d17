"""What a two-sample test returns."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from nethash.models import Model, Note


def _open_ends(ends: Any) -> Any:
    if isinstance(ends, list) and len(ends) == 2:
        return (-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1])
    return ends


# The open end of a one-sided interval is infinite in Python and null in JSON.
Interval = Annotated[
    tuple[float, float],
    BeforeValidator(_open_ends),
    PlainSerializer(lambda ends: [e if math.isfinite(e) else None for e in ends], when_used="json"),
    WithJsonSchema(
        {"type": "array", "items": {"type": ["number", "null"]}, "minItems": 2, "maxItems": 2}
    ),
]


class MotifResult(Model):
    """One motif's test. Where there is no answer, `reason` says why and the rest is null."""

    difference: float = Field(description="The first scaled moment less the second.")
    standard_error: float
    statistic: float | None = None
    pvalue: float | None = None
    interval: Interval | None = None
    reason: str | None = None


class Comparison(Model):
    pvalue: float | None = Field(description="Over all motifs; null if none can be tested.")
    distance: float = Field(description="The largest relative difference in scaled moments.")
    equivalent: bool | None = Field(default=None, description="Null unless a margin was given.")
    motifs: dict[str, MotifResult]
    warnings: list[Note]


class Match(Comparison):
    position: int


class QueryResult(Model):
    tested: int
    matched: int
    matches: list[Match]
    warnings: list[Note]
