"""Many entries at a glance: all their pairs with the subgroups that those suggest, or as points."""

import itertools
import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

from nethash.entries.metadata import field_words, group_names
from nethash.entries.scope import Scope
from nethash.hashing.entry import Line
from nethash.inference.cautions import headline
from nethash.inference.columns import DENSITY, Term
from nethash.inference.options import MapOptions
from nethash.inference.results import MethodsUsed, Summary
from nethash.inference.two_sample.similarity import Merge, run_map
from nethash.messages.entries import OpenSites, Points, Record, SiteShare
from nethash.messages.fields import DeclaredField
from nethash.messages.questions import Selection
from nethash.questions import Question
from nethash.support.arrays import Floats, Ints
from nethash.support.choices import MatrixName
from nethash.support.models import Model, Note, Tabular, left_out_if_none
from nethash.support.values import names_a_code, names_a_quantity, number_in, open_range
from nethash.support.words import counted

_MOST_CATEGORIES = 7
_SORTED_BY_DENSITY, _FEWEST_TO_TELL = 0.85, 10
_ROW_SCHEMA = {"type": "array", "items": {"type": ["number", "null"]}}
# A NumPy array in Python. In JSON, rows of numbers, with null for NaN.
SquareMatrix = Annotated[
    Any,
    BeforeValidator(lambda rows: None if rows is None else np.asarray(rows, dtype=float)),
    PlainSerializer(lambda matrix: matrix.tolist(), when_used="json-unless-none"),
    WithJsonSchema({"type": ["array", "null"], "items": _ROW_SCHEMA}),
]


class MapRequest(Selection, MapOptions):
    """Test every pair of up to 3,000 entries, and suggest subgroups."""

    by: Line | None = None
    """A metadata field, or `@site`, by which to describe the subgroups."""
    matrices: list[MatrixName] = Field(default=["pvalues", "qvalues", "similarity"], max_length=3)
    """Which matrices to return."""


class MappedEntry(Record):
    """An entry, and its subgroup."""

    subgroup: int
    label: Any = Field(description="The entry's value of the field `by`.")


class Subgroup(Model):
    number: int
    size: int
    make_up: dict[str, int] = Field(description="By a number, only those that have none.")
    median: float | None = left_out_if_none("Of the field `by`, if that is a number.")
    minimum: float | None = left_out_if_none("Likewise.")
    maximum: float | None = left_out_if_none("Likewise.")


class MapAnswer(Tabular, Model):
    """The matrices' rows and columns follow `entries`, in which subgroups are consecutive."""

    summary: Summary = ""
    entries: list[MappedEntry]
    subgroups: list[Subgroup]
    tree: list[Merge] = Field(
        default=[],
        description="Two branches and a height for each merge. With n entries, a branch under n is "
        "a place in `entries`, and n + k is merge k.",
    )
    follows_density: bool = Field(
        default=False, description="Whether density alone nearly tells the subgroups apart."
    )
    pvalues: SquareMatrix = None
    qvalues: SquareMatrix = None
    similarity: SquareMatrix = None
    sites: list[SiteShare] = Field(default_factory=list)
    open_sites: OpenSites = Field(default=[])
    warnings: list[Note]
    methods: MethodsUsed = None


def answer_map(scope: Scope, request: MapRequest) -> MapAnswer:
    records, selected = scope.records, scope.select(request)
    if request.by:
        records.require_field(request.by, selected.among)
    positions = records.in_id_order(selected.among)
    result = run_map(records.index.columns.take(positions), request)
    labels = records.labels(request.by, positions) if request.by else [None] * len(positions)
    scope.admit_to_answer(positions)
    numbers = _as_numbers(request.by or "", records.fields.get(request.by or ""), labels)
    names = group_names(labels)
    # Those with a number are counted under None, and described by their median and range.
    kinds = [
        name if np.isnan(number) else None for name, number in zip(names, numbers, strict=True)
    ]
    subgroups = []
    for number, counts in result.make_up(kinds).items():
        group = Subgroup(number=number, size=sum(counts.values()), make_up={})
        if counts.pop(None, 0):
            own = numbers[result.subgroups == number]
            group.minimum, group.median, group.maximum = np.nanquantile(own, [0, 0.5, 1]).tolist()
        group.make_up = counts if request.by else {}
        subgroups.append(group)
    finding = _summary([group.size for group in subgroups], request)
    if len(medians := [g.median for g in subgroups if g.median is not None and g.size > 1]) > 1:
        span = f"{min(medians):.4g} to {max(medians):.4g}"
        finding += f" The subgroups' median {field_words(request.by or '')} runs from {span}."
    share = _sorted_by(records.index.columns.data[DENSITY, positions], result.subgroups)
    if follows_density := share >= _SORTED_BY_DENSITY:
        finding += (
            f" The subgroups may show nothing but density, which alone sorts {share:.0%} of the "
            "pairs from two of them."
        )

    def arranged(name: MatrixName, matrix: Floats) -> Floats | None:
        return matrix[np.ix_(result.order, result.order)] if name in request.matrices else None

    entries = [
        MappedEntry(**records.describe(positions[k]), subgroup=result.subgroups[k], label=labels[k])
        for k in result.order.tolist()
    ]
    return MapAnswer(
        summary=headline(finding, result.warnings),
        entries=entries,
        subgroups=subgroups,
        tree=result.tree,
        follows_density=follows_density,
        pvalues=arranged("pvalues", result.pvalues),
        qvalues=arranged("qvalues", result.qvalues),
        similarity=arranged("similarity", result.similarity),
        sites=scope.shares(selected, selected.among),
        open_sites=scope.records.open_sites,
        warnings=result.warnings + selected.warnings,
        methods=records.methods(request),
    )


def _as_numbers(field: str, declared: DeclaredField | None, labels: list[Any]) -> Floats:
    """All NaN unless the field is a quantity. A capped value, such as 89+, counts as its cap."""
    numbers = np.array([min(open_range(x) or [number_in(x)], key=abs) for x in labels])
    known = numbers[~np.isnan(numbers)]
    is_quantity = names_a_quantity(field) or len(np.unique(known)) > _MOST_CATEGORIES
    is_quantity &= 2 * len(known) > len(labels) - labels.count(None) and not names_a_code(field)
    return numbers if (declared.type == "number" if declared else is_quantity) else numbers * np.nan


def _sorted_by(values: Floats, subgroups: Ints) -> float:
    """The share of the pairs from two subgroups whose values lie as those subgroups' medians do."""
    groups = [values[subgroups == number] for number in np.unique(subgroups)]
    groups = sorted((group for group in groups if len(group) > 1), key=np.median)
    if len(groups) < 2 or sum(map(len, groups)) < _FEWEST_TO_TELL:
        return 0
    in_order = [(low[:, None] < high).ravel() for low, high in itertools.combinations(groups, 2)]
    return float(np.concatenate(in_order).mean())


def _summary(sizes: list[int], request: MapRequest) -> str:
    entries, alone = f"The {sum(sizes):,} entries", sizes.count(1)
    if request.subgroups:
        return f"{entries} are cut into {counted(len(sizes), 'subgroup')}, as asked."
    groups = len(sizes) - alone
    finding = f"suggest {groups} subgroups" if groups > 1 else "show no clear subgroups"
    apart = f" {counted(alone, 'entry stands', 'entries stand')} apart from the rest."
    return f"{entries} {finding}.{apart if alone else ''}"


MAP = Question(
    name="similarity_map",
    path="map",
    request=MapRequest,
    answer=MapAnswer,
    function=answer_map,
    queue="map",
    audit_name="map",
    example={"sites": ["demo-north"], "by": "group", "matrices": ["pvalues"]},
)


_MOST_POINTS, _MOST_NAMED = 100_000, 5_000


def answer_points(scope: Scope, selection: Selection, by: str) -> Points:
    selected, records = scope.select(selection), scope.records
    everything = records.in_id_order(selected.among)
    positions = everything[:: max(math.ceil(len(everything) / _MOST_POINTS), 1)]
    scope.audit_shown(positions)
    columns, is_few = records.index.columns, len(positions) <= _MOST_NAMED
    return Points(
        total=len(everything),
        by=by,
        ids=records.ids[positions].tolist(),
        names=[records.names[position] for position in positions.tolist()] if is_few else None,
        labels=records.labels(by, positions),
        densities=columns.data[DENSITY, positions].tolist(),
        scaled_moments={
            motif: columns.data[columns.row(motif, Term.THETA), positions].tolist()
            for motif in columns.motifs
        },
        sites=scope.shares(selected, selected.among),
        open_sites=records.open_sites,
        warnings=selected.warnings,
    )
