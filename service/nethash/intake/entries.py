"""What `nethash push` does before it sends anything, for Python."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from nethash.hashing.entry import Entry
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import Job, atlas_of, hash_options
from nethash.intake.dictionaries import read_fields
from nethash.intake.gathering import Gatherer, NamingOptions
from nethash.messages.fields import FieldsLike
from nethash.networks.options import ReadOptions, Recipe
from nethash.networks.systems.matching import AUTO
from nethash.networks.systems.reading import SystemsLike
from nethash.support.errors import InputError
from nethash.support.models import Note, Tabular
from nethash.support.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]


@dataclass(repr=False)
class Gathering(Tabular):
    """A study's entries, over which it iterates, and what happened on the way, by file."""

    entries: list[Entry] = field(default_factory=list)
    notes: dict[str, list[Note]] = field(default_factory=dict)
    failures: dict[str, InputError] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)
    """About the study as a whole."""

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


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
    sample: float | None = None,
    seed: int = 0,
    read: ReadOptions | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Gathering:
    """Turn a study's folder and its table of subjects into named entries.

    This is what ``nethash push`` does before it sends anything. Give the result to
    `Client.add_entries` or to `LocalCollection`.

    Parameters
    ----------
    paths : path or iterable of paths
        Network files, archives, folders or hash files. An entry is named after its file.
    motifs, recipe, systems
        As in `hash_network`. For a service, pass the collection's. ``systems="auto"`` takes the
        atlas that each network's labels or file name show.
    metadata : path or pandas frame, optional
        A CSV, TSV or xlsx table whose ids are part of the paths, with a row per subject, session
        or run. Its other columns become each entry's metadata, except those that look like
        identifiers, free text or exact dates. A file whose name holds such a value fails.
    include, exclude : sequence of str, optional
        Read only the files that fit one of these patterns, such as ``*_relmat.tsv``; or not those.
    id_column : str, optional
        The table's id column, if its name is not a usual one.
    id_pattern : str, optional
        A regular expression with one group, which finds the id in a path.
    row_order : bool
        Join one stack's networks to the table's rows in order.
    metadata_column : sequence of str, optional
        Keep only these columns, whatever they look like.
    fields : mapping, optional
        The collection's `declared_fields`. Only these are kept, and their values must fit.
    mapping : path, optional
        A table that puts the site's own columns and codes into those fields; see docs/fields.md.
    pool : bool
        Average each subject's scans into one entry.
    name : str, optional
        The entry's name, where there is one entry.
    pseudonyms : path, optional
        Replace names by keyed pseudonyms, and list them in this file, which stays at the site.
    collection : str
        The collection that the entries are for. Pseudonyms differ between collections.
    keep_going : bool
        Put files that fail in `failures`, instead of raising.
    sample, seed, read, jobs, scheduler
        As in `hash_networks`.

    Returns
    -------
    Gathering
        `entries`, each file's `notes` and `failures`, and `warnings` about the whole.

    Examples
    --------
    >>> study = nethash.gather_entries("scans", metadata="scans/subjects.csv")
    >>> study.entries[0].name, study.entries[0].metadata
    ('sub-01', {'group': 'control', 'age': 31})
    """
    naming = NamingOptions(
        pool=pool,
        name=name,
        metadata=Path(metadata) if isinstance(metadata, str | os.PathLike) else metadata,
        include=[include] if isinstance(include, str) else include,
        exclude=[exclude] if isinstance(exclude, str) else exclude,
        id_column=id_column,
        id_pattern=id_pattern,
        row_order=row_order,
        metadata_column=metadata_column,
        pseudonyms=Path(pseudonyms) if pseudonyms else None,
        mapping=Path(mapping) if mapping else None,
    )
    job = Job(hash_options(motifs, recipe, sample), read, seed)
    is_auto = isinstance(systems, str) and systems == AUTO and not Path(AUTO).is_file()
    job = replace(job, recognition="use") if is_auto else replace(job, atlas=atlas_of(systems))
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    skip = [Path(systems)] if isinstance(systems, str | os.PathLike) else []
    declared, gathering = read_fields(fields or {}), Gathering()
    gatherer = Gatherer(
        job, map(Path, given), naming, skip=skip, collection=collection, fields=declared
    )
    if (misfits := gatherer.outgoing.misfits) and not keep_going:
        raise InputError(
            "\n".join(["These values do not fit. Correct them, or give a mapping.", *misfits])
        )
    for results in gatherer.vetted(gatherer.gather(jobs, scheduler)):
        for found in results:
            if found.notes:
                gathering.notes[found.label] = found.notes
            if found.error:
                gathering.failures[found.label] = found.error
            elif found.entry:
                gathering.entries.append(found.entry)
    gathering.warnings = gatherer.notes + gatherer.outgoing.warnings + gatherer.warnings()
    if gathering.failures and not keep_going:
        label, error = next(iter(gathering.failures.items()))
        raise InputError(
            f"{counted(len(gathering.failures), 'network')} failed, first {label}: {error} To go "
            "on without them, set keep_going."
        )
    return gathering
