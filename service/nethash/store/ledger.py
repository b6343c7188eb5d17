"""What each asker has spent at a site, and the answers that it got.

It also keeps the noise of a site that has left, until that site joins again.
"""

from typing import Any

import sqlalchemy as sa

from nethash.store.database import insert_if_new
from nethash.store.tables import allowances, cases, departures, noisy_answers, now

TABLES = allowances, noisy_answers, departures, cases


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
        self._connection = connection
        self._key = {"collection_id": collection_id, "site": site, "asker": asker}
        chosen = allowances.select().filter_by(**self._key)
        if lock:
            opening = self._key | {"spent": 0, "spent_in_all": 0, "rho": 0.0}
            connection.execute(insert_if_new(connection, allowances), opening)
        self.row = connection.execute(chosen.with_for_update() if lock else chosen).first()
        self.spent: int = self.row.spent if self.row else 0

    def answer_to(self, question: str) -> str | None:
        chosen = sa.select(noisy_answers.c.answer).filter_by(**self._key, question=question)
        answer: str | None = self._connection.scalar(chosen)
        return answer

    def charge(self, questions: int, rho: float, scale: float, *, gives_entries: bool) -> None:
        """`scale` is 0 if no noise was drawn."""
        was = allowances.c
        charging = allowances.update().filter_by(**self._key)
        charging = charging.values(
            spent=was.spent + questions,
            spent_in_all=was.spent_in_all + questions,
            rho=was.rho + rho,
        )
        if scale:
            least = sa.case((was.least_scale < scale, was.least_scale), else_=scale)
            charging = charging.values(least_scale=least)
        self._connection.execute(charging.values(had_entries=True) if gives_entries else charging)
        self.spent += questions

    def keep(self, question: str, answer: str) -> None:
        place = self._key | {"question": question}
        self._connection.execute(noisy_answers.delete().filter_by(**place))
        self._connection.execute(noisy_answers.insert(), place | {"answer": answer})


def accounts(connection: sa.Connection, collection_id: int, **equal: str) -> list[sa.Row[Any]]:
    """Lists the accounts of one `site`, or of one `asker`."""
    return list(
        connection.execute(allowances.select().filter_by(collection_id=collection_id, **equal))
    )


def keep_noise(connection: sa.Connection, collection_id: int, site: str, noise: str) -> None:
    """Remembers the noise of a site that leaves the collection."""
    connection.execute(
        departures.insert().values(collection_id=collection_id, site=site, noise=noise)
    )


def take_kept_noise(connection: sa.Connection, collection_id: int, site: str) -> str | None:
    """Returns the noise that a joining site had when it left, if any, and forgets it."""
    own = {"collection_id": collection_id, "site": site}
    noise: str | None = connection.scalar(sa.select(departures.c.noise).filter_by(**own))
    connection.execute(departures.delete().filter_by(**own))
    return noise


def renew(connection: sa.Connection, collection_id: int, site: str, askers: list[str]) -> None:
    """Forgets their answers too, so that a repeat finds what was stored since."""
    for asker in sorted(askers):
        account = {"collection_id": collection_id, "site": site, "asker": asker}
        connection.execute(allowances.update().filter_by(**account).values(spent=0, renewed=now()))
        connection.execute(noisy_answers.delete().filter_by(**account))
