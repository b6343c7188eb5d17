"""Turns a site's files into named entries, without anything leaving the site."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nethash.hashing import bulk
from nethash.hashing.entry import Entry
from nethash.hashing.files import entries_with_sites, is_hash_file
from nethash.hashing.model import NetworkHash
from nethash.hashing.pipeline import Hashed, Job, OrderFit, wrong_order
from nethash.hashing.sources import Pool
from nethash.intake import ids
from nethash.intake.outgoing import Outgoing, PersonLinks, PlacedRow, Pseudonyms
from nethash.intake.scans import Group, Review, Scan, find_scans, groups_of
from nethash.intake.subject_table import Row, SubjectTable
from nethash.messages.fields import Fields, label_in, person_of
from nethash.networks.systems.atlas import check_systems
from nethash.support.errors import InputError
from nethash.support.models import Note, validated
from nethash.support.words import counted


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
        self._job, self._naming, self._review = job, naming, Review()
        self._order_fits: list[OrderFit] = []
        self._names: set[str] | None = set() if collection or naming.pseudonyms else None
        self._pseudonyms = (
            Pseudonyms(naming.pseudonyms, collection, keep=not dry_run)
            if naming.pseudonyms
            else None
        )
        own_files = [
            naming.metadata if isinstance(naming.metadata, Path) else None,
            naming.pseudonyms,
            naming.mapping,
            self._pseudonyms.key_file if self._pseudonyms else None,
        ]
        scans = find_scans(
            paths,
            job.read,
            skip=[*skip, *filter(None, own_files)],
            include=naming.include or (),
            exclude=naming.exclude or (),
        )
        self._scans, self.notes = scans.found, scans.notes
        self.unwanted_names = [scan.stem + scan.suffix for scan in scans.unwanted]
        self.table = None if naming.metadata is None else self._read_table()
        asked_for = list(self.table.columns) if self.table and naming.metadata_column else []
        asked_for += naming.metadata_column or ()
        self.outgoing = Outgoing(
            list(self._placed_rows()),
            fields or {},
            naming.mapping,
            asked_for=asked_for,
            has_pseudonyms=bool(naming.pseudonyms),
            is_leaving=is_leaving,
        )
        self._groups = groups_of(self._scans, self.table, naming.id_pattern) if naming.pool else []
        if naming.name and len(self._groups or {scan.path for scan in self._scans}) > 1:
            raise InputError("--name fits one file, or one subject's with --pool. Leave it out.")
        if naming.row_order and (not self.table or naming.pool or len(self._scans) > 1):
            raise InputError("--row-order joins one stack to --metadata. Give just those two.")
        self._links = PersonLinks(self._pseudonyms, more_may_follow=bool(collection))
        firsts = [group.scans[0] for group in self._groups] or self._scans
        self._links.expect(map(self._expected_person, firsts))

    def __len__(self) -> int:
        """How many lists `gather` gives."""
        return len(self._groups or self._scans)

    def gather(
        self, jobs: int | None = None, scheduler: str | None = None
    ) -> Iterator[list[Gathered]]:
        """Yields a list for each file or pool, in order. A hash file's entries stay as they are."""

        def hashed(sources: list[Any]) -> Generator[list[Hashed], None, None]:
            return bulk.run(
                self._job, sources, bulk.jobs_for(sources) if jobs is None else jobs, scheduler
            )

        if self._groups:
            pools = [
                Pool(tuple(scan.source for scan in g.scans)) for g in self._groups if not g.error
            ]
            with closing(hashed(pools)) as results:
                for group in self._groups:
                    yield [
                        self._from_pool(
                            group, Hashed(error=group.error) if group.error else next(results)[0]
                        )
                    ]
            return
        ready = {scan for scan in self._scans if not scan.member and is_hash_file(scan.path)}
        with closing(hashed([scan.source for scan in self._scans if scan not in ready])) as results:
            for scan in self._scans:
                yield (
                    self._from_hash_file(scan)
                    if scan in ready
                    else self._from_file(scan, next(results))
                )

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
        return self._review.warnings()

    def rows_without_a_network(self) -> list[Row]:
        rows = self.table.rows if self.table else []
        return [row for row in rows if row not in self._review.networks_by_row]

    def _read_table(self) -> SubjectTable:
        naming = self._naming
        table = SubjectTable(
            naming.metadata,
            id_column=naming.id_column,
            id_pattern=naming.id_pattern,
            columns=naming.metadata_column,
            read=self._job.read,
            in_row_order=naming.row_order,
        )
        table.expect([scan.whole_path for scan in self._scans])
        self.notes += [
            Note(code=note.code, message=f"{table.path}: {note.message}") for note in table.notes
        ]
        return table

    def _placed_rows(self) -> Iterator[PlacedRow]:
        """All the metadata that may leave: the table's, and those in hash files."""
        for row in self.table.rows if self.table else ():
            place = f"line {row.line} ({row})"
            yield PlacedRow(place, row.id or place, row.fields, row.cells | row.fields)
        for scan in self._scans:
            if not scan.member and is_hash_file(scan.path):
                with suppress(InputError):  # reported when the file's turn comes
                    for entry, _ in entries_with_sites(scan.path):
                        own = {
                            n: v
                            for n, v in entry.metadata.items()
                            if not (self.table and n in self.table.columns)
                        }
                        person = person_of(entry.name, entry.metadata) or entry.name
                        yield PlacedRow(f"{scan.label} ({entry.name})", person, own, own)

    def _expected_person(self, scan: Scan) -> str | None:
        found = Gathered(scan.label)
        if not self._naming.row_order and scan.path.is_file() and scan.path.stat().st_size:
            self._join(found, scan.whole_path)
        return found.person

    def _from_pool(self, group: Group, result: Hashed) -> Gathered:
        first, more = group.scans[0], len(group.scans) - 1
        self._order_fits += filter(None, [result.order_fit])
        found = Gathered(
            first.label + (f" and {more} more" if more else ""),
            None,
            result.notes,
            result.error,
            rows=group.rows,
        )
        self._identify(found, first.whole_path)
        found.is_visit = any("session" in row.entities for row in group.rows)
        if more and not group.is_identified:
            message = (
                f"No path names a subject, so all {more + 1:,} were averaged as one person's. If "
                "they are not, give --metadata or --id-pattern."
            )
            found.notes.append(Note(code="pooled-as-one", message=message))
        is_whole_archive = len(self._groups) == 1
        name = self._naming.name or first.stem + ("" if is_whole_archive else first.suffix)
        return self._completed(found, name, group.shared_fields(), result.hash)

    def _from_file(self, scan: Scan, results: list[Hashed]) -> list[Gathered]:
        if self._naming.row_order and (fault := self._row_count_fault(results)):
            return [Gathered(scan.label, error=fault)]
        drafts = []
        self._order_fits += filter(None, (result.order_fit for result in results))
        for position, result in enumerate(results):
            suffix = scan.suffix + (f"#{result.part}" if result.part else "")
            found = Gathered(f"{scan.path}{suffix}", notes=result.notes, error=result.error)
            if self.table and self._naming.row_order:
                found.rows = [self.table.rows[position]]
                self._identify(found, "")
            elif result.hash:
                inner = "" if result.subject or result.part.isdigit() else result.part
                self._join(found, "/".join(filter(None, [scan.whole_path, inner])), result.subject)
                if found.error and result.part.isdigit() and not result.subject:
                    return [Gathered(scan.label, error=_stack_without_ids(len(results)))]
            name = (self._naming.name or scan.stem) + suffix
            drafts.append((found, name, result.metadata | _fields(found), result.hash))
        return self._all_completed(drafts)

    def _row_count_fault(self, results: list[Hashed]) -> InputError | None:
        assert self.table
        if whole_file := [result.error for result in results if result.error and not result.part]:
            return whole_file[0]
        if len(results) == len(self.table.rows):
            return None
        return InputError(
            f"The file holds {counted(len(results), 'network')} and the table "
            f"{counted(len(self.table.rows), 'row')}, so they cannot be joined in order. "
            "Mend the table."
        )

    def _from_hash_file(self, scan: Scan) -> list[Gathered]:
        try:
            entries = entries_with_sites(scan.path)
        except InputError as error:
            return [Gathered(scan.label, error=error)]
        if self._naming.row_order and (fault := self._row_count_fault([Hashed()] * len(entries))):
            return [Gathered(scan.label, error=fault)]
        drafts: list[_Draft] = []
        for position, (entry, site) in enumerate(entries):
            is_alone = len(entries) == 1
            name = (is_alone and self._naming.name) or entry.name
            found = Gathered(scan.label if is_alone else f"{scan.label}: {name}", site=site)
            if self.table and self._naming.row_order:
                found.rows = [self.table.rows[position]]
                self._identify(found, name)
            else:
                self._join(found, name)
            drafts.append((found, name, entry.metadata | _fields(found), entry.hash))
        return self._all_completed(drafts)

    def _join(self, found: Gathered, path: str, subject: str = "") -> None:
        try:
            found.rows = [self.table.lookup(path, subject)] if self.table else []
        except InputError as error:
            found.error = error
        self._identify(found, path, subject)

    def _identify(self, found: Gathered, path: str, subject: str = "") -> None:
        # The label nearest the file counts, as a study's own folder may be named like one.
        labels = filter(None, map(label_in, path.split("/")[:-4:-1]))
        found.person = subject or (found.rows[0].id if found.rows else None) or None
        if not found.person and (pattern := ids.id_pattern(self._naming.id_pattern)):
            with suppress(InputError):
                found.person = ids.id_by_pattern(pattern, path)
        found.person = found.person or next(labels, None)
        has_entity = any(ids.entity(kind, path) for kind in ("session", "run"))
        found.is_visit = has_entity or any(row.entities for row in found.rows)

    def _all_completed(self, drafts: list[_Draft]) -> list[Gathered]:
        if len(drafts) > 1:
            self._links.expect(found.person for found, *_ in drafts)
        return [self._completed(*draft) for draft in drafts]

    def _completed(
        self, found: Gathered, name: str, metadata: dict[str, Any], hash: NetworkHash | None
    ) -> Gathered:
        try:
            if hash and not found.error:
                found.entry = self._entry(found, name, metadata, self._fitted(hash, found))
        except InputError as error:
            found.error = error
        return found

    def _fitted(self, hash: NetworkHash, found: Gathered) -> NetworkHash:
        options = self._job.options
        hash.check_fits(options.motifs, options.recipe, "the collection or the other input")
        if hash.profile:
            check_systems(hash.profile.systems, options.systems)
        elif self._job.atlas:
            message = "A hash cannot gain a profile, so this one has none. Give its network."
            found.notes.append(Note(code="no-profile", message=message))
        return hash.select(options.motifs) if len(hash.motifs) > len(options.motifs) else hash

    def _entry(
        self, found: Gathered, name: str, metadata: dict[str, Any], hash: NetworkHash
    ) -> Entry:
        if self._names is not None:
            if name in self._names:
                raise InputError(f"An earlier network has the name {name!r} too. Rename a file.")
            self._names.add(name)
        self._review.add(name, hash, found.rows)
        known = [row.cells | row.fields for row in found.rows] + [metadata]
        metadata = self.outgoing.chosen(metadata)
        link = self._links.fields(name, metadata, found.person, is_visit=found.is_visit)
        metadata, notes = self.outgoing.without_ids(metadata, [name, *(r.id for r in found.rows)])
        found.notes += notes
        metadata = self.outgoing.linked(metadata | link)
        if self._pseudonyms:
            name = self._pseudonyms.of(name)
        else:
            for values in known:
                self.outgoing.check_labels(name, metadata, values)
        return validated(Entry, {"name": name, "metadata": metadata, "hash": hash})


def _fields(found: Gathered) -> dict[str, Any]:
    return found.rows[0].fields if found.rows else {}


def _stack_without_ids(count: int) -> InputError:
    return InputError(
        f"The file is a stack of {counted(count, 'network')}, and its path fits no one row of the "
        "table. If they are in the order of the table's rows, add --row-order."
    )
