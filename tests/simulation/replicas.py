"""Replicas that can be killed at any instant, and the database that outlives them."""

import asyncio
import contextvars
import sqlite3
from contextlib import closing
from functools import cache
from unittest import mock

from sqlalchemy import StaticPool, create_engine

from railslice.api.access import Caller
from railslice.api.app import DIALECTS
from railslice.api.gate import Gate
from railslice.service import open_service
from railslice.store import database
from railslice.store.errors import StoreUnavailableError
from railslice.store.schema import migrate
from railslice.store.store import Store
from tests.support.servers import shared_api

_process = contextvars.ContextVar("process", default=None)


def die_if_killed():
    """A killed process runs its `finally` blocks here, but they must reach nothing."""
    if (process := _process.get()) and process.killed:
        raise asyncio.CancelledError


def new_task(loop, coroutine, **options):
    task = asyncio.Task(coroutine, loop=loop, **options)
    context = options.get("context")
    if process := context.get(_process) if context else _process.get():
        process.tasks[task] = None
        task.add_done_callback(process.tasks.pop)
        if process.killed:
            loop.call_soon(task.cancel)
    return task


@cache
def sqlite():
    """One connection for all runs, which keeps its compiled statements, and a new database."""
    raw = sqlite3.connect(":memory:", isolation_level=None)
    connection = create_engine("sqlite://", creator=lambda: raw, poolclass=StaticPool).connect()
    with connection.begin():
        migrate(connection)
    raw.execute("UPDATE cluster SET installation = '0123456789'")
    raw.execute("PRAGMA foreign_keys = ON")
    return raw, connection, raw.serialize()


class _Reads:
    """Stands in for the connection, and repeats results for as long as nothing is written."""

    def __init__(self, connection, raw):
        self._connection, self._raw, self._changes, self._results = connection, raw, None, {}
        self.engine = connection.engine
        self.dialect, self.exec_driver_sql = connection.dialect, connection.exec_driver_sql

    def execute(self, statement, parameters=None):
        if self._changes != self._raw.total_changes:
            self._changes, self._results = self._raw.total_changes, {}
        if (key := (statement, repr(parameters))) not in self._results:
            self._results[key] = _Rows(self._connection.execute(statement, parameters).all())
        return self._results[key]

    def scalars(self, statement, parameters=None):
        return _Rows(row[0] for row in self.execute(statement, parameters))

    def scalar(self, statement, parameters=None):
        return self.scalars(statement, parameters).first()


class _Rows(list):
    def all(self):
        return list(self)

    def first(self):
        return self[0] if self else None

    one = first

    def scalar_one(self):
        return self[0][0]


class Disk:
    """SQLite in memory. With `shared`, replicas use it as they would use PostgreSQL."""

    def __init__(self, world, shared):
        self.world, self.shared = world, shared
        self._raw, self.connection, new = sqlite()
        self._raw.deserialize(new)
        self.reads = _Reads(self.connection, self._raw)
        self.fill(False)
        self.reachable = True
        self.latency_s = world.dice.choice((0.001, 0.001, 0.03))
        self.commits = self.queries = 0
        # What is to happen between a coming commit and its acknowledgement.
        self.after_commit = {}

    def fill(self, full):
        self._raw.execute(f"PRAGMA query_only = {int(full)}")

    def back_up(self):
        return self._raw.serialize()

    def restore(self, copy):
        self.fill(False)
        self._raw.deserialize(copy)
        self.reads = _Reads(self.connection, self._raw)
        # The mark that `railslice backup` leaves on a copy.
        self._raw.execute("PRAGMA user_version = 1")


class _Database(database.Database):
    def __init__(self, disk):
        self._disk, self._process = disk, _process.get()
        self.shared, self._watchdog, self._begin = (
            disk.shared,
            None,
            lambda x: x.exec_driver_sql("BEGIN"),
        )
        self._write_connection, self._writer, self._readers = disk.connection, "writer", "reader"
        self._writer_free_at = 0.0

    def close(self):
        pass

    async def read_snapshot(self, query, *arguments):
        return await self.read(query, *arguments)

    def _read_now(self, query, *arguments):
        return query(self._disk.reads, *arguments)

    def write_now(self, change, *arguments):
        # A read leaves SQLAlchemy thinking that a transaction has begun.
        self._write_connection.rollback()
        return super().write_now(change, *arguments)

    def _run(self, threads, work):
        die_if_killed()
        disk, loop = self._disk, self._disk.world.loop
        done, wait_s = loop.create_future(), disk.latency_s * disk.world.dice.random()
        at = loop.time() + wait_s
        if threads == "writer":
            at = self._writer_free_at = max(at, self._writer_free_at + 1e-6)

        def answer(how, what):
            done.done() or how(what)

        def carry_out():
            if self._process.killed:
                return done.cancel()
            disk.queries += 1
            changes = disk._raw.total_changes
            try:
                if not disk.reachable:
                    raise StoreUnavailableError("connection refused")
                result = work()
                if disk._raw.total_changes != changes:
                    disk.commits += 1
                    disk.after_commit.pop(disk.commits, lambda _: None)(self._process)
            except Exception as error:
                return loop.call_later(wait_s, answer, done.set_exception, error)
            return loop.call_later(wait_s, answer, done.set_result, result)

        loop.call_at(at, carry_out, context=contextvars.Context())
        return done


class _Names:
    """Everyone may do everything, under the name that they give as their token."""

    def identify(self, authorization):
        return Caller(authorization.decode().removeprefix("Bearer ") or None, "admin")


class Process:
    """One run of `railslice serve`."""

    def __init__(self, world, port):
        self._world, self.port = world, port
        self.killed, self.tasks = False, {}
        self._stop = asyncio.Event()
        self._context = contextvars.Context()
        self._context.run(_process.set, self)
        self.ended = world.loop.create_task(self._serve(), context=self._context.copy())

    def kill(self):
        self.killed = True
        self._close_port()
        for task in list(self.tasks):
            task.cancel()

    def stop(self):
        self._close_port()
        self._stop.set()

    def _close_port(self):
        if not (self._stop.is_set() or self.ended.done()):
            self._world.virtual.servers.pop(self.port, None)

    async def _serve(self):
        world, settings = self._world, self._world.settings
        with mock.patch("railslice.store.store.Database", _Database):
            store = Store(world.disk)
        try:
            with closing(store):
                async with open_service(settings, store, {}, world.quotas) as service:
                    gate = Gate(shared_api(), service, settings, _Names(), DIALECTS)
                    if not self._stop.is_set():
                        world.virtual.servers[self.port] = lambda *call: world.loop.create_task(
                            gate(*call), context=self._context.copy()
                        )
                    await self._stop.wait()
        except StoreUnavailableError:
            world.say(f"replica {self.port} cannot start without its database")
        finally:
            self.killed = True
            for task in list(self.tasks):
                task is asyncio.current_task() or task.cancel()
