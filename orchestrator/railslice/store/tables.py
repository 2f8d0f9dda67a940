"""The schema as the queries see it. A test keeps it equal to what the migrations build."""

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
    false,
    text,
)

metadata = MetaData()


def _partial(name: str, columns: str, where: str) -> Index:
    return Index(name, *columns.split(), sqlite_where=text(where), postgresql_where=text(where))


# One row, shared by all replicas.
cluster = Table(
    "cluster",
    metadata,
    Column("installation", Text, primary_key=True),
    Column("providers_revision", BigInteger, nullable=False),
    Column("awaited", BigInteger, nullable=False),
    Column("leader", Text),
    Column("leader_until", Double, nullable=False),
    # Set while automatic work is stopped, because this database is a restore or a copy.
    Column("recovery_since", Double),
    # Where it was last served: the inode of SQLite's file, or PostgreSQL's number for this table.
    Column("home", Text),
    # Written to find out whether anything can be.
    Column("probe", Text),
)

providers = Table(
    "providers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("spec", Text, nullable=False),
    Column("last_event_id", Text),
    Column("stream_version", BigInteger, nullable=False),
    # What the leading replica has found, for all replicas to show. Each is a JSON document.
    Column("outage", Text),
    Column("stream", Text),
    Column("delivery", Text),
    Column("evacuation", Text),
    Column("evacuating_since", Double),
)

slices = Table(
    "slices",
    metadata,
    Column("id", Text, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("state", Text, nullable=False),
    Column("client", Text),
    Column("folded_name", Text),
    Column("due_at", Double),
    Column("updated_at", Double, nullable=False),
    Column("document", Text, nullable=False),
    Column("at_risk", Boolean, nullable=False, server_default=false()),
    # The start of a booking that was never served, and the end of any slice.
    Column("starts_at", Double),
    Column("ends_at", Double),
    # What it counts towards its client's quota. Null once it has ended.
    Column("throughput_mbps", Double),
    _partial("slices_booked", "starts_at", "starts_at IS NOT NULL"),
    _partial("slices_in_quota", "client", "client IS NOT NULL AND throughput_mbps IS NOT NULL"),
    Index("slices_by_state", "state", "id"),
    Index(
        "slices_at_risk", "id", sqlite_where=text("at_risk = 1"), postgresql_where=text("at_risk")
    ),
    _partial("slices_by_client", "client id", "client IS NOT NULL"),
    _partial("slices_by_due", "due_at", "due_at IS NOT NULL"),
)

# Every reservation that a controller may hold: written before its PUT, deleted after its release.
reservations = Table(
    "reservations",
    metadata,
    Column("id", Text, primary_key=True),
    Column("provider_id", Text, ForeignKey("providers.id"), key="provider", nullable=False),
    Column("slice_id", Text, nullable=False),
    Column("delay_ms", Double),
    Column("throughput_mbps", Double),
    Column("lost", Boolean, nullable=False, server_default=false()),
    Column("site", Text),
    Index("reservations_by_provider", "provider", "id"),
    Index(
        "reservations_lost",
        "provider",
        sqlite_where=text("lost = 1"),
        postgresql_where=text("lost"),
    ),
    sqlite_with_rowid=False,
)

# The calendar, as `planning.calendar.Span`s. A time that is null is infinite.
spans = Table(
    "spans",
    metadata,
    Column("slice_id", Text, nullable=False),
    Column("provider", Text, nullable=False),
    Column("site", Text),
    Column("starts_at", Double),
    Column("ends_at", Double),
    Column("slices", Integer, nullable=False),
    Column("throughput_mbps", Double, nullable=False),
    Index("spans_by_slice", "slice_id"),
    Index("spans_by_provider", "provider"),
)

# Ids that were issued here and are done with. They tell a stray from a sign of a restore.
retired_reservations = Table(
    "retired_reservations",
    metadata,
    Column("id", Text, primary_key=True),
    Column("retired_at", Double, nullable=False),
    sqlite_with_rowid=False,
)

# Reservations that a controller may hold under an id that never reached us.
possible_leaks = Table(
    "possible_leaks",
    metadata,
    Column("reservation_id", Text, primary_key=True),
    Column("provider", Text, nullable=False),
    Column("slice_id", Text, nullable=False),
    Column("site", Text),
    Column("delay_ms", Double, nullable=False),
    Column("throughput_mbps", Double),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("result", Text),
    Index("idempotency_keys_by_age", "created_at"),
)


def _log(name: str, entries: str) -> Table:
    """A row is a run of entries. `position` counts all entries up to and including its own."""
    return Table(
        name,
        metadata,
        Column("position", BigInteger, primary_key=True, autoincrement=False),
        Column("stored_at", Double, nullable=False),
        Column(entries, Text, nullable=False),
    )


feedback = _log("feedback", "observations")
events = _log("events", "news")
# Kept and broken promises.
deliveries = _log("deliveries", "deliveries")

# Posted measurements on their way to the leading replica, which deletes what it has read.
measurements = Table(
    "measurements",
    metadata,
    Column("id", Text, primary_key=True),
    Column("samples", Text, nullable=False),
)

imports = Table("imports", metadata, Column("digest", Text, primary_key=True))

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("preset", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("planner", LargeBinary, nullable=False),
    Column("delivery_position", BigInteger, nullable=False, server_default="0"),
)
