"""What a question may reach. The catalog's view and a local collection are both a `Scope`."""

import itertools
import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import orjson

from nethash.entries.records import Records
from nethash.hashing.entry import Entry
from nethash.hashing.model import NetworkHash
from nethash.messages.entries import SiteShare, StoredEntry
from nethash.messages.questions import AboutNetwork, Selection, Tallying, size_bounds_of
from nethash.support.arrays import Ints, Mask, smallest
from nethash.support.errors import InputError, NethashError
from nethash.support.models import M, Note
from nethash.support.words import listed

_MOST_CHOICES, _SEARCHED_FOR_HINTS = 5, 20_000
_ID = re.compile("(?:id:)?0*([0-9]{1,16})")


def _named_by(records: Records, visible: Mask, text: str) -> Mask:
    """Marks the entries that have this text as their name, or as SITE/NAME."""
    named, (site, _, name) = records.named(text), text.partition("/")
    for position in np.flatnonzero(records.named(name)).tolist():
        named[position] |= records.site_names.get(int(records.sites[position])) == site
    return named & visible


def _may_be_an_absent_name(records: Records, visible: Mask, text: str, position: int) -> bool:
    """Whether a bare number, which fits an id alone, looks like a name of that entry's site."""
    if not text.isdecimal() or records.names[position] == text:
        return False
    same_site = visible & (records.sites == records.sites[position])
    return text.startswith("0") or bool(records.names.are_numbers(len(visible))[same_site].any())


def _named_alike(records: Records, visible: Mask, text: str) -> Ints:
    searched = smallest(records.ids, visible, _SEARCHED_FOR_HINTS, records.ids)
    wanted = text.casefold()
    return np.compress([wanted in records.names[k].casefold() for k in searched.tolist()], searched)


def _as_choice(records: Records, visible: Mask, position: int) -> str:
    """An entry's name, and a text that means it alone, even where another is named `id:7`."""
    entry = records.describe(position)
    name = f"{entry['site']}/{entry['name']}" if entry["site"] else entry["name"]
    texts = (f"id:{'0' * zeros}{entry['id']}" for zeros in itertools.count())
    spelling = next(text for text in texts if not _named_by(records, visible, text).any())
    return f"{name} (write {spelling})"


@dataclass(frozen=True)
class Selected:
    """The part of a collection that one question is about."""

    among: Mask
    """Positions whose records the asker may see."""
    warnings: list[Note]
    site_ids: list[int] = field(default_factory=list)
    counted: list[int] = field(default_factory=list)
    """Sites that take part by their exact counts alone."""
    noisy: list[int] = field(default_factory=list)
    """Sites that could answer with noise, whether or not they were asked to."""


class CountedAnswer(Protocol):
    sites: list[SiteShare]
    warnings: list[Note]


@dataclass(frozen=True)
class NoisyQuestion:
    """A question as it is put to the sites that answer with noise."""

    request: Tallying
    identity: Mapping[str, Any]
    """All that decides its count, beside `by`, `filter` and bounds. Each is answered once."""
    finds: Callable[[Ints], Mask]
    """Which of these hidden entries count. The guarantee holds only if that depends, for each, on
    nothing but itself, the question and the visible entries."""
    finding: str
    """Completes "About 40 of its 200 entries ..."."""
    caveat: Note | None = None
    """What goes with the count wherever it appears."""


class Scope(ABC):
    records: Records
    """To be read only at the positions that `select` gives."""
    own_site: str | None
    """The site that a subject which is not stored belongs to."""
    own_site_stores_nothing = False
    absence: type[NethashError] = InputError
    most_listed = 2**31
    """How many entries one answer may list."""
    lists_plain_rows = False
    """Whether the answer only becomes JSON, for which an object for each entry would be wasted."""

    def listed(self, model: type[M], positions: Ints, rows: list[Any]) -> list[M]:
        """The entries at these positions. Each row has the model's other fields, as in its JSON."""
        as_metadata = orjson.Fragment if self.lists_plain_rows else orjson.loads
        records = self.records.describe_all(positions, as_metadata)
        entries: list[Any] = [*map(operator.or_, records, rows)]
        return entries if self.lists_plain_rows else [*map(model.model_validate, entries)]

    @abstractmethod
    def select(self, selection: Selection, *, counts: bool = False) -> Selected:
        """Selects the entries. With `counts`, a closed site without noise may give its count."""

    @abstractmethod
    def hash_of(self, entry_id: int) -> NetworkHash: ...

    def id_of(self, entry: int | str) -> int:
        """The id of an entry that is given by its id, its name or SITE/NAME.

        Only an `int` is surely an id. A text that could mean another entry too is refused.
        """
        if not isinstance(entry, str):
            return entry
        records, visible = self.records, self.visible()
        marks = _named_by(records, visible, entry)
        if number := _ID.fullmatch(entry):
            marks |= visible & (records.ids == int(number[1]))
        meant = records.in_id_order(marks)
        if len(meant) == 1 and not _may_be_an_absent_name(records, visible, entry, int(meant[0])):
            return int(records.ids[meant[0]])
        offered = meant if len(meant) else _named_alike(records, visible, entry)
        shown = offered[:_MOST_CHOICES]
        self.audit_shown(shown)
        named = ", ".join(_as_choice(records, visible, position) for position in shown.tolist())
        if len(offered) > len(shown):
            named += " and others"
        if len(meant) > 1:
            raise InputError(
                f"{entry} could mean {len(meant)} entries. Choose from {named}.",
                reason="ambiguous-entry",
            )
        if len(meant):
            raise InputError(
                f"No entry is named {entry}, though it looks like a name here. As an id, it would "
                f"be {named}.",
                reason="ambiguous-entry",
            )
        hint = f"Did you mean {named}?" if named else "Check the name, or give an id."
        raise self.absence(f"There is no entry {entry} that you may see. {hint}", reason="no-entry")

    def visible(self) -> Mask:
        """Marks every entry that the asker may see. Unlike `select`, it leaves no trace."""
        return np.ones(len(self.records), bool)

    def position_of(self, entry_id: int) -> int:
        """Returns the position of an entry that `hash_of` has found."""
        return int(np.flatnonzero(self.records.ids == entry_id)[-1])

    def fitted(self, hash: NetworkHash) -> NetworkHash:
        """An asker's hash, as the entries can be tested against it."""
        return hash

    def shares(
        self,
        selected: Selected,
        used: Mask,
        found: Mask | None = None,
        find: Callable[[Mask], int] | None = None,
    ) -> list[SiteShare]:
        """Each site's part in an answer. `find` counts the finds among a closed site's entries."""
        return []

    def add_noisy_counts(  # noqa: B027
        self, selected: Selected, question: NoisyQuestion, answer: CountedAnswer
    ) -> None:
        """The answer gains them, and their warnings, once they have been paid for."""

    def admit_to_answer(self, positions: Ints) -> None:
        """Call this before listing entries with their metadata. It may refuse so many."""
        self.audit_shown(positions)

    def audit_shown(self, positions: Ints) -> None:  # noqa: B027
        """Records that the answer names these entries, or shows them one by one."""

    def audit_narrowed(self, passing: Mask) -> None:  # noqa: B027
        """Records which entries pass a filter, since even their count says something of them."""

    def subject(self, subject: AboutNetwork, among: Mask) -> tuple[NetworkHash, Mask]:
        """The hash to ask about, and the positions to test it against."""
        if subject.entry is not None:
            entry_id = self.id_of(subject.entry)
            return self.hash_of(entry_id), among & (self.records.ids != entry_id)
        assert subject.hash
        return self.fitted(subject.hash), among


def closed_totals(shares: Sequence[SiteShare]) -> tuple[int, int]:
    """Tested and found at closed sites, as far as their shares show anyway.

    So subtracting from an answer's totals reveals nothing.
    """
    tested = found = 0
    for share in shares:
        count = share.found.value if share.found else None
        if share.disclosure == "counts" and share.tested and count is not None:
            tested += share.tested.low
            found += count
    return tested, found


class LocalScope(Scope):
    def __init__(self, entries: Sequence[Entry | StoredEntry], sites: Sequence[str]) -> None:
        self.records = Records.of(entries, sites)
        self.own_site = sites[0] if len(set(sites)) == 1 else None
        ids = self.records.ids.tolist()
        self._hashes = {id: entry.hash for id, entry in zip(ids, entries, strict=True)}

    def select(self, selection: Selection, *, counts: bool = False) -> Selected:
        for option, what in (("ask", "sites"), ("peers", "peers")):
            if getattr(selection, option, None):
                raise InputError(
                    f"{option} names {what} of a service, and these entries are here. Leave it out."
                )
        among = np.ones(len(self.records), bool)
        if selection.sites:
            site_ids = {name: id for id, name in self.records.site_names.items() if name}
            if not site_ids:
                raise InputError("These entries have no sites. Use a filter, or ask a collection.")
            if unknown := [site for site in selection.sites if site not in site_ids]:
                raise InputError(
                    f"No entry is from {listed(unknown)}. Choose from {listed(list(site_ids))}."
                )
            among = np.isin(self.records.sites, [site_ids[site] for site in selection.sites])
        among, warnings = self.records.filtered(selection.filter or {}, among)
        return Selected(self.records.within(size_bounds_of(selection), among), warnings)

    def hash_of(self, entry_id: int) -> NetworkHash:
        if entry_id not in self._hashes:
            raise InputError(
                f"There is no entry {entry_id}. Give a stored entry's id or, in a hash file, a "
                f"position from 1 to {len(self._hashes)}."
            )
        return self._hashes[entry_id]
