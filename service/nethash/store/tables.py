"""The schema. Times are microseconds since 1970 and JSON is text, so both round-trip exactly."""

import time
from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
)
from sqlalchemy.schema import SchemaItem

SCHEMA_REVISION = "0019"
"""The newest file in `migrations/versions/`."""

schema = MetaData()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# SQLite counts only in a column declared INTEGER, which there has 64 bits.
_Serial = BigInteger().with_variant(Integer(), "sqlite")

# A member numbers its entries within a block of its own, so ids say nothing of other sites' counts.
IDS_PER_MEMBER = 10**9


def now() -> int:
    return time.time_ns() // 1000


def as_time(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)


def as_microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def _collection_part(name: str, *items: SchemaItem) -> Table:
    """A table whose primary key starts with its collection's id."""
    collection_id = Column[int]("collection_id", ForeignKey("collections.id"), primary_key=True)
    return Table(name, schema, collection_id, *items)


installation = Table(
    "installation",
    schema,
    Column("id", Text, primary_key=True),
    Column("next_id_block", BigInteger, nullable=False),
    # The id of the keys with which the service meets its peers. The keys are in its home folder.
    Column("peer_keys", Text),
)

sites = Table(
    "sites",
    schema,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("contact", Text, nullable=False),
    Column("created", BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

keys = Table(
    "keys",
    schema,
    Column("id", _Serial, primary_key=True),
    Column("site_id", ForeignKey("sites.id"), nullable=False),
    Column("secret_digest", Text, nullable=False, unique=True),
    Column("role", Text, nullable=False),
    Column("label", Text),
    Column("created", BigInteger, nullable=False),
    Column("expires", BigInteger),
    Column("revoked", BigInteger),
    Column("last_used", BigInteger),
    # Of a key from a sign-in. Only the account identifies someone, since names change hands.
    Column("person", Text),
    Column("account", Text),
    Column("suspended", BigInteger),
    Index("keys_by_account", "account"),
    sqlite_autoincrement=True,
)

collections = Table(
    "collections",
    schema,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("description", Text),
    Column("hashing", Text, nullable=False),
    Column("accept_networks", Boolean, nullable=False),
    Column("minimum_cell_size", Integer, nullable=False),
    Column("created", BigInteger, nullable=False),
    # Every write raises this first. That lock orders writers, and the number tells each process's
    # index what it has not seen.
    Column("revision", BigInteger, nullable=False),
    Column("new_members_noise", Text),
    # Keys the digests of questions, which would otherwise be a fingerprint of the asker's scan.
    Column("question_key", Text),
    Column("declared_fields", Text),
    Column("reciprocal", Boolean, nullable=False, server_default=false()),
    sqlite_autoincrement=True,
)

# A restore or a failover can take revision numbers back, and later writes then use them again. A
# random stamp tells the two histories apart.
history = _collection_part(
    "history",
    Column("revision", BigInteger, primary_key=True),
    Column("stamp", BigInteger, nullable=False),
)

members = _collection_part(
    "members",
    Column("site_id", ForeignKey("sites.id"), primary_key=True),
    Column("disclosure", Text, nullable=False),
    Column("last_entry_id", BigInteger, nullable=False),
    Column("noise", Text),
    Column("showed_records_until", BigInteger),
    # What a backup had. Until it is confirmed the site gives nothing, and `disclosure` is counts.
    Column("suspended_disclosure", Text),
)

# These three go by the sites' names and not by membership, so leaving and rejoining resets nothing.
allowances = _collection_part(
    "allowances",
    Column("site", Text, primary_key=True),
    Column("asker", Text, primary_key=True),
    Column("spent", BigInteger, nullable=False),
    Column("spent_in_all", BigInteger, nullable=False),
    Column("rho", Double, nullable=False),
    Column("renewed", BigInteger),
    Column("least_scale", Double),
    Column("had_entries", Boolean, nullable=False, server_default=false()),
)

noisy_answers = _collection_part(
    "noisy_answers",
    Column("site", Text, primary_key=True),
    Column("asker", Text, primary_key=True),
    Column("question", Text, primary_key=True),
    Column("answer", Text, nullable=False),
)

departures = _collection_part(
    "departures",
    Column("site", Text, primary_key=True),
    Column("noise", Text, nullable=False),
)

peers = _collection_part(
    "peers",
    Column("name", Text, primary_key=True),
    Column("site_id", ForeignKey("sites.id"), nullable=False),
    Column("key_id", Text, nullable=False),
    Column("card", Text, nullable=False),
    Column("terms", Text, nullable=False),
    Column("suspended", BigInteger),
)

# A row outlasts its entry and its peer, since that hospital may write about it much later.
cases = _collection_part(
    "cases",
    Column("reference", Text, primary_key=True),
    Column("site", Text, nullable=False),
    Column("entry_id", BigInteger, nullable=False),
    Column("peer", Text, nullable=False),
    Column("contact", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
)

entries = _collection_part(
    "entries",
    Column("id", BigInteger, primary_key=True),
    Column("site_id", ForeignKey("sites.id"), nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("updated", BigInteger, nullable=False),
    Column("name", Text, nullable=False),
    Column("metadata", Text, nullable=False),
    # The hash's numbers as little-endian doubles, so that an index loads without parsing JSON.
    Column("numbers", LargeBinary, nullable=False),
    Column("hash", Text, nullable=False),
    # Likewise its profile, if it has one: names joined by colons, and doubles with NaN for null.
    Column("systems", Text),
    Column("blocks", LargeBinary),
    Column("contrast", Double),
    UniqueConstraint("collection_id", "site_id", "name", name="entries_by_name"),
    Index("entries_by_revision", "collection_id", "revision"),
)

atlases = _collection_part(
    "atlases",
    Column("name", Text, primary_key=True),
    Column("site", Text, nullable=False),
    Column("regions", Integer, nullable=False),
    Column("atlas", Text, nullable=False),
)

studies = _collection_part(
    "studies",
    Column("name", Text, primary_key=True),
    Column("terms", Text, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("closed", BigInteger),
    # Both follow from the terms, which can be too long to read for a list. Spaces part the sites.
    # Once a study is closed, its sites are those that it had then.
    Column("sites", Text),
    Column("size", BigInteger, nullable=False, server_default="0"),
)

# A site's summary of a study, or else its reason for declining.
responses = _collection_part(
    "responses",
    Column("study", Text, primary_key=True),
    Column("site", Text, primary_key=True),
    Column("time", BigInteger, nullable=False),
    Column("summary", Text),
    Column("reason", Text),
)

# Whom each summary covered; null if the site made it from its own files. A row outlasts the
# summary, since others may have kept a copy.
coverages = _collection_part(
    "coverages",
    Column("site", Text, primary_key=True),
    Column("digest", Text, primary_key=True),
    Column("study", Text, nullable=False),
    Column("coverage", Text),
    # The id of the secret that keys the coverage's digests.
    Column("secret", Text),
)

invitations = _collection_part(
    "invitations",
    Column("site_id", ForeignKey("sites.id"), primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    # The digest of the key that invited. When that key is revoked, so is the invitation.
    Column("issuer", Text, nullable=False),
    Column("expires", BigInteger, nullable=False),
)

tombstones = _collection_part(
    "tombstones",
    Column("revision", BigInteger, primary_key=True),
    Column("entry_id", BigInteger, primary_key=True),
)

# Triggers refuse any UPDATE or DELETE on these two; see `event_rows.remove`.
audit = Table(
    "audit",
    schema,
    Column("id", _Serial, primary_key=True),
    Column("time", BigInteger, nullable=False),
    Column("site", Text),
    Column("key_id", BigInteger),
    Column("request_id", Text),
    Column("action", Text, nullable=False),
    Column("collection", Text),
    Column("details", Text, nullable=False),
    Index("audit_by_key", "key_id", "id"),
    sqlite_autoincrement=True,
)

audit_readers = Table(
    "audit_readers",
    schema,
    Column("site_id", Integer, primary_key=True),
    Column("event_id", ForeignKey("audit.id"), primary_key=True),
    # Without it, deleting an archived event would search the whole table for its readers.
    Index("audit_readers_by_event", "event_id"),
)

COLLECTION_PARTS = [table for table in schema.tables.values() if "collection_id" in table.c]
NAMES_IN_ANY_RELEASE = {*schema.tables, "service"}
