"""What a two-sample test returns, and what every answer records of how it was reached."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from nethash import __version__
from nethash.networks.options import Recipe
from nethash.support.choices import Alternative
from nethash.support.models import InputModel, Model, Note, Tabular, left_out_if_none

CITATION = (
    "Shao, Xia, Zhang, Wu and Chen. Higher-order accurate two-sample network inference and network "
    "hashing. arXiv:2208.07573."
)
_NOT_RECORDED = {"hash", "entry", "queries", "motifs", "cursor"}


class Methods(Model):
    """How an answer was reached."""

    version: str = Field(description="Of the nethash that answered.")
    citation: str
    motifs: tuple[str, ...]
    recipe: Recipe
    options: dict[str, Any] = Field(description="Filters, covariates and the rest, with defaults.")


# Absent from a test that is part of a larger answer.
MethodsUsed = Annotated[Methods | None, Field(exclude_if=lambda value: value is None)]


def methods_of(motifs: Sequence[str], recipe: Recipe, asked: InputModel, **settled: Any) -> Methods:
    """`settled` gives the options that the entries decided, or whose default has a name."""
    given = {name: value for name, value in vars(asked).items() if value is not None}
    names = {name for name in given.keys() - _NOT_RECORDED if not _holds_networks(given[name])}
    options = asked.model_dump(mode="json", include=names) | settled
    return Methods(
        version=__version__,
        citation=CITATION,
        motifs=tuple(motifs),
        recipe=recipe,
        options={name: value for name, value in options.items() if value is not None},
    )


def option(methods: Methods | None, name: str, default: Any) -> Any:
    return methods.options.get(name, default) if methods else default


def _holds_networks(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return Model in type(first).__mro__  # Pydantic's own isinstance is several times slower


DIRECTIONS = {
    "two-sided": "",
    "greater": ", one-sided for the first being higher",
    "less": ", one-sided for the first being lower",
}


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


class GivenVshape(Model):
    """The test of the triangles beyond what uneven degrees explain. Null where there is none."""

    statistic: float | None = None
    pvalue: float | None = None


class MotifResult(Model):
    """One motif's test. Where there is no answer, `reason` says why and the rest is null."""

    difference: float = Field(description="The first scaled moment less the second.")
    standard_error: float
    statistic: float | None = None
    pvalue: float | None = None
    interval: Interval | None = None
    reason: str | None = None
    given_vshape: GivenVshape | None = left_out_if_none(
        "Of the triangle, if the default test also has the V-shape."
    )


Summary = Annotated[str, Field(description="The answer in words, after any doubt about it.")]


class BlockPair(Model):
    """One block of two profiles: its mean weight over the network's density. It is no test."""

    a: float
    b: float
    difference: float


class Comparison(Tabular, Model):
    """The two-sample test of one pair."""

    summary: Summary = ""
    pvalue: float | None = Field(description="Over all contrasts; null if none can be tested.")
    distance: float = Field(description="The largest relative difference in scaled moments.")
    similarity: float | None = Field(
        default=None, description="How alike they look, by shape: from 0, to 1 for the same shape."
    )
    similarity_by: Literal["shape"] = "shape"
    equivalent: bool | None = Field(default=None, description="Null unless a margin was given.")
    motifs: dict[str, MotifResult]
    blocks: dict[str, BlockPair] | None = left_out_if_none(
        "From `compare`, those that both profiles have, with the largest difference first."
    )
    warnings: list[Note]
    methods: MethodsUsed = None


class Match(Comparison):
    """A hash with no evidence of a difference from the query, and its place in the index."""

    position: int


class QueryResult(Tabular, Model):
    """How many hashes were tested, how many matched, and the best of those."""

    tested: int
    matched: int
    matches: list[Match]
    warnings: list[Note]


def verdict(
    things: str,
    pvalue: float | None,
    alpha: float,
    as_text: Callable[[float], str],
    alternative: Alternative,
    where: str = "",
) -> str:
    """A test's sentence. `as_text` writes the p-value to the precision that the test deserves."""
    if pvalue is None:
        return f"The {things} cannot be tested."
    evidence = as_text(pvalue) + DIRECTIONS[alternative]
    if pvalue < alpha:
        return f"The {things} differ ({evidence}){where}."
    return f"No evidence that the {things} differ ({evidence})."


def bounded_pvalue(pvalue: float) -> str:
    """Writes a two-sample p-value, whose far tail is only approximate."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3g}"


def full_pvalue(pvalue: float, letter: str = "p") -> str:
    return f"{letter} = {pvalue:.3g}" if pvalue < 0.001 else f"{letter} = {pvalue:.3f}"
