"""The tables of peers and cases, and what peers add to the answer of a search."""

from functools import partial
from typing import Any

from nethash.messages.peers import Cases, PeerChecks, Peers, PeerShare, RankedResult
from nethash.reports.presenters import Row, Table, count_cell, item_fields
from nethash.support.words import joined_by_and

_FOUND = "as_similar", "matched", "different"


class PeersTable(Table[Peers | PeerChecks | Cases]):
    def rows(self) -> list[Row]:
        items = next(value for _, value in self.answer)
        rows = [item.model_dump(exclude={"guarantee"}) for item in items]
        return [
            row | {"show": ", ".join(row["show"]) or None} if "show" in row else row for row in rows
        ]

    def columns_when_empty(self) -> list[str]:
        return [name for name in item_fields(self.answer) if name != "guarantee"]

    def briefs(self) -> list[list[Row]]:
        long = "address", "reference", "covariates", "questions"
        hidden = long if isinstance(self.answer, Peers) else ()
        return [[{name: row[name] for name in row if name not in hidden} for row in self.rows()]]


def peer_rows(answer: Any, own: list[Row], kind: str = "shape") -> list[Row]:
    """Our own rows, then every result that a peer gave, then a row for each peer's state."""
    if answer.peers is None:
        return own
    places = {r.id: {"rank": r.rank, "complete": r.complete} for r in answer.ranking if r.id}
    unranked = {"rank": None, "complete": None}
    rows = [row | places.get(row["id"], unranked) if "id" in row else row for row in own]
    listed = {row.get("id") for row in own}
    rows += [
        _result_row(result, kind)
        for result in answer.ranking
        if result.id and result.id not in listed
    ]
    rows += [_result_row(result, kind) for share in answer.peers for result in share.results]
    return rows + [_share_row(share) | {"cause": share.cause} for share in answer.peers]


def _result_row(result: RankedResult, kind: str) -> Row:
    cells = result.model_dump(exclude={"metadata", "warnings"}, exclude_none=True)
    metadata = {f"metadata.{field}": value for field, value in result.metadata.items()}
    return cells | {"warnings": " ".join(result.warnings), "similarity_by": kind} | metadata


def _share_row(share: PeerShare) -> Row:
    row = share.model_dump(include={"peer", "state", "gives"}) | {
        "tested": count_cell(share.tested)
    }
    for name in _FOUND:
        if count := getattr(share, name):
            row["different_count" if name == "different" else name] = count_cell(count)
    return row | share.model_dump(include={"cost", "questions_left"}) | {"contact": share.contact}


def similarity_cells(found: Any, kind: str) -> Row:
    """Beside a similarity by profile, the two-sample p-value would seem to be about that."""
    test = {} if kind == "profile" else {"pvalue": found.pvalue}
    return {f"similarity by {kind}": found.similarity} | test


def peer_briefs(answer: Any, by: str | None = None, kind: str = "shape") -> list[list[Row]]:
    """These take the place of the table of our own entries."""
    brief = partial(_brief, kind)
    complete = [brief(result) for result in answer.ranking if result.complete]
    further = [brief(r, "further down, with gaps") for r in answer.ranking if not r.complete]
    apart = [brief(r, "listed apart") for s in answer.peers if s.listed_apart for r in s.results]
    tallies = [
        {"peer": share.peer, f"by {by}": "others" if t.others else t.value, "count": str(t.count)}
        for share in answer.peers
        for t in share.make_up or ()
        if t.count.high
    ]
    return [complete, further, apart, [*map(_share_row, answer.peers)], tallies]


def _brief(kind: str, result: RankedResult, heading: str = "peer") -> Row:
    row = {heading: result.peer or "(here)", "entry or case": result.name or result.reference}
    row |= similarity_cells(result, kind)
    return (
        row
        | ({"qvalue": result.qvalue} if result.qvalue is not None else {})
        | {"metadata": result.metadata}
    )


def repeat_sentences(answer: Any) -> list[str]:
    repeats = [share for share in getattr(answer, "peers", None) or () if share.first_asked]
    if not repeats:
        return []
    since = min(share.first_asked for share in repeats)
    names = joined_by_and([share.peer for share in repeats])
    return [
        f"This repeats an earlier question at {names}. That is free, and misses what was "
        f"stored there after {since:%Y-%m-%d}."
    ]
