"""Databases of other releases: older ones open whole, newer ones are refused untouched."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import create_engine, select, text

from railslice.store.location import parse_location
from railslice.store.schema import FORMAT, VERSION_TABLE
from railslice.store.store import Store
from railslice.store.tables import metadata
from railslice_proto.errors import InputError
from tests.support.checks import create, listed, observations


def connect(location):
    return create_engine(parse_location(str(location))).begin()


def contains(actual, expected):
    """Later releases may add fields, but must keep every one that was there."""
    if isinstance(expected, dict):
        return all(key in actual and contains(actual[key], v) for key, v in expected.items())
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(map(contains, actual, expected))
    return actual == expected


def test_the_migrations_build_the_tables_that_the_queries_expect(database):
    Store(database).close()
    with connect(database) as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []
        assert context.get_current_revision() == FORMAT


def test_a_newer_database_is_refused_untouched(database):
    Store(database).close()
    with connect(database) as connection:
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '999'"))

    def contents():
        with connect(database) as connection:
            rows = [connection.execute(select(table)).all() for table in metadata.sorted_tables]
            return rows, connection.execute(text(f"SELECT * FROM {VERSION_TABLE}")).all()

    before = contents()
    with pytest.raises(InputError, match="newer release"):
        Store(database)
    assert contents() == before


def test_someone_elses_file_is_refused_untouched(tmp_path):
    foreign, prose = tmp_path / "foreign.db", tmp_path / "notes.txt"
    with closing(sqlite3.connect(foreign)) as connection:
        connection.execute("CREATE TABLE feedback (comment)")
    prose.write_text("not a database, " * 100)
    for path, cause in ((foreign, "not a Railslice database"), (prose, "not a database")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            Store(str(path))
        assert path.read_bytes() == before


# Never regenerate these files. A new format version adds a pair of its own.
@pytest.mark.parametrize("version", [1, 2, 3, 5, 6])
def test_a_released_format_opens_whole(version, orchestrate, tmp_path, monkeypatch, caplog):
    released = Path(__file__).with_name("released")
    db = tmp_path / "old.db"
    db.write_bytes(gzip.decompress((released / f"format-{version}.db.gz").read_bytes()))
    expected = json.loads((released / f"format-{version}.json").read_text())
    # The file's controllers are long gone, and its key would have expired.
    monkeypatch.setattr("railslice.service.KEY_LIFETIME_S", float("inf"))
    monkeypatch.setattr("railslice.leadership.Leadership._run_for", nothing)
    server = orchestrate(db=db, reconcile=False, retention_days=20_000)
    assert contains(listed(server), expected["slices"])
    assert contains(server.http.get("/v1/providers").json()["items"], expected["providers"])
    assert contains(observations(server), expected["observations"])
    assert contains(create(server, key="released").json(), expected["replay"])
    plan = server.http.post("/v1/plans", json={"delay_ms": 60}).json()
    assert [share["provider"] for share in plan["allocations"]] == expected["planned"]
    assert "unreadable checkpoint" not in caplog.text


async def nothing(*_):
    pass
