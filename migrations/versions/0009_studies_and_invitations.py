"""Studies and the sites' answers to them, invitations, and reciprocal collections."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column(
        "collections",
        sa.Column("reciprocal", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.create_table(
        "studies",
        _collection_id(),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("terms", sa.Text, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("closed", sa.BigInteger),
    )
    op.create_table(
        "responses",
        _collection_id(),
        sa.Column("study", sa.Text, primary_key=True),
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("summary", sa.Text),
        sa.Column("reason", sa.Text),
    )
    op.create_table(
        "coverages",
        _collection_id(),
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("study", sa.Text, nullable=False),
        sa.Column("coverage", sa.Text),
    )
    op.create_table(
        "invitations",
        _collection_id(),
        sa.Column("site_id", sa.Integer, sa.ForeignKey("sites.id"), primary_key=True),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("issuer", sa.Text, nullable=False),
        sa.Column("expires", sa.BigInteger, nullable=False),
    )


def _collection_id() -> sa.Column[int]:
    return sa.Column("collection_id", sa.Integer, sa.ForeignKey("collections.id"), primary_key=True)
