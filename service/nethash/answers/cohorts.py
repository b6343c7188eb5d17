"""Whether two groups of entries differ."""

import numpy as np

from nethash.answers.scope import Scope
from nethash.arrays import Mask
from nethash.errors import InputError
from nethash.inference.cohorts import CohortComparison, run_cohorts
from nethash.inference.columns import HashColumns
from nethash.messages.entries import SiteShare
from nethash.messages.filters import Filter
from nethash.messages.questions import CohortsAnswer, CohortsRequest, HashCohortsRequest
from nethash.models import counted


def answer_cohorts(scope: Scope, request: CohortsRequest) -> CohortsAnswer:
    records, chosen = scope.records, scope.choose(request)
    in_a, in_b = (_cohort(scope, filter, chosen.among) for filter in (request.a, request.b))
    if both := int((in_a & in_b).sum()):
        raise InputError(
            f"{counted(both, 'entry is', 'entries are')} in both cohorts. Use filters that do not "
            "overlap."
        )
    a, b = records.in_id_order(in_a), records.in_id_order(in_b)
    field, columns = request.strata, records.index.columns
    strata = (records.labels(field, a), records.labels(field, b)) if field else None
    result = run_cohorts(columns.take(a), columns.take(b), request, strata)
    result.warnings += chosen.warnings
    scope.note_shown(np.concatenate([a, b]))
    return _with_shares(result, scope.shares(chosen, in_a | in_b))


def answer_hash_cohorts(request: HashCohortsRequest) -> CohortsAnswer:
    a, b = HashColumns.of(request.a), HashColumns.of(request.b)
    return _with_shares(run_cohorts(a, b, request, request.strata), [])


def _cohort(scope: Scope, filter: Filter, among: Mask) -> Mask:
    members, notes = scope.records.filtered(filter, among)
    scope.note_narrowed(members)
    if notes:
        raise InputError(notes[0].message)
    return members


def _with_shares(result: CohortComparison, shares: list[SiteShare]) -> CohortsAnswer:
    return CohortsAnswer(**dict(result), sites=shares)
