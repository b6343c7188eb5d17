"""A holder answers an asker, under terms, from an allowance. Members and peers ask alike."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import OpenCollection, open_collection, terms_for_members
from nethash.catalog.access.spending import Account
from nethash.entries.metadata import Grouping, field_words, label_text
from nethash.entries.records import Records
from nethash.entries.scope import CountedAnswer, NoisyQuestion
from nethash.inference import noise
from nethash.messages.administration import Count
from nethash.messages.entries import NoisyTally, SiteShare
from nethash.messages.filters import SITE, in_one_spelling
from nethash.messages.noise import MOST_VALUES, Terms
from nethash.messages.questions import SizedSelection, size_bounds_of
from nethash.store.tables import now
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import InputError, UnavailableError
from nethash.support.models import Model, Note
from nethash.support.words import counted

_VALUES_IN_A_SENTENCE = 3


class Counts(Model):
    """All that is kept of an answer. They are true counts, or with a `scale` those drawn."""

    tested: Count
    found: int | None = None
    by_value: dict[str, int] = Field(default_factory=dict)
    """Under keyed digests, so that no patient's value outlives its entry here."""
    others: int = 0
    scale: float = 0
    time: int
    checksum: int | None
    """Of the entries that the site had at that time."""

    def drawn(self, scale: float) -> "Counts":
        """Adds noise. One entry moves two counts by 1 each, or without a tally only `found`."""
        if self.found is None:
            return self

        def blurred(count: int) -> int:
            return count + noise.discrete_gaussian(scale)

        drawn = self.model_copy(update={"found": blurred(self.found), "scale": scale})
        drawn.by_value = {value: blurred(count) for value, count in self.by_value.items()}
        drawn.others = blurred(self.others)
        return drawn

    def shown(self, count: int, draws: int = 1) -> Count:
        if not self.scale:
            return Count.exactly(count)
        total, reach = self.tested.high, math.ceil(2 * self.scale * math.sqrt(draws))
        estimate = min(max(count, 0), total)
        low, high = max(estimate - reach, 0), min(estimate + reach, total)
        return Count(value=None, estimate=estimate, low=low, high=high)

    def make_up(self, total: Count, values: Mapping[str, Any]) -> list[NoisyTally]:
        """Its estimates add up to the total's. That takes no further look at any entry."""
        kept = [digest for digest in values if digest in self.by_value]
        # A value that may no longer be named joins the others.
        gone = [count for digest, count in self.by_value.items() if digest not in values]
        counts = [*(self.by_value[digest] for digest in kept), self.others + sum(gone)]
        parts = [*map(self.shown, counts[:-1]), self.shown(counts[-1], 1 + len(gone))]
        if total.estimate is not None:
            # Each range stays that of its own draw, since adding up can move an estimate far.
            for part, share in zip(parts, noise.adding_up_to(total.estimate, counts), strict=True):
                part.estimate, part.low = share, min(part.low, share)
                part.high = max(min(part.high, total.high), share)
        *named, rest = parts
        tallies = [
            NoisyTally(value=values[digest], others=False, count=count)
            for digest, count in zip(kept, named, strict=True)
        ]
        tallies.sort(key=lambda tally: -(tally.count.estimate or tally.count.low))
        return [*tallies, NoisyTally(value=None, others=True, count=rest)]


class Asked:
    """One question. All that takes long is done here, before any lock is taken."""

    def __init__(
        self,
        collection: OpenCollection,
        identity: Mapping[str, Any],
        selection: SizedSelection,
        by: str | None,
    ) -> None:
        """`identity` is all that decides the answer, beside the filter, the bounds and `by`."""
        self._digest_of, self.by, self.cost = collection.digest, by, 2 if by else 1
        identity = {**identity, **size_bounds_of(selection)}
        self.digest = collection.digest([identity, by, in_one_spelling(selection.field_filter)])
        self.truth: Counts | None = None
        """None if only the price is wanted."""
        self.values: dict[str, Any] = {}
        """Those that the tally may name, by their digests."""

    def tally(self, grouping: Grouping, groups: list[int], found: Ints) -> None:
        assert self.truth
        counts = np.bincount(grouping.groups[found], minlength=len(grouping.values))
        for group in sorted(groups, key=lambda group: repr(grouping.value(group))):
            digest = self._digest_of(grouping.value(group))
            self.values[digest] = grouping.value(group)
            self.truth.by_value[digest] = int(counts[group])
        self.truth.others = len(found) - sum(self.truth.by_value.values())


class Answer(NamedTuple):
    cost: int
    """What the question took, or would take."""
    questions_left: int
    counts: Counts | None = None
    """None if it was not paid for."""
    found: Count | None = None
    make_up: list[NoisyTally] | None = None


class Holder:
    """One site's entries, as one request finds them."""

    def __init__(self, site: str, positions: Callable[[], Ints], updated: Ints) -> None:
        self.site, self.positions, self._updated = site, positions, updated

    @cached_property
    def _history(self) -> tuple[Ints, Any]:
        times = np.sort(self._updated[self.positions()])
        return times, np.cumsum(np.append(0, times), dtype=np.uint64)

    def _checksum(self, time: int) -> int:
        """It changes when an entry of that time is deleted or changed, and not with a new one."""
        times, sums = self._history
        return int(sums[np.searchsorted(times, time, "right")])

    @property
    def time(self) -> int:
        """Now, unless another server's clock has stamped an entry later."""
        return int(self._history[0].max(initial=now()))

    def count(self, tested: Count, found: Ints | None, time: int) -> Counts:
        count = None if found is None else len(found)
        return Counts(tested=tested, found=count, time=time, checksum=self._checksum(time))

    def earlier(self, account: Account, asked: Asked) -> Counts | None:
        """The answer to repeat, unless any entry has left or changed since.

        That goes by all of the site's entries, found or not, so it does not show which one it was.
        """
        stored = account.answers.where(question=asked.digest).first()
        counts = Counts.model_validate_json(stored.answer) if stored else None
        return counts if counts and counts.checksum == self._checksum(counts.time) else None

    def answer(self, account: Account, terms: Terms, asked: Asked) -> Answer:
        """Repeats an answer, or charges for a new one. Nothing may leave before the commit."""
        counts = self.earlier(account, asked)
        cost = 0 if counts else asked.cost
        if not asked.truth or cost > terms.left_after(account.spent):
            return Answer(cost, terms.left_after(account.spent))
        if not counts:
            counts = asked.truth if terms.give == "records" else asked.truth.drawn(terms.scale)
            account.charge(cost, counts.scale, gives_entries=terms.give != "counts")
            account.answers.where(question=asked.digest).replace(answer=counts.model_dump_json())
        found = None if counts.found is None else counts.shown(counts.found)
        make_up = counts.make_up(found, asked.values) if found and asked.by else None
        return Answer(cost, terms.left_after(account.spent), counts, found, make_up)


class _Pending(NamedTuple):
    question: NoisyQuestion
    asked: Asked
    answer: CountedAnswer


class NoisyCounts:
    """One request's questions to sites with noise. Its answers gain the counts in `settle`."""

    def __init__(self, caller: Caller, collection: OpenCollection, records: Records) -> None:
        self._caller, self._collection, self._records = caller, collection, records
        self._pending: dict[Holder, list[_Pending]] = {}
        self.may_charge = False
        self.given: set[str] = set()
        """The sites whose counts the answers have gained."""

    def add(
        self,
        question: NoisyQuestion,
        answer: CountedAnswer,
        holder: Holder,
        tested: Count,
        visible: Mask,
    ) -> None:
        """`tested` is what may be said of the number of the holder's entries."""
        request, records, site = question.request, self._records, holder.site
        by = None if request.by == SITE else request.by  # all its entries have the one site
        asked = Asked(self._collection, question.identity, request, by)
        self._pending.setdefault(holder, []).append(_Pending(question, asked, answer))
        if not tested.value:
            asked.cost = 0
            message = f"{site} stores too few entries to give a count, so it was not asked."
            answer.warnings.append(
                Note(code="nothing-to-count", message=message, values={"site": site})
            )
        elif site in (request.ask or ()):
            passing = records.metadata.matching(request.field_filter, len(records))
            passing, hidden = records.within(size_bounds_of(request), passing), holder.positions()
            found = hidden[question.finds(hidden) & passing[hidden]]
            asked.truth, self.may_charge = holder.count(tested, found, holder.time), True
            if by:
                # The visible entries choose the values, so that no hidden one can add a row.
                groups = np.unique(records.grouping(by).groups[visible]).tolist()
                if len(groups) > MOST_VALUES:
                    raise InputError(
                        f"That field has {len(groups):,} values, and a site with noise tallies up "
                        f"to {MOST_VALUES}. Tally a coarser field, or leave by or ask out."
                    )
                asked.tally(records.grouping(by), groups, found)

    def quote(self) -> None:
        """Says what asking would cost, where no site was asked. That takes no lock and no write."""
        if self._pending:
            with self._caller.read() as connection:
                self.settle(connection)

    def settle(self, connection: sa.Connection) -> dict[str, int]:
        """Returns the questions charged at each site. Nothing may leave before the commit."""
        charged: Counter[str] = Counter()
        collection, asker = self._collection, self._caller.site
        # Always in this order, so that two requests cannot each wait for the other.
        accounts = {
            holder: Account(connection, collection.id, holder.site, asker, lock=self.may_charge)
            for holder in sorted(self._pending, key=lambda holder: holder.site)
        }
        latest = open_collection(connection, self._caller, collection.name)
        for holder, account in accounts.items():
            terms = terms_for_members(latest.member_named(holder.site))
            if terms is None or not latest.is_same_as(collection):
                raise UnavailableError(
                    "A site changed what it discloses meanwhile. Ask again.",
                    reason="changed-meanwhile",
                )
            for pending in self._pending[holder]:
                given = holder.answer(account, terms, pending.asked)
                share = next(s for s in pending.answer.sites if s.site == holder.site)
                _fill(share, given, pending)
                if given.counts:
                    self.given.add(holder.site)
                    charged[holder.site] += given.cost
        return +charged


def _fill(share: SiteShare, given: Answer, pending: _Pending) -> None:
    question, asked, answer = pending
    share.cost, share.questions_left = given.cost, given.questions_left
    if not given.counts:
        if asked.cost:
            answer.warnings.append(_left_out_note(share.site, share.contact, given))
        return
    share.tested, share.found, share.make_up = given.counts.tested, given.found, given.make_up
    sentence = f"At {share.site}, {share.found} of {share.tested} entries {question.finding}"
    if question.request.field_filter:
        sentence += ", and pass the filter"
    if size_bounds_of(question.request):
        sentence += ", and are within the bounds on size"
    if named := [tally for tally in share.make_up or () if not tally.others]:
        leading = [f"{label_text(t.value)} {t.count}" for t in named[:_VALUES_IN_A_SENTENCE]]
        sentence += f"; by {field_words(str(asked.by))}, {', '.join(leading)}"
    caveat = f" {question.caveat.message}" if question.caveat else ""
    share.summary = f"{sentence}.{caveat} Write to {share.contact}"
    if question.caveat and question.caveat not in answer.warnings:
        answer.warnings.append(question.caveat)


def _left_out_note(site: str, contact: str, quote: Answer) -> Note:
    left = f"{counted(quote.questions_left, 'question')} left there"
    if quote.cost <= quote.questions_left:
        message = (
            f"{site} gives counts with noise, and only when asked. To ask, add `ask={site}`: that "
            f"costs {quote.cost} of your {left}."
        )
        return Note(code="noise-not-asked", message=message, values={"site": site})
    message = (
        f"{site} is left out: this costs {quote.cost}, and your site has {left}. To have "
        f"the allowance renewed, write to {contact}"
    )
    return Note(code="allowance-spent", message=message, values={"site": site})
