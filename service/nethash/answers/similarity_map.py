"""All pairs of some entries, and the subgroups that they suggest."""

import numpy as np

from nethash.answers.labels import group_names
from nethash.answers.scope import Scope
from nethash.arrays import Floats
from nethash.choices import MatrixName
from nethash.errors import InputError
from nethash.inference.headlines import headline
from nethash.inference.similarity import run_map
from nethash.messages.questions import MapAnswer, MappedEntry, MapRequest, Subgroup
from nethash.models import counted


def answer_map(scope: Scope, request: MapRequest) -> MapAnswer:
    records, chosen = scope.records, scope.choose(request)
    positions = records.in_id_order(chosen.among)
    result = run_map(records.index.columns.take(positions), request)
    labels = records.labels(request.by, positions) if request.by else [None] * len(positions)
    if request.by and all(label is None for label in labels):
        raise InputError(f"No entry has the metadata field {request.by!r}. Check its spelling.")
    scope.note_listed(positions)
    subgroups = [
        Subgroup(number=number, size=sum(counts.values()), make_up=counts if request.by else {})
        for number, counts in result.make_up(group_names(labels)).items()
    ]

    def arranged(name: MatrixName, matrix: Floats) -> Floats | None:
        return matrix[np.ix_(result.order, result.order)] if name in request.matrices else None

    return MapAnswer(
        summary=headline(_summary(len(positions), len(subgroups), request), result.warnings),
        entries=[
            MappedEntry(
                **records.describe(positions[k]), subgroup=result.subgroups[k], label=labels[k]
            )
            for k in result.order.tolist()
        ],
        subgroups=subgroups,
        pvalues=arranged("pvalues", result.pvalues),
        qvalues=arranged("qvalues", result.qvalues),
        similarity=arranged("similarity", result.similarity),
        sites=scope.shares(chosen, chosen.among),
        warnings=result.warnings + chosen.warnings,
        methods=records.methods(request),
    )


def _summary(entries: int, subgroups: int, request: MapRequest) -> str:
    if request.subgroups:
        return f"The {entries:,} entries are cut into {counted(subgroups, 'subgroup')}, as asked."
    if subgroups > 1:
        return f"The {entries:,} entries suggest {subgroups} subgroups."
    return f"The {entries:,} entries show no clear subgroups."
