"""Entries as points, for a scatter plot."""

from nethash.answers.scope import Scope
from nethash.inference.columns import DENSITY, Term
from nethash.messages.entries import Points
from nethash.messages.questions import Selection

_MOST_POINTS, _MOST_NAMED = 100_000, 5_000


def answer_points(scope: Scope, selection: Selection, by: str) -> Points:
    chosen, records = scope.choose(selection), scope.records
    everything = records.in_id_order(chosen.among)
    positions = everything[:: -(-len(everything) // _MOST_POINTS) or 1]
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
        sites=scope.shares(chosen, chosen.among),
        open_sites=records.open_sites,
        warnings=chosen.warnings,
    )
