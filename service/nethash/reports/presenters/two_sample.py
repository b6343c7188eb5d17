"""Presents the answers of the two-sample test: a comparison, queries, a screen and a map."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, get_args

from nethash.entries.scope import closed_totals
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.results import Comparison, GivenVshape, QueryResult
from nethash.inference.subjects.cohorts import CohortComparison
from nethash.inference.two_sample.screen import ScreenResult
from nethash.inference.two_sample.similarity import SimilarityMap
from nethash.questions.query import MatchedEntry, QueryAnswer, QueryAnswers
from nethash.questions.screen import ScreenAnswer
from nethash.questions.similarity_map import MapAnswer
from nethash.reports.brain_layout import brain_caption
from nethash.reports.presenters import (
    Plot,
    Presenter,
    Row,
    Table,
    brief_row,
    closed_site_rows,
    closed_site_sentences,
    identity_cells,
    metadata_cells,
    tally_brief,
    warning_cells,
)
from nethash.reports.presenters.peers import peer_briefs, peer_rows, repeat_sentences
from nethash.support.choices import MatrixName
from nethash.support.models import Model, Note
from nethash.support.text import cell
from nethash.support.words import counted

_MARKED_BLOCKS, _LISTED_BLOCKS = 5, 10


class ComparisonPresenter(Presenter[Comparison]):
    heading, caveat = "Do they differ?", ""

    def rows(self) -> list[Row]:
        return motif_rows(self.answer) + self._block_rows()

    def _block_rows(self) -> list[Row]:
        return [{"feature": name} | dict(pair) for name, pair in (self.answer.blocks or {}).items()]

    def briefs(self) -> list[list[Row]]:
        return [motif_brief(self.answer, self.options), self._block_rows()[:_LISTED_BLOCKS]]

    def further_plots(self) -> list[Plot]:
        from nethash.reports.plots import blocks

        if not (pairs := self.answer.blocks):
            return []
        caption = "Each block's mean weight over its network's density. This is no test."
        caption += brain_caption(pairs, "that differ most")
        return [Plot(partial(blocks.two_profiles, pairs, _MARKED_BLOCKS), caption)]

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

    def plot(self, subject: NetworkHash | None) -> Plot:
        from nethash.reports.plots import rows

        draw = partial(rows.intervals, [("", self.answer)], "first minus second")
        return Plot(draw, "The interval for each motif's difference.")

    def methods_sentence(self) -> str:
        return "The two networks' scaled moments were tested for a difference."


class QueryPresenter(Presenter[QueryAnswer]):
    heading = "Which networks match it?"
    caveat = (
        "This two-sample test asks which networks could share a model with it, whatever the size. "
        "A noisy network matches easily, and on fMRI a match mostly reflects density. Similarity "
        "says how alike two networks look by shape, whatever their profiles."
    )

    def rows(self) -> list[Row]:
        answer = self.answer
        rows = [_match_row(match, answer.warnings) for match in answer.matches]
        rows = peer_rows(answer, rows + closed_site_rows(answer.sites, "matched"))
        return rows if answer.name is None else [{"query": answer.name} | row for row in rows]

    def records(self) -> Sequence[MatchedEntry]:
        return self.answer.matches

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.matches), self.answer.matched - closed_totals(self.answer.sites)[1]

    def briefs(self) -> list[list[Row]]:
        answer, by = self.answer, self.options.get("by")
        found = peer_briefs(answer, by) if answer.peers else [[*map(_brief_match, answer.matches)]]
        return [*found, tally_brief(answer.make_up, by)]

    def sentences(self) -> list[str]:
        return [": ".join(filter(None, [self.answer.name, self.answer.summary]))]

    def count_sentences(self) -> list[str]:
        return closed_site_sentences(self.answer.sites, "match") + repeat_sentences(self.answer)

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        return _intervals(self.answer.matches, 1 - self.options.get("alpha", 0.05))

    def methods_sentence(self) -> str:
        return f"The network was tested against each of {self.answer.tested:,} entries."


class ScreenPresenter(Presenter[ScreenAnswer]):
    heading = "Which networks differ from it?"
    caveat = (
        "This is the two-sample test, with a limit on the share of false alarms among the entries "
        "that it flags. Any two real networks tend to differ, so a flag is no sign of a fault or "
        "a disease. An entry can both match and be flagged, since a screen needs less evidence "
        "for each entry where many differ."
    )

    def rows(self) -> list[Row]:
        rows = [
            identity_cells(entry)
            | {"qvalue": entry.qvalue, "different": entry.different}
            | _match_row(entry, self.answer.warnings)
            for entry in self.answer.entries
        ]
        return peer_rows(self.answer, rows + closed_site_rows(self.answer.sites, "different_count"))

    def records(self) -> Sequence[MatchedEntry]:
        return self.answer.entries

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.entries), self.answer.tested - closed_totals(self.answer.sites)[0]

    def briefs(self) -> list[list[Row]]:
        if self.answer.peers:
            return peer_briefs(self.answer)
        return [[_brief_match(e, qvalue=e.qvalue) for e in self.answer.entries if e.different]]

    def count_sentences(self) -> list[str]:
        return closed_site_sentences(self.answer.sites, "differ") + repeat_sentences(self.answer)

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        return _intervals([entry for entry in self.answer.entries if entry.different], 0.95)

    def methods_sentence(self) -> str:
        return f"{self.answer.tested:,} entries were screened for a difference from the network."


class MapPresenter(Presenter[MapAnswer]):
    heading = "Are there subgroups?"
    caveat = "The outlined blocks come from these same data, and may be stretches of one continuum."

    def rows(self) -> list[Row]:
        header, *rows = self.matrix_rows()
        return [dict(zip(header, row, strict=True)) for row in rows]

    def matrix_rows(self) -> Iterator[list[Any]]:
        """The header, and then the first matrix. Unlike `rows`, it allows two equal names."""
        entries = self.answer.entries
        matrix = getattr(self.answer, name) if (name := self._first_matrix()) else None
        names = [entry.name for entry in entries] if name else []
        yield ["id", "name", "site", "subgroup", "label", *names]
        for k, entry in enumerate(entries):
            cells = [] if matrix is None else matrix[k].tolist()
            yield [entry.id, entry.name, entry.site, entry.subgroup, entry.label, *cells]

    def briefs(self) -> list[list[Row]]:
        subgroups = self.answer.subgroups
        left_out = set() if any(each.make_up for each in subgroups) else {"make_up"}
        by = self.options.get("by")
        return [[_with_field(each.model_dump(exclude=left_out), by) for each in subgroups]]

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        from nethash.reports.plots import overviews

        if not (matrix := self._first_matrix()):
            return None
        caption = (
            "Every pair, beside the tree that orders them. The outlined blocks come from these "
            "same data, and are only a lead."
        )
        return Plot(
            partial(overviews.heat_map, self.answer, matrix, self.options.get("by")), caption
        )

    def methods_sentence(self) -> str:
        return f"Every pair of {len(self.answer.entries):,} entries was tested."

    def _first_matrix(self) -> MatrixName | None:
        present = (name for name in get_args(MatrixName) if getattr(self.answer, name) is not None)
        return next(present, None)


def _with_field(row: Row, by: str | None) -> Row:
    about_it = "median", "minimum", "maximum"
    return {f"{name} {by}" if name in about_it else name: value for name, value in row.items()}


class QueriesTable(Table[QueryAnswers]):
    def rows(self) -> list[Row]:
        return [row for result in self.answer.results for row in QueryPresenter(result).rows()]

    def listed_of_all(self) -> tuple[int, int]:
        counts = [QueryPresenter(result).listed_of_all() for result in self.answer.results]
        return sum(listed for listed, _ in counts), sum(matched for _, matched in counts)


class IndexQueryTable(Table[QueryResult]):
    def rows(self) -> list[Row]:
        warnings = self.answer.warnings
        return [{"position": m.position} | _test_row(m, warnings) for m in self.answer.matches]

    def briefs(self) -> list[list[Row]]:
        return [
            [
                {"position": m.position} | _evidence(m, "similarity by shape")
                for m in self.answer.matches
            ]
        ]

    def sentences(self) -> list[str]:
        answer = self.answer
        finding = (
            f"{answer.matched:,} of {answer.tested:,} hashes show no evidence of a difference."
        )
        return [headline(finding, answer.warnings)]


class IndexScreenTable(Table[ScreenResult]):
    def rows(self) -> list[Row]:
        columns = zip(self.answer.qvalues.tolist(), self.answer.different.tolist(), strict=True)
        warnings = warning_cells(self.answer.warnings)
        return [
            {"position": k, "qvalue": qvalue, "different": different} | warnings
            for k, (qvalue, different) in enumerate(columns)
        ]

    def briefs(self) -> list[list[Row]]:
        qvalues, flagged = self.answer.qvalues, self.answer.different.nonzero()[0]
        in_order = flagged[qvalues[flagged].argsort(kind="stable")].tolist()
        return [[{"position": k, "qvalue": float(qvalues[k])} for k in in_order]]

    def sentences(self) -> list[str]:
        finding = f"{self.answer.different.sum():,} of {self.answer.tested:,} hashes differ."
        return [headline(finding, self.answer.warnings)]


class HashMapTable(Table[SimilarityMap]):
    def rows(self) -> list[Row]:
        order = self.answer.order.tolist()
        return [
            {"position": k, "subgroup": int(self.answer.subgroups[k])}
            | dict(zip(map(str, order), self.answer.pvalues[k, order].tolist(), strict=True))
            for k in order
        ]

    def briefs(self) -> list[list[Row]]:
        sizes = sorted(Counter(self.answer.subgroups.tolist()).items())
        return [[{"subgroup": subgroup, "size": size} for subgroup, size in sizes]]

    def sentences(self) -> list[str]:
        subgroups = counted(len(set(self.answer.subgroups.tolist())), "subgroup")
        finding = f"The tests of {len(self.answer.order):,} hashes suggest {subgroups}."
        return [headline(finding, self.answer.warnings)]


def motif_rows(answer: Comparison | CohortComparison) -> list[Row]:
    overall = {"overall_pvalue": answer.pvalue} | warning_cells(answer.warnings)
    if isinstance(answer, Comparison):
        overall |= {"similarity": answer.similarity, "similarity_by": answer.similarity_by}
    overall |= _given_vshape_cells(answer)
    return [
        {"motif": name} | estimate_cells(test) | overall for name, test in answer.motifs.items()
    ]


def _given_vshape_cells(answer: Comparison | CohortComparison) -> Row:
    test = _given_vshape(answer)
    return {f"given_vshape.{field}": value for field, value in test} if test else {}


def _given_vshape(answer: Comparison | CohortComparison) -> GivenVshape | None:
    return answer.motifs["triangle"].given_vshape if "triangle" in answer.motifs else None


def motif_brief(answer: Comparison | CohortComparison, options: Mapping[str, Any]) -> list[Row]:
    rows = [
        {"motif": name}
        | test.model_dump(exclude={"interval", "reason", "given_vshape"})
        | {interval_heading(options): test.interval or test.reason}
        for name, test in answer.motifs.items()
    ]
    if given := _given_vshape(answer):
        rows.append({"motif": "triangle given vshape"} | given.model_dump())
    return [*rows, {"motif": "overall", "pvalue": answer.pvalue}]


def interval_heading(options: Mapping[str, Any]) -> str:
    return f"{100 * options.get('level', 0.95):g}% interval"


def estimate_cells(test: Model) -> Row:
    cells = test.model_dump(exclude={"reason", "freedom", "given_vshape"})
    low, high = cells.pop("interval") or (None, None)
    return cells | {"low": low, "high": high}


def _match_row(match: MatchedEntry, warnings: list[Note]) -> Row:
    return identity_cells(match) | _test_row(match, warnings) | metadata_cells(match)


def _test_row(match: Comparison, warnings: list[Note]) -> Row:
    row = _evidence(match)
    # These go after the columns that programs count on.
    similarity = {"similarity": row.pop("similarity"), "similarity_by": match.similarity_by}
    for name, test in match.motifs.items():
        row |= {f"{name}.{field}": value for field, value in estimate_cells(test).items()}
    return row | warning_cells(match.warnings + warnings) | similarity | _given_vshape_cells(match)


def _brief_match(match: MatchedEntry, **first: Any) -> Row:
    return brief_row(match, **first, **_evidence(match, "similarity by shape"))


def _evidence(match: Comparison, similarity: str = "similarity") -> Row:
    equivalence = {} if match.equivalent is None else {"equivalent": match.equivalent}
    figures = {"pvalue": match.pvalue, "distance": match.distance, similarity: match.similarity}
    return figures | equivalence


def _intervals(entries: Sequence[MatchedEntry], level: float) -> Plot | None:
    from nethash.reports.plots import rows

    tests = [(entry.name, entry) for entry in entries[: rows.MOST_ROWS]]
    caption = f"Each motif's {100 * level:g}% interval, for the first {len(tests)} entries listed."
    draw = partial(rows.intervals, tests, "this network minus the entry")
    return Plot(draw, caption) if tests else None
