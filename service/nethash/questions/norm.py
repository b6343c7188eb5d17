"""Whether one scan is unusual beside a reference."""

import numpy as np
from pydantic import Field

from nethash.entries.people import people_among
from nethash.entries.scope import Scope
from nethash.inference.cautions import headline
from nethash.inference.results import MethodsUsed, Summary, full_pvalue
from nethash.inference.subjects.mistakes import BatchSpreads
from nethash.inference.subjects.residuals import conformal_pvalues
from nethash.messages.entries import SiteShare
from nethash.messages.questions import AboutSubject
from nethash.questions import DEMO_ENTRY, Question
from nethash.questions.fitting.defaults import Defaults, are_the_controls, fit_sentences
from nethash.questions.fitting.design import UnusableCovariateError, spread_notes
from nethash.questions.fitting.reference import (
    SITE_STORES_NOTHING,
    Reference,
    Subject,
    passing,
    with_batch,
)
from nethash.support.arrays import Floats
from nethash.support.models import Model, Note, Tabular
from nethash.support.words import counted, feature_words

UNUSUAL = 0.05


class NormRequest(AboutSubject):
    """Say whether one network is unusual beside a reference, and in which features.

    Among brains this finds failed scans, not disease. `filter` and `sites` narrow the reference.
    """


class FeatureValue(Model):
    """One feature of one subject, beside the reference."""

    value: float
    z: float = Field(description="Given batch and covariates. Extreme values are clipped first.")
    centile: float = Field(description="From 0 to 100, among the reference's z.")


class Unusualness(Model):
    pvalue: float = Field(description="The share of the fitted entries that lie as far out.")
    score: float = Field(
        description="The squared length of the whitened z, given its batch's spread."
    )
    looks_failed: bool = Field(
        description="Whether a system has no signal, it lies far out, or its regions look shuffled."
    )
    reason: str | None = Field(default=None, description="Why it looks failed, in words.")


class NormAnswer(Tabular, Unusualness):
    """How unusual one subject is, in all and in each feature."""

    summary: Summary
    reference_size: int = Field(description="The people beside the subject, with one scan each.")
    features: dict[str, FeatureValue]
    sites: list[SiteShare]
    warnings: list[Note]
    methods: MethodsUsed = None


def answer_norm(scope: Scope, request: NormRequest) -> NormAnswer:
    subject = Subject.of(scope, request)
    try:
        return _beside_the_reference(scope, request, subject)
    except UnusableCovariateError:
        # A failed scan is one at any age. Any other answer needs what was asked for.
        bare = request.model_copy(update={"covariates": [], "covariate_types": None})
        if not (answer := _beside_the_reference(scope, bare, subject)).looks_failed:
            raise
        message = "No covariate was allowed for, since this network lacks a usable value of one."
        values = {"fields": request.covariates}
        answer.warnings.append(Note(code="covariate-missing", message=message, values=values))
        return answer


def _beside_the_reference(scope: Scope, request: NormRequest, subject: Subject) -> NormAnswer:
    records, selected = scope.records, scope.select(request)
    request = with_batch(records, selected.among, request, subject)
    people = people_among(records, selected.among, request.person)
    own_scans = subject.left_out_of(subject.own_scans(records, people))
    among = selected.among & ~own_scans
    request, warnings = Defaults(records, among, request, people).settle(request, subject)
    members = passing(scope, request.reference, selected.among)
    own_scans = own_scans & members
    names = subject.feature_names(records)
    reference = Reference(records, members & ~own_scans, request, people, names, subject=subject)

    # The subject is fitted like any other row, which is what makes its p-value exact.
    rows, fit, own = reference.fitted, reference.residuals, subject.row(reference)
    is_other = np.append(reference.positions != subject.position, False)[: len(rows)]
    others, place = rows.take(is_other), int(np.argmin(is_other))
    raw_scores = fit.scores(fit.z)
    spreads = BatchSpreads(raw_scores, rows.batches)
    scores = spreads.evened(raw_scores, rows.batches)
    pvalue = float(conformal_pvalues(scores, scores)[place])

    features = {
        names.all[k]: feature_value(
            own.values[0, k], fit.z[place, k], fit.z[is_other, k], others.values[:, k]
        )
        for k in np.flatnonzero(fit.in_use).tolist()
    }
    shuffled = reference.shuffled_reason(subject.contrast)
    is_placed = not reference.unadjusted(own.batches)[0] or reference.unadjusted(rows.batches).all()
    far_out = reference.failed_scans().reason(own, is_placed=bool(is_placed))
    if far_out and request.reference and are_the_controls(records, among, members, request.batch):
        # A patient can lie that far from the controls. A failed scan is also far from the patients.
        fit_options = {"covariates": request.covariates or [], "reference": {}}
        everyone = request.model_copy(update=fit_options)
        if not _beside_the_reference(scope, everyone, subject).looks_failed:
            far_out = None
    reason = joined_reasons(shuffled, far_out)

    warnings += reference.notes(rows.batches, subject)
    warnings += spread_notes(reference.design, spreads, own.batches)
    warnings += reference.range_notes(subject)
    warnings += records.filter_cautions(request.reference, selected.among)
    warnings += reference.design.incomplete_notes(members)
    if count := int(np.count_nonzero(own_scans)):
        entries = counted(count, "entry", "entries")
        message = f"Left out of the reference: {entries} of the same person."
        warnings.append(Note(code="own-scans-left-out", message=message, values={"entries": count}))
    beside = counted(len(others), "reference entry", "reference entries")
    if people.count(reference.members) < np.count_nonzero(reference.members):
        beside = f"one scan each of {len(others):,} people"
    evidence = full_pvalue(pvalue)
    if far_out:
        looks = "looks like a failed scan" if subject.hash.profile else "lies far out"
        also = " Its regions also look shuffled." if shuffled else ""
        finding = f"This network {looks} beside {beside} ({evidence}): {far_out}.{also}"
    elif shuffled:
        finding = (
            f"This network looks like a failed scan beside {beside}: its regions look shuffled, "
            f"so its centiles and its p-value ({evidence}) mean little."
        )
    elif pvalue > UNUSUAL:
        finding = f"No evidence that this network is unusual beside {beside} ({evidence})."
    else:
        name = max(features, key=lambda name: abs(features[name].z))
        where = f"{feature_words(name)} (z = {features[name].z:.1f})"
        finding = f"This network is unusual beside {beside} ({evidence}), most of all in {where}."
        if any(note.code == SITE_STORES_NOTHING for note in warnings):
            finding += " That may be its scanner."
    finding = " ".join([finding, *fit_sentences(request)])
    return NormAnswer(
        summary=headline(finding, reference.doubts_about(warnings, own.batches)),
        pvalue=pvalue,
        score=scores[place],
        looks_failed=bool(reason),
        reason=reason,
        reference_size=len(others),
        features=features,
        sites=scope.shares(selected, reference.members),
        warnings=reference.shuffled_notes(subject) + warnings + selected.warnings,
        methods=reference.methods(request),
    )


def joined_reasons(*reasons: str | None) -> str | None:
    return "; and ".join(filter(None, reasons)) or None


def feature_value(
    value: float, z: float, reference_z: Floats, reference_values: Floats
) -> FeatureValue:
    held = reference_z[~np.isnan(reference_values)]
    centile = 100 * (np.count_nonzero(held < z) + np.count_nonzero(held == z) / 2) / len(held)
    return FeatureValue(value=value, z=z, centile=centile)


NORM = Question(
    name="norm",
    path="norm",
    request=NormRequest,
    answer=NormAnswer,
    function=answer_norm,
    queue="large",
    audit_name="norm",
    example={"entry": DEMO_ENTRY},
)
