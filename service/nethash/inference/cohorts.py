"""Compares two groups of networks from their hashes."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy.special import chdtrc, stdtr, stdtrit

from nethash.arrays import Floats, Ints
from nethash.choices import Alternative, CohortMethod, Method
from nethash.errors import InputError
from nethash.hashing.model import NetworkHash
from nethash.hashing.motifs import motif
from nethash.inference.cautions import general_cautions
from nethash.inference.columns import DENSITY, EXACT, NODES, HashColumns, Term, aligned
from nethash.inference.options import CohortOptions, PairOptions
from nethash.inference.pairs import PairTests
from nethash.inference.results import MotifResult, Summary, full_pvalue, verdict
from nethash.inference.scores import bonferroni, evidence, sides
from nethash.models import Model, Note, Tabular, counted, validated

_FEW_SUBJECTS = 5
_CONTRADICTION = 0.01  # the level at which a cohort's spread counts against one shared model


class CohortMotif(Model):
    mean: float = Field(description="The mean of the networks' bias-corrected scaled moments.")
    standard_deviation: float
    cochran_q: float
    i_squared: float = Field(description="The share of the spread beyond each network's noise.")
    heterogeneity_pvalue: float
    values: list[float] = Field(description="Each network's bias-corrected scaled moment.")


class Cohort(Model):
    size: int
    density_spread: float = Field(description="The densities' coefficient of variation.")
    motifs: dict[str, CohortMotif]


class CohortComparison(Model, Tabular):
    """The test of two cohorts, and a description of each."""

    summary: Summary = ""
    method: CohortMethod
    pvalue: float | None
    motifs: dict[str, MotifResult]
    a: Cohort
    b: Cohort
    warnings: list[Note]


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
) -> CohortComparison:
    """Test whether two groups of networks differ.

    Parameters
    ----------
    hashes_a, hashes_b : iterable of NetworkHash
        One hash per subject; pool a subject's repeated scans with `hash_scans`.
    method : {"subjects", "pooled"}
        ``subjects`` takes each network as one observation, and applies Welch's test. ``pooled``
        is the paper's, and assumes one model per cohort, which real cohorts contradict.
    strata : pair of sequences, optional
        One label per hash, for each cohort, such as its site. Cohorts are then compared within
        each label.
    test : {"edgeworth", "adaptive", "classic", "normal"}
        The two-sample test that ``pooled`` applies.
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
    options = {
        "method": method,
        "level": level,
        "alternative": alternative,
        "test": test,
        "motifs": motifs,
    }
    a, b = HashColumns.of(hashes_a), HashColumns.of(hashes_b)
    return run_cohorts(a, b, validated(CohortOptions, options), strata)


def run_cohorts(
    a: HashColumns,
    b: HashColumns,
    options: CohortOptions,
    strata: tuple[Sequence[Hashable], Sequence[Hashable]] | None,
) -> CohortComparison:
    least = 2 if options.method == "subjects" else 1
    if min(len(a), len(b)) < least:
        raise InputError(
            f"The cohorts hold {len(a)} and {len(b)} networks; {options.method} needs {least} or "
            "more in each. Widen the selection."
        )
    if strata and options.method == "pooled":
        raise InputError("Strata work with the subjects method only. Leave one of them out.")
    a, b = aligned(a, b, options.motifs)
    if options.method == "subjects":
        groups, warnings = _strata(strata, len(a), len(b))
        positions = zip(*groups, strict=True)
        a, b = (s.take(np.concatenate(p)) for s, p in zip((a, b), positions, strict=True))
        sizes = np.array([[len(part) for part in group] for group in groups])
        pvalue, motifs = _welch(a, b, sizes, options)
        # This test does not use the networks' own variances, which is all that `top` spoils.
        warnings += [n for n in general_cautions(a, b, options) if n.code != "data-driven-cutoff"]
        if min(len(a), len(b)) < _FEW_SUBJECTS:
            message = f"A cohort has fewer than {_FEW_SUBJECTS} networks, so the test is rough."
            warnings.append(Note(code="small-cohort", message=message))
    else:
        test = PairOptions(method=options.test, alternative=options.alternative, motifs=a.motifs)
        result = PairTests(_pooled(a), _pooled(b), test, 1 - options.level).results()[0]
        pvalue, motifs = result["pvalue"], result["motifs"]
        warnings = result["warnings"] + _contradictions(a, b)
    return CohortComparison(
        summary=verdict(
            f"cohorts of {len(a):,} and {len(b):,}", pvalue, 1 - options.level, full_pvalue
        ),
        method=options.method,
        pvalue=pvalue,
        motifs=motifs,
        a=_describe(a),
        b=_describe(b),
        warnings=warnings,
    )


def _observations(cohort: HashColumns) -> Floats:
    return cohort.term(Term.THETA) - cohort.term(Term.JACKKNIFE_BIAS)


def _strata(
    strata: tuple[Sequence[Hashable], Sequence[Hashable]] | None, size_a: int, size_b: int
) -> tuple[list[tuple[Ints, Ints]], list[Note]]:
    """Each usable stratum's positions in both cohorts."""
    if strata is None:
        return [(np.arange(size_a), np.arange(size_b))], []
    if [len(labels) for labels in strata] != [size_a, size_b]:
        raise InputError("Give strata as two lists, with one label for each hash of each cohort.")
    members: dict[Hashable, tuple[list[int], list[int]]] = {}
    for side, labels in enumerate(strata):
        for position, label in enumerate(labels):
            if label is not None and label == label:  # None and NaN are no stratum
                members.setdefault(label, ([], []))[side].append(position)
    groups = [(np.array(a), np.array(b)) for a, b in members.values() if min(len(a), len(b)) > 1]
    if not groups:
        raise InputError(
            "No stratum has two networks from each cohort. Check the field, or leave strata out."
        )
    left_out = size_a + size_b - sum(len(a) + len(b) for a, b in groups)
    message = (
        f"{counted(left_out, 'network')} left out, having no stratum or one without two networks "
        "from each cohort."
    )
    return groups, [Note(code="strata-left-out", message=message)] if left_out else []


def _welch(
    a: HashColumns, b: HashColumns, sizes: Ints, options: CohortOptions
) -> tuple[float | None, dict[str, MotifResult]]:
    """Welch's test on the strata's differences, weighted by n_a n_b / (n_a + n_b)."""
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    weights /= weights.sum()
    difference, parts = np.zeros(len(a.motifs)), []
    for sign, cohort, counts in ((1, a, sizes[:, 0]), (-1, b, sizes[:, 1])):
        strata = np.split(_observations(cohort), np.cumsum(counts)[:-1], axis=1)
        for weight, values in zip(weights, strata, strict=True):
            difference += sign * weight * values.mean(axis=1)
            parts.append(weight**2 * values.var(axis=1, ddof=1) / values.shape[1])
    variance = np.sum(parts, axis=0)
    error = np.sqrt(variance)
    testable = error > 1e-10 * np.abs(np.hstack([_observations(a), _observations(b)])).max(axis=1)
    with np.errstate(all="ignore"):
        freedom = 1 / (np.square(parts / variance) / (sizes.T.reshape(-1, 1) - 1)).sum(axis=0)
        statistic = np.where(testable, difference / error, np.nan)
    alternative = options.alternative
    pvalues = sides(alternative) * stdtr(freedom, -evidence(statistic, alternative))
    reach = -stdtrit(freedom, (1 - options.level) / sides(alternative)) * error

    motifs = {}
    for m, name in enumerate(a.motifs):
        motifs[name] = result = MotifResult(difference=difference[m], standard_error=error[m])
        if testable[m]:
            result.statistic, result.pvalue = float(statistic[m]), float(pvalues[m])
            result.interval = (
                -np.inf if alternative == "less" else float(difference[m] - reach[m]),
                np.inf if alternative == "greater" else float(difference[m] + reach[m]),
            )
        else:
            result.reason = "This motif does not vary from network to network in either cohort."
    overall = float(bonferroni(pvalues)) if testable.any() else None
    return overall, motifs


def _pooled(cohort: HashColumns) -> HashColumns:
    """One hash for the cohort: ρ, U and the alphas averaged with weights n, on Σn nodes."""
    nodes = cohort.data[NODES]
    share = nodes / nodes.sum()
    # A variance is alpha11 / n, so its average on Σn nodes takes the share squared; c and k, cubed.
    data = cohort.data @ share**2
    data[NODES], data[EXACT] = nodes.sum(), cohort.data[EXACT].min()
    data[DENSITY] = cohort.data[DENSITY] @ share
    relative_density = cohort.data[DENSITY] / data[DENSITY]
    for name in cohort.stored:
        theta, c, k, copies = (
            cohort.row(name, t) for t in (Term.THETA, Term.C, Term.K, Term.COPIES)
        )
        data[theta] = cohort.data[theta] * relative_density ** motif(name).edges @ share
        data[[c, k]] = cohort.data[[c, k]] @ share**3
        data[copies] = cohort.data[copies].sum()
    return replace(cohort, data=data[:, None])


def _describe(cohort: HashColumns) -> Cohort:
    freedom, motifs = len(cohort) - 1, {}
    rows = zip(_observations(cohort), cohort.term(Term.ADAPTIVE_VARIANCE), strict=True)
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
    spread = _relative_densities(cohort).std(ddof=1) if freedom else 0
    return Cohort(size=len(cohort), density_spread=spread, motifs=motifs)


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


def _contradictions(a: HashColumns, b: HashColumns) -> list[Note]:
    remedy = "Pooling assumes otherwise, and its p-value is then far too small. Use subjects."
    summaries = [summary for cohort in (a, b) for summary in _describe(cohort).motifs.values()]
    notes = []
    if min(summary.heterogeneity_pvalue for summary in summaries) < _CONTRADICTION:
        worst = max(summary.i_squared for summary in summaries)
        message = f"Networks within a cohort differ beyond their own noise (I² up to {worst:.0%})."
        notes.append(Note(code="heterogeneous", message=f"{message} {remedy}"))
    if _densities_disagree(a) or _densities_disagree(b):
        message = "Densities within a cohort differ beyond chance."
        notes.append(Note(code="unequal-densities", message=f"{message} {remedy}"))
    return notes
