"""The load ledger agrees with the table of reservations, whatever is saved meanwhile."""

import asyncio
import random
from contextlib import closing, suppress
from datetime import UTC, datetime

import pytest

from railslice.ids import new_slice_id
from railslice.records import Reservation, SliceRecord
from railslice.store.database import Database
from railslice.store.errors import ConflictError
from railslice.store.observations import Observation, decode
from railslice.store.providers import Registration
from railslice.store.store import Store
from railslice.store.writer import SliceWriter
from railslice_proto.plans import Sla
from railslice_proto.providers import ProviderSpec
from railslice_proto.slices import SliceState


def writer(store):
    return SliceWriter(store.committer, store.load)


SPEC = ProviderSpec(domain="ran", url="http://controller.invalid")


async def live(store, dice, mbps):
    """Reserve, then keep, release or lose it, or fail to save. Return what counts as load."""
    held = Reservation(
        domain="ran",
        provider="ran-0",
        delay_ms=1,
        predicted_acceptance=1,
        reservation_id=new_slice_id(),
        throughput_mbps=mbps,
    )
    record = SliceRecord(new_slice_id(), SliceState.ACTIVE, Sla(delay_ms=1), 1, datetime.now(UTC))
    record.allocations = [held]
    await asyncio.sleep(dice.random() / 20)
    await writer(store).save(record)
    fate = dice.choice(["kept", "released", "lost", "conflict"])
    if fate == "lost":
        held.lost = True
    elif fate != "kept":
        record.allocations = []
        record.stored = record.stored._replace(version=1 + (fate == "conflict"))
    with suppress(ConflictError):
        await writer(store).save(record)
    return [mbps] if fate in ("kept", "conflict") else []


@pytest.mark.anyio
async def test_it_stays_exact_through_conflicts_and_overlapping_counts(database, monkeypatch):
    monkeypatch.setattr("railslice.store.load._PAUSE", 0)
    dice = random.Random(0)
    with closing(Store(database)) as store:
        await store.providers.put({"ran-0": lambda _: Registration(SPEC, {})})
        lives = asyncio.gather(*(live(store, dice, mbps) for mbps in range(1, 61)))
        while not lives.done():
            await asyncio.gather(store.load.recount(), asyncio.sleep(0.001))
        held = [mbps for each in await lives for mbps in each]
        assert store.load.at("ran-0") == (len(held), sum(held))
    with closing(Store(database)) as restarted:
        await restarted.load.recount()
        assert restarted.load.at("ran-0") == (len(held), sum(held))


@pytest.mark.anyio
async def test_a_save_that_overtakes_a_count_is_counted_once(database, monkeypatch):
    with closing(Store(database)) as store:
        await store.providers.put({"ran-0": lambda _: Registration(SPEC, {})})
        dice, held, read = random.Random(0), [], Database.read

        async def overtaken(*arguments):
            for mbps in range(1, 9):
                held.extend(await live(store, dice, mbps))
            return await read(*arguments)

        monkeypatch.setattr(Database, "read", overtaken)
        await store.load.recount()
        assert held
        assert store.load.at("ran-0") == (len(held), sum(held))


def test_an_observation_of_format_1_reads_and_is_stored_as_it_was():
    (old,) = decode('[["ran-0",23.5,true,0]]')
    assert (old, old.load()) == (Observation("ran-0", 23.5, True, 0), None)
    assert old.stored() == ("ran-0", 23.5, True, 0)
