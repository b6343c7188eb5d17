"""The counts of sites with noise: charged for, blurred, and remembered for a repeat."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from nethash.catalog.access.caller import Caller
from nethash.catalog.access.membership import OpenCollection, noise_in_force, open_collection
from nethash.entries.filter_words import label_text
from nethash.entries.metadata import Grouping
from nethash.entries.records import Records
from nethash.entries.scope import CountedAnswer, NoisyQuestion
from nethash.inference import noise
from nethash.messages.administration import Count
from nethash.messages.entries import NoisyTally, SiteShare
from nethash.messages.filters import SITE, in_one_spelling
from nethash.messages.noise import Noise
from nethash.messages.questions import size_bounds_of
from nethash.store import ledger
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import InputError, UnavailableError
from nethash.support.models import Model, Note
from nethash.support.words import counted, over_http

_MOST_VALUES = 50
_VALUES_IN_A_SENTENCE = 3


class Counts(Model):
    """True counts, or with a `scale` those that were drawn. Only the latter are ever stored."""

    tested: Count
    found: int
    by_value: dict[str, int] | None = None
    """Under keyed digests, so that no patient's value outlives its entry here."""
    others: int = 0
    scale: float = 0

    def drawn(self, scale: float) -> "Counts":
        """Adds noise. One entry moves two counts by 1 each, or without `by` only `found`."""

        def blurred(count: int) -> int:
            return count + noise.discrete_gaussian(scale)

        drawn = Counts(tested=self.tested, found=blurred(self.found), scale=scale)
        if self.by_value is not None:
            drawn.by_value = {value: blurred(count) for value, count in self.by_value.items()}
            drawn.others = blurred(self.others)
        return drawn

    def shown(self, count: int, draws: int = 1) -> Count:
        total, reach = self.tested.high, math.ceil(2 * self.scale * math.sqrt(draws))
        estimate = min(max(count, 0), total)
        low, high = max(estimate - reach, 0), min(estimate + reach, total)
        return Count(value=None, estimate=estimate, low=low, high=high)

    def parts_shown(self, counts: list[int], draws_in_last: int = 1) -> list[Count]:
        """Their estimates add up to the total's. That takes no further look at any entry."""
        total, draws = self.shown(self.found), [1] * (len(counts) - 1) + [draws_in_last]
        estimates = noise.adding_up_to(total.estimate or 0, counts)
        parts = []
        # Each range stays that of its own draw, since adding up can move an estimate far.
        for estimate, own in zip(estimates, map(self.shown, counts, draws), strict=True):
            low, high = min(own.low, estimate), max(min(own.high, total.high), estimate)
            parts.append(Count(value=None, estimate=estimate, low=low, high=high))
        return parts


@dataclass(frozen=True)
class _Pending:
    answer: CountedAnswer
    share: SiteShare
    digests: tuple[str, str]
    """The question's own, and the one under which an earlier release kept its answer."""
    cost: int
    values: dict[str, Any]
    """Those of `by` that visible entries have, by their digests."""
    by: str | None
    finding: str
    caveat: Note | None
    truth: Counts | None
    """None where the site was not asked."""


class NoisyCounts:
    """One request's questions to sites with noise. Its answers gain the counts in `settle`."""

    def __init__(self, caller: Caller, collection: OpenCollection, records: Records) -> None:
        self._caller, self._collection, self._records = caller, collection, records
        self._pending: dict[int, list[_Pending]] = {}
        self.given: set[str] = set()
        """The sites whose counts the answers have gained."""

    def add(
        self,
        question: NoisyQuestion,
        answer: CountedAnswer,
        site_id: int,
        entries: Callable[[], Ints],
        tested: Count,
        visible: Mask,
    ) -> None:
        """`entries` gives the site's positions, and `tested` what may be said of their number."""
        request, site = question.request, self._collection.members[site_id].site
        fields = {name: wanted for name, wanted in (request.filter or {}).items() if name != SITE}
        by = None if request.by == SITE else request.by  # all its entries have the one site
        bounds, truth, values = size_bounds_of(request), None, {}
        if site in (request.ask or ()) and not tested.value:
            message = f"{site} stores too few entries to give a count, so it was not asked."
            answer.warnings.append(
                Note(code="nothing-to-count", message=message, values={"site": site})
            )
        elif site in (request.ask or ()):
            passing = self._records.metadata.matching(fields, len(self._records))
            passing = self._records.within(bounds, passing)
            hidden = entries()
            found = hidden[question.finds(hidden) & passing[hidden]]
            truth = Counts(tested=tested, found=len(found))
            if by:
                values = self._tally(truth, self._records.grouping(by), found, visible)
        filter = request.model_dump(include={"filter"}, exclude_unset=True).get("filter") or None
        identity, as_spelt = {**question.identity, **bounds}, {**question.as_spelt, **bounds}
        clauses = [question.finding]
        if fields:
            clauses.append("pass the filter")
        if bounds:
            clauses.append("are within the bounds on size")
        pending = _Pending(
            answer=answer,
            share=next(share for share in answer.sites if share.site == site),
            digests=(
                self._collection.digest([identity, by, in_one_spelling(fields)]),
                self._collection.digest([as_spelt, request.by, filter]),
            ),
            cost=0 if not tested.value else 2 if by else 1,
            values=values,
            by=by,
            finding=", and ".join(clauses),
            caveat=question.caveat,
            truth=truth,
        )
        self._pending.setdefault(site_id, []).append(pending)

    @property
    def may_charge(self) -> bool:
        return any(each.truth for pending in self._pending.values() for each in pending)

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
            site_id: ledger.Account(
                connection,
                collection.id,
                collection.members[site_id].site,
                asker,
                lock=self.may_charge,
            )
            for site_id in sorted(self._pending)
        }
        latest = open_collection(connection, self._caller, collection.name)
        for site_id, account in accounts.items():
            setting = noise_in_force(latest.members.get(site_id))
            if setting is None or not latest.is_same_as(collection):
                raise UnavailableError(
                    "A site changed what it discloses meanwhile. Ask again.",
                    reason="changed-meanwhile",
                )
            for pending in self._pending[site_id]:
                before = account.spent
                self._answer(pending, account, setting)
                charged[pending.share.site] += account.spent - before
        return +charged

    def _answer(self, pending: _Pending, account: ledger.Account, setting: Noise) -> None:
        share, stored = (
            pending.share,
            next(filter(None, map(account.answer_to, pending.digests)), None),
        )
        share.cost = 0 if stored else pending.cost
        can_pay = share.cost <= max(setting.questions - account.spent, 0)
        if pending.truth and can_pay and not stored:
            stored = pending.truth.drawn(setting.scale).model_dump_json()
            account.charge(
                pending.cost, noise.rho_of(pending.cost, setting.scale), pending.digests[0], stored
            )
        share.questions_left = max(setting.questions - account.spent, 0)
        if pending.truth and stored:
            _fill(share, Counts.model_validate_json(stored), pending)
            self.given.add(share.site)
        elif pending.cost:
            pending.answer.warnings.append(_left_out_note(share, can_pay))

    def _tally(
        self, truth: Counts, grouping: Grouping, found: Ints, visible: Mask
    ) -> dict[str, Any]:
        """The visible entries choose the values, so that no hidden one can add a row."""
        groups = np.unique(grouping.groups[visible]).tolist()
        if len(groups) > _MOST_VALUES:
            raise InputError(
                f"That field has {len(groups):,} values, and a site with noise tallies up to "
                f"{_MOST_VALUES}. Tally a coarser field, or leave by or ask out."
            )
        groups.sort(key=lambda group: repr(grouping.value(group)))
        counts = Counter(grouping.groups[found].tolist())
        digests = {group: self._collection.digest(grouping.value(group)) for group in groups}
        truth.by_value = {digests[group]: counts[group] for group in groups}
        truth.others = len(found) - sum(truth.by_value.values())
        return {digests[group]: grouping.value(group) for group in groups}


def _fill(share: SiteShare, drawn: Counts, pending: _Pending) -> None:
    share.tested, share.found = drawn.tested, drawn.shown(drawn.found)
    sentence = f"At {share.site}, {share.found} of {share.tested} entries {pending.finding}"
    if pending.by and drawn.by_value is not None:
        share.make_up = _make_up(drawn, drawn.by_value, pending.values)
        named = share.make_up[:-1]
        leading = [f"{label_text(t.value)} {t.count}" for t in named[:_VALUES_IN_A_SENTENCE]]
        sentence += f"; by {pending.by}, {', '.join(leading)}" if leading else ""
    caveat = f" {pending.caveat.message}" if pending.caveat else ""
    share.summary = f"{sentence}.{caveat} Write to {share.contact}"
    if pending.caveat and pending.caveat not in pending.answer.warnings:
        pending.answer.warnings.append(pending.caveat)


def _make_up(drawn: Counts, by_value: dict[str, int], values: dict[str, Any]) -> list[NoisyTally]:
    kept = [digest for digest in values if digest in by_value]
    # A value that no visible entry has any longer joins the others.
    gone = [count for digest, count in by_value.items() if digest not in values]
    parts = [*(by_value[digest] for digest in kept), drawn.others + sum(gone)]
    *counts, rest = drawn.parts_shown(parts, 1 + len(gone))
    named = [
        NoisyTally(value=values[digest], others=False, count=count)
        for digest, count in zip(kept, counts, strict=True)
    ]
    named.sort(key=lambda tally: -(tally.count.estimate or 0))
    return [*named, NoisyTally(value=None, others=True, count=rest)]


def _left_out_note(share: SiteShare, can_pay: bool) -> Note:
    left = f"{counted(share.questions_left or 0, 'question')} left there"
    if can_pay:
        as_flag = "" if over_http.get() else f" (--ask {share.site})"
        message = (
            f"{share.site} gives counts with noise, and only when asked. To ask, name it in ask"
            f"{as_flag}: that costs {share.cost} of your {left}."
        )
        return Note(code="noise-not-asked", message=message, values={"site": share.site})
    message = (
        f"{share.site} is left out: this costs {share.cost}, and your site has {left}. To have "
        f"the allowance renewed, write to {share.contact}"
    )
    return Note(code="allowance-spent", message=message, values={"site": share.site})
