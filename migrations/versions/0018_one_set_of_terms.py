"""Puts members and peers in one ledger, and makes both private until they choose otherwise."""

import json
import math
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

NOISE = '{"scale":5.0,"questions":25}'
IDS_PER_MEMBER = 10**9
ACCOUNT = "collection_id = :collection AND site = :site AND asker = :asker"


def upgrade() -> None:
    op.add_column("allowances", sa.Column("least_scale", sa.Double))
    op.add_column(
        "allowances",
        sa.Column("had_entries", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    connection = op.get_bind()
    for collection_id in connection.scalars(sa.text("SELECT id FROM collections")).all():
        upgrade_collection(connection, collection_id)


def upgrade_collection(connection: sa.Connection, collection_id: int) -> None:
    """An import of an earlier release's export calls this too."""

    def run(statement: str, **values: Any) -> Any:
        return connection.execute(sa.text(statement), values | {"collection": collection_id})

    here = "WHERE collection_id = :collection"
    run(f"UPDATE members SET noise = :noise {here} AND noise IS NULL", noise=NOISE)
    levels = {}
    for name, text in run(f"SELECT name, terms FROM peers {here}").all():
        terms = json.loads(text)
        levels[name] = terms.get("give", "cases")
        if levels[name] == "cases":
            lowered = json.dumps(terms | {"give": "counts"})
            run(
                f"UPDATE peers SET terms = :terms {here} AND name = :name", terms=lowered, name=name
            )
    given_cases = set(map(tuple, run(f"SELECT DISTINCT site, peer FROM cases {here}")))

    for account in run(f"SELECT site, asker, spent_in_all, rho FROM allowances {here}").all():
        own = {"site": account.site, "asker": account.asker}
        stored = run(f"SELECT question, answer FROM noisy_answers WHERE {ACCOUNT}", **own)
        answers = {question: json.loads(text) for question, text in stored}
        site, had_entries = account.site.removeprefix("peers:"), False
        if is_peer := site != account.site:
            drawn = [answer["noisy"] for answer in answers.values() if "noisy" in answer]
            had_entries = account.spent_in_all > 0 and (
                len(drawn) < len(answers)
                or not account.rho
                or levels.get(account.asker, "counts") != "counts"
                or (site, account.asker) in given_cases
            )
        else:
            drawn = list(answers.values())
            _date_answers(run, own, answers)
        scales = [answer["scale"] for answer in drawn]
        if is_peer and account.rho:  # a renewal forgot a peer's answers, but not their cost
            scales.append(math.sqrt(account.spent_in_all / (2 * account.rho)))
        run(
            f"UPDATE allowances SET least_scale = :scale, had_entries = :had WHERE {ACCOUNT}",
            scale=min(scales, default=None),
            had=had_entries,
            **own,
        )
        for table in ("allowances", "noisy_answers") if is_peer else ():
            moving = f"UPDATE {table} SET site = :holder, asker = :peer WHERE {ACCOUNT}"
            run(moving, holder=site, peer=f"peer:{account.asker}", **own)


def _date_answers(run: Callable[..., Any], own: dict[str, str], answers: dict[str, Any]) -> None:
    """A member's answer has no time, so it is repeated only if the site has never lost an entry.

    Its entries were then the site's first ones, as they were created.
    """
    of_site = "collection_id = :collection AND site_id = (SELECT id FROM sites WHERE name = :site)"
    created = sorted(run(f"SELECT created FROM entries WHERE {of_site}", **own).scalars())
    last_id = run(f"SELECT last_entry_id FROM members WHERE {of_site}", **own).scalar() or 0
    for question, answer in answers.items():
        tested, time, checksum = answer["tested"]["high"], 0, None
        if 0 < tested <= len(created) == last_id % IDS_PER_MEMBER:
            time = created[tested - 1]
            checksum = sum(each for each in created if each <= time) % 2**64
        answer |= {"by_value": answer.get("by_value") or {}, "time": time, "checksum": checksum}
        run(
            f"UPDATE noisy_answers SET answer = :answer WHERE {ACCOUNT} AND question = :question",
            answer=json.dumps(answer),
            question=question,
            **own,
        )
