"""Where a question is answered: by a collection on a server, or by files here."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from nethash.answers.local import LocalCollection
from nethash.cli import inputs
from nethash.cli.flags import Hashing, Naming, Reading, Server, Working
from nethash.errors import InputError
from nethash.hashing.model import HashOptions

if TYPE_CHECKING:
    from nethash.client.client import Client


@dataclass
class Source:
    questions: LocalCollection
    options: HashOptions
    """How to hash a network that is to be tested against this source."""
    most_queries: int = 2**31


@contextmanager
def open_source(
    collection: str | None,
    against: Sequence[Path] | None,
    hashing: Hashing,
    reading: Reading,
    working: Working,
    server: Server,
    naming: Naming | None = None,
) -> Iterator[Source]:
    if bool(collection) == bool(against):
        raise InputError("Give either a collection or --against HASHFILE.")
    if against:
        options = inputs.options_for(against, hashing)
        entries = inputs.load(against, options, reading, working, naming)
        yield Source(LocalCollection(entries), options)
        return
    assert collection
    with server.client() as client:
        fixed = client.get_collection(collection).hash_options()
        options = hashing.options(fixed).model_copy(update={"motifs": fixed.motifs})
        if options.recipe != fixed.recipe:
            raise InputError(f"{collection} fixes the recipe. Leave the recipe's options out.")
        questions = cast(LocalCollection, _OnServer(client, collection))
        yield Source(questions, options, client.whoami().limits["max_queries"])


class _OnServer:
    """The client's questions with the collection filled in, which makes them a local one's."""

    def __init__(self, client: "Client", collection: str) -> None:
        self._client, self._collection = client, collection

    def __getattr__(self, question: str) -> Any:
        return functools.partial(getattr(self._client, question), self._collection)
