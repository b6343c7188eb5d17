"""Lets a site read the events about its keys and its contact that 0.2.0 kept from it."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

# That release wrote the site's id among the details, and not among the readers.
_MISFILED = sa.text(
    "SELECT id, details FROM audit "
    "WHERE action IN ('create-key', 'revoke-key', 'create-site', 'change-site')"
)
_ADD_READER = sa.text(
    "INSERT INTO audit_readers (site_id, event_id) VALUES (:site, :event) ON CONFLICT DO NOTHING"
)


def upgrade() -> None:
    connection = op.get_bind()
    for event_id, details in connection.execute(_MISFILED).all():
        for site_id in json.loads(details).get("touched", ()):
            connection.execute(_ADD_READER, {"site": site_id, "event": event_id})
