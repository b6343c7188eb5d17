"""A member's questions to the sites with noise, and their answers in words."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.holder import Answer, Asked, Holder
from nethash.catalog.access.membership import OpenCollection, open_collection, terms_for_members
from nethash.entries.filter_words import label_text
from nethash.entries.records import Records
from nethash.entries.scope import CountedAnswer, NoisyQuestion
from nethash.messages.administration import Count
from nethash.messages.entries import SiteShare
from nethash.messages.filters import SITE
from nethash.messages.noise import MOST_VALUES
from nethash.messages.questions import size_bounds_of
from nethash.store.ledger import Account
from nethash.support.arrays import Mask
from nethash.support.errors import InputError, UnavailableError
from nethash.support.models import Note
from nethash.support.words import counted

_VALUES_IN_A_SENTENCE = 3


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
                _fill(
                    next(s for s in pending.answer.sites if s.site == holder.site), given, pending
                )
                if given.counts:
                    self.given.add(holder.site)
                    charged[holder.site] += given.cost
        return +charged


def _fill(share: SiteShare, given: Answer, pending: _Pending) -> None:
    question, asked, answer = pending
    share.cost, share.questions_left = given.cost, given.questions_left
    if not given.counts:
        answer.warnings += [_left_out_note(share.site, share.contact, given)] if asked.cost else []
        return
    share.tested, share.found, share.make_up = given.counts.tested, given.found, given.make_up
    sentence = f"At {share.site}, {share.found} of {share.tested} entries {question.finding}"
    if question.request.field_filter:
        sentence += ", and pass the filter"
    if size_bounds_of(question.request):
        sentence += ", and are within the bounds on size"
    if named := [tally for tally in share.make_up or () if not tally.others]:
        leading = [f"{label_text(t.value)} {t.count}" for t in named[:_VALUES_IN_A_SENTENCE]]
        sentence += f"; by {asked.by}, {', '.join(leading)}"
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
