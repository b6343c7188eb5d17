"""What members and peers have spent at a site, and the one guarantee that covers them all."""

import math
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access.membership import stored_noise, terms_for_members
from nethash.inference.noise import DELTA, best_guess, epsilon_of, rho_of
from nethash.messages.noise import PEER, Allowance, Allowances, Guarantee, Terms
from nethash.messages.peers import PeerTerms
from nethash.store.rows import Row, Rows
from nethash.store.tables import allowances, as_time, noisy_answers, now, peers
from nethash.support.words import counted, listed

_ROUNDING = 1e-6


class Account:
    """One asker's, at one site. With `lock`, it may be charged until the transaction ends."""

    def __init__(
        self,
        connection: sa.Connection,
        collection_id: int,
        site: str,
        asker: str,
        *,
        lock: bool = False,
    ) -> None:
        key = {"collection_id": collection_id, "site": site, "asker": asker}
        self._allowance = Rows(connection, allowances, **key)
        self.answers = Rows(connection, noisy_answers, **key)
        if lock:
            self._allowance.add_if_new(spent=0, spent_in_all=0, rho=0.0)
        self.row = self._allowance.first(lock=lock)
        self.spent: int = self.row.spent if self.row else 0

    def charge(self, questions: int, scale: float, *, gives_entries: bool) -> None:
        """`scale` is 0 if no noise was drawn."""
        was = allowances.c
        values: dict[str, Any] = {"spent_in_all": was.spent_in_all + questions}
        if scale:
            values["rho"] = was.rho + rho_of(questions, scale)
            values["least_scale"] = sa.case((was.least_scale < scale, was.least_scale), else_=scale)
        if gives_entries:
            values["had_entries"] = True
        self._allowance.update(spent=was.spent + questions, **values)
        self.spent += questions

    def renew(self) -> None:
        """Forgets the answers too, so that a repeat finds what was stored since."""
        self._allowance.update(spent=0, renewed=now())
        self.answers.delete()


def guarantee_of(
    terms: Terms, account: Row | None = None, who: str = "each other site"
) -> Guarantee:
    """For one asker's whole allowance. Raising σ takes back nothing that its account has had."""
    questions, rho = counted(terms.allowance, "question"), rho_of(terms.allowance, terms.scale)
    excess = account.rho - rho_of(account.spent_in_all, terms.scale) if account else 0
    if not account or excess < _ROUNDING:
        opening = f"Each count is off by about {terms.scale:g}, and {who} gets {questions}."
        return _stated(f"{opening} A site that spends them all", rho, terms.scale)
    opening = (
        f"Each count is now off by about {terms.scale:g}, but some were given with a σ as low as "
        f"{account.least_scale:g}. A site that had those, and spends the rest of its {questions},"
    )
    return _stated(opening, rho + excess, account.least_scale)


def _stated(opening: str, rho: float, scale: float) -> Guarantee:
    epsilon, right = epsilon_of(rho), best_guess(rho, scale)
    statement = (
        f"{opening} to learn whether one given network is stored guesses right at most about "
        f"{right:.0%} of the time, where a coin gets 50% (ρ = {rho:.3g}; ε = {epsilon:.1f} at δ = "
        f"{DELTA:g})."
    )
    return Guarantee(statement=statement, rho=rho, epsilon=epsilon, delta=DELTA, best_guess=right)


def with_records_shown(guarantee: Guarantee, member: Row) -> Guarantee:
    if member.showed_records_until:
        guarantee.statement += (
            f" That does not hold for the entries that {member.site} showed as records until "
            f"{as_time(member.showed_records_until):%Y-%m-%d}: members may have copies."
        )
    return guarantee


def _void_for(guarantee: Guarantee, askers: list[str]) -> Guarantee:
    if askers:
        guarantee.void_for = askers
        guarantee.statement = (
            f"There is no guarantee against {listed(askers)}: whoever gets or got cases, records "
            f"or exact counts can tell that a network is stored. Otherwise: {guarantee.statement}"
        )
    return guarantee


def guarantee_for_peer(asker: str, terms: Terms, account: Row | None) -> Guarantee:
    had_entries = account and account.had_entries
    return _void_for(guarantee_of(terms, account, "each peer"), [asker] if had_entries else [])


def allowances_at(connection: sa.Connection, member: Row) -> Allowances:
    """`member` is one of a collection's `members`. Only that site and admins may know this."""
    at_site = Rows(connection, allowances, collection_id=member.id, site=member.site)
    accounts = {account.asker: account for account in at_site.all()}
    terms: dict[str, Terms] = {
        PEER + peer.name: PeerTerms.model_validate_json(peer.terms)
        for peer in Rows(connection, peers, collection_id=member.id, site_id=member.site_id).all()
    }
    counting = {asker: each for asker, each in terms.items() if each.give == "counts"}
    void_for = sorted(terms.keys() - counting | {a for a in accounts if accounts[a].had_entries})
    bounds = [guarantee_of(each, accounts.get(asker), asker) for asker, each in counting.items()]
    if usual := terms_for_members(member):
        sites = [asker for asker in accounts if not asker.startswith(PEER)]
        terms |= dict.fromkeys(sites, usual)
        bounds = [guarantee_of(usual), *(guarantee_of(usual, accounts[s]) for s in sites), *bounds]
    elif not member.suspended_disclosure:
        void_for.insert(0, "members")
    weakest = max(bounds, key=lambda guarantee: guarantee.rho, default=None)
    if weakest and counting:
        weakest.statement += " That bound covers the peers that get counts."

    used = [account for account in accounts.values() if account.spent_in_all]
    questions = counted(sum(account.spent_in_all for account in used), "question")
    in_all = _stated(
        f"Other sites and peers have spent {questions} in all. Whoever pools their counts",
        math.fsum(account.rho for account in used),
        min((account.least_scale for account in used if account.least_scale), default=0),
    )
    return Allowances(
        site=member.site,
        noise=stored_noise(member.noise),
        guarantee=weakest and with_records_shown(_void_for(weakest, void_for), member),
        askers=[_allowance(account, terms.get(account.asker)) for account in used],
        in_all=with_records_shown(_void_for(in_all, void_for), member),
    )


def _allowance(account: Row, terms: Terms | None) -> Allowance:
    derived = {
        "questions_left": terms.left_after(account.spent) if terms else 0,
        "epsilon": epsilon_of(account.rho),
        "renewed": account.renewed and as_time(account.renewed),
    }
    return Allowance.model_validate(account._asdict() | derived)
