"""Orders while PostgreSQL's synchronous standby takes over, behind one address."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from railslice_proto.errors import RailsliceError
from railslice_sim.bench.rig import CLIENTS, Bench, Figures
from railslice_sim.chaos.checker import check, survey
from railslice_sim.chaos.ledger import Ledger
from railslice_sim.stack.postgres import Postgres, local_postgres

# What becomes of the old primary. One that is left alone waits for ever for its standby.
_FATES = ("read_only", "crashed", "left_alone")
_PATIENCE_S = 60.0


async def switchover(bench: Bench) -> Figures:
    figures: Figures = {}
    for fate in _FATES:
        with local_postgres() as old, local_postgres(old) as new:
            old.configure("synchronous_standby_names", "*")
            while old.sql("SELECT sync_state FROM pg_stat_replication") != "sync":
                await asyncio.sleep(0.1)
            taken = await _measure(bench, old, new, fate)
        figures |= {f"{fate}:_{name}": figure for name, figure in taken.items()}
    return figures


async def _measure(bench: Bench, old: Postgres, new: Postgres, fate: str) -> Figures:
    leads_to, ledger, errors = [old.port], Ledger(), 0
    # When each admitted order was sent and answered.
    orders: list[tuple[float, float]] = []

    async def order() -> None:
        nonlocal errors
        while not stop.is_set():
            sent_at = time.time()
            reply = await rig.api.send("POST", "/v1/slices", {"delay_ms": 2 * rig.budget_ms})
            if reply.status == 201:
                ledger.admitted[reply.json()["id"]] = time.time()
                orders.append((sent_at, time.time()))
            elif reply.status != 409:
                errors += 1
                await asyncio.sleep(0.1)

    def switch() -> None:
        if fate == "read_only":
            old.configure("default_transaction_read_only", "on")
        elif fate == "crashed":
            old.crash()
        new.run("pg_ctl", "promote", "--wait")

    async with _host_name(leads_to) as port:
        db = old.new_database().replace(f":{old.port}/", f":{port}/")
        rig = await bench.rig(db=db)
        stop = asyncio.Event()
        clients = asyncio.gather(*(order() for _ in range(CLIENTS)))
        await asyncio.sleep(bench.seconds)
        began, before = time.time(), len(orders)
        await asyncio.to_thread(switch)
        leads_to[0], moved_at = new.port, time.time()
        while not (later := [end for sent_at, end in orders if sent_at > moved_at]):
            if time.time() > moved_at + _PATIENCE_S:
                stop.set()
                raise RailsliceError(f"no order succeeded for {_PATIENCE_S:g} s")
            await asyncio.sleep(0.1)
        await asyncio.sleep(bench.seconds)
        stop.set()
        await clients
        stats = await rig.api.call("GET", "/v1/stats")
        give_up_at = time.time() + _PATIENCE_S
        while True:
            slices, held, domains = await survey(
                rig.api, rig.api.at(rig.controllers.url), rig.listing
            )
            violations = check(slices, held, domains, ledger)
            if not violations.orphaned or time.time() > give_up_at:
                break
            await asyncio.sleep(1)
        await asyncio.to_thread(rig.orchestrator.stop)
        rig.controllers.stop()
    active = {each["id"] for each in slices if each["state"] == "active"}
    return {
        "acknowledged_before": before,
        "promotion_s": moved_at - began,
        "next_order_after_s": min(later) - began,
        "errors": errors,
        "acknowledged_and_gone": len(ledger.admitted.keys() - active),
        "lost": violations.lost,
        "orphaned": violations.orphaned,
        "stopped_for_recovery": int(stats["recovery_since"] is not None),
    }


@asynccontextmanager
async def _host_name(leads_to: list[int]) -> AsyncIterator[int]:
    """Yield a port that acts as a DNS name does: a change leaves open connections as they are."""

    async def pipe(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, RuntimeError):
            while chunk := await reader.read(65_536):
                writer.write(chunk)
        writer.close()

    async def forward(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", leads_to[0])
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))
        writer.close()

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]
