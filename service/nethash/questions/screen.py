"""Which entries differ from a network, at a false discovery rate."""

from typing import Any

import numpy as np
from pydantic import Field

from nethash.entries.records import Records
from nethash.entries.scope import Scope, closed_totals
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.options import PairOptions, QueryOptions, ScoreOptions, ScreenOptions
from nethash.inference.paging import NextCursor, page_of
from nethash.inference.results import MethodsUsed, Summary
from nethash.inference.two_sample.pairs import PairTests
from nethash.messages.entries import SiteShare
from nethash.messages.peers import AskingPeers, PeerShares, Ranking
from nethash.messages.questions import AboutNetwork, SizedSelection
from nethash.questions import DEMO_ENTRY, Question
from nethash.questions.query import NOTHING_TO_TEST, MatchedEntry
from nethash.support.arrays import Ints, Mask
from nethash.support.models import Model, Note, Tabular
from nethash.support.words import counted

USUAL_ALPHA = 0.05
_WHY_BOTH = "Where many entries differ, a screen needs less evidence for each than one test does."


class ScreenRequest(AboutNetwork, AskingPeers, SizedSelection, ScreenOptions):
    """Find the entries whose model differs from one network's, at a false discovery rate."""

    limit: int = Field(default=1000, ge=0, le=2**31)
    """How many entries to list, smallest q-value first."""


class ScreenedEntry(MatchedEntry):
    """An entry, its test, and whether the screen flags it."""

    qvalue: float | None = Field(description="Null if no motif can be tested.")
    different: bool


class ScreenAnswer(Tabular, Model):
    """The entries that differ from one network, smallest q-value first."""

    summary: Summary = ""
    tested: int = Field(description="Leaves out sites whose count is withheld.")
    different: int
    entries: list[ScreenedEntry]
    next_cursor: NextCursor = None
    sites: list[SiteShare] = Field(default_factory=list)
    warnings: list[Note]
    methods: MethodsUsed = None
    peers: PeerShares = None
    ranking: Ranking = None


def answer_screen(scope: Scope, request: ScreenRequest, parts: int = 1) -> ScreenAnswer:
    """As one of several `parts`, it keeps to its share of the rate, which then holds for all."""
    options = request.model_copy(update={"fdr": request.fdr / parts})
    records, selected = scope.records, scope.select(request, counts=True)
    hash, among = scope.subject(request, selected.among)
    result, positions = records.index.run_screen(hash, options, among), np.flatnonzero(among)
    everything, ids = np.ones_like(result.different), records.ids[positions]
    page = page_of(result.qvalues, everything, ids, request.limit, request.cursor)
    listed = page.positions
    scope.admit_to_answer(positions[listed])

    rows = _tests(records, hash, positions[listed], request)
    qvalues = np.minimum(result.qvalues * parts, 1)
    columns = qvalues, result.testable, result.different
    for row, qvalue, is_testable, different in zip(
        rows, *(column[listed].tolist() for column in columns), strict=True
    ):
        row["summary"] = _entry_summary(different, row["pvalue"])
        row["qvalue"], row["different"] = qvalue if is_testable else None, different

    # Each closed site is a family of its own: q-values that ranked its entries among the visible
    # ones would give their number away.
    def count_different(hidden: Mask) -> int:
        return int(records.index.run_screen(hash, options, hidden).different.sum())

    flagged = np.zeros_like(among)
    flagged[positions] = result.different
    shares = scope.shares(selected, among, flagged, count_different)
    closed_tested, closed_different = closed_totals(shares)
    tested, found = result.tested + closed_tested, int(flagged.sum()) + closed_different
    finding = (
        f"{found:,} of {counted(tested, 'entry', 'entries')} differ from this network, at a false "
        f"discovery rate of {100 * request.fdr:g}%."
    )
    finding += also_matching_sentence(_count_matching(records, hash, flagged, request))
    answer = ScreenAnswer(
        summary=headline(finding, result.warnings) if tested else NOTHING_TO_TEST,
        tested=tested,
        different=found,
        entries=[],
        next_cursor=page.next_cursor,
        sites=shares,
        warnings=result.warnings + page.warnings + selected.warnings,
        methods=records.methods(request, hash),
    )
    answer.entries = scope.listed(ScreenedEntry, positions[listed], rows)
    return answer


def _entry_summary(different: bool, pvalue: float | None) -> str:
    if not different:
        return "The screen does not flag this entry."
    if pvalue is not None and pvalue >= USUAL_ALPHA:
        return f"The screen flags this entry, although it matches by its own test. {_WHY_BOTH}"
    return "The screen flags this entry."


def also_matching_sentence(count: int) -> str:
    """Follows a screen's finding, if some flagged entries would match in a query."""
    if not count:
        return ""
    which = counted(count, "flagged entry also matches", "flagged entries also match")
    return f" {which} in a query (p >= {USUAL_ALPHA:g}). {_WHY_BOTH}"


def _count_matching(
    records: Records, hash: NetworkHash, flagged: Mask, request: ScreenRequest
) -> int:
    if not flagged.any():
        return 0
    options = QueryOptions(**_test_options(request), alpha=USUAL_ALPHA, limit=0)
    return records.index.run_query(hash, options, flagged).matched


def _tests(
    records: Records, hash: NetworkHash, positions: Ints, request: ScreenRequest
) -> list[dict[str, Any]]:
    x, y = records.index.sides(hash, request)
    options, keys = PairOptions(**_test_options(request)), records.ids[positions]
    return PairTests(x, y.take(positions), options, USUAL_ALPHA, keys).figures()


def _test_options(request: ScreenRequest) -> dict[str, Any]:
    return {name: getattr(request, name) for name in ScoreOptions.model_fields}


SCREEN = Question(
    name="screen",
    path="screen",
    request=ScreenRequest,
    answer=ScreenAnswer,
    function=answer_screen,
    paged_field="entries",
    queue="search",
    audit_name="screen",
    example={"entry": DEMO_ENTRY, "fdr": 0.1, "limit": 10},
)
