"""Gives each closed study the sites that it shows now, so that later members do not join it."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"

# The built-in site is asked only once it has as many entries as a count may show.
ASKED = """
SELECT s.name FROM members m
JOIN sites s ON s.id = m.site_id JOIN collections c ON c.id = m.collection_id
WHERE c.id = :collection AND (s.name <> 'local' OR c.minimum_cell_size <=
    (SELECT count(*) FROM entries e WHERE e.collection_id = c.id AND e.site_id = s.id))
"""


def upgrade() -> None:
    connection = op.get_bind()
    closed = "SELECT DISTINCT collection_id FROM studies WHERE closed IS NOT NULL"
    for collection_id in connection.scalars(sa.text(closed)).all():
        upgrade_collection(connection, collection_id)


def upgrade_collection(connection: sa.Connection, collection_id: int) -> None:
    """An import needs it too."""
    asked = connection.scalars(sa.text(ASKED), {"collection": collection_id})
    connection.execute(
        sa.text(
            "UPDATE studies SET sites = :sites "
            "WHERE collection_id = :collection AND closed IS NOT NULL AND sites = ''"
        ),
        {"collection": collection_id, "sites": " ".join(sorted(asked))},
    )
