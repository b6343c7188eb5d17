"""Presents the answers that list entries beside a network: nearest, a query and a screen."""

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

from nethash.entries.metadata import field_words
from nethash.entries.scope import closed_totals
from nethash.entries.tally import Tally
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.results import Comparison, QueryResult
from nethash.inference.two_sample.index import ScreenResult
from nethash.messages.peers import PeerShare, RankedResult
from nethash.questions.nearest import NearestAnswer, Neighbour, leading_pair
from nethash.questions.query import MatchedEntry, QueryAnswer, QueryAnswers
from nethash.questions.screen import ScreenAnswer
from nethash.reports import plots
from nethash.reports.appearance import PAIR_CAPTION, brain_caption
from nethash.reports.presenters import (
    Figures,
    Presenter,
    Row,
    Table,
    brief_row,
    count_cell,
    identity_cells,
    prefixed,
    warning_cells,
    without,
)
from nethash.reports.presenters.findings import estimate_cells, given_vshape_cells
from nethash.support.models import Note
from nethash.support.words import joined_by_and

Search = TypeVar("Search", bound=NearestAnswer | QueryAnswer | ScreenAnswer)


class SearchPresenter(Presenter[Search]):
    """Adds what closed sites and peers gave."""

    verb: ClassVar[str]
    found_column: ClassVar[str]

    @property
    def kind(self) -> str:
        """What the similarity goes by."""
        return "shape"

    def count_sentences(self) -> list[str]:
        sentences = [
            share.summary
            or f"{share.site} discloses counts only: {share.found} of {share.tested} {self.verb}. "
            f"Contact: {share.contact}"
            for share in self.answer.sites
            if share.gives_count
        ]
        if repeats := {p.peer: p.first_asked for p in self.answer.peers or () if p.first_asked}:
            sentences.append(
                f"This repeats an earlier question at {joined_by_and([*repeats])}. That is free, "
                f"and misses what was stored there after {min(repeats.values()):%Y-%m-%d}."
            )
        return sentences

    def with_others(self, own: list[Row], **remarks: str) -> list[Row]:
        """Our own rows, the closed sites' counts, the peers' results, and each peer's state."""
        counts = [
            {"site": share.site, "contact": share.contact, "tested": count_cell(share.tested)}
            | {self.found_column: count_cell(share.found), **remarks}
            for share in self.answer.sites
            if share.gives_count
        ]
        if (peers := self.answer.peers) is None:
            return own + counts
        unlisted = {result.id: result for result in self.answer.ranking or () if result.id}
        for row in own:
            place = unlisted.pop(row["id"], None)
            row |= {"rank": place and place.rank, "complete": place and place.complete}
        results = [*unlisted.values(), *(result for share in peers for result in share.results)]
        states = [_peer_row(share) | {"cause": share.cause} for share in peers]
        return [*own, *counts, *map(self._result_row, results), *states]

    def _result_row(self, result: RankedResult) -> Row:
        cells = result.model_dump(exclude={"metadata", "warnings"}, exclude_none=True)
        cells |= {"warnings": " ".join(result.warnings), "similarity_by": self.kind}
        return cells | prefixed("metadata", result.metadata)

    def peer_briefs(self) -> list[list[Row]]:
        """These take the place of the table of our own entries."""
        ranking, peers = self.answer.ranking or [], self.answer.peers or []
        complete = [self._result_brief(r, "peer") for r in ranking if r.complete]
        gaps = [self._result_brief(r, "further down, with gaps") for r in ranking if not r.complete]
        unranked = [result for share in peers if share.listed_apart for result in share.results]
        apart = [self._result_brief(result, "listed apart") for result in unranked]
        by = f"by {self.options.get('by')}"
        tallies = [
            {"peer": share.peer, by: "others" if t.others else t.value, "count": str(t.count)}
            for share in peers
            for t in share.make_up or ()
            if t.count.high
        ]
        return [complete, gaps, apart, [*map(_peer_row, peers)], tallies]

    def _result_brief(self, result: RankedResult, heading: str) -> Row:
        row = {heading: result.peer or "(here)", "entry or case": result.name or result.reference}
        qvalue = {} if result.qvalue is None else {"qvalue": result.qvalue}
        return row | self.similarity_cells(result) | qvalue | {"metadata": result.metadata}

    def similarity_cells(self, found: Neighbour | RankedResult) -> Row:
        """Beside a similarity by profile, the two-sample p-value would seem to be about that."""
        test = {} if self.kind == "profile" else {"pvalue": found.pvalue}
        return {f"similarity by {self.kind}": found.similarity} | test

    def tally_brief(self, tallies: list[Tally] | None) -> list[Row]:
        return [
            {f"by {self.options.get('by')}": t.value, "count": t.count}
            | {"share": f"{t.share:.0%}", "base rate": f"{t.base_rate:.0%}"}
            for t in tallies or ()
        ]


def _peer_row(share: PeerShare) -> Row:
    row = share.model_dump(include={"peer", "state", "gives"})
    row["tested"] = count_cell(share.tested)
    found = {"as_similar": share.as_similar, "matched": share.matched}
    found["different_count"] = share.different
    row |= {name: count_cell(count) for name, count in found.items() if count}
    return row | share.model_dump(include={"cost", "questions_left"}) | {"contact": share.contact}


class NearestPresenter(SearchPresenter[NearestAnswer]):
    heading = "Who resembles it?"
    caveat = (
        "This is no diagnosis: on real patients, the nearest share one only a little more often "
        "than chance. Similarity is 1 for the same pattern, and 0 for an unrelated one."
    )
    heading_without_profiles = "Which networks look like it?"
    caveat_without_profiles = (
        "Similarity says how alike two networks look, and is 1 at most. It is no test. A p-value "
        "beside it asks another question: whether the two could share a model, whatever the size."
    )
    verb, found_column = "are as similar", "as_similar"

    def has_profiles(self) -> bool:
        return super().has_profiles() and not self.answer.by_shape

    @property
    def kind(self) -> str:
        return "shape" if self.answer.by_shape else self.answer.similarity_by

    def pair(self) -> Neighbour | None:
        nearest = self.answer.nearest
        return leading_pair(nearest) if nearest and nearest[0].features else None

    def records(self) -> Sequence[Neighbour]:
        return self.answer.nearest

    def count_columns(self) -> list[str]:
        return ["contact", "tested", "as_similar", "caveat"] if self.options.get("ask") else []

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.nearest), self.answer.searched

    def rows(self) -> list[Row]:
        answer, has_test, rows = self.answer, self.kind != "profile", []
        for entry in answer.nearest:
            row = identity_cells(entry) | {"similarity": entry.similarity, "pvalue": entry.pvalue}
            row |= warning_cells(answer.warnings + (entry.warnings if has_test else []))
            row |= prefixed("metadata", entry.metadata)
            row |= {"same_person": entry.same_person, "similarity_by": self.kind}
            for name, values in (entry.features or {}).items():
                row |= prefixed(name, dict(values))
            rows.append(row)
        caveat = " ".join(n.message for n in answer.warnings if n.code == "scanner-in-count")
        # Only the ranking's similarities compare with the peers'.
        rows = self.with_others([] if answer.peers else rows, caveat=caveat)
        return rows if has_test else [without(row, "pvalue") for row in rows]

    def briefs(self) -> list[list[Row]]:
        if self.answer.peers:
            return [*self.peer_briefs(), self._pair_brief()]
        nearest = self.answer.nearest
        whose = {"same_person"} if any(entry.same_person for entry in nearest) else set()
        rows = [
            brief_row(e, self.similarity_cells(e) | e.model_dump(include=whose)) for e in nearest
        ]
        return [rows, self.tally_brief(self.answer.make_up), self._pair_brief()]

    def _pair_brief(self) -> list[Row]:
        if not ((pair := self.pair()) and pair.features):
            return []
        marks = dict.fromkeys(pair.shared_most or (), "shared most")
        marks |= dict.fromkeys(pair.differs_most or (), "differs most")
        return [
            {"feature": name, f"with {pair.name}": marks.get(name)} | dict(pair.features[name])
            for name in (pair.features if self.answer.by_shape else marks)
        ]

    def figures(self, subject: NetworkHash | None) -> Figures:
        answer, by = self.answer, field_words(self.options.get("by", ""))
        if (pair := self.pair()) and not answer.by_shape:
            shown = "that are coloured, with dotted amber for a difference"
            brain = brain_caption(pair.features or (), shown)
            yield plots.blocks.pair(pair), f"Why {pair.name} is alike. {PAIR_CAPTION}{brain}"
        bars = [(entry.name, entry.similarity) for entry in answer.nearest]
        caption = "The nearest entries."
        if (ranking := answer.ranking) is not None:
            bars = [(f"{r.peer or ''} {r.name or r.reference}", r.similarity) for r in ranking]
            if gaps := [result.rank for result in ranking if not result.complete]:
                caption = f"The entries listed. From rank {gaps[0]:,} on, the list may have gaps."
        if bars and answer.make_up and not answer.peers:
            nearest = f"The {by} of the {len(answer.nearest):,} nearest entries"
            caption = f"{nearest}, beside that of all {answer.searched:,}."
            yield plots.rows.tally(answer.make_up, by), caption
        elif bars:
            yield plots.rows.similarities(bars, self.kind), caption

    def methods_sentence(self) -> str:
        answer, way = self.answer, f"the cosine of whitened features: {self.adjusted_features()}"
        if answer.by_shape:
            way = "their distance in log size, mean degree, clustering and unevenness of degree"
        if answer.peers:
            return f"Our own {answer.searched:,} entries, and the peers', were ranked by {way}."
        nearest = f"{len(answer.nearest):,} nearest of {answer.searched:,} entries"
        return f"The {nearest} were found by {way}."


class QueryPresenter(SearchPresenter[QueryAnswer]):
    heading = "Which networks match it?"
    caveat = (
        "This two-sample test asks which networks could share a model with it, whatever the size. "
        "A noisy network matches easily, and a match may mostly reflect density. Similarity "
        "says how alike two networks look by shape, whatever their profiles."
    )
    verb, found_column = "match", "matched"

    def rows(self) -> list[Row]:
        answer = self.answer
        rows = self.with_others([_match_row(match, answer.warnings) for match in answer.matches])
        return rows if answer.name is None else [{"query": answer.name} | row for row in rows]

    def records(self) -> Sequence[MatchedEntry]:
        return self.answer.matches

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.matches), self.answer.matched - closed_totals(self.answer.sites)[1]

    def briefs(self) -> list[list[Row]]:
        own = [brief_row(match, _evidence(match)) for match in self.answer.matches]
        found = self.peer_briefs() if self.answer.peers else [own]
        return [*found, self.tally_brief(self.answer.make_up)]

    def sentences(self) -> list[str]:
        return [": ".join(filter(None, [self.answer.name, self.answer.summary]))]

    def figures(self, subject: NetworkHash | None) -> Figures:
        return _intervals(self.answer.matches, 1 - self.options.get("alpha", 0.05))

    def methods_sentence(self) -> str:
        return f"The network was tested against each of {self.answer.tested:,} entries."


class ScreenPresenter(SearchPresenter[ScreenAnswer]):
    heading = "Which networks differ from it?"
    caveat = (
        "This is the two-sample test, with a limit on the share of false alarms among the entries "
        "that it flags. Any two real networks tend to differ, so a flag is no sign that anything "
        "is wrong. An entry can both match and be flagged, since a screen needs less evidence "
        "for each entry where many differ."
    )
    verb, found_column = "differ", "different_count"

    def rows(self) -> list[Row]:
        rows = [
            _match_row(entry, self.answer.warnings, qvalue=entry.qvalue, different=entry.different)
            for entry in self.answer.entries
        ]
        return self.with_others(rows)

    def records(self) -> Sequence[MatchedEntry]:
        return self.answer.entries

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.entries), self.answer.tested - closed_totals(self.answer.sites)[0]

    def briefs(self) -> list[list[Row]]:
        if self.answer.peers:
            return self.peer_briefs()
        flagged = [entry for entry in self.answer.entries if entry.different]
        return [[brief_row(e, {"qvalue": e.qvalue} | _evidence(e)) for e in flagged]]

    def figures(self, subject: NetworkHash | None) -> Figures:
        return _intervals([entry for entry in self.answer.entries if entry.different], 0.95)

    def methods_sentence(self) -> str:
        return f"{self.answer.tested:,} entries were screened for a difference from the network."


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
        return [[{"position": m.position} | _evidence(m) for m in self.answer.matches]]

    def sentences(self) -> list[str]:
        matched = f"{self.answer.matched:,} of {self.answer.tested:,} hashes"
        return [headline(f"{matched} show no evidence of a difference.", self.answer.warnings)]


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


def _match_row(match: MatchedEntry, warnings: list[Note], **first: Any) -> Row:
    metadata = prefixed("metadata", match.metadata)
    return identity_cells(match) | first | _test_row(match, warnings) | metadata


def _test_row(match: Comparison, warnings: list[Note]) -> Row:
    row = without(_evidence(match), "similarity by shape")
    for name, test in match.motifs.items():
        row |= prefixed(name, estimate_cells(test))
    row |= warning_cells(match.warnings + warnings)
    row |= {"similarity": match.similarity, "similarity_by": match.similarity_by}
    return row | prefixed("given_vshape", given_vshape_cells(match))


def _evidence(match: Comparison) -> Row:
    row: Row = {"pvalue": match.pvalue, "distance": match.distance}
    row["similarity by shape"] = match.similarity
    return row if match.equivalent is None else row | {"equivalent": match.equivalent}


def _intervals(entries: Sequence[MatchedEntry], level: float) -> Figures:
    if tests := [(entry.name, entry) for entry in entries[: plots.rows.MOST_ROWS]]:
        figure = plots.rows.intervals(tests, "this network minus the entry")
        which = f"the first {len(tests)} entries listed"
        yield figure, f"Each motif's {100 * level:g}% interval, for {which}."
