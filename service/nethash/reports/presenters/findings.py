"""Presents what differs between two networks or two cohorts, and what changes in a trend."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

from nethash.entries.metadata import field_words, filter_words
from nethash.hashing.model import NetworkHash
from nethash.inference.results import Comparison
from nethash.inference.subjects.cohorts import CohortComparison
from nethash.messages.participants import Participants, cell_text, group_words
from nethash.questions.trend import TrendAnswer
from nethash.reports import plots
from nethash.reports.appearance import brain_caption
from nethash.reports.presenters import Figures, Presenter, Row, Table, prefixed, warning_cells
from nethash.studies.result import StudyAnswer
from nethash.support.models import Model
from nethash.support.text import cell, label
from nethash.support.words import feature_words

SCALES = {
    "absolute": "Connections are absolute: a change is a share of the site's usual mean weight.",
    "relative": "Connections are relative to the rest of the network, as multiples of its own mean "
    "weight. Weakening some raises the others.",
}
BY_CLUSTERED_ERRORS = "by least squares, with CR2 standard errors clustered by person"
_MARKED_BLOCKS, _LISTED_BLOCKS = 5, 10
Found = TypeVar("Found", bound=CohortComparison | TrendAnswer | StudyAnswer)


class ComparisonPresenter(Presenter[Comparison]):
    heading, caveat = "Do they differ?", ""

    def rows(self) -> list[Row]:
        return _motif_rows(self.answer) + self._block_rows()

    def _block_rows(self) -> list[Row]:
        return [{"feature": name} | dict(pair) for name, pair in (self.answer.blocks or {}).items()]

    def briefs(self) -> list[list[Row]]:
        return [_motif_brief(self.answer, self.interval), self._block_rows()[:_LISTED_BLOCKS]]

    def sentences(self) -> list[str]:
        sentences = [f"{self.answer.summary} Distance {cell(self.answer.distance)}."]
        if (similarity := self.answer.similarity) is not None:
            sentences.append(
                "That tests whether they could share a model, whatever the size. How alike they "
                f"look is their similarity by shape: {similarity:.2f}, of at most 1."
            )
        if self.answer.blocks:
            sentences.append(
                "The second table has the blocks in which they differ most, as mean weights over "
                "the density. That is no test."
            )
        if self.answer.equivalent is not None:
            verdict = "shown" if self.answer.equivalent else "not shown"
            sentences.append(f"Equivalence within the margin is {verdict}.")
        return sentences

    def figures(self, subject: NetworkHash | None) -> Figures:
        figure = plots.rows.intervals([("", self.answer)], "first minus second")
        yield figure, "The interval for each motif's difference."
        if pairs := self.answer.blocks:
            caption = "Each block's mean weight over its network's density. This is no test."
            caption += brain_caption(pairs, "that differ most")
            yield plots.blocks.two_profiles(pairs, _MARKED_BLOCKS), caption

    def methods_sentence(self) -> str:
        return "The two networks' scaled moments were tested for a difference."


class FindingsPresenter(Presenter[Found]):
    """What `cohorts`, `trend` and a study share: features on two scales, and one up close."""

    def __init__(self, answer: Any, asked: Mapping[str, Any] | None = None) -> None:
        super().__init__(answer, asked)
        self.scale, self.tests = scale_of(answer), _on_its_scale(answer)
        self.has_blocks = any(":" in name for name in answer.features or ())
        self.detail: Any = getattr(answer, "detail", None)
        if self.detail and self.detail.absolute and self.scale == "absolute":
            self.detail = self.detail.absolute
        feature = self.detail.feature if self.detail else getattr(answer, "feature", None)
        self.feature: str = feature or ""

    def title(self) -> str:
        return feature_words(self.feature) or self.heading

    def rows(self) -> list[Row]:
        """Each column of estimates names its scale, and those on the screen come first."""
        answer, rows = self.answer, []
        for name, test in (answer.features or {}).items():
            # A feature that is no block is the same on both scales.
            scales = {"absolute": test.absolute if ":" in name else test, "relative": test}
            if answer.absolute_pvalue is None:
                del scales["absolute"]
            row: Row = {"feature": name}
            for scale in sorted(scales, key=lambda scale: scale != self.scale):
                cells = _test_cells(scales[scale])
                row |= prefixed(scale, cells) if self.has_blocks else cells
            row["overall_pvalue"] = answer.overall_pvalue
            rows.append(row | warning_cells(answer.warnings))
        return rows

    def briefs(self) -> list[list[Row]]:
        rows, shown = [], {"difference", "slope", "standard_error", "pvalue", "qvalue"}
        for name in sorted(self.tests, key=lambda name: self.tests[name].pvalue):
            test, row = self.tests[name], {"feature": name} | self.scale_cell(name)
            row |= test.model_dump(include=shown) | {self.interval: test.interval}
            if test.new_site:
                row["q at a new site"] = test.new_site.qvalue
            rows.append(row)
        if not self.feature:
            return [rows]
        return [[row for row in rows if row["feature"] == self.feature], self.rows_up_close()]

    @abstractmethod
    def rows_up_close(self) -> list[Row]:
        """The feature's estimate in each batch or site."""

    def scale_cell(self, feature: str) -> Row:
        return {"scale": self.scale if ":" in feature else None} if self.has_blocks else {}

    def feature_on_its_scale(self) -> str:
        return feature_words(self.feature) + (f" ({self.scale})" if ":" in self.feature else "")

    def further_tables(self) -> Mapping[str, list[Row]]:
        """By heading, those that only a report holds."""
        spreads = []
        for name, test in self.tests.items():
            if test.i_squared is not None:
                row: Row = {"feature": name, "I²": f"{test.i_squared:.0%}"}
                if mean := test.new_site:
                    row |= {"mean of the sites": estimate_of(mean), "interval": mean.interval}
                spreads.append(row)
        of_people = self.has_profiles() or isinstance(self.answer, StudyAnswer)
        return {
            f"{'Who' if of_people else 'What'} was compared": [
                participant_row(row, "people" if of_people else "networks")
                for row in getattr(self.answer, "participants", ())
            ],
            "With each site left out in turn": [
                {"relative_pvalue" if name == "pvalue" else name: value for name, value in row}
                for row in self.answer.without_each_site or ()
            ],
            f"How far the sites agree, on the {self.scale} scale": spreads,
        }

    def differences(self, a: str, b: str) -> Figures:
        return self._grid(1, f"{label(a)}, beside\n{label(b)}", f"The difference, {a} minus {b},")

    def slopes(self, outcome: str, step: float, step_words: str) -> Figures:
        title = f"As {label(outcome)} rises by {step:.3g}"
        return self._grid(step, title, f"The change for {step_words}")

    def _grid(self, step: float, title: str, caption: str) -> Figures:
        if estimates := {n: (estimate_of(t) * step, t.qvalue) for n, t in self.tests.items()}:
            scale = self.scale if any(":" in name for name in estimates) else None
            caption += f" and its q-value. {SCALES[scale]}" if scale else " and its q-value."
            figure = plots.blocks.estimates(estimates, title, self.options, scale)
            yield figure, caption + brain_caption(estimates, "that differ")

    def regression_words(self, *, of_people: bool) -> str:
        errors = BY_CLUSTERED_ERRORS if of_people else "by least squares, with HC2 standard errors"
        return (
            f"{self.adjusted_features()}, {errors}, Bell and McCaffrey's degrees of freedom and "
            "Benjamini–Hochberg q-values"
        )


class CohortsPresenter(FindingsPresenter[CohortComparison]):
    heading = "Do they differ?"
    caveat = (
        "A difference between groups says little about any one person. Groups that differ in head "
        "motion seem to differ in their networks too, unless motion is allowed for."
    )
    caveat_without_profiles = (
        "A difference between groups says little about any one network, and shows no cause."
    )

    def has_profiles(self) -> bool:
        is_adjusted = self.answer.method == "adjusted"
        return super().has_profiles() if is_adjusted else self.warns_of("profiles-ignored")

    def rows(self) -> list[Row]:
        if self.answer.features is None:
            return _motif_rows(self.answer)
        # `motif` is for those who read the default answer by the columns of `subjects`.
        return [
            row | {"motif": row["feature"] if row["feature"] in self.answer.motifs else None}
            for row in super().rows()
        ]

    def briefs(self) -> list[list[Row]]:
        if self.answer.features is not None:
            return super().briefs()
        spreads = [
            {"cohort": cohort.name or side, "motif": name} | spread.model_dump(exclude={"values"})
            for side, cohort in (("a", self.answer.a), ("b", self.answer.b))
            for name, spread in cohort.motifs.items()
        ]
        return [_motif_brief(self.answer, self.interval), spreads]

    def rows_up_close(self) -> list[Row]:
        return [
            {"batch": each.batch, "sizes": (each.a, each.b)}
            | self.scale_cell(self.feature)
            | {"difference": each.difference, self.interval: each.interval}
            for each in self.detail.batches
        ]

    def figures(self, subject: NetworkHash | None) -> Figures:
        answer, dots = self.answer, "Each dot is a network, and the bar is the mean."
        if not answer.features:
            yield plots.rows.motif_distributions(answer), dots
        elif self.detail:
            caption = (
                f"{self.feature_on_its_scale()}, freed of batch and covariates. {dots} Below are "
                f"the {self.interval}s, and each batch's two sizes."
            )
            overall = self.tests[self.feature]
            yield plots.rows.cohorts_up_close(answer, self.detail, overall), caption
        else:
            yield from self.differences(answer.a.name, answer.b.name)

    def methods_sentence(self) -> str:
        options, cohorts, of_people = self.options, [], self.has_profiles()
        for side, cohort in (("a", self.answer.a), ("b", self.answer.b)):
            words = f"{cohort.size:,} networks"
            if cohort.people not in (None, cohort.size):
                words, of_people = f"{words} of {cohort.people:,} people", True
            if side in options:
                words += f" with {filter_words(options[side])}"
            cohorts.append(words)
        within = f" within each {field_words(options['strata'])}" if "strata" in options else ""
        tested = "each person's mean in each motif" if of_people else "each motif"
        test = {
            "pooled": "by the two-sample test, each pooled into one network",
            "adjusted": f"on {self.regression_words(of_people=of_people)}",
            "subjects": f"by Welch's test of {tested}{within}, with Bonferroni's correction",
        }[self.answer.method]
        return f"The {cohorts[0]} and the {cohorts[1]} were compared {test}."


class TrendPresenter(FindingsPresenter[TrendAnswer]):
    heading = "How do the networks change with it?"
    caveat = (
        "A slope shows no cause, and a straight line can miss an effect that rises and then falls. "
        "Head motion fakes a trend in anything that goes with it, unless motion is allowed for."
    )
    caveat_without_profiles = (
        "A slope shows no cause, and a straight line can miss an effect that rises and then falls."
    )

    def title(self) -> str:
        return feature_words(self.feature) or f"How do they change with {self.answer.outcome}?"

    def rows_up_close(self) -> list[Row]:
        return [
            {"batch": each.batch, "size": each.size, "slope": each.slope}
            | {self.interval: each.interval}
            | self.scale_cell(self.feature)
            for each in self.detail.batches
        ]

    def figures(self, subject: NetworkHash | None) -> Figures:
        outcome, step = self.answer.outcome, self.answer.outcome_deviation
        if self.detail:
            caption = (
                f"{self.feature_on_its_scale()}, freed of batch and covariates. Each dot is a "
                f"network. Below are the slope's {self.interval}s, and each batch's size."
            )
            yield plots.rows.trend_up_close(outcome, self.detail, self.tests[self.feature]), caption
        else:
            words = f"one standard deviation of {outcome}, which is {step:.3g},"
            yield from self.slopes(outcome, step, words)

    def methods_sentence(self) -> str:
        answer = self.answer
        of_people = self.has_profiles() or answer.people < answer.size
        whose = f" of {answer.people:,} people" if of_people else ""
        return (
            f"In {answer.size:,} networks{whose}, the slope in {answer.outcome} was estimated for "
            f"{self.regression_words(of_people=of_people)}."
        )


class ParticipantsTable(Table[Participants]):
    def rows(self) -> list[Row]:
        own, cells = self.answer, Row()
        row = own.model_dump(include={"cohort", "site", "people"})
        for field, number in own.numbers.items():
            row |= prefixed(field, dict(number))
        for field, counts in own.categories.items():
            cells |= {f"{field}={level}": count for level, count in counts.items()}
        cells |= {f"{field}.unlisted": count for field, count in own.unlisted.items()}
        cells |= prefixed("left_out", own.left_out)
        row |= {name: n if isinstance(n, int) else cell_text(n) for name, n in cells.items()}
        return [row]

    def briefs(self) -> list[list[Row]]:
        return [[participant_row(self.answer)]]


def participant_row(row: Participants, counted: str = "people") -> Row:
    first = {"cohort": row.cohort, "site": row.site or "all", counted: row.people}
    # A field may have the name of one of those columns.
    fields = group_words(row)
    return first | {f"{name} " if name in first else name: fields[name] for name in fields}


def scale_of(answer: Any) -> str:
    return "relative" if answer.shows_relative or answer.absolute_pvalue is None else "absolute"


def _on_its_scale(answer: Any) -> dict[str, Any]:
    """Each feature's test, as the table and the figure show it."""
    tests = dict(answer.features or {})
    if scale_of(answer) == "absolute":
        tests = {name: test.absolute if ":" in name else test for name, test in tests.items()}
    return {name: test for name, test in tests.items() if test}


def leading_feature(answer: Any) -> str | None:
    tests = _on_its_scale(answer)
    return min(tests, key=lambda name: tests[name].pvalue, default=None)


def estimate_of(test: Any) -> float:
    return float(test.slope if hasattr(test, "slope") else test.difference)


def estimate_cells(test: Model) -> Row:
    apart = {"reason", "freedom", "given_vshape", "absolute", "new_site", "sites"}
    cells = test.model_dump(exclude=apart)
    low, high = cells.pop("interval") or (None, None)
    return cells | {"low": low, "high": high}


def _test_cells(test: Any) -> Row:
    if test is None:
        return {}
    cells = estimate_cells(test) | {"freedom": test.freedom}
    cells |= prefixed("new_site", _test_cells(test.new_site))
    for site, own in getattr(test, "sites", {}).items():
        cells |= {f"{site}.estimate": own.estimate, f"{site}.weight": own.weight}
    return cells


def given_vshape_cells(answer: Comparison | CohortComparison) -> Row:
    triangle = answer.motifs.get("triangle")
    return dict(triangle.given_vshape or {}) if triangle else {}


def _motif_rows(answer: Comparison | CohortComparison) -> list[Row]:
    overall = {"overall_pvalue": answer.pvalue} | warning_cells(answer.warnings)
    if isinstance(answer, Comparison):
        overall |= {"similarity": answer.similarity, "similarity_by": answer.similarity_by}
    overall |= prefixed("given_vshape", given_vshape_cells(answer))
    return [{"motif": n} | estimate_cells(test) | overall for n, test in answer.motifs.items()]


def _motif_brief(answer: Comparison | CohortComparison, interval: str) -> list[Row]:
    rows = [
        {"motif": name}
        | test.model_dump(exclude={"interval", "reason", "given_vshape"})
        | {interval: test.interval or test.reason}
        for name, test in answer.motifs.items()
    ]
    if given := given_vshape_cells(answer):
        rows.append({"motif": "triangle given vshape"} | given)
    return [*rows, {"motif": "overall", "pvalue": answer.pvalue}]
