"""Turns a site's files into named entries, without anything leaving the site."""

import statistics
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nethash.hashing import bulk
from nethash.hashing.entry import Entry
from nethash.hashing.files import entries_with_sites, is_hash_file
from nethash.hashing.model import NetworkHash
from nethash.hashing.pipeline import Hashed, Job, OrderFit, wrong_order
from nethash.intake import scans
from nethash.intake.outgoing import Outgoing, PersonLinks, PlacedRow, Pseudonyms
from nethash.intake.scans import Scan, canonical
from nethash.intake.subject_table import Row, SubjectTable
from nethash.messages.fields import Fields, label_in, person_of
from nethash.support.errors import InputError
from nethash.support.models import Note, validated
from nethash.support.words import counted, listed

_SHUFFLED_BELOW = 1.1


@dataclass
class Gathered:
    """One network's fate: an `entry` and `notes`, or an `error`."""

    label: str
    """The file and the part, for the site's own eyes."""
    entry: Entry | None = None
    notes: list[Note] = field(default_factory=list)
    error: InputError | None = None
    site: str = ""
    """Who stored it, if it is from a download or an export."""
    rows: list[Row] = field(default_factory=list)
    """Its row of the subject table; several, if their scans were pooled."""
    person: str | None = None
    """The id that its path or its row gives."""
    is_visit: bool = False
    """Whether they also give a session or a run."""


_Draft = tuple[Gathered, str, dict[str, Any], NetworkHash | None]
"""With its name, metadata and hash."""


@dataclass(frozen=True)
class NamingOptions:
    """Which files become entries, and with what names and metadata; see `gather_entries`."""

    include: Sequence[str] | None = None
    exclude: Sequence[str] | None = None
    pool: bool = False
    name: str | None = None
    metadata: Any = None
    """A path, or a pandas frame."""
    id_column: str | None = None
    id_pattern: str | None = None
    row_order: bool = False
    metadata_column: Sequence[str] | None = None
    pseudonyms: Path | None = None
    mapping: Path | None = None


@dataclass
class _Group:
    scans: list[Scan] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    error: InputError | None = None
    is_identified: bool = True


def _groups_of(found: list[Scan], table: SubjectTable | None, pattern: str | None) -> list[_Group]:
    """Groups scans by subject, and by session too where the table has a row for each."""
    groups: dict[Hashable, _Group] = {}
    for scan in found:
        path = scan.whole_path
        try:
            if table:
                row = table.lookup(path)
                group = groups.setdefault((row.id, row.entities.get("session")), _Group())
                group.rows.append(row)
            else:
                id = scans.id_by_pattern(pattern, path) if pattern else scans.subject_label(path)
                group = groups.setdefault(id and canonical(id), _Group(is_identified=bool(id)))
            group.scans.append(scan)
        except InputError as error:
            groups[scan] = _Group([scan], error=error)
    if None in groups and len(groups) > 1:
        groups[None].error = InputError(
            "Other paths name their subject and this one does not, so it cannot be pooled. Give "
            "`metadata` or `id_pattern`, or leave it out with `exclude`."
        )
    return list(groups.values())


class _Review:
    """Notices what looks wrong among a study's networks as a whole."""

    def __init__(self) -> None:
        self.networks_by_row: dict[Row, list[str]] = {}
        self._names_by_size: dict[int, list[str]] = {}
        self._within_systems: list[float] = []

    def add(self, name: str, hash: NetworkHash, rows: list[Row]) -> None:
        self._names_by_size.setdefault(hash.nodes, []).append(name)
        for row in dict.fromkeys(rows):
            self.networks_by_row.setdefault(row, []).append(name)
        if hash.profile and (ratio := hash.profile.within_systems()) is not None:
            self._within_systems.append(ratio)

    def warnings(self) -> Iterator[Note]:
        if shared := {row: names for row, names in self.networks_by_row.items() if len(names) > 1}:
            row, names = next(iter(shared.items()))
            message = (
                f"{counted(len(shared), 'row')} of the table went to several networks each, as "
                f"{row} to {listed(names, 3)}. They count as scans of one person. If they are "
                "variants of one scan, choose one with `include` or `exclude`."
            )
            yield Note(code="shared-row", message=message)

        sizes = self._names_by_size
        usual = max(sizes, key=lambda size: len(sizes[size]), default=0)
        odd = [f"{name} ({size})" for size in sizes if size != usual for name in sizes[size]]
        # A study in which no size is the rule, as of several atlases, has none that is odd.
        if odd and len(odd) < len(sizes[usual]):
            message = (
                f"Most networks have {usual:,} nodes, but not {len(odd):,}: {listed(odd, 5)}. "
                "If edge lists omit isolated nodes, give `nodes` or `systems`."
            )
            yield Note(code="odd-size", message=message)

        ratio = statistics.median(self._within_systems or [_SHUFFLED_BELOW])
        if ratio < _SHUFFLED_BELOW:
            message = (
                f"Regions of one system are hardly better connected than others: {ratio:.2f} "
                "times, where brains give 1.4 to 2. Check that the table of systems is in the "
                "networks' order."
            )
            yield Note(code="systems-look-shuffled", message=message)


class Gatherer:
    def __init__(
        self,
        job: Job,
        paths: Iterable[Path],
        naming: NamingOptions,
        *,
        skip: Iterable[Path] = (),
        collection: str = "",
        fields: Fields | None = None,
        dry_run: bool = False,
        is_leaving: bool = True,
    ) -> None:
        """Names must be unique if they are for a `collection`, or are to become pseudonyms."""
        if naming.id_pattern:
            scans.check_pattern(naming.id_pattern)
        self._job, self._naming, self._review = job, naming, _Review()
        self._order_fits: list[OrderFit] = []
        self._names: set[str] | None = set() if collection or naming.pseudonyms else None
        own_files = [*skip, *(f for f in (naming.metadata, naming.mapping) if isinstance(f, Path))]
        self._pseudonyms = None
        if naming.pseudonyms:
            self._pseudonyms = Pseudonyms(naming.pseudonyms, collection, keep=not dry_run)
            own_files += [naming.pseudonyms, self._pseudonyms.key_file]
        self._scans, unwanted, self.notes = scans.find_scans(
            paths, job.read, own_files, naming.include or (), naming.exclude or ()
        )
        self.unwanted_names = [scan.stem + scan.suffix for scan in unwanted]
        self._hash_files = {s for s in self._scans if not s.member and is_hash_file(s.path)}
        self.table, asked_for = None, [*(naming.metadata_column or ())]
        if naming.metadata is not None:
            self.table = SubjectTable(
                naming.metadata,
                [scan.whole_path for scan in self._scans],
                id_column=naming.id_column,
                id_pattern=naming.id_pattern,
                columns=naming.metadata_column,
                read=job.read,
                in_row_order=naming.row_order,
            )
            self.notes += self.table.notes
            if asked_for:
                asked_for += self.table.columns
        rows = list(self._placed_rows())
        self.outgoing = Outgoing(rows, fields or {}, naming.mapping, asked_for, is_leaving)
        self._groups = _groups_of(self._scans, self.table, naming.id_pattern) if naming.pool else []
        if naming.name and len(self._groups or {scan.path for scan in self._scans}) > 1:
            raise InputError(
                "`name` fits one file, or one subject's with `pool=true`. Leave it out."
            )
        if naming.row_order and (not self.table or naming.pool or len(self._scans) > 1):
            raise InputError("`row_order=true` joins one stack to `metadata`. Give just those two.")
        self._links = PersonLinks(self._pseudonyms, more_may_follow=bool(collection))
        firsts = [group.scans[0] for group in self._groups] or self._scans
        self._links.expect(map(self._expected_person, firsts))

    def __len__(self) -> int:
        """How many lists `gather` gives."""
        return len(self._groups or self._scans)

    def gather(self, jobs: int | None, scheduler: str | None) -> Iterator[list[Gathered]]:
        """Yields a list for each file or pool, in order. A hash file's entries stay as they are."""
        if self._groups:
            pools = [g.error or bulk.Pool(tuple(s.source for s in g.scans)) for g in self._groups]
            with closing(bulk.run(self._job, pools, jobs, scheduler)) as results:
                for group in self._groups:
                    yield [self._from_pool(group, next(results)[0])]
            return
        sources = [scan.source for scan in self._scans if scan not in self._hash_files]
        with closing(bulk.run(self._job, sources, jobs, scheduler)) as results:
            for scan in self._scans:
                yield self._from_scan(scan, None if scan in self._hash_files else next(results))

    def vetted(self, gathered: Iterable[list[Gathered]]) -> Iterable[list[Gathered]]:
        """Where the regions' order may be wrong, holds all of `gather` back until that is known."""
        if not self._job.may_compare_orders:
            return gathered
        everything = list(gathered)
        if fault := wrong_order(self._order_fits):
            raise InputError(fault)
        return everything

    def warnings(self) -> list[Note]:
        """About all that was gathered."""
        return list(self._review.warnings())

    def rows_without_a_network(self) -> list[Row]:
        rows = self.table.rows if self.table else []
        return [row for row in rows if row not in self._review.networks_by_row]

    def _placed_rows(self) -> Iterator[PlacedRow]:
        """All the metadata that may leave: the table's, and those in hash files."""
        rows, columns = (self.table.rows, self.table.columns) if self.table else ([], {})
        for row in rows:
            place = f"line {row.line} ({row})"
            yield PlacedRow(place, row.id or place, row.fields, row.cells | row.fields)
        for scan in filter(self._hash_files.__contains__, self._scans):
            with suppress(InputError):  # reported when the file's turn comes
                for entry, _ in entries_with_sites(scan.path):
                    own = {name: v for name, v in entry.metadata.items() if name not in columns}
                    person = person_of(entry.name, entry.metadata) or entry.name
                    yield PlacedRow(f"{scan.label} ({entry.name})", person, own, own)

    def _expected_person(self, scan: Scan) -> str | None:
        found = Gathered(scan.label)
        if not self._naming.row_order and scan.path.is_file() and scan.path.stat().st_size:
            self._identify(found, scan.whole_path)
        return found.person

    def _from_pool(self, group: _Group, result: Hashed) -> Gathered:
        first, more = group.scans[0], len(group.scans) - 1
        self._order_fits += filter(None, [result.order_fit])
        label = f"{first.label} and {more} more" if more else first.label
        found = Gathered(label, notes=result.notes, error=result.error, rows=group.rows)
        self._identify(found, first.whole_path)
        found.is_visit = any("session" in row.entities for row in group.rows)
        if more and not group.is_identified:
            message = (
                f"No path names a subject, so all {more + 1:,} were averaged as one person's. If "
                "they are not, give `metadata` or `id_pattern`."
            )
            found.notes.append(Note(code="pooled-as-one", message=message))
        is_whole_archive = len(self._groups) == 1
        name = self._naming.name or first.stem + ("" if is_whole_archive else first.suffix)
        return self._completed(found, name, {}, result.hash)

    def _from_scan(self, scan: Scan, results: list[Hashed] | None) -> list[Gathered]:
        """A hash file has no `results`."""
        drafting = self._drafts_of_hashes(scan) if results is None else self._drafts(scan, results)
        try:
            drafts = list(drafting)
        except InputError as error:
            return [Gathered(scan.label, error=error)]
        if len(drafts) > 1:
            self._links.expect(found.person for found, *_ in drafts)
        return [self._completed(*draft) for draft in drafts]

    def _drafts(self, scan: Scan, results: list[Hashed]) -> Iterator[_Draft]:
        whole_file = [result.error for result in results if result.error and not result.part]
        if self._naming.row_order and whole_file:
            raise whole_file[0]
        rows = self._rows_in_order(len(results))
        self._order_fits += filter(None, (result.order_fit for result in results))
        for position, result in enumerate(results):
            suffix = scan.suffix + (f"#{result.part}" if result.part else "")
            found = Gathered(f"{scan.path}{suffix}", notes=result.notes, error=result.error)
            if rows:
                found.rows = [rows[position]]
                self._identify(found, "")
            elif result.hash:
                inner = "" if result.subject or result.part.isdigit() else result.part
                self._identify(
                    found, "/".join(filter(None, [scan.whole_path, inner])), result.subject
                )
                if found.error and result.part.isdigit() and not result.subject:
                    raise InputError(
                        f"The file is a stack of {counted(len(results), 'network')}, and its path "
                        "fits no one row of the table. If they are in the order of the table's "
                        "rows, add `row_order=true`."
                    )
            name = (self._naming.name or scan.stem) + suffix
            yield found, name, result.metadata, result.hash

    def _drafts_of_hashes(self, scan: Scan) -> Iterator[_Draft]:
        entries = entries_with_sites(scan.path)
        rows, is_alone = self._rows_in_order(len(entries)), len(entries) == 1
        for position, (entry, site) in enumerate(entries):
            name = (is_alone and self._naming.name) or entry.name
            found = Gathered(scan.label if is_alone else f"{scan.label}: {name}", site=site)
            found.rows = [rows[position]] if rows else []
            self._identify(found, name)
            yield found, name, entry.metadata, entry.hash

    def _rows_in_order(self, networks: int) -> list[Row]:
        """The table's rows, if a file's networks take them in turn."""
        rows = self.table.rows if self.table and self._naming.row_order else []
        if rows and len(rows) != networks:
            raise InputError(
                f"The file holds {counted(networks, 'network')} and the table "
                f"{counted(len(rows), 'row')}, so they cannot be joined in order. Mend the table."
            )
        return rows

    def _identify(self, found: Gathered, path: str, subject: str = "") -> None:
        """Finds its row, unless it has one, and whose scan it is."""
        try:
            if self.table and not found.rows:
                found.rows = [self.table.lookup(path, subject)]
        except InputError as error:
            found.error = error
        # The label nearest the file counts, as a study's own folder may be named like one.
        labels = filter(None, map(label_in, path.split("/")[:-4:-1]))
        found.person = subject or next((row.id for row in found.rows), None)
        if not found.person and self._naming.id_pattern:
            with suppress(InputError):
                found.person = scans.id_by_pattern(self._naming.id_pattern, path)
        found.person = found.person or next(labels, None)
        has_entity = any(scans.entity(kind, path) for kind in ("session", "run"))
        found.is_visit = has_entity or any(row.entities for row in found.rows)

    def _completed(
        self, found: Gathered, name: str, metadata: dict[str, Any], hash: NetworkHash | None
    ) -> Gathered:
        try:
            if hash and not found.error:
                found.entry = self._entry(found, name, metadata, hash)
        except InputError as error:
            found.error = error
        return found

    def _entry(
        self, found: Gathered, name: str, metadata: dict[str, Any], hash: NetworkHash
    ) -> Entry:
        hash = hash.fitted(self._job.options, "the collection or the other input")
        if self._job.atlas and not hash.profile:
            message = "A hash cannot gain a profile, so this one has none. Give its network."
            found.notes.append(Note(code="no-profile", message=message))
        if self._names is not None:
            if name in self._names:
                raise InputError(f"An earlier network has the name {name!r} too. Rename a file.")
            self._names.add(name)
        self._review.add(name, hash, found.rows)
        metadata = metadata | _shared_fields(found.rows)
        known = [row.cells | row.fields for row in found.rows] + [metadata]
        metadata = self.outgoing.chosen(metadata)
        link = self._links.fields(name, metadata, found.person, is_visit=found.is_visit)
        if self._pseudonyms:
            own_ids = [name, *(row.id for row in found.rows)]
            metadata, notes = self.outgoing.without_ids(metadata, own_ids)
            found.notes += notes
        metadata = self.outgoing.linked(metadata | link)
        if self._pseudonyms:
            name = self._pseudonyms.of(name)
        else:
            for values in known:
                self.outgoing.check_labels(name, metadata, values)
        return validated(Entry, {"name": name, "metadata": metadata, "hash": hash})


def _shared_fields(rows: list[Row]) -> dict[str, Any]:
    """What differs from run to run, such as head motion, is true of none of their mean."""
    first = rows[0].fields if rows else {}
    return {name: v for name, v in first.items() if all(row.fields.get(name) == v for row in rows)}
