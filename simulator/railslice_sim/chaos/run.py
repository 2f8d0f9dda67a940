"""One chaos run, on a stack of its own."""

import asyncio
import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

from railslice_sim.chaos.checker import Violations, check
from railslice_sim.chaos.clients import Clients, Ledger
from railslice_sim.progress import progress_bar
from railslice_sim.stack.clock import Clock
from railslice_sim.stack.local import local_stack
from railslice_sim.stack.postgres import local_postgres
from railslice_sim.stack.web import Web, connect, run_async

SETTLE_S = 20.0


@dataclass(frozen=True)
class Chaos:
    requests: int
    fault_rate: float
    kills: int
    replicas: int
    clients: int
    call_timeout_s: float
    reconcile: bool
    seed: int


def run_chaos(chaos: Chaos) -> tuple[Violations, dict[str, Any]]:
    """Return what is wrong once the faults have stopped, and the figures of the run."""
    with ExitStack() as cleanup:
        return run_async(_Run(chaos, cleanup).run())


class _Run:
    def __init__(self, chaos: Chaos, cleanup: ExitStack) -> None:
        self._chaos = chaos
        self._dice = random.Random(chaos.seed)
        self._postgres = cleanup.enter_context(local_postgres()) if chaos.replicas > 1 else None
        stack = cleanup.enter_context(local_stack())
        self._controllers, self._listing = stack.controllers("paper", chaos.seed)
        db = self._postgres.new_database() if self._postgres else None
        flags = (
            "--call-timeout",
            chaos.call_timeout_s,
            *["--no-reconcile"] * (not chaos.reconcile),
        )
        self._replicas = [
            stack.orchestrator(self._listing, *flags, db=db) for _ in range(chaos.replicas)
        ]
        self._blows = {"kills": 0, "database_restarts": 0, "controller_restarts": 0}

    async def run(self) -> tuple[Violations, dict[str, Any]]:
        chaos = self._chaos
        async with connect(self._replicas[0].url) as api:
            site = api.at(self._controllers.url)
            await Clock.warm_up(api, self._listing, tick_s=1)
            # Stalls outlast the deadline, so that replies are lost and requests land late.
            faults = {"rate": chaos.fault_rate, "stall_s": 1.25 * chaos.call_timeout_s}
            await site.call("PUT", "/sim/faults", faults)
            replicas = [api.at(replica.url) for replica in self._replicas]
            clients = Clients(replicas, chaos.requests, chaos.seed, retry_in_flight=chaos.reconcile)
            ledger = clients.ledger
            with progress_bar("Requests under chaos", chaos.requests) as advance:
                workers = (clients.work() for _ in range(chaos.clients))
                await asyncio.gather(self._strike(api, ledger, advance), *workers)
            await site.call("PUT", "/sim/faults", {"rate": 0})
            violations, settled_s = await self._settle(api, ledger)
            return violations, {
                "database": "PostgreSQL" if self._postgres else "SQLite",
                "replicas": chaos.replicas,
                "requests": ledger.finished,
                "admitted": len(ledger.admitted),
                "changed": ledger.changed,
                "deleted": len(ledger.deleted),
                "faulty_calls": (await site.call("GET", "/sim/state"))["faults_injected"],
                **self._blows,
                "server_errors": ledger.server_errors,
                "settled_after_s": None if violations else round(settled_s, 1),
                **asdict(violations),
            }

    async def _strike(self, api: Web, ledger: Ledger, advance: Callable[[float], None]) -> None:
        """Spread the kills evenly over the requests; halfway, also hit the rest of the stack."""
        chaos = self._chaos

        async def until(share: float) -> None:
            while ledger.finished < share * chaos.requests:
                advance(ledger.finished)
                await asyncio.sleep(0.05)

        for kill in range(chaos.kills):
            await until((kill + 1) / (chaos.kills + 1))
            victim = self._dice.choice(self._replicas)
            victim.kill()
            self._blows["kills"] += 1
            await asyncio.to_thread(victim.start)
            if kill == (chaos.kills - 1) // 2:
                await self._restart_the_rest(api)
        await until(1)
        advance(ledger.finished)

    async def _restart_the_rest(self, api: Web) -> None:
        providers = await api.items("/v1/providers")
        busiest = max(providers, key=lambda provider: provider["reservations"])
        await api.at(busiest["url"]).call("POST", "/sim/restart")
        self._blows["controller_restarts"] += 1
        if self._postgres:
            await asyncio.to_thread(self._postgres.crash)
            await asyncio.sleep(1)
            await asyncio.to_thread(self._postgres.start)
            self._blows["database_restarts"] += 1

    async def _settle(self, api: Web, ledger: Ledger) -> tuple[Violations, float]:
        """Check until the invariant holds or the time is up; also return how long that took."""
        stopped = time.monotonic()
        domains = {id: entry["domain"] for id, entry in self._listing.items()}
        # Calls that are stalled now may still land.
        await asyncio.sleep(1.25 * self._chaos.call_timeout_s)
        while True:
            slices = await api.items("/v1/slices", limit=1000)
            held = {
                id: await api.at(entry["url"]).items("/v1/reservations")
                for id, entry in self._listing.items()
            }
            violations = check(slices, held, domains, ledger)
            elapsed_s = time.monotonic() - stopped
            if not violations or elapsed_s > SETTLE_S:
                return violations, elapsed_s
            await asyncio.sleep(0.5)
