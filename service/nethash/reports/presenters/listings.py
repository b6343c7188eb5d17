"""The tables of what a service holds: entries, collections, sites, keys, peers and events."""

import itertools
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from nethash.hashing.entry import Entry
from nethash.inference.subjects.features import Features
from nethash.messages.administration import AuditPage, Collection, Collections, Keys, Misfits, Sites
from nethash.messages.entries import EntryCounts, EntryPage, Gathering, StoredEntry
from nethash.messages.noise import Allowances
from nethash.messages.peers import Cases, Peer, PeerChecks, Peers
from nethash.reports.presenters import Row, Table, count_cell, identity_cells, prefixed, table_of
from nethash.support.models import Model, Tabular
from nethash.support.words import counted

_MOST_FAILURES = 5
_COUNTED_BY = {"@site": "site", "@month": "month"}


class ItemsTable(Table[Sites | Keys | AuditPage | Allowances | Misfits | PeerChecks | Cases]):
    """The items of an answer's first list."""

    long_columns = "details", "request_id", "account"

    def rows(self) -> list[Row]:
        items = next(value for _, value in self.answer if isinstance(value, list))
        rows = [dict(item) for item in items]
        if isinstance(self.answer, Misfits):
            for row in rows:
                row.update(ids=" ".join(map(str, row["ids"])), values=", ".join(row["values"]))
        return rows

    def columns_when_empty(self) -> list[str]:
        field = next(name for name, value in self.answer if isinstance(value, list))
        (item,) = get_args(type(self.answer).model_fields[field].annotation)
        return [*item.model_fields]


class PeersTable(Table[Peers]):
    long_columns = "address", "reference", "covariates", "questions"

    def rows(self) -> list[Row]:
        return [
            peer.model_dump(exclude={"guarantee"}) | {"show": ", ".join(peer.show) or None}
            for peer in self.answer.peers
        ]

    def columns_when_empty(self) -> list[str]:
        return [name for name in Peer.model_fields if name != "guarantee"]


class CollectionsTable(Table[Collections]):
    def rows(self) -> list[Row]:
        long_fields = {"members", "fields", "atlases", "batch", "open_sites"}
        return [each.model_dump(exclude=long_fields) for each in self.answer.collections]


class MembersTable(Table[Collection]):
    def rows(self) -> list[Row]:
        return [
            member.model_dump(include={"site", "contact", "disclosure"})
            | {"entries": count_cell(member.entries)}
            | ({"noise": dict(member.noise)} if member.guarantee and member.noise else {})
            | ({} if member.questions_left is None else {"questions_left": member.questions_left})
            | ({"invitation": member.invitation.state} if member.invitation else {})
            for member in self.answer.members
        ]


class EntriesTable(Table[EntryPage | StoredEntry | Gathering]):
    def rows(self) -> list[Row]:
        return rows_with_features(self.entries())

    def records(self) -> Sequence[StoredEntry]:
        return self.answer.entries if isinstance(self.answer, EntryPage) else ()

    def listed_of_all(self) -> tuple[int, int] | None:
        answer = self.answer
        return (len(answer.entries), answer.total) if isinstance(answer, EntryPage) else None

    def entries(self) -> Sequence[Entry | StoredEntry]:
        return [self.answer] if isinstance(self.answer, StoredEntry) else self.answer.entries

    def briefs(self) -> list[list[Row]]:
        rows = [
            entry.model_dump(include={"id", "name", "site"})
            | {"nodes": entry.hash.nodes, "density": entry.hash.density, "metadata": entry.metadata}
            for entry in self.entries()
        ]
        return [rows]

    def sentences(self) -> list[str]:
        answer, count = self.answer, counted(len(self.entries()), "entry", "entries")
        if isinstance(answer, Gathering):
            failures = [f"{name} failed: {error}" for name, error in answer.failures.items()]
            return [f"{count} gathered, and {len(failures):,} failed.", *failures[:_MOST_FAILURES]]
        return [f"{count} of {answer.total:,}."] if isinstance(answer, EntryPage) else []


class CountsTable(Table[EntryCounts]):
    def rows(self) -> list[Row]:
        return [
            dict(zip(self.columns_when_empty(), [*group.values.values(), group.count], strict=True))
            for group in self.answer.groups
        ]

    def columns_when_empty(self) -> list[str]:
        return [*(_COUNTED_BY.get(f, f"metadata.{f}") for f in self.answer.by), "count"]

    def sentences(self) -> list[str]:
        return [f"{counted(self.answer.total, 'entry', 'entries')} in all."]


def rows_with_features(
    entries: Sequence[Entry | StoredEntry], always: Sequence[str] = ()
) -> list[Row]:
    """Adds the numbers that questions about subjects are asked of, before any adjustment."""
    rows, blank = [], {f"feature.{name}": None for name in always}
    for _, run in itertools.groupby(entries, lambda e: (e.hash.recipe, list(e.hash.motifs))):
        alike = list(run)
        features, positions = Features.of([e.hash for e in alike]), np.arange(len(alike))
        names = features.names(positions)
        columns = [f"feature.{name}" for name in names.all]
        for entry, values in zip(alike, features.values(positions, names).tolist(), strict=True):
            row = identity_cells(entry) if isinstance(entry, StoredEntry) else {"name": entry.name}
            row |= {"nodes": entry.hash.nodes, "density": entry.hash.density}
            row |= {f"{n}.scaled_moment": m.scaled_moment for n, m in entry.hash.motifs.items()}
            row |= prefixed("metadata", entry.metadata)
            row |= blank | dict(zip(columns, values, strict=True))
            if isinstance(entry, StoredEntry):
                row |= {"created": entry.created, "updated": entry.updated}
            rows.append(row)
    return rows


def are_entries(items: list[Any]) -> bool:
    return all(isinstance(item, Entry | StoredEntry) for item in items)


def rows_of(result: Any) -> list[Row]:
    if isinstance(result, Model | dict) and not isinstance(result, Tabular):
        return [dict(result)]
    if not isinstance(result, list):
        return table_of(result).rows()
    if are_entries(result):
        return [row | {"item": k} for k, row in enumerate(rows_with_features(result))]
    return [{"item": k} | row for k, item in enumerate(result) for row in rows_of(item)]
