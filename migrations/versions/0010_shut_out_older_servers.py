"""Shuts out servers of 0.1.0 and 0.2.0, and mends what a 0.1.0 server wrote on a newer schema.

Those releases check the schema only when they start. Each of their requests reads one of the names
that change here, so it fails instead of overlooking a newer rule of disclosure.
"""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_UNSTAMPED = sa.text(
    "SELECT id, revision FROM collections WHERE NOT EXISTS (SELECT 1 FROM history "
    "WHERE collection_id = collections.id AND history.revision = collections.revision)"
)
_STAMP = sa.text(
    "INSERT INTO history (collection_id, revision, stamp) VALUES (:id, :revision, :stamp)"
)
_UNKEYED = sa.text("SELECT id FROM collections WHERE question_key IS NULL")
_KEY = sa.text("UPDATE collections SET question_key = :key WHERE id = :id")
# 0007 found no contrast in a hash that had been replaced by one without a profile.
_DROP_OLD_PROFILES = sa.text(
    "UPDATE entries SET systems = NULL, blocks = NULL "
    "WHERE blocks IS NOT NULL AND contrast IS NULL AND hash NOT LIKE :with_profile"
)


def upgrade() -> None:
    op.execute("ALTER TABLE keys RENAME COLUMN digest TO secret_digest")
    op.execute("ALTER TABLE collections RENAME COLUMN hash_options TO hashing")
    op.rename_table("service", "installation")

    connection = op.get_bind()
    for row in connection.execute(_UNSTAMPED).all():
        connection.execute(_STAMP, {**row._mapping, "stamp": secrets.randbits(63)})
    for collection_id in connection.scalars(_UNKEYED).all():
        connection.execute(_KEY, {"key": secrets.token_hex(32), "id": collection_id})
    connection.execute(_DROP_OLD_PROFILES, {"with_profile": '%"blocks"%'})
