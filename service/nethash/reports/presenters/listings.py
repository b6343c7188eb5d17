"""The tables of what a service holds: entries, collections, sites, keys and events."""

from nethash.messages.administration import AuditPage, Collection, Collections, Keys, Misfits, Sites
from nethash.messages.entries import EntryPage, StoredEntry
from nethash.messages.noise import Allowances
from nethash.reports.presenters import Row, Table, count_cell, identity_cells, metadata_cells


class ItemsTable(Table[Sites | Keys | AuditPage | Allowances]):
    def rows(self) -> list[Row]:
        items = next(value for _, value in self.answer if isinstance(value, list))
        return [dict(item) for item in items]


class CollectionsTable(Table[Collections]):
    def rows(self) -> list[Row]:
        long_fields = {"members", "fields", "atlases", "batch", "open_sites"}
        return [
            collection.model_dump(exclude=long_fields) for collection in self.answer.collections
        ]


class MembersTable(Table[Collection]):
    def rows(self) -> list[Row]:
        return [
            member.model_dump(include={"site", "contact", "disclosure"})
            | {"entries": count_cell(member.entries)}
            | ({"noise": dict(member.noise)} if member.guarantee and member.noise else {})
            | ({} if member.questions_left is None else {"questions_left": member.questions_left})
            for member in self.answer.members
        ]


class MisfitsTable(Table[Misfits]):
    def rows(self) -> list[Row]:
        return [
            dict(m) | {"ids": " ".join(map(str, m.ids)), "values": ", ".join(m.values)}
            for m in self.answer.misfits
        ]


class EntriesTable(Table[EntryPage | StoredEntry]):
    def rows(self) -> list[Row]:
        entries = self.answer.entries if isinstance(self.answer, EntryPage) else [self.answer]
        return [
            identity_cells(entry)
            | {"nodes": entry.hash.nodes, "density": entry.hash.density}
            | {f"{name}.scaled_moment": m.scaled_moment for name, m in entry.hash.motifs.items()}
            | metadata_cells(entry)
            for entry in entries
        ]
