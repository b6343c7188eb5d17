"""The person whom a key was issued to when they signed in."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("keys", sa.Column("person", sa.Text))
    op.add_column("keys", sa.Column("account", sa.Text))
    op.create_index("keys_by_account", "keys", ["account"])
