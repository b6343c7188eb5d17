"""Whether a scan is unusual, and which entries are."""

import itertools

import numpy as np

from nethash.answers.batch_summaries import batch_summaries
from nethash.answers.reference import (
    Reference,
    StoredFit,
    Subject,
    headline_about,
    in_blocks,
    passing,
)
from nethash.answers.scope import Scope
from nethash.arrays import Floats, Ints, Mask
from nethash.compiled import in_threads
from nethash.inference.index import smallest
from nethash.inference.residuals import Residuals, conformal_pvalues
from nethash.inference.results import full_pvalue
from nethash.messages.subjects import (
    FeatureValue,
    NormAnswer,
    NormRequest,
    Outlier,
    OutliersAnswer,
    OutliersRequest,
)
from nethash.models import counted

_UNUSUAL = 0.05
_LEADING_FEATURES = 3
_FAILED_SCORE = 3  # times the median score; docs/accuracy.md says what that catches


def answer_norm(scope: Scope, request: NormRequest) -> NormAnswer:
    records, subject, chosen = scope.records, Subject.of(scope, request), scope.choose(request)
    members = passing(scope, request.reference, chosen.among)
    reference = Reference(records, members, request, subject.feature_names(records))
    others = reference.rows(reference.positions[reference.positions != subject.position])

    # The subject is fitted like any other row, which is what makes its p-value exact.
    own = subject.row(reference)
    rows = others.joined(own)
    fit = Residuals(rows)
    scores, z = fit.scores(fit.z), fit.z[-1]
    pvalue = float(conformal_pvalues(scores[-1:], scores)[0])
    failed = bool(_look_failed(scores[-1:], fit.clipped(own), scores)[0])
    names = reference.names.all
    features = {
        names[k]: _feature(own.values[0, k], z[k], fit.z[:-1, k], others.values[:, k])
        for k in np.flatnonzero(fit.in_use).tolist()
    }
    warnings = reference.notes(fit, rows, rows.batches, subject)
    warnings += reference.design.range_notes(own.covariates[0], others.covariates)
    warnings += reference.design.incomplete_notes(members)
    finding = _norm_summary(pvalue, failed, len(others), features)
    return NormAnswer(
        summary=headline_about(finding, warnings, own.batches, rows),
        pvalue=pvalue,
        score=scores[-1],
        looks_failed=failed,
        reference_size=len(others),
        features=features,
        sites=scope.shares(chosen, reference.members),
        warnings=warnings + chosen.warnings,
        methods=reference.methods(request),
    )


def answer_outliers(scope: Scope, request: OutliersRequest) -> OutliersAnswer:
    records, chosen = scope.records, scope.choose(request)
    reference = Reference(records, chosen.among, request)
    fit, positions = StoredFit(reference), np.flatnonzero(reference.members)
    residuals = fit.residuals

    def judge(block: Ints) -> tuple[Floats, Mask]:
        return residuals.scores(fit.z(block)), residuals.clipped(reference.rows(block))

    scores, clipped = map(
        np.concatenate, zip(*in_threads(judge, in_blocks(positions)), strict=True)
    )
    failed = _look_failed(scores, clipped, scores)
    worst = smallest(-scores, np.ones(len(scores), bool), request.limit, records.ids[positions])
    scope.note_listed(positions[worst])
    entries = [
        Outlier(
            **records.describe(positions[k]),
            pvalue=pvalue,
            score=scores[k],
            looks_failed=failed[k],
            features=_leading_features(fit, positions[k]),
        )
        for k, pvalue in zip(
            worst.tolist(), conformal_pvalues(scores[worst], scores).tolist(), strict=True
        )
    ]
    count = int(np.count_nonzero(failed))
    look = "looks like a failed scan" if count == 1 else "look like failed scans"
    finding = f"{count:,} of {len(scores):,} entries {look}."
    flagged_batches = reference.design.batches(positions[failed])
    warnings = fit.notes(fit.fitted.batches) + reference.design.incomplete_notes(chosen.among)
    return OutliersAnswer(
        summary=headline_about(finding, warnings, flagged_batches, fit.fitted),
        tested=len(scores),
        failed=count,
        entries=entries,
        batches=batch_summaries(records, fit, positions, failed, request.feature),
        features=list(itertools.compress(reference.names.all, residuals.in_use)),
        sites=scope.shares(chosen, reference.members),
        warnings=warnings + chosen.warnings,
        methods=reference.methods(request),
    )


def _look_failed(scores: Floats, any_clipped: Mask, among: Floats) -> Mask:
    """A rank will not do for this: some entry is always the most unusual."""
    return any_clipped & (scores > _FAILED_SCORE * float(np.median(among)))


def _feature(value: float, z: float, reference_z: Floats, reference_values: Floats) -> FeatureValue:
    held = reference_z[~np.isnan(reference_values)]
    centile = 100 * (np.count_nonzero(held < z) + np.count_nonzero(held == z) / 2) / len(held)
    return FeatureValue(value=value, z=z, centile=centile)


def _leading_features(fit: StoredFit, position: int) -> dict[str, FeatureValue]:
    own = np.array([position])
    z, values, names = fit.z(own)[0], fit.reference.rows(own).values[0], fit.reference.names.all
    leading = np.argsort(-np.abs(z), kind="stable")[:_LEADING_FEATURES].tolist()
    return {
        names[k]: _feature(values[k], z[k], fit.residuals.z[:, k], fit.fitted.values[:, k])
        for k in leading
        if z[k]
    }


def _norm_summary(
    pvalue: float, failed: bool, others: int, features: dict[str, FeatureValue]
) -> str:
    beside = (
        f"beside {counted(others, 'reference entry', 'reference entries')} ({full_pvalue(pvalue)})"
    )
    if pvalue > _UNUSUAL and not failed:
        return f"No evidence that this network is unusual {beside}."
    name = max(features, key=lambda name: abs(features[name].z))
    finding = "looks like a failed scan" if failed else "is unusual"
    return f"This network {finding} {beside}, most of all in {name} (z = {features[name].z:.1f})."
