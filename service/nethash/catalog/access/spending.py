"""What members and peers have spent at a site, and the one guarantee that covers them all."""

import math
from typing import Any

import sqlalchemy as sa

from nethash.catalog.access.membership import stored_noise, terms_for_members
from nethash.inference.noise import DELTA, best_guess, epsilon_of, rho_of
from nethash.messages.noise import PEER, Allowance, Allowances, Guarantee, Terms
from nethash.messages.peers import PeerTerms
from nethash.store import ledger
from nethash.store.tables import as_time, peers
from nethash.support.words import counted, listed

_ROUNDING = 1e-6


def guarantee_of(
    terms: Terms, account: sa.Row[Any] | None = None, who: str = "each other site"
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


def with_records_shown(guarantee: Guarantee, member: sa.Row[Any]) -> Guarantee:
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


def guarantee_for_peer(asker: str, terms: Terms, account: sa.Row[Any] | None) -> Guarantee:
    had_entries = account and account.had_entries
    return _void_for(guarantee_of(terms, account, "each peer"), [asker] if had_entries else [])


def allowances_at(connection: sa.Connection, member: sa.Row[Any]) -> Allowances:
    """`member` is one of a collection's `members`. Only that site and admins may know this."""
    accounts = {a.asker: a for a in ledger.accounts(connection, member.id, site=member.site)}
    own_peers = peers.select().filter_by(collection_id=member.id, site_id=member.site_id)
    terms: dict[str, Terms] = {
        PEER + peer.name: PeerTerms.model_validate_json(peer.terms)
        for peer in connection.execute(own_peers)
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

    used = [account for _, account in sorted(accounts.items()) if account.spent_in_all]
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


def _allowance(account: sa.Row[Any], terms: Terms | None) -> Allowance:
    return Allowance(
        asker=account.asker,
        spent=account.spent,
        questions_left=terms.left_after(account.spent) if terms else 0,
        spent_in_all=account.spent_in_all,
        rho=account.rho,
        epsilon=epsilon_of(account.rho),
        renewed=account.renewed and as_time(account.renewed),
    )
