"""A study's files: their names, and which subject, session and run their paths speak of."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from nethash.hashing.bulk import Member, members_of
from nethash.hashing.entry import name_of
from nethash.messages.fields import Fields
from nethash.networks.folders import expand_patterns, files_below, skipped_note
from nethash.networks.options import ReadOptions
from nethash.support.errors import InputError
from nethash.support.models import InputModel, Note
from nethash.support.text import tidy
from nethash.support.words import counted, listed

_WORD = re.compile(r"[^\W_]+")
_SUBJECT_KEY = r"(?:sub|subj|subject)"
_SUBJECT = re.compile(rf"(?<![^\W_]){_SUBJECT_KEY}-([^\W_]+)")
_ENTITY_KEYS = {"session": r"ses|sess|session|visit", "run": r"run"}
_AFTER_A_KEY = re.compile(rf"(?<![^\W_])({_SUBJECT_KEY}|id|patient|participant)[-_ ]?$")
# What follows one of these is a setting or a count, however much it looks like an id.
_AFTER_A_SETTING = re.compile(
    r"(?<![^\W_])((acq|task|seg|desc|space|dir|rec|den|hemi)-|(ses|sess|session|visit|run|echo"
    r"|atlas|res|scale|parc|parcels|rois?|nodes|schaefer|aal|power|gordon|glasser|shen|difumo"
    r"|craddock|cc|basc|lausanne|mni|ica|dim|tr|thr|fwhm|year)[0-9]*[-_ ])$"
)
_REDCAP_ARM = re.compile(r"(?<=.)[_ ]?\(?arm[_ ]?[0-9]+[a-z]?(:.*)?\)?$")
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_SHORTEST_LOOSE_ID = 4


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given or []


_Texts = Annotated[list[str], BeforeValidator(_as_list)]
_File = Annotated[Path | None, BeforeValidator(lambda given: given or None)]


class GatherOptions(InputModel):
    """Which files become entries, and with what names and metadata; see `gather_entries`."""

    include: _Texts = Field(default_factory=list)
    exclude: _Texts = Field(default_factory=list)
    pool: bool = False
    name: str | None = None
    metadata: Any = None
    """A path, or a pandas frame."""
    id_column: str | None = None
    id_pattern: str | None = None
    row_order: bool = False
    metadata_column: _Texts = Field(default_factory=list)
    pseudonyms: _File = None
    mapping: _File = None
    collection: str | None = None
    fields: Fields | None = None
    jobs: int | None = None
    scheduler: str | None = None
    dry_run: bool = False
    is_leaving: bool = True
    """Whether all the metadata will be sent or written. A question's are not."""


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


def find_scans(
    paths: Iterable[Path], read: ReadOptions | None, skip: Iterable[Any], options: GatherOptions
) -> tuple[list[Scan], list[Scan], list[Note]]:
    """The scans to read, those that the patterns leave out, and notes on the other files."""
    skipped = {_identity(Path(file)) for file in skip if isinstance(file, str | os.PathLike)}
    include, exclude, seen = options.include, options.exclude, set()
    scans, unwanted, sidecars, twice = [], [], [], []
    for given in expand_patterns(paths):
        for path, is_sidecar in files_below(given):
            if (identity := _identity(path)) in skipped:
                continue
            if identity in seen:
                twice.append(path.name)
                continue
            seen.add(identity)
            stem = "/".join([*path.relative_to(given).parts[:-1], name_of(path.name)])
            members = [] if is_sidecar else members_of(path, read)
            for scan in [Scan(path, stem, member) for member in members] or [Scan(path, stem)]:
                if is_sidecar or (scan.member and scan.member.is_sidecar):
                    sidecars.append(scan.label)
                elif (include and not _fits(scan, include)) or _fits(scan, exclude):
                    unwanted.append(scan)
                else:
                    scans.append(scan)
    if not scans:
        remedy = "`include` and `exclude`" if unwanted else "the paths"
        raise InputError(f"There is no network file to read. Check {remedy}.")
    notes = [skipped_note(sidecars)] if sidecars else []
    if twice:
        files = counted(len(twice), "file")
        message = f"Skipped {files} already reached by another path: {listed(twice, 3)}."
        notes.append(Note(code="reached-twice", message=message))
    return _with_distinct_stems(scans), unwanted, notes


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
    shared = os.path.commonpath([path.absolute().parent for path in clashing])
    for path in clashing:
        folders = path.absolute().parent.relative_to(shared).parts
        files[path] = "/".join([*folders, name_of(path.name)])
    return [replace(scan, stem=files[scan.path]) for scan in scans]


def canonical(id: str) -> str:
    """Spells an id in one way, since a spreadsheet drops leading zeros and may add decimals."""
    words = _WORD.findall(_spaced(re.sub(r"^([0-9]+)[.,]0+$", r"\1", tidy(id))))
    if len(words) > 1 and re.fullmatch(_SUBJECT_KEY, words[0]):
        words = words[1:]
    return " ".join(word.lstrip("0") or "0" if word.isdigit() else word for word in words)


def subject_label(path: str) -> str | None:
    """What follows `sub-`, as BIDS has it."""
    labels = {canonical(label): label for label in _SUBJECT.findall(_spaced(path))}
    if len(labels) > 1:
        raise InputError(
            f"The path names several subjects: {listed(list(labels.values()))}. Move the file, or "
            "say where the id is with `id_pattern`."
        )
    return next(iter(labels.values()), None)


def entity(kind: str, path: str) -> str | None:
    """The path's session or run, in canonical form."""
    pattern = rf"(?<![^\W_])(?:{_ENTITY_KEYS[kind]})(?:-|_?(?=[0-9]))([^\W_]+)"
    found = (re.search(pattern, component.casefold()) for component in _components(path))
    return next((entity_value(kind, match[1]) for match in found if match), None)


def entity_value(kind: str, cell: str) -> str:
    """A path's or a table's `ses-02`, `visit 2`, `event_2_arm_1` or `2`, as one word."""
    text = _REDCAP_ARM.sub("", cell.casefold())
    text = re.sub(rf"^(?:{_ENTITY_KEYS[kind]})(?:[-_ ]|(?=[0-9]))", "", text)
    text = re.sub(r"^(?:event|timepoint|wave)[-_ ]?(?=[0-9])", "", text)
    # A file's label can hold no space for 6_month, but 1.1 must not become 11.
    word = re.sub(r"(?<=[0-9]) (?=[0-9])", "x", canonical(text)).replace(" ", "")
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", word)


def sessions_named(path: str) -> set[str]:
    """What any word of the path would mean as a session, or any two or three in a row."""
    words = _WORD.findall(path)
    runs = (words[k : k + length] for length in (1, 2, 3) for k in range(len(words)))
    return {entity_value("session", "_".join(run)) for run in runs}


@dataclass(frozen=True)
class _Candidate:
    """A stretch of a path that could be an id."""

    text: str
    key: str
    span: tuple[int, int, int]
    """Its component, counted from the file, then its start and its end."""
    is_in_place: bool
    """It starts the file's name, is a whole folder, or follows a word such as `id`."""


class IdFinder:
    """Finds an id of a table in a path. One that the table lacks is never replaced by another."""

    def __init__(self, ids: Iterable[str], paths: Collection[str], pattern: str | None) -> None:
        """`paths` are all of the study's. What every one of them holds tells none apart."""
        self._keys = {canonical(id) for id in ids}
        self._shapes = {_shape(key) for key in self._keys if any(map(str.isdigit, key))}
        self._most_words = max((len(key.split()) for key in self._keys), default=1)
        self._pattern = pattern
        words = (set(map(canonical, _WORD.findall(path))) for path in paths)
        self._everywhere = set.intersection(*words) if len(paths) > 1 else set()

    def find(self, path: str) -> str:
        """The id as the path spells it, whether or not the table has it."""
        if self._pattern:
            return id_by_pattern(self._pattern, path)
        candidates = list(self._candidates(path))
        if label := subject_label(path):
            # Such as sub-01_ses-2, or a whole file name, where the table's ids are those.
            known = (c.text for c in candidates if c.key in self._keys)
            longer = (text for text in known if canonical(label) in canonical(text).split())
            return max(filter(_SUBJECT.search, longer), key=len, default=label)
        return self._likeliest(self._outermost(candidates))

    def _candidates(self, path: str) -> Iterator[_Candidate]:
        components = _components(path)
        for whole in ("/".join(components[depth::-1]) for depth in range(len(components))):
            if canonical(whole) in self._keys and not canonical(whole).isdigit():  # a file's name
                yield _Candidate(_spaced(whole), canonical(whole), (0, -1, len(path) + 1), True)
        for depth, stem in enumerate([name_of(components[0]), *components[1:]]):
            yield from self._in_component(_spaced(stem), depth)

    def _in_component(self, component: str, depth: int) -> Iterator[_Candidate]:
        words = list(_WORD.finditer(component))
        for first, word in enumerate(words):
            before = component[: word.start()]
            for last in words[first : first + self._most_words + 1]:
                text = component[word.start() : last.end()]
                key = canonical(text)
                if key not in self._keys and _shape(key) not in self._shapes:
                    continue
                leads = not before and (not depth or text == component)
                in_place = leads or bool(_AFTER_A_KEY.search(before))
                is_loose = len(text) >= _SHORTEST_LOOSE_ID and not _AFTER_A_SETTING.search(before)
                if _YEAR.fullmatch(text):
                    is_loose = key in self._keys
                if in_place or is_loose:
                    yield _Candidate(text, key, (depth, word.start(), last.end()), in_place)

    def _outermost(self, candidates: list[_Candidate]) -> list[_Candidate]:
        def is_within(inner: _Candidate, outer: _Candidate) -> bool:
            (depth, start, end), (outer_depth, outer_start, outer_end) = inner.span, outer.span
            is_whole_path = outer_start < 0 <= start
            covers = depth == outer_depth and outer_start <= start and end <= outer_end
            return outer.span != inner.span and (covers or is_whole_path)

        known = [c for c in candidates if c.key in self._keys]
        kept = [c for c in candidates if not any(is_within(c, other) for other in known)]
        return list({c.key: c for c in sorted(kept, key=lambda c: c.is_in_place)}.values())

    def _likeliest(self, candidates: list[_Candidate]) -> str:
        candidates = [c for c in candidates if c.key not in self._everywhere] or candidates
        known = [c for c in candidates if c.key in self._keys]
        if not known:
            return candidates[0].text if candidates else ""
        if len(known) > 1:
            raise InputError(
                f"The path fits several ids of the table: {listed([c.text for c in known])}. Say "
                "where the id is with `id_pattern`."
            )
        found, is_year = known[0], _YEAR.fullmatch(known[0].text)
        if any(c != found and not _YEAR.fullmatch(c.text) for c in candidates):
            is_sure = found.is_in_place and found.span[0] == 0 and not is_year
        else:
            is_sure = found.is_in_place or not is_year
        if not is_sure:
            raise InputError(
                f"No id is sure: the path holds {listed([c.text for c in candidates])}, and the "
                f"table has only {found.text}. Add the missing row, or set `id_pattern`."
            )
        return found.text


def check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise InputError(f"`id_pattern` is no regular expression ({error}). Mend it.") from None
    if groups != 1:
        raise InputError("`id_pattern` needs one group around the id, as in 'P([0-9]+)_'.")


def id_by_pattern(pattern: str, path: str) -> str:
    found = {id for id in re.findall(pattern, path) if id}
    if len(set(map(canonical, found))) != 1:
        raise InputError(
            f"`id_pattern` finds {listed(sorted(found)) or 'no id'} here. It must find one."
        )
    return str(min(found))


def _components(path: str) -> list[str]:
    """Splits a path, from the file outwards. A final `#3` is a place in a stack, and is dropped."""
    return re.split(r"[/\\#]", re.sub(r"#[0-9]+$", "", tidy(path)))[::-1]


def _spaced(text: str) -> str:
    """Returns the text in lower case, with `sub01` and `subject_01` written `sub-01`."""
    return re.sub(rf"(?<![^\W_]){_SUBJECT_KEY}(?:-|[_ ]?(?=[0-9]))", "sub-", text.casefold())


def _shape(key: str) -> str:
    """What ids of one scheme share: their letters, and roughly their numbers' lengths."""
    return re.sub(r"[0-9]+", lambda digits: "#" * max(len(digits[0]), 3), key)
