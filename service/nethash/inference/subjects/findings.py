"""What a regression has found: on both scales, over sites like these, and without each site.

A block is relative to the density, so weakening some raises the rest. Its absolute value is not.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.special import fdtrc, ndtri

from nethash.inference.fdr import benjamini_hochberg
from nethash.inference.results import MethodsUsed, Summary, full_pvalue, verdict
from nethash.inference.subjects.adjusted import (
    Estimate,
    Estimates,
    FeatureDifference,
    as_tests,
    student_pvalues,
)
from nethash.inference.subjects.regression import shrunk_covariance, wins
from nethash.support.arrays import Floats
from nethash.support.choices import Alternative
from nethash.support.models import Doubt, Model, Note, Tabular, left_out_if_none
from nethash.support.words import counted, feature_words


def _precision_shares(errors: Floats) -> Floats:
    precisions = np.square(errors.min() / errors)
    shares: Floats = precisions / precisions.sum()
    return shares


def _parts_of_q(estimates: Floats, errors: Floats) -> Floats:
    """Each site's term in Cochran's Q."""
    return np.square((estimates - _precision_shares(errors) @ estimates) / errors)


class Combination:
    """One feature's estimates at several sites, as one."""

    def __init__(self, sites: Floats) -> None:
        """It has a row for each site, with these columns."""
        estimates, errors, deviations, information, freedoms = sites.T
        self.estimates, self.errors, self.freedoms = estimates, errors, freedoms
        # The weights come from the designs. Estimated variances would favour a lucky small site.
        self.weights: Floats = information / information.sum()
        self.estimate = float(self.weights @ estimates)
        self.error = float(np.linalg.norm(self.weights * errors))
        shares = np.square(self.weights * errors / self.error)
        self.freedom = float(1 / (np.square(shares) / freedoms).sum())  # Satterthwaite's
        self.deviation = float(np.sqrt(self.weights @ np.square(deviations)))

    @property
    def parts_of_q(self) -> Floats:
        return _parts_of_q(self.estimates, self.errors)

    @property
    def heterogeneity_pvalue(self) -> float | None:
        """Welch's (1951) test of Q. With small sites, chi-square would cry wolf."""
        if (sites := len(self.estimates)) < 2:
            return None
        unsureness = (np.square(1 - _precision_shares(self.errors)) / self.freedoms).sum()
        inflation = 1 + 2 * (sites - 2) / (sites**2 - 1) * unsureness
        statistic = self.parts_of_q.sum() / (sites - 1) / inflation
        return float(fdtrc(sites - 1, (sites**2 - 1) / (3 * unsureness), statistic))


def discriminant_scores(z: Floats, effects: Floats) -> Floats:
    """Fisher's discriminant, from other sites' effects and these rows' own covariance."""
    scores = z @ np.linalg.solve(shrunk_covariance(z), effects)
    return scores / (math.sqrt(np.square(scores).mean()) or 1)


def area_under_curve(a: Floats, b: Floats, level: float) -> tuple[float, tuple[float, float]]:
    """How often one of `a` scores above one of `b`, with Newcombe's (2006) score interval.

    Unlike an interval from the sample's own variance, it keeps a width when the area is 1.
    """
    from scipy.optimize import brentq  # slow to load, and the server never scores

    m, n = len(a), len(b)
    area = wins(a, b) / (m * n)
    reach = float(ndtri((1 + level) / 2))

    def excess(true: float) -> float:
        pairs = ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        error = math.sqrt(true * (1 - true) * (1 + pairs) / (m * n))
        return abs(area - true) - reach * error

    inside = min(max(area, 1e-9), 1 - 1e-9)
    low = brentq(excess, 0, inside) if area > 0 else 0.0
    high = brentq(excess, inside, 1) if area < 1 else 1.0
    return area, (low, high)


def doubt_since(code: str, reason: str, consequence: str, **values: Any) -> Doubt:
    return Doubt(code=code, message=f"Since {reason}, {consequence}", reason=reason, values=values)


_FEWEST_SITES = 3


class Scales(NamedTuple):
    relative: Estimates
    """Of every feature."""
    absolute: Estimates
    """Of the blocks."""


class WithoutSite(Model):
    """The result again, with one site left out."""

    site: str
    pvalue: float | None
    absolute_pvalue: float | None
    overall_pvalue: float | None = None
    leading_estimate: float | None = Field(description="Of the result that leads the headline.")
    leading_qvalue: float | None


class OnTwoScales(Tabular, Model):
    """What the answers of `cohorts`, `trend` and a study share."""

    summary: Summary = ""
    pvalue: float | None = Field(
        description="Of a regression, the least q-value. Null if there is nothing to test."
    )
    absolute_pvalue: float | None = left_out_if_none("The least q-value of the absolute blocks.")
    overall_pvalue: float | None = Field(
        default=None, description="The headline's p-value, which allows for testing on two scales."
    )
    without_each_site: list[WithoutSite] | None = Field(
        default=None, exclude_if=lambda rows: not rows, description="With two sites or more."
    )
    shows_relative: bool | None = Field(default=None, exclude=True)
    warnings: list[Note]
    methods: MethodsUsed = None

    def relative(self) -> Self:
        """The same answer, whose table and figure show blocks relative to the density."""
        return self.model_copy(update={"shows_relative": True})


class Findings:
    def __init__(
        self,
        whole: Scales,
        by_site: list[Scales],
        without: Mapping[str, Scales],
        level: float,
        alternative: Alternative,
    ) -> None:
        self._alpha, self._alternative = 1 - level, alternative
        self.features, self._absolute = (
            _over_sites(estimates, [site[scale] for site in by_site], level, alternative)
            for scale, estimates in enumerate(whole)
        )
        for name in self.features.keys() & self._absolute.keys():
            self.features[name].absolute = self._absolute[name]
        self.pvalue, self.absolute_pvalue = _least(self.features), _least(self._absolute)
        self.overall_pvalue = _over_scales(self.pvalue, self.absolute_pvalue)
        self._passing = self._of_passing(self._absolute)
        self._leader = _leader(self._passing or self.features)
        self.without_each_site = [self._without(*site) for site in without.items()]
        self.finds = self.overall_pvalue is not None and self.overall_pvalue < self._alpha

    def fields(self) -> dict[str, Any]:
        """Those that every answer has."""
        return {
            "pvalue": self.pvalue,
            "absolute_pvalue": self.absolute_pvalue,
            "overall_pvalue": self.overall_pvalue,
            "without_each_site": self.without_each_site,
        }

    def about_cohorts(self, both: str, in_whom: str) -> str:
        pvalue, where = self.overall_pvalue, self._where()
        opening = verdict(both, pvalue, self._alpha, full_pvalue, self._alternative, where)
        return self._continued(opening, in_whom) if self.finds else opening

    def about_trend(self, who: str, outcome: str) -> str:
        if (pvalue := self.overall_pvalue) is None:
            return f"No feature varies among the {who}, so there is no trend to test."
        side = {"greater": ", one-sided for a rise", "less": ", one-sided for a fall"}
        change = f"change with {outcome} ({full_pvalue(pvalue)}{side.get(self._alternative, '')})"
        if self.finds:
            opening = f"The networks of {who} {change}{self._where()}."
            return self._continued(opening, f"as {outcome} rises")
        return f"No evidence that the networks of {who} {change}."

    def _where(self) -> str:
        """Ends the verdict with the features that bear it out, unless absolute blocks do."""
        if self._passing or not (found := self._of_passing(self.features)):
            return ""
        share = f"{len(found)} of {counted(len(self.features), 'feature')}"
        return f" in {share}, led by {feature_words(self._leader)}"

    def _continued(self, opening: str, in_whom: str) -> str:
        """`in_whom` completes "Connections are weaker"."""
        later = self._absolute_sentence(in_whom), self._new_site_sentence()
        return " ".join(filter(None, [opening, *later, self._relative_sentence()]))

    def _absolute_sentence(self, in_whom: str) -> str:
        if not (passing := self._passing):
            return ""
        stronger = sum(test.difference > 0 for test in passing.values())
        weaker, blocks = len(passing) - stronger, counted(len(self._absolute), "block")
        leader, way = feature_words(self._leader), _way(passing[self._leader])
        if not (weaker and stronger):
            share = f"{len(passing)} of {blocks}"
            return f"Connections are {way} {in_whom}, in {share}, led by {leader}."
        mostly = "mostly weaker" if weaker > stronger else "mostly stronger"
        mostly = "as often weaker as stronger" if weaker == stronger else mostly
        return (
            f"Connections are {mostly} {in_whom}: of {blocks}, {weaker} weaker and {stronger} "
            f"stronger. The clearest is {leader}, which is {way}."
        )

    def _new_site_sentence(self) -> str:
        if not (test := (self._passing or self.features)[self._leader].new_site):
            return ""
        holds = "holds for sites like these" if test.qvalue < self._alpha else None
        evidence = f"{full_pvalue(test.qvalue, 'q')} over {(test.freedom or 0) + 1:.0f} sites"
        return f"That {holds or 'is not shown to hold at a new site'} ({evidence})."

    def _relative_sentence(self) -> str:
        """About the blocks whose relative result the absolute one does not bear out."""
        alone = {
            name: test
            for name, test in self._of_passing(self.features).items()
            if ":" in name
            and not (name in self._passing and _way(self._passing[name]) == _way(test))
        }
        if not alone:
            return ""
        name = _leader(alone)
        side, absolute = "higher" if alone[name].difference > 0 else "lower", alone[name].absolute
        shows = "its absolute change is not known"
        if absolute:
            change = f"is {_way(absolute)}" if name in self._passing else "shows no change"
            shows = f"in absolute terms it {change} ({full_pvalue(absolute.qvalue, 'q')})"
        return f"{feature_words(name)} is {side} only relative to the rest of the network: {shows}."

    def _of_passing(self, tests: Mapping[str, FeatureDifference]) -> dict[str, FeatureDifference]:
        return {name: test for name, test in tests.items() if test.qvalue < self._alpha}

    def _qvalues(self, estimates: Estimates) -> dict[str, float]:
        qvalues = benjamini_hochberg(student_pvalues(estimates, self._alternative))
        return dict(zip(estimates, qvalues, strict=True))

    def _without(self, site: str, scales: Scales) -> WithoutSite:
        relative, absolute = map(self._qvalues, scales)
        leading = (scales.absolute if self._passing else scales.relative).get(self._leader)
        pvalue, absolute_pvalue = (min(q.values(), default=None) for q in (relative, absolute))
        return WithoutSite(
            site=site,
            pvalue=pvalue,
            absolute_pvalue=absolute_pvalue,
            overall_pvalue=_over_scales(pvalue, absolute_pvalue),
            leading_estimate=leading.value if leading else None,
            leading_qvalue=(absolute if self._passing else relative).get(self._leader),
        )


def _over_sites(
    whole: Estimates, by_site: list[Estimates], level: float, alternative: Alternative
) -> dict[str, FeatureDifference]:
    """Adds Student's test of the sites' estimates. Weights would let one large site decide it."""
    tests, means = as_tests(whole, level, alternative), {}
    for name, test in tests.items():
        if len(own := [site[name] for site in by_site if name in site]) < 2:
            continue
        values, errors, _ = np.transpose(own)
        q = _parts_of_q(values, errors).sum()
        test.i_squared = float(max(0, 1 - (len(own) - 1) / q)) if q else 0
        if len(own) >= _FEWEST_SITES and (spread := values.std(ddof=1)):
            means[name] = Estimate(values.mean(), spread / np.sqrt(len(own)), len(own) - 1)
    for name, test in as_tests(means, level, alternative).items():
        tests[name].new_site = test
    return tests


def _over_scales(relative: float | None, absolute: float | None) -> float | None:
    """Two scales are two chances of a false finding, which Hochberg's rule allows for."""
    known = [pvalue for pvalue in (relative, absolute) if pvalue is not None]
    return min(2 * min(known), max(known)) if known else None


def _least(tests: Mapping[str, FeatureDifference]) -> float | None:
    return min((test.qvalue for test in tests.values()), default=None)


def _leader(tests: Mapping[str, FeatureDifference]) -> str:
    return min(tests, key=lambda name: tests[name].pvalue, default="")


def _way(test: FeatureDifference) -> str:
    return "stronger" if test.difference > 0 else "weaker"


def with_slopes(test: dict[str, Any]) -> dict[str, Any]:
    """A dumped test, under the names that a trend uses."""
    inner = {name: with_slopes(test[name]) for name in ("absolute", "new_site") if name in test}
    return test | {"slope": test["difference"]} | inner
