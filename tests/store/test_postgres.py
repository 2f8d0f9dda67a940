"""The ways in which operators reach PostgreSQL, and in which it fails them."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import NullPool, create_engine, exc, make_url

from railslice.store.database import Database
from railslice.store.location import parse_location
from railslice.store.tables import metadata
from railslice_proto.errors import InputError
from railslice_sim.stack.postgres import local_postgres
from tests.support.checks import admitted, create, problem, read, settles
from tests.support.proxies import free_port, frozen, pgbouncer
from tests.support.waiting import eventually


def settings_in_a_write(location, *names):
    def show(connection):
        return [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names]

    with closing(Database(location)) as database:
        return database.write_now(show)


def test_the_operators_options_add_to_the_safety_time_outs(postgres):
    url = postgres.new_database() + "?options=-c%20work_mem%3D5MB%20-c%20lock_timeout%3D9s"
    names = ("work_mem", "lock_timeout", "statement_timeout", "idle_in_transaction_session_timeout")
    assert settings_in_a_write(url, *names) == ["5MB", "9s", "30s", "5s"]


@pytest.mark.parametrize(
    "form",
    [
        "host={host} port={port} dbname={database} user={username} password='{password}'",
        "dbname={database} host={host},{host} port={dead},{port} user={username} "
        "password={password}",
        "postgresql://{username}:{password}@{host}:{dead},{host}:{port}/{database}",
        "postgres://{username}:{password}@/{database}?host={host}:{dead}&host={host}:{port}",
    ],
)
def test_libpqs_other_forms_reach_the_server(postgres, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    parts = make_url(postgres.new_database())._asdict()
    location = form.format(**parts, dead=free_port())
    assert settings_in_a_write(location, "statement_timeout") == ["30s"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "location",
    ["host=127.0.0.1 password=s3cret nonsense", "postgresql:/u:s3cret@h/d", "mysql://u:s3cret@h/d"],
)
def test_a_bad_location_is_refused_without_its_password(location):
    with pytest.raises(InputError) as caught:
        parse_location(location)
    assert "s3cret" not in str(caught.value)


def test_a_path_with_an_equals_sign_is_still_a_path(tmp_path):
    assert parse_location(str(tmp_path / "user=7" / "a.db")).get_backend_name() == "sqlite"


def test_concurrent_requests_work_through_pgbouncer(orchestrate, scripted, postgres, pooled):
    server = orchestrate("ran-0", "core-0", db=pooled(postgres.new_database()))
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda _: admitted(server), range(40)))
        deleted = pool.map(lambda each: server.http.delete(f"/v1/slices/{each['id']}"), made[::2])
    assert {response.status_code for response in deleted} == {204}
    settles(server, scripted)


@pytest.mark.parametrize("through_a_pool", [False, True], ids=["direct", "pgbouncer"])
def test_a_frozen_server_gives_503_and_is_used_again(
    orchestrate, scripted, postgres, pooled, through_a_pool
):
    url = postgres.new_database()
    server = orchestrate("core-0", db=pooled(url) if through_a_pool else url)
    made = admitted(server)
    with frozen(postgres):
        problem(server.http.get("/readyz"), 503, "database-unavailable")
        assert "does not answer" in problem(create(server), 503, "database-unavailable")["detail"]
        assert server.http.get("/metrics").status_code == 200
    eventually(lambda: read(server, made["id"]) == made)
    admitted(server)
    settles(server, scripted)


def run_sql(url, statement):
    engine = create_engine(parse_location(url), poolclass=NullPool)
    with engine.begin() as connection:
        return connection.exec_driver_sql(statement).close()


@pytest.mark.slow
def test_a_server_that_stops_taking_writes_is_left_and_then_used_again(orchestrate, scripted):
    with local_postgres() as postgres:
        server = orchestrate("core-0", db=postgres.new_database())
        made = admitted(server)
        postgres.configure("default_transaction_read_only", "on")
        eventually(lambda: server.http.get("/readyz").status_code == 503)
        assert "read-only" in problem(create(server), 503, "database-unavailable")["detail"]
        # What it holds may be out of date by now.
        problem(server.http.get(f"/v1/slices/{made['id']}"), 503, "database-unavailable")
        postgres.configure("default_transaction_read_only", "off")
        eventually(lambda: server.http.get("/readyz").status_code == 200)
        admitted(server)
        settles(server, scripted)
        server.stop()


def test_a_replica_that_finds_a_newer_format_stops_serving(orchestrate, scripted, postgres):
    url = postgres.new_database()
    server = orchestrate("core-0", db=url)
    made = admitted(server)
    run_sql(url, "UPDATE railslice_version SET version_num = '999'")
    assert "format version 999" in problem(create(server), 503, "database-unavailable")["detail"]
    for path in ("/readyz", f"/v1/slices/{made['id']}"):
        problem(server.http.get(path), 503, "database-unavailable")
    assert "\nrailslice_database_writable 0.0" in server.http.get("/metrics").text
    assert len(scripted.held()) == 1


@pytest.mark.parametrize("table", metadata.tables)
def test_an_earlier_release_can_write_to_no_table(migrated, table):
    with pytest.raises(exc.OperationalError, match="upgrade this replica too"):
        run_sql(migrated, f"DELETE FROM {table}")


@pytest.mark.parametrize(
    "query", ["SELECT awaited_position FROM cluster", "SELECT provider FROM reservations"]
)
def test_an_earlier_release_fails_its_readiness_check_and_its_audits(migrated, query):
    with pytest.raises(exc.ProgrammingError, match="does not exist"):
        run_sql(migrated, query)


def test_an_upgrade_does_not_deadlock_with_a_replica_that_still_runs(postgres, monkeypatch):
    url, upgrade = postgres.new_database(), command.upgrade
    with monkeypatch.context() as earlier:
        earlier.setattr(command, "upgrade", lambda config, _: upgrade(config, "5"))
        Database(url).close()
    engine = create_engine(parse_location(url), poolclass=NullPool)
    waits = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'spans'::regclass"
    with ThreadPoolExecutor(1) as thread:
        with engine.begin() as old:
            old.exec_driver_sql("DELETE FROM spans")
            opened = thread.submit(Database, url)
            eventually(lambda: old.exec_driver_sql(waits).scalar())
            old.exec_driver_sql("UPDATE cluster SET awaited_position = 0")
        opened.result().close()


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1], ids=["standby-first", "primary-first"])
def test_a_promoted_standby_is_found_behind_its_own_pooler(orchestrate, scripted, order):
    with local_postgres() as old:
        url = old.new_database()
        with local_postgres(old) as new:
            standby = url.replace(f":{old.port}/", f":{new.port}/")
            with pgbouncer(url) as to_old, pgbouncer(standby) as to_new:
                urls = to_new(standby), to_old(url)
                hosts = ",".join([f"127.0.0.1:{make_url(each).port}" for each in urls][::order])
                server = orchestrate("core-0", db=url.replace(f"127.0.0.1:{old.port}", hosts))
                made = admitted(server)
                written = old.sql("SELECT pg_current_wal_lsn()")
                eventually(
                    lambda: new.sql(f"SELECT pg_last_wal_replay_lsn() >= '{written}'") == "t"
                )
                old.crash()
                new.run("pg_ctl", "promote", "--wait")
                eventually(lambda: server.http.get("/readyz").status_code == 200)
                assert read(server, made["id"]) == made
                admitted(server)
                server.stop()


@pytest.mark.slow
def test_the_primary_is_found_however_the_servers_are_named(tmp_path, monkeypatch):
    with local_postgres() as postgres, local_postgres(postgres) as standby:
        login = f"dbname=postgres user=railslice password={postgres._password}"
        hosts, ports = "127.0.0.1,127.0.0.1", f"{standby.port},{postgres.port}"
        (services := tmp_path / "services").write_text(f"[both]\nhost={hosts}\nport={ports}\n")
        monkeypatch.setenv("PGSERVICEFILE", str(services))
        assert settings_in_a_write(f"service=both {login}", "port") == [str(postgres.port)]
        monkeypatch.setenv("PGHOST", hosts)
        monkeypatch.setenv("PGPORT", ports)
        assert settings_in_a_write(login, "port") == [str(postgres.port)]


@pytest.fixture(scope="module")
def migrated(postgres):
    Database(url := postgres.new_database()).close()
    return url
