"""What each site of a collection discloses to one asker: its records, its counts, or nothing."""

from collections.abc import Callable

import numpy as np

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import OpenCollection, suspension_notes, terms_for_members
from nethash.catalog.index import Snapshot
from nethash.entries.metadata import passes
from nethash.entries.records import Records
from nethash.entries.scope import Selected
from nethash.messages.administration import Count
from nethash.messages.entries import SiteShare
from nethash.messages.filters import SITE
from nethash.messages.questions import Selection, Tallying, size_bounds_of
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import InputError
from nethash.support.models import Note
from nethash.support.words import listed


class Disclosure:
    def __init__(self, collection: OpenCollection, snapshot: Snapshot, asker: Caller) -> None:
        self.collection, self._snapshot = collection, snapshot
        self._asker, self._members = asker, collection.members
        self._minimum: int = collection.row.minimum_cell_size
        self.open = self.open_in(collection)
        """The sites whose records the asker may see."""
        self._silent = {s: site for s, site in collection.suspended.items() if s not in self.open}

    def open_in(self, collection: OpenCollection) -> set[int]:
        """Its own, and those that show records. If reciprocal, the asker must show them too."""
        own = self._asker.site_id
        showing = {s for s, member in collection.members.items() if member.disclosure == "records"}
        fails_to_share = collection.row.reciprocal and not (own in showing and self.total(own))
        if fails_to_share or self._asker.peer:
            showing = set()
        return showing | (collection.members.keys() & {own})

    def select(self, records: Records, selection: Selection, *, counts: bool) -> Selected:
        site_ids = self._site_ids(selection)
        fields = selection.field_filter
        visible = self.entries_of(self.open.intersection(site_ids))
        among, warnings = records.filtered(fields if site_ids else selection.filter or {}, visible)

        silent = [self._silent[site_id] for site_id in site_ids if site_id in self._silent]
        warnings += suspension_notes(silent)
        hidden = [s for s in site_ids if s not in self.open and s not in self._silent]
        closed = [site_id for site_id in hidden if self._members[site_id].disclosure == "counts"]
        with_noise = [site_id for site_id in closed if self._members[site_id].noise]
        noisy = self._worth_asking(with_noise, selection) if isinstance(selection, Tallying) else []
        # Exact counts under two filters differ by single entries, so those are never narrowed.
        is_narrowed = fields or size_bounds_of(selection)
        exact = [s for s in closed if s not in with_noise] if counts and not is_narrowed else []
        warnings += self._left_out_notes([s for s in closed if s not in noisy + exact])
        warnings += self._reciprocity_notes([s for s in hidden if s not in closed])
        return Selected(among, warnings, site_ids, exact, noisy)

    def _worth_asking(self, site_ids: list[int], request: Tallying) -> list[int]:
        named = request.ask or ()
        return [s for s in site_ids if self.shown_total(s).value or self._members[s].site in named]

    def shares(
        self,
        selected: Selected,
        used: Mask,
        found: Mask | None = None,
        find: Callable[[Mask], int] | None = None,
    ) -> list[SiteShare]:
        shares, tested_at = [], self._snapshot.counts_by_site(used)
        found_at = None if found is None else self._snapshot.counts_by_site(found & used)
        for site_id in selected.site_ids:
            member, tested, hits = self._members[site_id], None, None
            if site_id in self.open:
                tested = Count.exactly(_count_at(tested_at, site_id))
                hits = None if found_at is None else Count.exactly(_count_at(found_at, site_id))
            elif site_id in selected.counted and find:
                total = self.total(site_id)
                tested = self.shown_total(site_id)
                hits = part_cell(total and find(self.entries_of({site_id})), total, self._minimum)
            shares.append(
                SiteShare(
                    site=member.site,
                    contact=member.contact,
                    disclosure="records" if site_id in self.open else "counts",
                    tested=tested,
                    found=hits,
                )
            )
        return shares

    def shown_total(self, site_id: int) -> Count:
        if site_id in self._silent:
            return Count.withheld()
        return total_cell(self.total(site_id), 1 if site_id in self.open else self._minimum)

    def positions_of(self, site_id: int) -> Ints:
        return np.flatnonzero(self._snapshot.alive & (self._snapshot.sites == site_id))

    def total(self, site_id: int) -> int:
        return _count_at(self._snapshot.site_counts, site_id)

    def entries_of(self, site_ids: set[int]) -> Mask:
        snapshot = self._snapshot
        present: Ints = np.flatnonzero(snapshot.site_counts)
        if site_ids.issuperset(present.tolist()):
            return snapshot.alive
        wanted = np.isin(np.arange(len(snapshot.site_counts) + 1), list(site_ids))
        return snapshot.alive & wanted.take(snapshot.sites, mode="clip")

    def _site_ids(self, selection: Selection) -> list[int]:
        """The members that a question is put to. Naming a noisy one in `ask` is always enough."""
        by_name = {member.site: site_id for site_id, member in self._members.items()}
        asked: list[str] = (selection.ask or []) if isinstance(selection, Tallying) else []
        if unknown := [site for site in (selection.sites or []) + asked if site not in by_name]:
            raise InputError(
                f"{listed(unknown)} is not a member. Choose sites from {listed(list(by_name))}.",
                reason="unknown-site",
            )
        names = set(selection.sites or by_name)
        if selection.filter and SITE in selection.filter:
            names = {name for name in names if passes(name, selection.filter[SITE])}
        for site_id in (by_name[name] for name in asked):
            if site_id not in self.open and terms_for_members(self._members[site_id]):
                names.add(self._members[site_id].site)
        return [site_id for name, site_id in by_name.items() if name in names]

    def _left_out_notes(self, site_ids: list[int]) -> list[Note]:
        """A site with next to no entries, such as an unused one, is not worth a warning."""
        names = [self._members[s].site for s in site_ids if self.shown_total(s).value]
        if not names:
            return []
        message = f"Left out, because this answer needs more than they disclose: {listed(names)}."
        return [Note(code="counts-left-out", message=message, values={"sites": names})]

    def _reciprocity_notes(self, site_ids: list[int]) -> list[Note]:
        message = (
            f"Left out, because {self.collection.name} is reciprocal and {self._asker.site} shows "
            f"no records: {listed([self._members[s].site for s in site_ids])}. Store entries and "
            "set your disclosure to records, or ask a study."
        )
        return [Note(code="reciprocal", message=message)] if site_ids else []


def total_cell(total: int, minimum: int) -> Count:
    if total >= minimum or minimum == 1:
        return Count.exactly(total)
    return Count(value=None, low=0, high=minimum - 1)


def part_cell(part: int, total: int, minimum: int) -> Count:
    """Withholds a small part, and also one that leaves a small remainder of the total."""
    if total < minimum or minimum == 1:
        return total_cell(part, minimum)
    if part == total or minimum <= part <= total - minimum:
        return Count.exactly(part)
    nearly_all = max(minimum, total - minimum + 1)
    # A range of one value would give the remainder away, so then both ends share one range.
    if nearly_all >= total - 1:
        return Count(value=None, low=0, high=total - 1)
    if part < minimum:
        return Count(value=None, low=0, high=minimum - 1)
    return Count(value=None, low=nearly_all, high=total - 1)


def _count_at(counts: Ints, site_id: int) -> int:
    return int(counts[site_id]) if site_id < len(counts) else 0
