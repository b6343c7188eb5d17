"""Lets a restore suspend keys, members and peers until each is confirmed."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.add_column("keys", sa.Column("suspended", sa.BigInteger))
    op.add_column("peers", sa.Column("suspended", sa.BigInteger))
    op.add_column("members", sa.Column("suspended_disclosure", sa.Text))
