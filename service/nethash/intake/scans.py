"""A study's files: their names, which may be averaged, and what looks wrong among them."""

import statistics
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from os.path import commonpath
from pathlib import Path
from typing import Any

from nethash.hashing.entry import name_of
from nethash.hashing.model import NetworkHash
from nethash.hashing.sources import Member, members_of
from nethash.intake import ids
from nethash.intake.subject_table import Row, SubjectTable
from nethash.networks.folders import expand_patterns, files_below, skipped_note
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import counted, listed


@dataclass(frozen=True)
class Scan:
    """A file, or a member of a zip archive."""

    path: Path
    stem: str
    """The file's name without extensions, after its folders within the folder that was given."""
    member: Member | None = None

    @property
    def source(self) -> Path | Member:
        return self.member or self.path

    @property
    def suffix(self) -> str:
        return f"#{self.member.name}" if self.member else ""

    @property
    def label(self) -> str:
        return f"{self.path}{self.suffix}"

    @property
    def whole_path(self) -> str:
        """Returns the path as given. A bare name gains its folder, which may be the subject's."""
        parts = self.path.parts if len(self.path.parts) > 1 else self.path.absolute().parts[-2:]
        return "/".join([*parts, *([self.member.name] if self.member else [])])


@dataclass
class Scans:
    found: list[Scan] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    unwanted: list[Scan] = field(default_factory=list)


def find_scans(
    paths: Iterable[Path],
    read: ReadOptions | None = None,
    *,
    skip: Iterable[Path] = (),
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
) -> Scans:
    seen, scans = {_identity(path) for path in skip}, []
    passed_over: dict[str, list[str]] = {"sidecar": [], "twice": []}
    skipped, unwanted = set(seen), []
    for given in expand_patterns(paths):
        for path, is_sidecar in files_below(given):
            if (identity := _identity(path)) in seen:
                passed_over["twice"] += [] if identity in skipped else [str(path)]
                continue
            seen.add(identity)
            whole = Scan(path, "/".join([*path.relative_to(given).parts[:-1], name_of(path.name)]))
            members = None if is_sidecar else members_of(path, read)
            for scan in [replace(whole, member=m) for m in members] if members else [whole]:
                if is_sidecar or (scan.member and scan.member.is_sidecar):
                    passed_over["sidecar"].append(scan.label)
                elif (include and not _fits(scan, include)) or _fits(scan, exclude):
                    unwanted.append(scan)
                else:
                    scans.append(scan)
    if not scans:
        remedy = "--include and --exclude" if unwanted else "the paths"
        raise InputError(f"There is no network file to read. Check {remedy}.")
    return Scans(_with_distinct_stems(scans), _notes(passed_over), unwanted)


def _identity(path: Path) -> Path:
    """Resolves a path's folders but not the file, since in git-annex equal files share a target."""
    return path.absolute().parent.resolve() / path.name


def _fits(scan: Scan, patterns: Sequence[str]) -> bool:
    """A pattern stands for the file's name, or for the end of its path."""
    path = "/" + scan.whole_path
    name = path.rpartition("/")[2]
    return any(fnmatchcase(path, f"*/{p}") if "/" in p else fnmatchcase(name, p) for p in patterns)


def _with_distinct_stems(scans: list[Scan]) -> list[Scan]:
    """Files of one name, as from `subjects/*/fc.csv`, gain the folders in which they differ."""
    files = {scan.path: scan.stem for scan in scans}
    counts = Counter(files.values())
    clashing = [path for path, stem in files.items() if counts[stem] > 1]
    if len({path.parent for path in clashing}) < 2:
        return scans
    shared = commonpath([path.absolute().parent for path in clashing])
    for path in clashing:
        folders = path.absolute().parent.relative_to(shared).parts
        files[path] = "/".join([*folders, name_of(path.name)])
    return [replace(scan, stem=files[scan.path]) for scan in scans]


def _notes(passed_over: dict[str, list[str]]) -> list[Note]:
    notes = [skipped_note(passed_over["sidecar"])] if passed_over["sidecar"] else []
    if twice := [Path(label).name for label in passed_over["twice"]]:
        files = counted(len(twice), "file")
        message = f"Skipped {files} already reached by another path: {listed(twice, 3)}."
        notes.append(Note(code="reached-twice", message=message))
    return notes


@dataclass
class Group:
    scans: list[Scan] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    error: InputError | None = None
    is_identified: bool = True

    def shared_fields(self) -> dict[str, Any]:
        """What differs from run to run, such as head motion, is true of none of their mean."""
        first = self.rows[0].fields if self.rows else {}
        return {
            name: v for name, v in first.items() if all(r.fields.get(name) == v for r in self.rows)
        }


def groups_of(scans: list[Scan], table: SubjectTable | None, id_pattern: str | None) -> list[Group]:
    """Groups scans by subject, and by session too where the table has a row for each."""
    groups: dict[Hashable, Group] = {}
    pattern = ids.id_pattern(id_pattern)
    for scan in scans:
        try:
            if table:
                row = table.lookup(scan.whole_path)
                group = groups.setdefault((row.id, row.entities.get("session")), Group())
                group.rows.append(row)
            else:
                id = (
                    ids.id_by_pattern(pattern, scan.whole_path)
                    if pattern
                    else ids.subject_label(scan.whole_path)
                )
                group = groups.setdefault(id and ids.canonical(id), Group())
            group.scans.append(scan)
        except InputError as error:
            groups[scan] = Group([scan], error=error)
    if None in groups:
        groups[None].is_identified = False
    if None in groups and len(groups) > 1:
        groups[None].error = InputError(
            "Other paths name their subject and this one does not, so it cannot be pooled. Give "
            "--metadata or --id-pattern, or leave it out with --exclude."
        )
    return list(groups.values())


_SHUFFLED_BELOW = 1.1


class Review:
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

    def warnings(self) -> list[Note]:
        messages = {
            "shared-row": self._shared_rows(),
            "odd-size": self._odd_sizes(),
            "systems-look-shuffled": self._shuffled_systems(),
        }
        return [Note(code=code, message=message) for code, message in messages.items() if message]

    def _shared_rows(self) -> str | None:
        shared = {row: names for row, names in self.networks_by_row.items() if len(names) > 1}
        if not shared:
            return None
        row, names = next(iter(shared.items()))
        return (
            f"{counted(len(shared), 'row')} of the table went to several networks each, as "
            f"{row} to {listed(names, 3)}. They count as scans of one person. If they are "
            "variants of one scan, choose one with --include or --exclude."
        )

    def _odd_sizes(self) -> str | None:
        """A study in which no size is the rule, as of several atlases, has none that is odd."""
        counts = Counter({size: len(names) for size, names in self._names_by_size.items()})
        if len(counts) < 2 or (usual := counts.most_common(1)[0])[1] <= counts.total() / 2:
            return None
        odd = [
            f"{name} ({size})"
            for size, names in self._names_by_size.items()
            if size != usual[0]
            for name in names
        ]
        return (
            f"Most networks have {usual[0]:,} nodes, but not {len(odd):,}: {listed(odd, 5)}. "
            "If edge lists omit isolated nodes, give --nodes or --systems."
        )

    def _shuffled_systems(self) -> str | None:
        if (
            ratio := statistics.median(self._within_systems or [_SHUFFLED_BELOW])
        ) >= _SHUFFLED_BELOW:
            return None
        return (
            f"Regions of one system are hardly better connected than others: {ratio:.2f} times, "
            "where brains give 1.4 to 2. Check that the table of systems is in the networks' order."
        )
