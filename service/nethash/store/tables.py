"""The schema. Times are microseconds since 1970 and JSON is text, so both round-trip exactly."""

import time
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

SCHEMA_REVISION = "0019"
"""The newest file in `migrations/versions/`."""

schema = sa.MetaData()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# SQLite counts only in a column declared INTEGER, which there has 64 bits.
_Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

# A member numbers its entries within a block of its own, so ids say nothing of other sites' counts.
IDS_PER_MEMBER = 10**9


def now() -> int:
    return time.time_ns() // 1000


def as_time(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)


def as_microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def _collection_part(name: str, *items: sa.schema.SchemaItem) -> sa.Table:
    """A table whose primary key starts with its collection's id."""
    first = sa.Column[int]("collection_id", sa.ForeignKey("collections.id"), primary_key=True)
    return sa.Table(name, schema, first, *items)


installation = sa.Table(
    "installation",
    schema,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("next_id_block", sa.BigInteger, nullable=False),
    # The id of the keys with which the service meets its peers. The keys are in its home folder.
    sa.Column("peer_keys", sa.Text),
)

sites = sa.Table(
    "sites",
    schema,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("contact", sa.Text, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

keys = sa.Table(
    "keys",
    schema,
    sa.Column("id", _Serial, primary_key=True),
    sa.Column("site_id", sa.ForeignKey("sites.id"), nullable=False),
    sa.Column("secret_digest", sa.Text, nullable=False, unique=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("label", sa.Text),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("expires", sa.BigInteger),
    sa.Column("revoked", sa.BigInteger),
    sa.Column("last_used", sa.BigInteger),
    # Of a key from a sign-in. Only the account identifies someone, since names change hands.
    sa.Column("person", sa.Text),
    sa.Column("account", sa.Text),
    sa.Column("suspended", sa.BigInteger),
    sa.Index("keys_by_account", "account"),
    sqlite_autoincrement=True,
)

collections = sa.Table(
    "collections",
    schema,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("description", sa.Text),
    sa.Column("hashing", sa.Text, nullable=False),
    sa.Column("accept_networks", sa.Boolean, nullable=False),
    sa.Column("minimum_cell_size", sa.Integer, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    # Every write raises this first. That lock orders writers, and the number tells each process's
    # index what it has not seen.
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("new_members_noise", sa.Text),
    # Keys the digests of questions, which would otherwise be a fingerprint of the asker's scan.
    sa.Column("question_key", sa.Text),
    sa.Column("declared_fields", sa.Text),
    sa.Column("reciprocal", sa.Boolean, nullable=False, server_default=sa.false()),
    sqlite_autoincrement=True,
)

# A restore or a failover can take revision numbers back, and later writes then use them again. A
# random stamp tells the two histories apart.
history = _collection_part(
    "history",
    sa.Column("revision", sa.BigInteger, primary_key=True),
    sa.Column("stamp", sa.BigInteger, nullable=False),
)

members = _collection_part(
    "members",
    sa.Column("site_id", sa.ForeignKey("sites.id"), primary_key=True),
    sa.Column("disclosure", sa.Text, nullable=False),
    sa.Column("last_entry_id", sa.BigInteger, nullable=False),
    sa.Column("noise", sa.Text),
    sa.Column("showed_records_until", sa.BigInteger),
    # What a backup had. Until it is confirmed the site gives nothing, and `disclosure` is counts.
    sa.Column("suspended_disclosure", sa.Text),
)

# These three go by the sites' names and not by membership, so leaving and rejoining resets nothing.
allowances = _collection_part(
    "allowances",
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("asker", sa.Text, primary_key=True),
    sa.Column("spent", sa.BigInteger, nullable=False),
    sa.Column("spent_in_all", sa.BigInteger, nullable=False),
    sa.Column("rho", sa.Double, nullable=False),
    sa.Column("renewed", sa.BigInteger),
    sa.Column("least_scale", sa.Double),
    sa.Column("had_entries", sa.Boolean, nullable=False, server_default=sa.false()),
)

noisy_answers = _collection_part(
    "noisy_answers",
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("asker", sa.Text, primary_key=True),
    sa.Column("question", sa.Text, primary_key=True),
    sa.Column("answer", sa.Text, nullable=False),
)

departures = _collection_part(
    "departures",
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("noise", sa.Text, nullable=False),
)

peers = _collection_part(
    "peers",
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("site_id", sa.ForeignKey("sites.id"), nullable=False),
    sa.Column("key_id", sa.Text, nullable=False),
    sa.Column("card", sa.Text, nullable=False),
    sa.Column("terms", sa.Text, nullable=False),
    sa.Column("suspended", sa.BigInteger),
)

# A row outlasts its entry and its peer, since that hospital may write about it much later.
cases = _collection_part(
    "cases",
    sa.Column("reference", sa.Text, primary_key=True),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("entry_id", sa.BigInteger, nullable=False),
    sa.Column("peer", sa.Text, nullable=False),
    sa.Column("contact", sa.Text, nullable=False),
    sa.Column("time", sa.BigInteger, nullable=False),
)

entries = _collection_part(
    "entries",
    sa.Column("id", sa.BigInteger, primary_key=True),
    sa.Column("site_id", sa.ForeignKey("sites.id"), nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("updated", sa.BigInteger, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("metadata", sa.Text, nullable=False),
    # The hash's numbers as little-endian doubles, so that an index loads without parsing JSON.
    sa.Column("numbers", sa.LargeBinary, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
    # Likewise its profile, if it has one: names joined by colons, and doubles with NaN for null.
    sa.Column("systems", sa.Text),
    sa.Column("blocks", sa.LargeBinary),
    sa.Column("contrast", sa.Double),
    sa.UniqueConstraint("collection_id", "site_id", "name", name="entries_by_name"),
    sa.Index("entries_by_revision", "collection_id", "revision"),
)

atlases = _collection_part(
    "atlases",
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("site", sa.Text, nullable=False),
    sa.Column("regions", sa.Integer, nullable=False),
    sa.Column("atlas", sa.Text, nullable=False),
)

studies = _collection_part(
    "studies",
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("terms", sa.Text, nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("closed", sa.BigInteger),
    # Both follow from the terms, which can be too long to read for a list. Spaces part the sites.
    # Once a study is closed, its sites are those that it had then.
    sa.Column("sites", sa.Text),
    sa.Column("size", sa.BigInteger, nullable=False, server_default="0"),
)

# A site's summary of a study, or else its reason for declining.
responses = _collection_part(
    "responses",
    sa.Column("study", sa.Text, primary_key=True),
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("summary", sa.Text),
    sa.Column("reason", sa.Text),
)

# Whom each summary covered; null if the site made it from its own files. A row outlasts the
# summary, since others may have kept a copy.
coverages = _collection_part(
    "coverages",
    sa.Column("site", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("study", sa.Text, nullable=False),
    sa.Column("coverage", sa.Text),
    # The id of the secret that keys the coverage's digests.
    sa.Column("secret", sa.Text),
)

invitations = _collection_part(
    "invitations",
    sa.Column("site_id", sa.ForeignKey("sites.id"), primary_key=True),
    sa.Column("digest", sa.Text, nullable=False, unique=True),
    # The digest of the key that invited, until the invitation is "used" or "cancelled".
    sa.Column("issuer", sa.Text, nullable=False),
    sa.Column("expires", sa.BigInteger, nullable=False),
)

tombstones = _collection_part(
    "tombstones",
    sa.Column("revision", sa.BigInteger, primary_key=True),
    sa.Column("entry_id", sa.BigInteger, primary_key=True),
)

# Triggers refuse any UPDATE or DELETE on these two; see `event_rows.remove`.
audit = sa.Table(
    "audit",
    schema,
    sa.Column("id", _Serial, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("site", sa.Text),
    sa.Column("key_id", sa.BigInteger),
    sa.Column("request_id", sa.Text),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("collection", sa.Text),
    sa.Column("details", sa.Text, nullable=False),
    sa.Index("audit_by_key", "key_id", "id"),
    sqlite_autoincrement=True,
)

audit_readers = sa.Table(
    "audit_readers",
    schema,
    sa.Column("site_id", sa.Integer, primary_key=True),
    sa.Column("event_id", sa.ForeignKey("audit.id"), primary_key=True),
    # Without it, deleting an archived event would search the whole table for its readers.
    sa.Index("audit_readers_by_event", "event_id"),
)

COLLECTION_PARTS = [table for table in schema.tables.values() if "collection_id" in table.c]
NAMES_IN_ANY_RELEASE = {*schema.tables, "service"}
