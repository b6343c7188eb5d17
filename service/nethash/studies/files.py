"""Studies and summaries as files, which need no service."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from nethash.hashing.model import HashOptions
from nethash.messages.fields import FieldsLike
from nethash.messages.questions import FilterLike
from nethash.messages.studies import SiteSummary, Study, StudyProgress, StudySite, StudyTerms
from nethash.networks.folders import read_bytes
from nethash.networks.formats.context import Context
from nethash.networks.formats.text import decode, gunzipped
from nethash.studies.checks import check_summary, finished, question_words, require_intact
from nethash.studies.result import StudyAnswer, result_of
from nethash.support.errors import InputError
from nethash.support.home import private_file
from nethash.support.models import M, Model, from_arguments, validated

PathLike = str | os.PathLike[str]


class _StudyFile(Model):
    """The part of a study's answer from which the rest follows."""

    study: Study
    sites: list[StudySite] = Field(default_factory=list)
    summaries: list[SiteSummary] = Field(default_factory=list)

    @classmethod
    def of(cls, study: Study | StudyAnswer) -> "_StudyFile":
        return cls(study=study) if isinstance(study, Study) else cls(**dict(study))


def make_study(
    name: str,
    purpose: str,
    a: FilterLike | None = None,
    b: FilterLike | None = None,
    *,
    outcome: str | None = None,
    hashing: HashOptions | None = None,
    fields: FieldsLike | None = None,
    **options: Any,
) -> StudyAnswer:
    """Make a study without a service. `write_study` saves it for the sites.

    `hashing` has the motifs, recipe and systems that every site must hash with, and `fields` is
    what `read_fields` gives. The rest is as in `Client.create_study`. The answer has no result yet.

    >>> nethash.make_study("ageing", "To chart ageing.", outcome="age").question
    'How do the networks change with age?'
    """
    given = {"a": a, "b": b, "outcome": outcome, "hashing": hashing, "fields": fields}
    terms = from_arguments(StudyTerms, name=name, purpose=purpose, **given, **options)
    return _answer(_StudyFile(study=finished(terms)))


def combine_summaries(
    study: Study | StudyAnswer, summaries: Iterable[SiteSummary | PathLike]
) -> StudyAnswer:
    """Combine the sites' summaries into a study's result, without a service.

    Give summaries or their paths. If `study` is an answer, its own summaries are kept.

    >>> groups = {"group": "patient"}, {"group": "control"}
    >>> study = nethash.make_study("first", "To compare the groups.", *groups).study
    >>> halves = {"north": entries[:20], "south": entries[20:]}
    >>> summaries = [nethash.summarize(study, halves[s], site=s, approve=True) for s in halves]
    >>> nethash.combine_summaries(study, summaries).pvalue < 0.001
    True
    """
    if isinstance(summaries, SiteSummary | str | os.PathLike):
        raise InputError("`summaries` takes a list, even of one. Put it in square brackets.")
    held = _StudyFile.of(study)
    more = [each if isinstance(each, SiteSummary) else read_summary(each) for each in summaries]
    held.summaries = held.summaries + more
    return _answer(held)


def read_study(path: PathLike) -> StudyAnswer:
    """Read a study and its summaries, as `write_study` or ``nethash studies show`` saved them.

    >>> nethash.write_study("ageing.json", nethash.make_study("ageing", "Why.", outcome="age"))
    >>> nethash.read_study("ageing.json").study.outcome
    'age'
    """
    document = _document(Path(path))
    if _is_summary(document):
        raise InputError(f"{path} is a summary. Name the study's file first.")
    is_whole_answer = isinstance(document.get("study"), dict)
    if not (is_whole_answer or str(document.get("format")).startswith("nethash-study/")):
        raise InputError(f"{path} is no study. Save one with write_study or nethash studies show.")
    return _answer(_valid(_StudyFile, document if is_whole_answer else {"study": document}, path))


def write_study(path: PathLike, answer: Study | StudyAnswer) -> None:
    """Write a study, and the summaries that it has so far, to a file.

    >>> nethash.write_study("ageing.json", nethash.make_study("ageing", "Why.", outcome="age"))
    """
    write_document(Path(path), _StudyFile.of(answer))


def read_summary(path: PathLike) -> SiteSummary:
    document = _document(Path(path))
    if not _is_summary(document):
        raise InputError(f"{path} is no summary. A site makes one with nethash studies answer.")
    return _valid(SiteSummary, document, path)


def _is_summary(document: dict[str, Any]) -> bool:
    return str(document.get("format")).startswith("nethash-summary/")


def write_document(path: Path, content: Model) -> None:
    with private_file(path) as file:
        file.write(content.model_dump_json(indent=1).encode() + b"\n")


def _answer(held: _StudyFile) -> StudyAnswer:
    study, by_site = held.study, dict[str, SiteSummary]()
    require_intact(study)
    for summary in held.summaries:
        check_summary(study, summary)
        if by_site.setdefault(summary.site, summary) != summary:
            raise InputError(f"There are two different summaries of {summary.site}. Give one.")
    sites = {name: StudySite(site=name, state="waiting") for name in study.sites or ()}
    sites |= {each.site: each for each in held.sites if each.state != "answered"}
    sites |= {name: StudySite(site=name, state="answered") for name in by_site}
    in_order = [sites[name] for name in sorted(sites)]
    progress = StudyProgress(study=study, question=question_words(study), sites=in_order)
    return result_of(progress, list(by_site.values()))


def _document(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise ValueError("a name occurs twice")
        return fields

    try:
        content = read_bytes(path)
    except InputError as error:
        raise error.at(str(path)) from None
    try:
        text, _ = decode(gunzipped(content, Context()))
        document = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        reason = "" if isinstance(error, InputError) else f" ({error})"
        raise InputError(
            f"{path} is not a whole study or summary{reason}. Copy it again, unedited."
        ) from None
    return document if isinstance(document, dict) else {}


def _valid(model: type[M], document: dict[str, Any], path: PathLike) -> M:
    try:
        return validated(model, document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
