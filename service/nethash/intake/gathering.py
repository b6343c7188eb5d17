"""Turns a site's files into named entries, without anything leaving the site."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nethash.errors import InputError
from nethash.hashing import bulk
from nethash.hashing.entry import Entry, name_of
from nethash.hashing.files import is_hash_file, read_with_sites
from nethash.hashing.model import NetworkHash
from nethash.hashing.pipeline import Hashed, Job
from nethash.intake.pseudonyms import Pseudonyms
from nethash.intake.subject_table import SubjectTable
from nethash.models import Note, validated
from nethash.networks.folders import expand_folders
from nethash.networks.systems.atlas import check_systems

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


def find_files(paths: Iterable[Path], skip: Iterable[Path] = ()) -> dict[Path, str]:
    """Each file and the name it suggests: its stem, after its folders within a given folder."""
    seen, files = {path.resolve() for path in skip}, {}
    for given in paths:
        for path in expand_folders([given]):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                folders = path.relative_to(given).parts[:-1]
                files[path] = "/".join([*folders, name_of(path.name)])
    if not files:
        raise InputError("There is no network file to read. Check the paths.")
    return files


@dataclass(frozen=True)
class NamingOptions:
    """How files become entries' names and metadata; see `gather_entries`."""

    pool: bool = False
    name: str | None = None
    metadata: Path | None = None
    id_column: str | None = None
    metadata_column: Sequence[str] | None = None
    pseudonyms: Path | None = None


class Gatherer:
    def __init__(
        self,
        job: Job,
        naming: NamingOptions,
        *,
        collection: str = "",
        jobs: int = 1,
        scheduler: str | None = None,
    ) -> None:
        """Names must be unique if they are for a `collection`, or are to become pseudonyms."""
        self.job, self.jobs, self.scheduler = job, jobs, scheduler
        self.pool, self.name = naming.pool, naming.name
        self.unique_names = bool(collection or naming.pseudonyms)
        self.table: SubjectTable | None = None
        self.pseudonyms: Pseudonyms | None = None
        self.own_files: list[Path] = []
        """These are not networks, though they may lie among them."""
        self._names: set[str] = set()
        self._within_systems: list[float] = []
        if naming.metadata:
            self.table = SubjectTable(
                naming.metadata,
                id_column=naming.id_column,
                columns=naming.metadata_column,
                read=job.read,
            )
            self.own_files.append(naming.metadata)
        if naming.pseudonyms:
            self.pseudonyms = Pseudonyms(naming.pseudonyms, collection)
            self.own_files += naming.pseudonyms, self.pseudonyms.key_file

    def gather(self, files: dict[Path, str]) -> Iterator[list[Gathered]]:
        """One list per file, in order. A hash file's entries are taken as they are."""
        if self.name and len(files) > 1 and not self.pool:
            raise InputError("--name fits one file, or several with --pool. Leave it out.")
        if self.pool:
            first = next(iter(files))
            yield [self._from_network(first, files[first], self.job.pooled(files))]
            return
        ready = {path for path in files if is_hash_file(path)}
        networks = [path for path in files if path not in ready]
        hashed = bulk.run(self.job, networks, min(self.jobs, len(networks) or 1), self.scheduler)
        for path, name in files.items():
            if path in ready:
                yield self._from_hash_file(path)
            else:
                yield [self._from_network(path, name, result) for result in next(hashed)]

    def warnings(self) -> list[Note]:
        """About all that was gathered."""
        if (
            not self._within_systems
            or (ratio := statistics.median(self._within_systems)) >= _SHUFFLED_BELOW
        ):
            return []
        message = (
            f"Regions of one system are hardly better connected than others: {ratio:.2f} times, "
            "where brains give 1.4 to 2. Check that the table of systems is in the networks' order."
        )
        return [Note(code="systems-look-shuffled", message=message)]

    def _from_network(self, path: Path, name: str, result: Hashed) -> Gathered:
        suffix = f"#{result.part}" if result.part else ""
        label = f"{path}{suffix}"
        if result.hash is None:
            return Gathered(label, error=result.error)
        name = (self.name or name) + suffix
        clues = [name, path.name + suffix, "/".join(path.absolute().parts[-2:])]
        return self._entry(Gathered(label, notes=result.notes), clues, {}, result.hash)

    def _from_hash_file(self, path: Path) -> list[Gathered]:
        try:
            entries = read_with_sites(path)
        except InputError as error:
            reason = str(error).removeprefix(str(path)).lstrip(",: ")
            return [Gathered(str(path), error=InputError(reason))]
        if len(entries) == 1:
            entry, _ = entries[0]
            clues = [self.name or entry.name]
            return [self._entry(Gathered(str(path)), clues, entry.metadata, entry.hash)]
        return [
            self._entry(Gathered(f"{path}: {e.name}", site=site), [e.name], e.metadata, e.hash)
            for e, site in entries
        ]

    def _entry(
        self, found: Gathered, clues: list[str], metadata: dict[str, Any], hash: NetworkHash
    ) -> Gathered:
        """`clues` are the entry's name, then other names that may hold the subject's id."""
        name, options, identifiers = clues[0], self.job.options, [clues[0]]
        try:
            hash.check_fits(options.motifs, options.recipe, "the collection or the other input")
            if hash.profile:
                check_systems(hash.profile.systems, options.systems)
                if (ratio := hash.profile.within_systems()) is not None:
                    self._within_systems.append(ratio)
            elif self.job.atlas:
                message = "A hash cannot gain a profile, so this one has none. Give its network."
                found.notes.append(Note(code="no-profile", message=message))
            if self.unique_names and name in self._names:
                raise InputError(
                    f"An earlier network has the name {name!r} too. Rename a file, or give the "
                    "folder that holds both."
                )
            self._names.add(name)
            if self.table:
                id, row = self.table.lookup(*clues)
                metadata, identifiers = metadata | row, [name, id]
            if self.pseudonyms:
                metadata = _without_identifiers(metadata, identifiers, found)
                name = self.pseudonyms.of(name)
            hash = hash.select(options.motifs) if len(hash.motifs) > len(options.motifs) else hash
            found.entry = validated(Entry, {"name": name, "metadata": metadata, "hash": hash})
        except InputError as error:
            found.error = error
        return found


def _without_identifiers(
    metadata: dict[str, Any], identifiers: list[str], found: Gathered
) -> dict[str, Any]:
    """A column such as FILE_ID would undo the pseudonym."""
    long_enough = [text.casefold() for text in identifiers if len(text) > 3]
    kept = {}
    for name, value in metadata.items():
        if any(text in str(value).casefold() for text in long_enough):
            message = f"The field {name!r} holds the subject's id or file name; not sent."
            found.notes.append(Note(code="identifier-dropped", message=message))
        else:
            kept[name] = value
    return kept
