"""Counts with noise: each site's setting, each asker's allowance, and the answers given."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _site_and_asker() -> list[sa.Column[Any]]:
    return [
        sa.Column("collection_id", sa.Integer, sa.ForeignKey("collections.id"), primary_key=True),
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("asker", sa.Text, primary_key=True),
    ]


def upgrade() -> None:
    op.add_column("members", sa.Column("noise", sa.Text))
    op.add_column("collections", sa.Column("new_members_noise", sa.Text))
    op.add_column("collections", sa.Column("question_key", sa.Text))
    connection = op.get_bind()
    keying = sa.text("UPDATE collections SET question_key = :key WHERE id = :id")
    for collection_id in connection.scalars(sa.text("SELECT id FROM collections")).all():
        connection.execute(keying, {"key": secrets.token_hex(32), "id": collection_id})

    op.create_table(
        "allowances",
        *_site_and_asker(),
        sa.Column("spent", sa.BigInteger, nullable=False),
        sa.Column("spent_in_all", sa.BigInteger, nullable=False),
        sa.Column("rho", sa.Double, nullable=False),
        sa.Column("renewed", sa.BigInteger),
    )
    op.create_table(
        "noisy_answers",
        *_site_and_asker(),
        sa.Column("question", sa.Text, primary_key=True),
        sa.Column("answer", sa.Text, nullable=False),
    )
