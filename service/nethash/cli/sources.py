"""Where a question is answered: by a collection on a server, or by files here."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from nethash.cli.asking import SourceFlags
from nethash.cli.flags import Naming
from nethash.cli.inputs import Loader, options_for, options_of_collection
from nethash.entries.metadata import value_of
from nethash.hashing.files import is_hash_file, names_stored_as
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import Points
from nethash.messages.fields import PERSON, person_field, person_label, person_of
from nethash.questions import Question, Request
from nethash.questions.local import LocalCollection
from nethash.support.errors import InputError
from nethash.support.models import M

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
    """A file's metadata, which the source does not have."""


class Found(NamedTuple):
    id: int
    name: str
    site: str
    hash: NetworkHash


class Source(Protocol):
    flags: SourceFlags
    loader: Loader
    """Hashes a network that is to be tested against this source."""
    most_queries: int

    def run_question(self, question: Question[Request, M], **options: Any) -> M: ...

    def get_points(self, **options: Any) -> Points: ...

    def find(self, text: str) -> Found:
        """The entry that `--entry` means: by its id, its name, or SITE/NAME."""

    def knows_person(self, field: str | None, label: str) -> bool:
        """Whether a person's label may go with a question: it must tell a server nothing new."""

    def ask(self, question: Question[Request, M], **options: Any) -> M:
        """Adds the motifs and the seed of the command line, if the question takes them."""
        shared = {"motifs": self.flags.hashing.chosen_motifs(), "seed": self.flags.job_flags.seed}
        taken = {name: shared[name] for name in shared.keys() & question.request.model_fields}
        return self.run_question(question, **taken, **options)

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


class FileSource(Source):
    def __init__(
        self, flags: SourceFlags, groups: Sequence[Sequence[Path]], names: Sequence[str] = ()
    ) -> None:
        """With `names`, each group's entries have its name in the field `GROUP_OF_FILES`."""
        options = options_for([path for group in groups for path in group], flags.hashing)
        atlas = flags.systems.chosen_atlas(flags.reading)
        self.flags, self.most_queries = flags, 2**31
        self.loader = Loader(
            options,
            flags.reading,
            flags.job_flags,
            atlas,
            recognition=flags.recognition(is_expected=True),
        )
        entries: list[dict[str, Any]] = [
            dict(
                entry, site=site, metadata=entry.metadata | ({GROUP_OF_FILES: name} if name else {})
            )
            for group, name in itertools.zip_longest(groups, names)
            for entry, site in self.loader.load_with_sites(
                group, flags.naming, [flags.systems.systems]
            )
        ]
        self._local = LocalCollection(entries)
        self._paths = [path for group in groups for path in group]

    def run_question(self, question: Question[Request, M], **options: Any) -> M:
        return self._local.run_question(question, **options)

    def get_points(self, **options: Any) -> Points:
        return self._local.get_points(**options)

    def find(self, text: str) -> Found:
        record, hash = self._local.run_look_up(text)
        for path in filter(is_hash_file, self._paths) if text.isdecimal() else ():
            if others := [n for n in names_stored_as(path, int(text)) if n != record["name"]]:
                raise InputError(
                    f"{text} could mean {record['name']} (write id:{record['id']}), or "
                    f"{others[0]}, which has that id in {path} (write its name).",
                    reason="ambiguous-entry",
                )
        return Found(record["id"], record["name"], record["site"], hash)

    def knows_person(self, field: str | None, label: str) -> bool:
        return True


class CollectionSource(Source):
    def __init__(self, flags: SourceFlags, client: "Client", collection: str) -> None:
        stored, me = client.get_collection(collection), client.whoami()
        options = options_of_collection(stored, flags.hashing)
        atlas = flags.systems.chosen_atlas(flags.reading, client, collection)
        self.flags, self.most_queries = flags, me.limits["max_queries"]
        recognition = flags.recognition(is_expected=bool(stored.systems))
        self.loader = Loader(
            options, flags.reading, flags.job_flags, atlas, stored.declared_fields, recognition
        )
        self._client, self._name = client, collection
        self._page = min(me.limits["max_page"], _ENTRIES_AT_ONCE)
        self._person_field = person_field(stored.declared_fields) or PERSON
        self._own_sites = [member.site for member in stored.members if member.site == me.site]

    def run_question(self, question: Question[Request, M], **options: Any) -> M:
        return self._client.run_question(question, self._name, **options)

    def get_points(self, **options: Any) -> Points:
        return self._client.get_points(self._name, **options)

    def find(self, text: str) -> Found:
        entry = self._client.get_entry(self._name, text)
        return Found(entry.id, entry.name, entry.site, entry.hash)

    def knows_person(self, field: str | None, label: str) -> bool:
        if not self._own_sites:
            return False
        # To search for the label would tell it to the server, so the site's entries come here.
        for entry in self._client.iter_entries(self._name, sites=self._own_sites, limit=self._page):
            own = person_label(value_of(field or self._person_field, entry.metadata))
            if label == (own if own or field else person_of(entry.name, entry.metadata)):
                return True
        return False


@contextmanager
def open_source(
    flags: SourceFlags, collection: str | None, files: Sequence[Path]
) -> Iterator[Source]:
    """`files` are further inputs, which no output may overwrite."""
    flags.saving.check(files, flags.against, [flags.table.metadata, flags.systems.systems])
    if bool(collection) == bool(flags.against):
        raise InputError("Give either a collection or --against HASHFILE.")
    if collection:
        with flags.server.client() as client:
            yield CollectionSource(flags, client, collection)
    else:
        yield FileSource(flags, [flags.against or []])
