"""What `nethash push` does before it sends anything, for Python."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from nethash.hashing.entry import Entry
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike
from nethash.hashing.pipeline import job_for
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
    if isinstance(systems, str) and systems == AUTO and not Path(AUTO).is_file():
        job = job_for(motifs, recipe, None, sample, seed=seed, read=read, recognition="use")
    else:
        job = job_for(motifs, recipe, systems, sample, seed=seed, read=read)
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
