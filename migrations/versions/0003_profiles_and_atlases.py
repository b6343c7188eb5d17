"""Each entry's profile in a form that loads quickly, and a collection's atlases."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("entries", sa.Column("systems", sa.Text))
    op.add_column("entries", sa.Column("blocks", sa.LargeBinary))
    op.create_table(
        "atlases",
        sa.Column("collection_id", sa.Integer, sa.ForeignKey("collections.id"), primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("site", sa.Text, nullable=False),
        sa.Column("regions", sa.Integer, nullable=False),
        sa.Column("atlas", sa.Text, nullable=False),
    )
