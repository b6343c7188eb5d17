"""Compares two groups of networks: by Welch's test, a regression, or the paper's pooled test."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field
from scipy.special import chdtrc

from nethash.hashing.model import NetworkHash
from nethash.hashing.motifs import motif
from nethash.inference.cautions import (
    LEAVE_METHOD_OUT,
    caution,
    general_cautions,
    headline,
    unshared_motifs,
)
from nethash.inference.columns import (
    DENSITY,
    EXACT,
    NODES,
    HashColumns,
    Term,
    aligned,
    derive_rows,
    node_part,
    skewness,
    whole_variance,
)
from nethash.inference.options import CohortOptions, PairOptions
from nethash.inference.results import Comparison, MotifResult, full_pvalue, methods_of, verdict
from nethash.inference.subjects.adjusted import FeatureDifference, Predictors, student_test
from nethash.inference.subjects.features import MOST_BLOCKS, Features
from nethash.inference.subjects.findings import OnTwoScales
from nethash.inference.subjects.regression import NO_BATCH, first_equal, group_means, numbered_pairs
from nethash.inference.subjects.sample import (
    FeatureDetail,
    Sample,
    check_design,
    feature_detail,
    left_out_notes,
    overlap_notes,
    size_notes,
    without_outliers,
)
from nethash.inference.two_sample.pairs import PairTests
from nethash.inference.two_sample.scores import bonferroni
from nethash.support.arrays import Floats, Ints, Mask
from nethash.support.choices import Alternative, CohortMethod, Method
from nethash.support.errors import InputError
from nethash.support.models import (
    Doubt,
    Model,
    Note,
    advice,
    fields_among,
    left_out_if_none,
    validated,
)
from nethash.support.words import counted, feature_key, people_and_scans

_FEW_PEOPLE = 5
_CONTRADICTION = 0.01  # the level at which a cohort's spread counts against one shared model
_NO_VARIATION = "This motif does not vary from network to network in either cohort."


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


class CohortComparison(OnTwoScales):
    """The test of two cohorts, and a description of each."""

    method: CohortMethod
    motifs: dict[str, MotifResult]
    features: dict[str, FeatureDifference] | None = left_out_if_none("With `adjusted` only.")
    a: Cohort
    b: Cohort
    detail: FeatureDetail | None = left_out_if_none("With `feature` only.")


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
    """Test whether two groups of networks differ, given one hash for each person.

    For repeated scans or covariates, use `LocalCollection.cohorts`. `strata` gives a label, such as
    the site, for each hash of each cohort, and the cohorts are then compared within each label.

    The method ``subjects`` applies Welch's test to the networks' motifs. ``adjusted`` tests every
    feature, with the strata as batches. ``pooled`` is the paper's, and assumes one model per
    cohort, which real cohorts contradict. docs/options.md explains the other options.

    Examples
    --------
    >>> controls, patients = ([entry.hash for entry in entries[k::2]] for k in (0, 1))
    >>> nethash.compare_cohorts(controls, patients).pvalue < 0.001
    True
    """
    options = validated(CohortOptions, fields_among(CohortOptions, locals()))
    a, b = list(hashes_a), list(hashes_b)
    if strata is not None and [len(labels) for labels in strata] != [len(a), len(b)]:
        raise InputError("Give strata as two lists, with one label for each hash of each cohort.")
    sample = _sample_of(a, b, [*strata[0], *strata[1]] if strata else [], options)
    return compare_checked(checked_sample(sample, options), options)


def _sample_of(
    a: list[NetworkHash], b: list[NetworkHash], strata: list[Hashable], options: CohortOptions
) -> Sample:
    """A stratum of None or NaN stands for none."""
    sides = HashColumns.of(a), HashColumns.of(b)
    notes = unshared_motifs(*aligned(*sides, options.motifs), options) if a and b else []
    features, positions = Features.of(a + b), np.arange(len(a) + len(b))
    in_first = positions < len(a)
    codes: dict[Hashable, int] = {}
    numbers = [NO_BATCH if x is None or x != x else codes.setdefault(x, len(codes)) for x in strata]
    batches = np.array(numbers) if strata else np.zeros_like(positions)
    scans = first_equal(features.fingerprints(positions, features.columns.stored))
    if len(np.unique(scans[in_first])) == len(np.unique(scans[~in_first])) == 1:
        scans = positions  # nothing varies, and the answer then says that there is no test
    is_distinct = first_equal(2 * scans + in_first) == positions
    if copies := int(np.count_nonzero(~is_distinct)):
        message = f"Left out {counted(copies, 'hash', 'hashes')} identical to another."
        notes.append(Note(code="identical-scans", message=message, values={"entries": copies}))
    no_covariates = np.empty((len(positions), 0)), np.empty(0, bool)
    return Sample(
        features,
        positions[is_distinct],
        features.names(positions[is_distinct], options.motifs, MOST_BLOCKS),
        Predictors(in_first.astype(float), batches, scans, *no_covariates).take(is_distinct),
        lambda k: f"a[{k}]" if k < len(a) else f"b[{k - len(a)}]",
        batch_name="the strata" if strata else "",
        notes=notes,
    )


def checked_sample(sample: Sample, options: CohortOptions) -> Sample:
    """Returns the scans that the test can use, with notes of what may mislead in them."""
    _require_enough(sample, options)
    if options.method == "pooled":
        return sample
    usable, drop = partial(_usable, options=options), options.drop_outliers
    gathered, sample = len(sample.positions), usable(sample)
    warnings = left_out_notes(gathered - len(sample.positions), len(sample.positions))
    sample, outlier_notes = without_outliers(sample, drop, options.method == "subjects", usable)
    warnings += [*outlier_notes, *sample.notes, *size_notes(sample)]
    # These tests do not use the networks' own variances, which is all that `top` spoils.
    general = general_cautions(*sample.sides(), options)
    warnings += [note for note in general if note.code != "data-driven-cutoff"]
    if min(sample.people) < _FEW_PEOPLE:
        message = f"A cohort has fewer than {_FEW_PEOPLE} {_units(sample)}, so the test is rough."
        warnings.append(Note(code="small-cohort", message=message))
    if options.method == "adjusted":
        warnings += check_design(sample) + overlap_notes(sample)
    return replace(sample, notes=warnings)


def _require_enough(sample: Sample, options: CohortOptions) -> None:
    least = 1 if options.method == "pooled" else 2
    a, b = sample.people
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
    if not (usable := _in_usable_strata(sample.predictors)).any():
        lack = f"No stratum has two {_units(sample)} from each cohort."
        raise InputError(f"{lack} Check the field, or leave strata out.")
    return sample.keep(usable)


def can_compare_within_batches(sample: Sample, options: CohortOptions) -> bool:
    """Whether the batches alone, whatever the covariates, leave enough for the method."""
    if options.method != "adjusted":
        return bool(_in_usable_strata(sample.predictors).any())
    placed = sample.keep(sample.batches != NO_BATCH)
    return min(placed.people) > 1 and placed.predictors.with_covariates([]).regression.is_testable


def _units(sample: Sample) -> str:
    return "people" if sample.people != sample.sizes or sample.has_profiles else "networks"


def compare_checked(
    sample: Sample, options: CohortOptions, feature: str | None = None
) -> CohortComparison:
    """The sample comes from `checked_sample`."""
    sides, both, warnings = sample.sides(), _both(sample), [*sample.notes]
    against_pooling: list[Note] = []
    a, b = map(_describe, sides, sample.cohort_names or ("a", "b"), sample.people)
    if options.method == "adjusted":
        found = sample.findings(options.level, options.alternative)
        if not found.features.keys() & set(sample.names.blocks):
            warnings.append(caution("few-features"))
        results = found.fields()
        results["features"] = found.features
        motifs = {name: _as_motif_result(found.features.get(name)) for name in sample.names.motifs}
        if feature:
            name = feature_key(feature, found.features)
            results["detail"] = feature_detail(sample, name, options)
        in_whom = f"in {a.name}" if sample.cohort_names else "in the first"
        finding = found.about_cohorts(both, in_whom)
    else:
        if options.method == "pooled":
            test, against_pooling = _pooled_test(sample, options), _contradictions(sides, [a, b])
            pvalue, motifs = test.pvalue, test.motifs
            warnings = [*test.warnings, *against_pooling, *warnings, *size_notes(sample)]
        else:
            pvalue, motifs = _by_subjects(sample, options)
        warnings += _ignored_notes(sample, options, pvalue)
        results = {"pvalue": pvalue, "overall_pvalue": pvalue}
        finding = verdict(both, pvalue, 1 - options.level, full_pvalue, options.alternative)
    summary = headline(finding, warnings)
    if against_pooling:
        summary = f"No conclusion: the pooled test does not hold for the {both}."
    within: dict[str, str | None] = {"batch": None, "strata": None}
    within["batch" if options.method == "adjusted" else "strata"] = sample.batch_name or None
    return CohortComparison(
        summary=summary,
        method=options.method,
        motifs=motifs,
        a=a,
        b=b,
        warnings=warnings,
        methods=methods_of(sample.names.motifs, sides[0].recipe, options, **within),
        **results,
    )


def _both(sample: Sample) -> str:
    m, n = (f"{size:,}" for size in sample.sizes)
    if sample.people != sample.sizes:
        m, n = map(people_and_scans, sample.people, sample.sizes)
    if names := sample.cohort_names:
        return f"cohorts {names[0]} ({m}) and {names[1]} ({n})"
    return f"cohorts of {m} and {n}"


def _as_motif_result(feature: FeatureDifference | None) -> MotifResult:
    if feature is None:
        return MotifResult(difference=0, standard_error=0, reason=_NO_VARIATION)
    return MotifResult(**feature.model_dump(include=set(MotifResult.model_fields)))


def _describe(cohort: HashColumns, name: str, people: int) -> Cohort:
    freedom, motifs = len(cohort) - 1, {}
    observations = cohort.term(Term.THETA) - cohort.term(Term.JACKKNIFE_BIAS)
    node, pair = cohort.term(Term.NODE_VARIANCE), cohort.term(Term.PAIR_VARIANCE)
    rows = zip(observations, whole_variance(node, node_part(node, pair)), strict=True)
    for motif_name, (values, variances) in zip(cohort.motifs, rows, strict=True):
        # A network with no variance of its own, such as one with no copies, has no weight here.
        weights = np.where(variances > 1e-20 * values**2 + 1e-60, 1 / (variances + 1e-300), 0)
        centre = weights @ values / weights.sum() if weights.any() else 0
        q, used = float(weights @ (values - centre) ** 2), np.count_nonzero(weights) - 1
        motifs[motif_name] = CohortMotif(
            mean=values.mean(),
            standard_deviation=values.std(ddof=1) if freedom else 0,
            cochran_q=q,
            i_squared=max(0, 1 - used / q) if used > 0 and q > 0 else 0,
            heterogeneity_pvalue=chdtrc(used, q) if used > 0 else 1,
            values=values.tolist(),
        )
    spread = _relative_densities(cohort).std(ddof=1) if freedom else 0
    return Cohort(name=name, size=len(cohort), people=people, density_spread=spread, motifs=motifs)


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
    name, batches_at = sample.ignored
    strata = numbered_pairs(sample.batches, batches_at(sample.positions))
    if len(np.unique(strata)) == len(np.unique(sample.batches)):
        return []
    cause = f"This method ignores the {name}, whose effect can hide or fake a difference."
    note = advice("batch-ignored", cause, LEAVE_METHOD_OUT, batch=name)
    if options.method == "subjects" and pvalue is not None:
        within = replace(sample, predictors=replace(sample.predictors, batches=strata))
        within, alpha = within.keep(_in_usable_strata(within.predictors)), 1 - options.level
        checked = _by_subjects(within, options)[0] if len(within.positions) else None
        if (pvalue < alpha) != (checked is not None and checked < alpha):
            reason = f"the test within each {name} does not bear it out"
            return [Doubt(**dict(note), reason=reason)]
    return [note]


def _in_usable_strata(scans: Predictors) -> Mask:
    """The scans of strata that have two people from each cohort.

    A person counts only in the stratum of their first scan, so that the strata are independent.
    """
    firsts, in_first = _first_scans(scans), scans.tested > 0
    labels, groups = np.unique(scans.batches, return_inverse=True)
    is_first_scan = firsts == np.arange(len(scans))
    first, second = (
        np.bincount(groups[side & is_first_scan], minlength=len(labels))
        for side in (in_first, ~in_first)
    )
    is_usable = (np.minimum(first, second) > 1) & (labels != NO_BATCH)
    usable: Mask = is_usable[groups] & (groups == groups[firsts])
    return usable


def _by_subjects(
    sample: Sample, options: CohortOptions
) -> tuple[float | None, dict[str, MotifResult]]:
    """Tests each motif, on each person's mean within a cohort."""
    firsts, people = np.unique(_first_scans(sample.predictors), return_inverse=True)
    means = group_means(sample.motif_values(), people, len(firsts))
    strata, in_first = sample.batches[firsts], sample.in_first[firsts]
    results = [_welch(column, strata, in_first, options) for column in means.T]
    pvalues = np.array([result.pvalue for result in results], float)
    pvalue = None if np.isnan(pvalues).all() else float(bonferroni(pvalues))
    return pvalue, dict(zip(sample.names.motifs, results, strict=True))


def _first_scans(scans: Predictors) -> Ints:
    """For each scan, the first of its person in its cohort."""
    return first_equal(2 * scans.people + (scans.tested > 0))


def _welch(values: Floats, strata: Ints, in_first: Mask, options: CohortOptions) -> MotifResult:
    """Tests the mean of the strata's differences, weighted by n_a n_b / (n_a + n_b)."""
    members: dict[int, tuple[list[float], list[float]]] = {}
    rows = zip(values.tolist(), strata.tolist(), in_first.tolist(), strict=True)
    for value, stratum, first in rows:
        members.setdefault(stratum, ([], []))[0 if first else 1].append(value)
    sizes, means, variances = (
        np.array([[measure(side) for side in stratum] for stratum in members.values()])
        for measure in (len, np.mean, lambda side: np.var(side, ddof=1))
    )
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    weights /= weights.sum()
    difference = float(weights @ (means[:, 0] - means[:, 1]))
    parts = np.square(weights)[:, None] * variances / sizes
    error = float(np.sqrt(parts.sum()))
    if error <= 1e-10 * np.abs(values).max():
        return MotifResult(difference=difference, standard_error=error, reason=_NO_VARIATION)
    freedom = 1 / (np.square(parts / parts.sum()) / (sizes - 1)).sum()
    return student_test(difference, error, freedom, options.level, options.alternative)


def _pooled_test(sample: Sample, options: CohortOptions) -> Comparison:
    if sample.batch_name or options.drop_outliers:
        raise InputError(
            "Strata work with the subjects method only, and drop_outliers does not work with "
            "pooled. Leave one of them out."
        )
    a, b = map(_pooled, sample.sides())
    test = PairOptions(method=options.test, alternative=options.alternative, motifs=a.motifs)
    (fields,) = PairTests(a, b, test, 1 - options.level).findings()
    return Comparison.model_validate(fields)


@np.errstate(all="ignore")
def _pooled(cohort: HashColumns) -> HashColumns:
    """Makes one hash of a cohort: ρ, U and the alphas averaged with weights n, on Σn nodes."""
    nodes = cohort.data[NODES]
    share = nodes / nodes.sum()
    # A variance is alpha11 / n, so its average on Σn nodes takes the share squared; c and k, cubed.
    data = cohort.data @ share**2
    data[NODES], data[EXACT] = nodes.sum(), cohort.data[EXACT].min()
    data[DENSITY] = cohort.data[DENSITY] @ share
    relative_density = cohort.data[DENSITY] / data[DENSITY]
    for name in cohort.stored:
        row = {term: cohort.row(name, term) for term in Term}
        theta, cubed = row[Term.THETA], [row[Term.C], row[Term.K]]
        data[theta] = cohort.data[theta] * relative_density ** motif(name).edges @ share
        data[cubed] = cohort.data[cubed] @ share**3
        data[row[Term.COPIES]] = cohort.data[row[Term.COPIES]].sum()
        alpha11 = cohort.data[row[Term.VARIANCE]] * nodes
        alpha111 = cohort.data[row[Term.SKEWNESS]] * alpha11**1.5
        data[row[Term.SKEWNESS]] = skewness(alpha111 @ share, alpha11 @ share, data[theta])
    derive_rows(data, cohort.stored)
    return replace(cohort, data=data[:, None])


def _relative_densities(cohort: HashColumns) -> Floats:
    densities = cohort.data[DENSITY] / cohort.data[DENSITY].max()
    relative: Floats = densities / densities.mean()
    return relative


def _densities_disagree(cohort: HashColumns) -> bool:
    """Under one model a density's relative variance is about 4 Var(relative degree) / n."""
    degree_variance = 1.0
    if "vshape" in cohort.stored:
        degree_variance = cohort.data[cohort.row("vshape", Term.THETA)].mean() / 3 - 1
    allowed = 4 * (max(degree_variance, 0) + 0.1) / cohort.data[NODES]  # 0.1 for edge noise
    statistic = ((_relative_densities(cohort) - 1) ** 2 / allowed).sum()
    return len(cohort) > 1 and bool(chdtrc(len(cohort) - 1, statistic) < _CONTRADICTION)


def _contradictions(sides: Sequence[HashColumns], cohorts: Sequence[Cohort]) -> list[Note]:
    spreads, notes = [spread for cohort in cohorts for spread in cohort.motifs.values()], []
    harm = "Pooling assumes otherwise, and its p-value is then far too small."
    if min(spread.heterogeneity_pvalue for spread in spreads) < _CONTRADICTION:
        most = max(spread.i_squared for spread in spreads)
        found = f"Networks within a cohort differ beyond their own noise (I² up to {most:.0%})."
        notes.append(advice("heterogeneous", f"{found} {harm}", "Use subjects.", i_squared=most))
    if any(map(_densities_disagree, sides)):
        found = "Densities within a cohort differ beyond chance."
        notes.append(advice("unequal-densities", f"{found} {harm}", "Use subjects."))
    return notes
