"""Compares two groups of networks from their hashes."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy.special import chdtrc

from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import LEAVE_METHOD_OUT, caution, general_cautions, headline
from nethash.inference.columns import HashColumns, Term
from nethash.inference.options import CohortOptions, PairOptions
from nethash.inference.results import (
    Comparison,
    MethodsUsed,
    MotifResult,
    Summary,
    full_pvalue,
    methods_of,
    verdict,
)
from nethash.inference.subjects.adjusted import FeatureDifference
from nethash.inference.subjects.feature_detail import FeatureDetail, feature_detail
from nethash.inference.subjects.features import BLOCKS_OF_ONE_PROFILE, FeatureNames
from nethash.inference.subjects.findings import (
    AbsolutePvalue,
    Findings,
    Fitted,
    OnTwoScales,
    OverallPvalue,
    ShowsRelative,
    WithoutEachSite,
)
from nethash.inference.subjects.motif_tests import (
    NO_VARIATION,
    contradictions,
    in_usable_strata,
    motif_tests,
    pooled,
    relative_densities,
)
from nethash.inference.subjects.regression import NO_BATCH
from nethash.inference.subjects.sample import (
    Sample,
    check_design,
    dominant_outliers,
    left_out_notes,
    outlier_note,
    overlap_notes,
    size_notes,
)
from nethash.inference.two_sample.pairs import PairTests
from nethash.inference.two_sample.scores import bonferroni
from nethash.inference.variances import node_part, whole_variance
from nethash.support.arrays import Floats, Mask
from nethash.support.choices import Alternative, CohortMethod, Method
from nethash.support.errors import InputError
from nethash.support.models import Doubt, Model, Note, Tabular, advice, fields_among, validated
from nethash.support.words import people_and_scans

_FEW_PEOPLE = 5
MOST_BLOCKS = 8 * BLOCKS_OF_ONE_PROFILE


class CohortMotif(Model):
    mean: float = Field(description="The mean of the networks' bias-corrected scaled moments.")
    standard_deviation: float
    cochran_q: float
    i_squared: float = Field(description="The share of the spread beyond each network's noise.")
    heterogeneity_pvalue: float
    values: list[float] = Field(description="Each network's bias-corrected scaled moment.")


class Cohort(Model):
    name: str = Field(default="", description="What its filter calls it.")
    size: int = Field(description="How many scans it holds.")
    people: int | None = Field(default=None, description="Of how many people.")
    density_spread: float = Field(description="The densities' coefficient of variation.")
    motifs: dict[str, CohortMotif]


class CohortComparison(Tabular, OnTwoScales):
    """The test of two cohorts, and a description of each."""

    summary: Summary = ""
    method: CohortMethod
    pvalue: float | None
    motifs: dict[str, MotifResult]
    features: dict[str, FeatureDifference] | None = Field(
        default=None, exclude_if=lambda value: value is None, description="With `adjusted` only."
    )
    a: Cohort
    b: Cohort
    detail: FeatureDetail | None = Field(
        default=None, exclude_if=lambda value: value is None, description="With `feature` only."
    )
    absolute_pvalue: AbsolutePvalue = None
    overall_pvalue: OverallPvalue = None
    without_each_site: WithoutEachSite = None
    shows_relative: ShowsRelative = None
    warnings: list[Note]
    methods: MethodsUsed = None


def compare_cohorts(
    hashes_a: Iterable[NetworkHash],
    hashes_b: Iterable[NetworkHash],
    *,
    method: CohortMethod = "subjects",
    strata: tuple[Sequence[Hashable], Sequence[Hashable]] | None = None,
    level: float = 0.95,
    alternative: Alternative = "two-sided",
    test: Method = "edgeworth",
    motifs: Sequence[str] | None = None,
    drop_outliers: bool = False,
) -> CohortComparison:
    """Test whether two groups of networks differ.

    Parameters
    ----------
    hashes_a, hashes_b : iterable of NetworkHash
        One hash per person. For repeated scans, use `LocalCollection.cohorts`, or pool them with
        `hash_scans`.
    method : {"subjects", "adjusted", "pooled"}
        ``subjects`` takes each network as one observation, and applies Welch's test to its
        motifs. ``adjusted`` tests every feature, the profile's too, with the strata as batches;
        for covariates, use `LocalCollection.cohorts`. ``pooled`` is the paper's, and
        assumes one model per cohort, which real cohorts contradict.
    strata : pair of sequences, optional
        One label per hash, for each cohort, such as its site. Cohorts are then compared within
        each label.
    test : {"edgeworth", "classic", "normal"}
        The two-sample test that ``pooled`` applies.
    drop_outliers : bool
        Leave out the networks that the warning ``outliers`` would name.
    level, alternative, motifs
        As in `compare`.

    Returns
    -------
    CohortComparison
        `pvalue`, `summary`, `motifs` and `warnings` as from `compare`, and each cohort's size,
        mean and spread in `a` and `b`.

    Examples
    --------
    >>> controls, patients = ([entry.hash for entry in entries[k::2]] for k in (0, 1))
    >>> nethash.compare_cohorts(controls, patients).pvalue < 0.001
    True
    """
    options = validated(CohortOptions, fields_among(CohortOptions, locals()))
    return run_cohorts(Sample.of(list(hashes_a), list(hashes_b), strata, options), options)


def run_cohorts(sample: Sample, options: CohortOptions) -> CohortComparison:
    return compare_checked(*checked_sample(sample, options), options)


def compare_checked(
    sample: Sample,
    names: FeatureNames,
    warnings: list[Note],
    options: CohortOptions,
    feature: str | None = None,
) -> CohortComparison:
    """The first three are what `checked_sample` gives."""
    if options.method == "pooled":
        return _compare_pooled(sample, options, warnings)
    if options.method == "subjects":
        pvalue, motifs = _by_subjects(sample, names, options)
        warnings += _ignored_notes(sample, options, pvalue)
        return _comparison(sample, options, pvalue, motifs, warnings)

    fitted = Fitted(sample.features, sample.positions, names, sample.predictors)
    found = fitted.findings(sample.name_of_batch, options.level, options.alternative)
    if not found.features.keys() & set(names.blocks):
        warnings.append(caution("few-features"))
    motifs = {name: _as_motif_result(found.features.get(name)) for name in names.motifs}
    comparison = _comparison(sample, options, found.pvalue, motifs, warnings, found)
    if feature:
        comparison.detail = feature_detail(sample, fitted, found.features, feature, options)
    return comparison


def checked_sample(
    sample: Sample, options: CohortOptions
) -> tuple[Sample, FeatureNames, list[Note]]:
    """Returns the scans that the test can use, their features, and what may mislead in them."""
    _require_enough(sample, options)
    most_blocks = MOST_BLOCKS if options.method == "adjusted" else 0
    names = sample.features.names(sample.positions, options.motifs, most_blocks)
    if options.method == "pooled":
        return sample, names, [*sample.notes]
    sample, warnings = _without_outliers(_usable(sample, options), names, options)
    warnings += [*sample.notes, *size_notes(sample.nodes, sample.predictors)]
    # These tests do not use the networks' own variances, which is all that `top` spoils.
    cautions = general_cautions(*sample.sides(options.motifs), options)
    warnings += [note for note in cautions if note.code != "data-driven-cutoff"]
    if min(sample.people) < _FEW_PEOPLE:
        message = f"A cohort has fewer than {_FEW_PEOPLE} {sample.units}, so the test is rough."
        warnings.append(Note(code="small-cohort", message=message))
    if options.method == "adjusted":
        warnings += check_design(sample.predictors, sample.batch_name, sample.covariate_names)
        warnings += overlap_notes(sample.predictors, sample.covariate_names)
    return sample, names, warnings


def _by_subjects(
    sample: Sample, names: FeatureNames, options: CohortOptions
) -> tuple[float | None, dict[str, MotifResult]]:
    results = motif_tests(sample.motif_values(names), sample.predictors, options)
    pvalues = np.array([result.pvalue for result in results], float)
    pvalue = None if np.isnan(pvalues).all() else float(bonferroni(pvalues))
    return pvalue, dict(zip(names.motifs, results, strict=True))


def _ignored_notes(sample: Sample, options: CohortOptions, pvalue: float | None) -> list[Note]:
    """What `subjects` and `pooled` leave out of account."""
    people, notes = sample.predictors.people, _ignored_batch_notes(sample, options, pvalue)
    if options.method == "pooled" and sample.people != sample.sizes:
        notes.append(caution("repeats-ignored"))
    if np.isin(people[sample.in_first], people[~sample.in_first]).any():
        notes.append(caution("pairs-ignored"))
    if sample.has_profiles:
        notes.append(caution("profiles-ignored"))
    return notes


def _ignored_batch_notes(
    sample: Sample, options: CohortOptions, pvalue: float | None
) -> list[Note]:
    """The headline is in doubt if the same test within those batches does not bear it out."""
    if not sample.ignored:
        return []
    batches, name = sample.ignored.of(sample.positions), sample.ignored.name
    strata = np.unique(np.column_stack([sample.batches, batches]), axis=0, return_inverse=True)[1]
    if len(np.unique(strata)) == len(np.unique(sample.batches)):
        return []
    cause = f"This method ignores the {name}, whose effect can hide or fake a difference."
    note = advice("batch-ignored", cause, LEAVE_METHOD_OUT, batch=name)
    if options.method == "subjects" and pvalue is not None:
        within = replace(sample, predictors=replace(sample.predictors, batches=strata))
        within, alpha = within.keep(in_usable_strata(within.predictors)), 1 - options.level
        names = sample.features.names(sample.positions, options.motifs, 0)
        checked = _by_subjects(within, names, options)[0] if len(within.positions) else None
        if (pvalue < alpha) != (checked is not None and checked < alpha):
            reason = f"the test within each {name} does not bear it out"
            return [Doubt(**dict(note), reason=reason)]
    return [note]


def _require_enough(sample: Sample, options: CohortOptions) -> None:
    least, (a, b) = 1 if options.method == "pooled" else 2, sample.people
    if min(a, b) < least:
        unit = "networks" if sample.people == sample.sizes else "people"
        held = f"{a} and {b} {unit}"
        if any(note.code == "identical-scans" for note in sample.notes):
            held += ", since identical ones count once"
        raise InputError(
            f"The cohorts hold {held}; {options.method} needs {least} or more in each. "
            "Widen the selection.",
            reason="too-few-entries",
        )


def _usable(sample: Sample, options: CohortOptions) -> Sample:
    if options.method == "adjusted":
        sample = sample.keep(sample.batches != NO_BATCH)
        _require_enough(sample, options)
        return sample
    if not (usable := in_usable_strata(sample.predictors)).any():
        raise InputError(
            f"No stratum has two {sample.units} from each cohort. Check the field, or leave strata "
            "out."
        )
    return sample.keep(usable)


def _without_outliers(
    sample: Sample, names: FeatureNames, options: CohortOptions
) -> tuple[Sample, list[Note]]:
    """Drops them if asked to, and names those that are, or are then, left."""

    def outliers_of(sample: Sample) -> Mask:
        parts: Iterable[Floats] = (values for _, values in sample.in_parts(names))
        if options.method == "subjects":
            parts = [sample.motif_values(names)]
        return dominant_outliers(parts, sample.predictors)

    notes = left_out_notes(sample.left_out, sample.left_out + len(sample.positions))
    found = outliers_of(sample)
    if options.drop_outliers and found.any():
        notes.append(outlier_note(sample.names_of(found), dropped=True))
        sample = _usable(replace(sample.keep(~found), outlying=sample.positions[found]), options)
        found = outliers_of(sample)
    if found.any():
        notes.append(outlier_note(sample.names_of(found), dropped=False))
    return sample, notes


def _compare_pooled(sample: Sample, options: CohortOptions, notes: list[Note]) -> CohortComparison:
    if sample.is_stratified or options.drop_outliers:
        raise InputError(
            "Strata work with the subjects method only, and drop_outliers does not work with "
            "pooled. Leave one of them out."
        )
    a, b = sample.sides(options.motifs)
    test = PairOptions(method=options.test, alternative=options.alternative, motifs=a.motifs)
    (fields,) = PairTests(pooled(a), pooled(b), test, 1 - options.level).findings()
    result = Comparison.model_validate(fields)
    spreads = [spread for cohort in (a, b) for spread in _describe(cohort).motifs.values()]
    least_pvalue = min(spread.heterogeneity_pvalue for spread in spreads)
    against_pooling = contradictions(a, b, least_pvalue, max(s.i_squared for s in spreads))
    warnings = [*result.warnings, *against_pooling, *notes]
    warnings += size_notes(sample.nodes, sample.predictors)
    warnings += _ignored_notes(sample, options, result.pvalue)
    comparison = _comparison(sample, options, result.pvalue, result.motifs, warnings)
    if against_pooling:
        comparison.summary = (
            f"No conclusion: the pooled test does not hold for the {_both(sample)}."
        )
    return comparison


def _comparison(
    sample: Sample,
    options: CohortOptions,
    pvalue: float | None,
    motifs: dict[str, MotifResult],
    warnings: list[Note],
    found: Findings | None = None,
) -> CohortComparison:
    (a, b), (first, second) = sample.sides(options.motifs), sample.cohort_names or ("a", "b")
    finding = verdict(_both(sample), pvalue, 1 - options.level, full_pvalue, options.alternative)
    if found:
        in_whom = f"in {first}" if sample.cohort_names else "in the first"
        finding = cohort_finding(_both(sample), in_whom, found, options.level, options.alternative)
    within: dict[str, str | None] = {"batch": None, "strata": None}
    within["batch" if options.method == "adjusted" else "strata"] = sample.batch_name or None
    return CohortComparison(
        summary=headline(finding, warnings),
        method=options.method,
        pvalue=pvalue,
        motifs=motifs,
        features=found.features if found else None,
        **found.fields() if found else {"overall_pvalue": pvalue},
        a=_describe(a, first, sample.people[0]),
        b=_describe(b, second, sample.people[1]),
        warnings=warnings,
        methods=methods_of(a.motifs, a.recipe, options, **within),
    )


def cohort_finding(
    both: str, in_whom: str, found: Findings, level: float, alternative: Alternative
) -> str:
    opening = verdict(
        both, found.overall_pvalue, 1 - level, full_pvalue, alternative, found.where()
    )
    return " ".join([opening, *found.sentences(in_whom)])


def _both(sample: Sample) -> str:
    m, n = (f"{size:,}" for size in sample.sizes)
    if sample.people != sample.sizes:
        m, n = map(people_and_scans, sample.people, sample.sizes)
    if names := sample.cohort_names:
        return f"cohorts {names[0]} ({m}) and {names[1]} ({n})"
    return f"cohorts of {m} and {n}"


def _as_motif_result(feature: FeatureDifference | None) -> MotifResult:
    if feature is None:
        return MotifResult(difference=0, standard_error=0, reason=NO_VARIATION)
    return MotifResult(**feature.model_dump(include=set(MotifResult.model_fields)))


def _describe(cohort: HashColumns, called: str = "", people: int | None = None) -> Cohort:
    freedom, motifs = len(cohort) - 1, {}
    observations = cohort.term(Term.THETA) - cohort.term(Term.JACKKNIFE_BIAS)
    node, pair = cohort.term(Term.NODE_VARIANCE), cohort.term(Term.PAIR_VARIANCE)
    rows = zip(observations, whole_variance(node, node_part(node, pair)), strict=True)
    for name, (values, variances) in zip(cohort.motifs, rows, strict=True):
        # A network with no variance of its own, such as one with no copies, has no weight here.
        weights = np.where(variances > 1e-20 * values**2 + 1e-60, 1 / (variances + 1e-300), 0)
        centre = weights @ values / weights.sum() if weights.any() else 0
        q, used = float(weights @ (values - centre) ** 2), np.count_nonzero(weights) - 1
        motifs[name] = CohortMotif(
            mean=values.mean(),
            standard_deviation=values.std(ddof=1) if freedom else 0,
            cochran_q=q,
            i_squared=max(0, 1 - used / q) if used > 0 < q else 0,
            heterogeneity_pvalue=chdtrc(used, q) if used > 0 else 1,
            values=values.tolist(),
        )
    spread = relative_densities(cohort).std(ddof=1) if freedom else 0
    return Cohort(
        name=called, size=len(cohort), people=people, density_spread=spread, motifs=motifs
    )
