"""Bringing a database to this release's format, or refusing it untouched."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text

from railslice.store.tables import metadata
from railslice_proto.errors import InputError

VERSION_TABLE = "railslice_version"
_MIGRATION_LOCK = 0x7261696C_01


def migrate(connection: Connection) -> None:
    """Upgrade inside the caller's transaction, so that a failure leaves the old format whole."""
    if connection.dialect.name == "postgresql":
        connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
    config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    current = context.get_current_revision()
    if current is None:
        taken = sorted(set(inspect(connection).get_table_names()) & set(metadata.tables))
        if taken:
            raise InputError(f"it is not a Railslice database, yet has a table {taken[0]!r}")
    elif current not in known:
        raise InputError(
            f"it has format version {current}, from a newer release; this release reads up to "
            f"version {known[0]}. It was left untouched"
        )
    if current != known[0]:
        command.upgrade(config, "head")
