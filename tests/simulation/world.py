"""All that one run has: replicas, controllers, the ledger and the timeline."""

import asyncio
import contextvars
import io
import json
import logging
import random
import re
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import typer

from railslice.cli import app
from railslice.settings import Settings
from railslice_proto.errors import RailsliceError
from tests.simulation import clients
from tests.simulation.controllers import Controller
from tests.simulation.ledger import Ledger
from tests.simulation.reader import Reader
from tests.simulation.replicas import Disk, Process

_IDS = re.compile(r"rs[0-9a-f]{10}-[0-9a-f]{24}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_QUICK_MODEL = f"{Path(__file__).parents[2]}/examples/own_model.py:RecentAnswers"
_command_line = cache(lambda: typer.main.get_command(app))


class Answer(NamedTuple):
    # None if the connection was refused or broke.
    status: int | None
    body: dict

    @property
    def kind(self):
        return self.body.get("type", "").rpartition(":")[2]


class World(logging.Handler):
    def __init__(self, virtual, seed, file, providers=None, **settings):
        """With `providers`, it is a plain world of just those, and the seed draws timings."""
        super().__init__(logging.WARNING)
        self.virtual, self.loop, self.file = virtual, virtual.loop, file
        self.dice = dice = random.Random(seed)
        self.began_at = self.loop.time()
        self.counts, self.failures, self._lines = Counter(), [], []
        self.ledger, self.reader = Ledger(self), Reader(self)
        self.replicas = 2 if dice.random() < 0.12 else 1
        self.restores = dice.random() < 0.3
        self.settings = Settings(
            callback_hosts=(clients.SINK,),
            auto_move=dice.random() < 0.5,
            audit_interval=dice.choice((6, 20, 40)),
            # The default model takes most of a run's time, and the lifecycle works with any.
            risk_model=None if dice.random() < 0.15 else _QUICK_MODEL,
            learn_interval=dice.choice((0.5, 30, 300, 300)),
            provision_timeout=dice.choice((60, 600)) if self.replicas == 1 else 60,
            max_attempts=dice.choice((1, 3, 3, 3)),
        )
        self.domains = ["ran", "transport", "core"][: dice.choice((1, 2, 2, 2, 3))]
        ids = [f"{x}-{n}" for x in self.domains for n in range(dice.choice((1, 2, 2, 3)))]
        # Without a listing, a controller cannot show that a database was restored.
        self.controllers = {
            id: Controller(self, id, findable=self.restores or dice.random() < 0.85) for id in ids
        }
        if providers:
            self.replicas, self.restores = 1, True
            self.settings = Settings(callback_hosts=(clients.SINK,), **settings)
            self.domains = list(dict.fromkeys(id.partition("-")[0] for id in providers))
            self.controllers = {id: Controller(self, id, findable=True) for id in providers}
        self.disk = Disk(self, shared=self.replicas > 1)
        self.processes, self._supervisors = {}, []
        # The timers that end faults, and the tasks of clients and operators.
        self.endings, self.tasks = [], []
        self.focus = self.backup = None
        # What operators have done: by provider, and how many edits of terms.
        self.drains, self.undrained_at, self.removed, self.forced = {}, {}, set(), set()
        self.edits = 0
        # By the name that a call gives as its token: the slices and the Mbit/s that it may hold.
        self.quotas = {}
        # Slices that have ever been seen to lack a domain.
        self.suspected = set()
        self._latest_time = 0.0
        virtual.servers[int(clients.SINK.partition(":")[2])] = lambda *call: self.spawn(
            clients.sink(self, *call)
        )

    def say(self, line):
        self._lines.append((self.loop.time() - self.began_at, line))

    def fail(self, number, what):
        self.say(f"PROPERTY {number} IS BROKEN: {what}")
        self.failures.append((number, what))

    def readable(self, text, names):
        """Ids become r1, r2 and so on for reservations, and s1, s2 and so on for slices."""

        def short(match):
            kind = "r" if match[0].startswith("rs") else "s"
            return names.setdefault(
                match[0], f"{kind}{1 + sum(x[0] == kind for x in names.values())}"
            )

        return _IDS.sub(short, text)

    def timeline(self, names):
        return self.readable("\n".join(f"{at:9.3f}  {line}" for at, line in self._lines), names)

    def emit(self, record):
        """The service's log. It must never meet an exception that it did not expect."""
        if record.exc_info and record.name == "railslice":
            self.fail(0, f"{record.msg}: {logging.Formatter().formatException(record.exc_info)}")
        elif record.name == "railslice" and record.msg != "database unavailable":
            self.say(f"    log: {record.msg} {getattr(record, 'fields', '')}")

    def unhandled(self, context):
        """What a killed process leaves lying around is no fault of the service."""
        if not isinstance(context.get("exception"), RailsliceError | None):
            self.fail(0, f"{context['message']}: {context['exception']!r}")

    def latest_time(self):
        self._latest_time = max(self._latest_time, time.time())
        return self._latest_time

    def spawn(self, coroutine):
        self.tasks.append(self.loop.create_task(coroutine, context=contextvars.Context()))
        return self.tasks[-1]

    def url(self):
        return f"http://127.0.0.1:{self.dice.randint(1, self.replicas)}"

    async def call(self, method, path, body=None, headers=None, quiet=False):
        what = f"{method} {path} {json.dumps(body) if body else ''} {headers or ''}".rstrip()
        quiet or self.say(what)
        try:
            content = None if body is None else json.dumps(body).encode()
            response = await self.virtual.request(method, self.url() + path, headers, content)
            answer = Answer(response.status, json.loads(await response.read() or "{}"))
        except ConnectionError:
            answer = Answer(None, {})
        if not quiet:
            told = [answer.body.get(x) for x in ("id", "state", "detail", "adopted", "ended")]
            told = " ".join(str(each) for each in told if each is not None)
            self.say(f"{method} {path} is answered {answer.status} {told}")
        return answer

    async def command(self, *arguments):
        """Run the command line, and return what it prints; None if it fails."""
        self.say(f"railslice {' '.join(arguments[:3])}")
        arguments = [*arguments, "--json", "--url", self.url()]
        printed = io.StringIO()
        with suppress(RailsliceError), redirect_stdout(printed), redirect_stderr(io.StringIO()):
            await self.virtual.run(_command_line().main, arguments, standalone_mode=False)
            return json.loads(printed.getvalue())
        return None

    def kill(self, process):
        if not process.killed:
            self.say(f"replica {process.port} is killed")
            self.counts["crashes"] += 1
            process.kill()

    async def resume(self):
        """Start the replicas, and start each again whenever it has ended."""

        async def supervise(port):
            while True:
                self.processes[port] = process = Process(self, port)
                await asyncio.wait([process.ended])
                process.ended.cancelled() or process.ended.result()
                await asyncio.sleep(self.dice.choice((0.5, 2, 15)))
                self.say(f"replica {port} starts")

        self._supervisors = [self.spawn(supervise(n + 1)) for n in range(self.replicas)]
        await asyncio.sleep(1)

    async def halt(self):
        for supervisor in self._supervisors:
            supervisor.cancel()
        for process in self.processes.values():
            self.kill(process)
        await asyncio.wait([process.ended for process in self.processes.values()])
