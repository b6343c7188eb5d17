"""Where a question is answered: by a collection on a server, or by files here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from nethash.arrays import Mask
from nethash.cli import inputs
from nethash.cli.flags import Hashing, Naming, Reading, Server, Working
from nethash.errors import InputError
from nethash.hashing.model import HashOptions, NetworkHash
from nethash.inference.records import Records
from nethash.messages import answering
from nethash.messages.questions import (
    CohortsAnswer,
    CohortsRequest,
    MapAnswer,
    MapRequest,
    QueriesRequest,
    QueryAnswer,
    ScreenAnswer,
    ScreenRequest,
    Selection,
    Subject,
)
from nethash.models import Note, validated


class Answers(Protocol):
    """The questions of `nethash.Client`."""

    def query_many(self, collection: str, queries: Any, **options: Any) -> list[QueryAnswer]: ...
    def screen(self, collection: str, **options: Any) -> ScreenAnswer: ...
    def cohorts(self, collection: str, a: Any, b: Any, **options: Any) -> CohortsAnswer: ...
    def similarity_map(self, collection: str, **options: Any) -> MapAnswer: ...


@dataclass
class Source:
    answers: Answers
    collection: str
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
        yield Source(_Files(Records.of(entries), [entry.hash for entry in entries]), "", options)
        return
    assert collection
    with server.client() as client:
        fixed = client.get_collection(collection).hash_options()
        options = hashing.options(fixed).model_copy(update={"motifs": fixed.motifs})
        if options.recipe != fixed.recipe:
            raise InputError(f"{collection} fixes the recipe. Leave the recipe's options out.")
        yield Source(client, collection, options, client.whoami().limits["max_queries"])


@dataclass
class _Files:
    records: Records
    hashes: list[NetworkHash]

    def query_many(self, collection: str, queries: Any, **options: Any) -> list[QueryAnswer]:
        request, answers = validated(QueriesRequest, {"queries": queries, **options}), []
        for subject in request.queries:
            hash, among, notes = self._subject(request, subject)
            answer = answering.answer_query(self.records, among, hash, request)[0]
            answer.name, answer.warnings = subject.name, answer.warnings + notes
            answers.append(answer)
        return answers

    def screen(self, collection: str, **options: Any) -> ScreenAnswer:
        request = validated(ScreenRequest, options)
        hash, among, notes = self._subject(request, request)
        answer = answering.answer_screen(self.records, among, hash, request)[0]
        answer.warnings += notes
        return answer

    def cohorts(self, collection: str, a: Any, b: Any, **options: Any) -> CohortsAnswer:
        request = validated(CohortsRequest, {"a": a, "b": b, **options})
        return answering.answer_cohorts(self.records, self._choose(request)[0], request)[0]

    def similarity_map(self, collection: str, **options: Any) -> MapAnswer:
        request = validated(MapRequest, options)
        return answering.answer_map(self.records, self._choose(request)[0], request)

    def _choose(self, selection: Selection) -> tuple[Mask, list[Note]]:
        if selection.sites:
            raise InputError("A hash file has no sites. Use --filter, or ask a collection.")
        return self.records.filtered(selection.filter or {}, np.ones(len(self.records), bool))

    def _subject(
        self, selection: Selection, subject: Subject
    ) -> tuple[NetworkHash, Mask, list[Note]]:
        among, notes = self._choose(selection)
        if subject.hash:
            return subject.hash, among, notes
        if not subject.entry or subject.entry > len(self.hashes):
            raise InputError(f"In a hash file, --entry is a position from 1 to {len(self.hashes)}.")
        among[subject.entry - 1] = False
        return self.hashes[subject.entry - 1], among, notes
