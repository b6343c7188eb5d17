"""Whether two groups of entries differ."""

import numpy as np

from nethash.answers.design import Design
from nethash.answers.filter_words import cohort_names
from nethash.answers.records import Records
from nethash.answers.reference import passing
from nethash.answers.scope import Scope
from nethash.arrays import Ints, Mask
from nethash.errors import InputError
from nethash.inference.cohort_sample import Sample
from nethash.inference.cohorts import CohortComparison, run_cohorts
from nethash.messages.entries import SiteShare
from nethash.messages.questions import Adjusting, CohortsAnswer, CohortsRequest, HashCohortsRequest
from nethash.models import counted


def answer_cohorts(scope: Scope, request: CohortsRequest) -> CohortsAnswer:
    records, chosen = scope.records, scope.choose(request)
    in_a, in_b = (passing(scope, filter, chosen.among) for filter in (request.a, request.b))
    if both := int((in_a & in_b).sum()):
        raise InputError(
            f"{counted(both, 'entry is', 'entries are')} in both cohorts. Use filters that do not "
            "overlap."
        )
    sample = _sample(records, in_a, in_b, request)
    result = run_cohorts(sample, request, request.feature)
    result.warnings += chosen.warnings
    scope.note_shown(sample.positions)
    return _with_shares(result, scope.shares(chosen, in_a | in_b))


def answer_hash_cohorts(request: HashCohortsRequest) -> CohortsAnswer:
    sample = Sample.of(request.a, request.b, request.strata, request)
    return _with_shares(run_cohorts(sample, request), [])


def _sample(records: Records, in_a: Mask, in_b: Mask, request: CohortsRequest) -> Sample:
    either = in_a | in_b
    adjusting = Adjusting(batch=request.strata) if request.strata else request
    design = Design(records, either, adjusting, fewest_in_category=1)
    positions = np.concatenate([records.in_id_order(c & design.complete) for c in (in_a, in_b)])
    in_first, batches = in_a[positions], design.batches(positions)
    uses_batches = bool(request.strata) or (
        request.method == "adjusted"
        and not _compares_batches(request, design.batch, batches, in_first)
    )
    return Sample(
        records.features,
        positions,
        in_first,
        batches if uses_batches else np.zeros_like(batches),
        design.covariates(positions),
        lambda position: records.names[position],
        batch_name=design.batch if uses_batches else "",
        name_of_batch=design.batch_name,
        cohort_names=cohort_names(request.a, request.b),
        covariate_names=design.column_names,
        notes=design.incomplete_notes(either),
    )


def _compares_batches(request: CohortsRequest, batch: str, batches: Ints, in_first: Mask) -> bool:
    """Whether the cohorts are chosen by their batch, whose effect is then the very question."""
    is_shared = np.intersect1d(batches[in_first], batches[~in_first]).size > 0
    return batch in request.a.keys() | request.b.keys() and not is_shared


def _with_shares(result: CohortComparison, shares: list[SiteShare]) -> CohortsAnswer:
    return CohortsAnswer(**dict(result), sites=shares)
