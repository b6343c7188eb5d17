"""A stamp for each revision of a collection, and each key's last use."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    history = op.create_table(
        "history",
        sa.Column("collection_id", sa.Integer, sa.ForeignKey("collections.id"), primary_key=True),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        sa.Column("stamp", sa.BigInteger, nullable=False),
    )
    collections = op.get_bind().execute(sa.text("SELECT id, revision FROM collections"))
    op.bulk_insert(
        history,
        [
            {"collection_id": row.id, "revision": row.revision, "stamp": secrets.randbits(63)}
            for row in collections.all()
        ],
    )

    op.add_column("keys", sa.Column("last_used", sa.BigInteger))
    op.create_index("audit_by_key", "audit", ["key_id", "id"])
    op.execute("UPDATE keys SET last_used = (SELECT max(time) FROM audit WHERE key_id = keys.id)")
