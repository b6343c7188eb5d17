"""Turns a site's files into named entries, without anything leaving the site."""

import os
import statistics
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nethash.hashing import bulk
from nethash.hashing.files import entries_with_sites, is_hash_file
from nethash.hashing.model import NetworkHash
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import Hashed, Job, OrderFit, job_for, wrong_order
from nethash.intake import scans
from nethash.intake.dictionaries import read_fields
from nethash.intake.outgoing import Gathered, Outgoing, Pseudonyms
from nethash.intake.scans import GatherOptions, Scan, canonical, id_by_pattern, subject_label
from nethash.intake.subject_table import Row, SubjectTable
from nethash.messages.entries import Gathering
from nethash.messages.fields import FieldsLike, label_in
from nethash.networks.options import Recipe
from nethash.networks.systems.matching import AUTO
from nethash.networks.systems.reading import SystemsLike
from nethash.support.errors import InputError
from nethash.support.models import Note, fields_among, validated
from nethash.support.words import counted, listed

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]
_SHUFFLED_BELOW = 1.1


@dataclass
class _Group:
    scans: list[Scan] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    error: InputError | None = None
    is_identified: bool = True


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
        self, job: Job, paths: Iterable[Path], options: GatherOptions, *other_files: Any
    ) -> None:
        """`other_files`, such as the output, are no networks even if they are in a given folder."""
        if options.id_pattern:
            scans.check_pattern(options.id_pattern)
        self._job, self._options, self.review = job, options, _Review()
        self._order_fits: list[OrderFit] = []
        self._names: set[str] = set()
        skip, pseudonyms = [*other_files, options.metadata, options.mapping], None
        if lookup := options.pseudonyms:
            pseudonyms = Pseudonyms(lookup, options.collection or "", keep=not options.dry_run)
            skip += [lookup, pseudonyms.key_file]
        self._scans, unwanted, self.notes = scans.find_scans(paths, job.read, skip, options)
        self.unwanted_names = [scan.stem + scan.suffix for scan in unwanted]
        hash_files = [scan for scan in self._scans if not scan.member and is_hash_file(scan.path)]
        self._hash_files, self.table = set(hash_files), None
        if options.metadata is not None:
            self.table = SubjectTable(options, job.read, [scan.whole_path for scan in self._scans])
            self.notes += self.table.notes
        self.outgoing = Outgoing(self.table, hash_files, options, pseudonyms)
        self._groups = self._grouped() if options.pool else []
        if options.name and len(self._groups or {scan.path for scan in self._scans}) > 1:
            raise InputError(
                "`name` fits one file, or one subject's with `pool=true`. Leave it out."
            )
        if options.row_order and (not self.table or options.pool or len(self._scans) > 1):
            raise InputError("`row_order=true` joins one stack to `metadata`. Give just those two.")
        firsts = [group.scans[0] for group in self._groups] or self._scans
        self.outgoing.expect(
            self._identified(Gathered(label=scan.label), scan.whole_path)
            for scan in firsts
            if not options.row_order and scan.path.is_file() and scan.path.stat().st_size
        )

    def gather(self, progress: Callable[..., Iterable[Any]] | None = None) -> Iterator[Gathered]:
        """Yields each network in order. A hash file's entries stay as they are."""
        by_source: Iterable[list[Gathered]] = self._by_source()
        if progress:
            by_source = progress(by_source, len(self._groups or self._scans), "hashing")
        if self._job.may_compare_orders:  # nothing may leave until the regions' order is known
            by_source = list(by_source)
            if fault := wrong_order(self._order_fits):
                raise InputError(fault)
        for networks in by_source:
            yield from networks

    def _grouped(self) -> list[_Group]:
        """Groups scans by subject, and by session too where the table has a row for each."""
        groups: dict[Hashable, _Group] = {}
        pattern = self._options.id_pattern
        for scan in self._scans:
            path = scan.whole_path
            try:
                if self.table:
                    row = self.table.lookup(path)
                    group = groups.setdefault((row.id, row.entities.get("session")), _Group())
                    group.rows.append(row)
                else:
                    id = id_by_pattern(pattern, path) if pattern else subject_label(path)
                    group = groups.setdefault(id and canonical(id), _Group(is_identified=bool(id)))
                group.scans.append(scan)
            except InputError as error:
                groups[scan] = _Group([scan], error=error)
        if None in groups and len(groups) > 1:
            groups[None].error = InputError(
                "Other paths name their subject and this one does not, so it cannot be pooled. "
                "Give `metadata` or `id_pattern`, or leave it out with `exclude`."
            )
        return list(groups.values())

    def _by_source(self) -> Iterator[list[Gathered]]:
        sources: list[Any] = [scan.source for scan in self._scans if scan not in self._hash_files]
        if groups := self._groups:
            sources = [g.error or bulk.Pool(tuple(scan.source for scan in g.scans)) for g in groups]
        running = bulk.run(self._job, sources, self._options.jobs, self._options.scheduler)
        with closing(running):
            for source in groups or self._scans:
                if isinstance(source, _Group):
                    networks = [self._from_pool(source, next(running)[0])]
                else:
                    networks = self._from_scan(source, running)
                for found in networks:
                    try:
                        self._complete(found)
                    except InputError as error:
                        found.error = error
                yield networks

    def _from_pool(self, group: _Group, result: Hashed) -> Gathered:
        first, more = group.scans[0], len(group.scans) - 1
        self._order_fits += filter(None, [result.order_fit])
        label = f"{first.label} and {more} more" if more else first.label
        found = Gathered(label=label, hash=result.hash, notes=result.notes, error=result.error)
        is_whole_archive = len(self._groups) == 1
        found.name = self._options.name or first.stem + ("" if is_whole_archive else first.suffix)
        found.rows = group.rows
        self._identified(found, first.whole_path)
        found.is_visit = any("session" in row.entities for row in group.rows)
        if more and not group.is_identified:
            message = (
                f"No path names a subject, so all {more + 1:,} were averaged as one person's. If "
                "they are not, give `metadata` or `id_pattern`."
            )
            found.notes.append(Note(code="pooled-as-one", message=message))
        return found

    def _from_scan(self, scan: Scan, running: Iterator[list[Hashed]]) -> list[Gathered]:
        results = None if scan in self._hash_files else next(running)
        try:
            networks = list(self._stored(scan) if results is None else self._parts(scan, results))
        except InputError as error:
            return [Gathered(label=scan.label, error=error)]
        if len(networks) > 1:
            self.outgoing.expect(networks)
        return networks

    def _parts(self, scan: Scan, results: list[Hashed]) -> Iterator[Gathered]:
        whole_file = [result.error for result in results if result.error and not result.part]
        if self._options.row_order and whole_file:
            raise whole_file[0]
        for result, rows in zip(results, self._rows_in_order(len(results)), strict=True):
            self._order_fits += filter(None, [result.order_fit])
            suffix = scan.suffix + (f"#{result.part}" if result.part else "")
            name = (self._options.name or scan.stem) + suffix
            found = Gathered(**vars(result), label=f"{scan.path}{suffix}", name=name, rows=rows)
            if rows:
                self._identified(found, "")
            elif result.hash:
                inner = "" if result.subject or result.part.isdigit() else result.part
                path = "/".join(filter(None, [scan.whole_path, inner]))
                self._identified(found, path, result.subject)
                if found.error and result.part.isdigit() and not result.subject:
                    raise InputError(
                        f"The file is a stack of {counted(len(results), 'network')}, and its path "
                        "fits no one row of the table. If they are in the order of the table's "
                        "rows, add `row_order=true`."
                    )
            yield found

    def _stored(self, scan: Scan) -> Iterator[Gathered]:
        entries = entries_with_sites(scan.path)
        for (entry, site), rows in zip(entries, self._rows_in_order(len(entries)), strict=True):
            found = Gathered(
                label=f"{scan.label}: {entry.name}", site=site, rows=rows, **dict(entry)
            )
            if len(entries) == 1:
                found.label, found.name = scan.label, self._options.name or entry.name
            yield self._identified(found, found.name)

    def _rows_in_order(self, networks: int) -> list[list[Row]]:
        """For each of a file's networks, its row if they take the table's in turn."""
        if not (self.table and self._options.row_order):
            return [[] for _ in range(networks)]
        if len(rows := self.table.rows) != networks:
            raise InputError(
                f"The file holds {counted(networks, 'network')} and the table "
                f"{counted(len(rows), 'row')}, so they cannot be joined in order. Mend the table."
            )
        return [[row] for row in rows]

    def _identified(self, found: Gathered, path: str, subject: str = "") -> Gathered:
        """Finds its row, unless it has one, and whose scan it is."""
        try:
            if self.table and not found.rows:
                found.rows = [self.table.lookup(path, subject)]
        except InputError as error:
            found.error = error
        # The label nearest the file counts, as a study's own folder may be named like one.
        labels = filter(None, map(label_in, path.split("/")[:-4:-1]))
        found.person = subject or next((row.id for row in found.rows), None)
        if not found.person and self._options.id_pattern:
            with suppress(InputError):
                found.person = id_by_pattern(self._options.id_pattern, path)
        found.person = found.person or next(labels, None)
        has_entity = any(scans.entity(kind, path) for kind in ("session", "run"))
        found.is_visit = has_entity or any(row.entities for row in found.rows)
        return found

    def _complete(self, found: Gathered) -> None:
        if found.error or not found.hash:
            return
        found.hash = found.hash.fitted(self._job.options, "the collection or the other input")
        if self._job.atlas and not found.hash.profile:
            message = "A hash cannot gain a profile, so this one has none. Give its network."
            found.notes.append(Note(code="no-profile", message=message))
        if found.name in self._names and (self._options.collection or self._options.pseudonyms):
            raise InputError(f"An earlier network has the name {found.name!r} too. Rename a file.")
        self._names.add(found.name)
        self.review.add(found.name, found.hash, found.rows)
        found.entry = self.outgoing.entry(found)


def gather_entries(
    paths: PathLike | Iterable[PathLike],
    motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
    recipe: Recipe | None = None,
    *,
    systems: SystemsLike | None = None,
    metadata: "PathLike | DataFrame | None" = None,
    include: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    id_column: str | None = None,
    id_pattern: str | None = None,
    row_order: bool = False,
    metadata_column: Sequence[str] | None = None,
    fields: FieldsLike | None = None,
    mapping: PathLike | None = None,
    pool: bool = False,
    name: str | None = None,
    pseudonyms: PathLike | None = None,
    collection: str = "",
    keep_going: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    **hashing: Any,
) -> Gathering:
    """Turn a study's folder and its table of subjects into named entries.

    This is what ``nethash push`` does before it sends anything. Give the result to
    `Client.add_entries` or to `LocalCollection`.

    The paths are network files, archives, folders or hash files, and `include` and `exclude` choose
    among them by patterns such as ``*_relmat.tsv``. An entry is named after its file, or `name` if
    it is the only one. `pool` averages each subject's scans into one entry. A file that fails
    raises an error, unless you `keep_going`, which puts it in the result's `failures`.

    `metadata` is a table or a pandas frame with a row per subject, session or run. Its ids are part
    of the paths, unless `row_order` joins one stack to its rows in order. `id_column` names an
    unusual column of ids, and `id_pattern`, with one group, finds the id in a path. Its other
    columns become metadata, except those that look like identifiers, free text or exact dates, and
    a file whose name holds such a value fails. `metadata_column` keeps just the columns that you
    name, whatever they look like. Given a collection's declared `fields`, only those are kept, and
    `mapping` puts the site's own columns and codes into them; see docs/fields.md.

    `pseudonyms` is a file that stays at the site, and lists the keyed pseudonyms that then replace
    the names. They differ for each `collection`.

    The other options are those of `hash_networks`. For a service, pass the collection's `motifs`
    and `recipe`. ``systems="auto"`` takes the atlas that each network's labels or file name show.

    Examples
    --------
    >>> study = nethash.gather_entries("scans", metadata="scans/subjects.csv")
    >>> study.entries[0].name, study.entries[0].metadata
    ('sub-01', {'group': 'control', 'age': 31})
    """
    given = fields_among(GatherOptions, locals())
    options = validated(GatherOptions, given | {"fields": read_fields(fields or {})})
    if isinstance(systems, str) and systems == AUTO and not Path(AUTO).is_file():
        job = job_for(motifs, recipe, recognition="use", **hashing)
    else:
        job = job_for(motifs, recipe, systems, **hashing)
    sources = [paths] if isinstance(paths, str | os.PathLike) else paths
    gatherer, gathering = Gatherer(job, map(Path, sources), options, systems), Gathering()
    if (misfits := gatherer.outgoing.misfits) and not keep_going:
        advice = "These values do not fit. Correct them, or give `mapping`."
        raise InputError("\n".join([advice, *misfits]))
    for found in gatherer.gather():
        if found.notes:
            gathering.notes[found.label] = found.notes
        if found.error:
            gathering.failures[found.label] = found.error
        elif found.entry:
            gathering.entries.append(found.entry)
    gathering.warnings = [*gatherer.notes, *gatherer.outgoing.warnings, *gatherer.review.warnings()]
    if gathering.failures and not keep_going:
        label, error = next(iter(gathering.failures.items()))
        raise InputError(
            f"{counted(len(gathering.failures), 'network')} failed, first {label}: {error} To go "
            "on without them, set `keep_going=True`."
        )
    return gathering
