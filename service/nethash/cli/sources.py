"""Where a question is answered: by a collection on a server, or by files here."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from nethash.cli.asking import SourceFlags
from nethash.cli.flags import Naming
from nethash.cli.inputs import Loader, options_for, options_of_collection
from nethash.entries.metadata import value_of
from nethash.hashing.files import is_hash_file, names_stored_as
from nethash.hashing.model import NetworkHash
from nethash.messages.fields import PERSON, person_field, person_label, person_of
from nethash.questions import Answer, Backend, FoundEntry, Question
from nethash.questions.local import LocalBackend
from nethash.support.errors import InputError

if TYPE_CHECKING:
    from nethash.client.client import Client

GROUP_OF_FILES = "cohort file"
_ENTRIES_AT_ONCE = 1000


class QueryScan(NamedTuple):
    name: str
    hash: NetworkHash
    argument: dict[str, Any]
    """The question's `hash` or `entry`."""
    metadata: dict[str, Any]
    """A file's metadata, which the backend does not have."""


@dataclass(kw_only=True)
class Asker:
    """A backend, with what a command needs to ask it about files."""

    backend: Backend
    flags: SourceFlags
    loader: Loader
    """Hashes a network as the backend's entries were hashed."""
    knows_person: Callable[[str | None, str], bool]
    """Whether a person's label may go with a question: it must tell a server nothing new."""
    most_queries: int = 2**31
    paths: Sequence[Path] = ()
    """The files that hold the entries, if no service does."""

    def ask(self, question: Question[Any, Answer], **options: Any) -> Answer:
        """Adds the motifs and the seed of the command line, if the question takes them."""
        shared = {"motifs": self.flags.hashing.chosen_motifs(), "seed": self.flags.job_flags.seed}
        taken = {name: shared[name] for name in shared.keys() & question.request.model_fields}
        return self.backend.ask(question, **taken, **options)

    def find(self, text: str) -> FoundEntry:
        """The entry that `--entry` means."""
        found = self.backend.find(text)
        if not text.isdecimal():
            return found
        for path in filter(is_hash_file, self.paths):
            if others := [n for n in names_stored_as(path, int(text)) if n != found.name]:
                raise InputError(
                    f"{text} could mean {found.name} (write id:{found.id}), or "
                    f"{others[0]}, which has that id in {path} (write its name).",
                    reason="ambiguous-entry",
                )
        return found

    def scan(
        self, files: Sequence[Path], entry: str | None, naming: Naming | None = None
    ) -> QueryScan:
        if entry:
            found = self.find(entry)
            return QueryScan(found.name, found.hash, {"entry": found.id}, {})
        if len(files) > 1:
            raise InputError("This takes one network. Run it once for each file.")
        loaded = self.loader.load_one(files[0], naming)
        return QueryScan(loaded.name, loaded.hash, {"hash": loaded.hash}, loaded.metadata)


def asker_of_files(
    flags: SourceFlags, groups: Sequence[Sequence[Path]], names: Sequence[str] = ()
) -> Asker:
    """With `names`, each group's entries have its name in the field `GROUP_OF_FILES`."""
    paths = [path for group in groups for path in group]
    options = options_for(paths, flags.hashing)
    atlas = flags.systems.chosen_atlas(flags.reading)
    recognition = flags.recognition(is_expected=True)
    loader = Loader(options, flags.reading, flags.job_flags, atlas, recognition=recognition)
    entries: list[dict[str, Any]] = []
    for group, name in itertools.zip_longest(groups, names):
        label = {GROUP_OF_FILES: name} if name else {}
        for entry, site in loader.load_with_sites(group, flags.naming, [flags.systems.systems]):
            entries.append(dict(entry, site=site, metadata=entry.metadata | label))
    return Asker(
        backend=LocalBackend(entries),
        flags=flags,
        loader=loader,
        knows_person=lambda field, label: True,
        paths=paths,
    )


def _asker_of_collection(flags: SourceFlags, client: "Client", collection: str) -> Asker:
    from nethash.client.remote import RemoteBackend

    stored, me = client.get_collection(collection), client.whoami()
    options = options_of_collection(stored, flags.hashing)
    atlas = flags.systems.chosen_atlas(flags.reading, client, collection)
    recognition = flags.recognition(is_expected=bool(stored.systems))
    fields = stored.declared_fields

    def knows_person(field: str | None, label: str) -> bool:
        own_sites = [member.site for member in stored.members if member.site == me.site]
        if not own_sites:
            return False
        page_size = min(me.limits["max_page"], _ENTRIES_AT_ONCE)
        # To search for the label would tell it to the server, so the site's entries come here.
        for entry in client.iter_entries(collection, sites=own_sites, limit=page_size):
            own = person_label(value_of(field or person_field(fields) or PERSON, entry.metadata))
            if label == (own if own or field else person_of(entry.name, entry.metadata)):
                return True
        return False

    return Asker(
        backend=RemoteBackend(client, collection),
        flags=flags,
        loader=Loader(options, flags.reading, flags.job_flags, atlas, fields, recognition),
        knows_person=knows_person,
        most_queries=me.limits["max_queries"],
    )


@contextmanager
def open_asker(
    flags: SourceFlags, collection: str | None, files: Sequence[Path]
) -> Iterator[Asker]:
    """`files` are further inputs, which no output may overwrite."""
    flags.saving.check(files, flags.against, [flags.table.metadata, flags.systems.systems])
    if bool(collection) == bool(flags.against):
        raise InputError("Give either a collection or --against HASHFILE.")
    if collection:
        with flags.server.client() as client:
            yield _asker_of_collection(flags, client, collection)
    else:
        yield asker_of_files(flags, [flags.against or []])
