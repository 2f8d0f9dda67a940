"""What the store promises, on SQLite and on PostgreSQL alike."""

import asyncio
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from railslice.ids import first_slice_id_at, new_slice_id
from railslice.records import Reservation, SliceRecord
from railslice.slices.machine.transitions import next_due
from railslice.store.cluster import LEAD_S
from railslice.store.errors import ConflictError
from railslice.store.feedback import Checkpoint
from railslice.store.observations import Observation
from railslice.store.providers import Registration
from railslice.store.store import Store
from railslice.store.writer import SliceWriter
from railslice_proto.plans import Sla
from railslice_proto.providers import ProviderSpec
from railslice_proto.slices import SliceState

pytestmark = pytest.mark.anyio


async def save(store, record, observations=(), fingerprint=None):
    record.clock = time.time()
    writer = SliceWriter(store.committer, store.load)
    await writer.save(record, next_due(record), observations, fingerprint)


SPEC = ProviderSpec(domain="ran", url="http://controller.invalid", token="t")


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def store(database):
    with closing(Store(database)) as opened:
        await opened.providers.put({"ran-0": lambda _: Registration(SPEC, {})})
        yield opened


def hold(id, provider="ran-0"):
    return Reservation(
        domain="ran", provider=provider, delay_ms=5, predicted_acceptance=1, reservation_id=id
    )


def record(state=SliceState.RESERVING, **fields):
    return SliceRecord(
        new_slice_id(), state, Sla(delay_ms=5, domains=["ran"]), 3, datetime.now(UTC), **fields
    )


def seen(*delays):
    return [Observation("ran-0", delay, True, 0) for delay in delays]


async def logged(store, after=0, about=10**6):
    return [each[1] for run in await store.feedback.read(after, about) for each in run.observations]


async def test_a_record_comes_back_whole(store):
    saved = record(name="ü 🚆 '; --", allocations=[hold("r")], not_enforced={"a": [None, "\0"]})
    await save(store, saved)
    assert await store.slices.load(saved.id) == saved
    assert await store.slices.load(new_slice_id()) is None


async def test_a_stale_write_fails_whole_and_alone(store):
    first = record()
    await save(store, first)
    stale = await store.slices.load(first.id)
    first.name = "newer"
    await save(store, first)
    stale.allocations = [hold("never")]
    others = [record(allocations=[hold(f"r{n}")]) for n in range(6)]
    saves = [save(store, each, seen(1)) for each in others]
    saves.insert(3, save(store, stale, seen(666)))
    results = await asyncio.gather(*saves, return_exceptions=True)
    assert isinstance(results.pop(3), ConflictError)
    assert results == [None] * 6
    assert (await store.reservations.at("ran-0")).promised_ms.keys() == {f"r{n}" for n in range(6)}
    assert await logged(store) == [1] * 6


async def test_of_two_writers_in_one_batch_one_wins(store):
    await save(store, first := record())
    second = await store.slices.load(first.id)
    first.name, second.name = "one", "other"
    results = await asyncio.gather(
        *(save(store, each) for each in (first, second)), return_exceptions=True
    )
    assert results.count(None) == 1


async def test_reservations_and_providers_keep_each_other(store):
    with pytest.raises(ConflictError):
        await save(store, record(allocations=[hold("r", "ghost")]))
    await save(store, holder := record(allocations=[hold("r")]))
    assert await store.reservations.standing(["r", "x"]) == ({"r": holder.id}, set(), {"x"})
    with pytest.raises(ConflictError):
        await store.providers.remove("ran-0")
    assert (await store.providers.load())[1] == {"ran-0": SPEC}
    holder.allocations = []
    await save(store, holder)
    await store.providers.remove("ran-0")
    assert (await store.providers.load())[1] == {}


async def test_a_key_is_claimed_once_and_keeps_its_first_result(store):
    await save(store, first := record(open_key="k"), fingerprint="f")
    with pytest.raises(ConflictError):
        await save(store, record(open_key="k"), fingerprint="f")
    assert (await store.slices.key_use("k")).result is None
    for first.state in (SliceState.ACTIVE, SliceState.RELEASING):
        await save(store, first)
    assert (await store.slices.key_use("k")).result.state is SliceState.ACTIVE


async def test_only_overdue_slices_are_due(store):
    overdue = record(leased_until=time.time() - 1)
    for each in (overdue, record(leased_until=time.time() + 600), record(SliceState.ACTIVE)):
        await save(store, each)
    assert await store.slices.due(10) == [(overdue.id, 1)]


async def test_ends_are_due_before_starts_and_starts_before_healing(store):
    past = datetime.now(UTC)
    heal, start = record(SliceState.DEGRADED), record(SliceState.SCHEDULED, start_time=past)
    end = record(SliceState.ACTIVE, end_time=datetime.now(UTC))
    for each in (heal, start, end):
        await save(store, each)
    assert [id for id, _ in await store.slices.due(10)] == [end.id, start.id, heal.id]


async def test_a_reservation_is_on_record_then_lost_then_retired_then_forgotten(store):
    await save(store, holder := record(allocations=[hold("a"), hold("b")]))
    holder.allocations[0].lost = True
    await save(store, holder)
    assert await store.reservations.at("ran-0") == ({"a": 5, "b": 5}, {"a"})
    del holder.allocations[0]
    await save(store, holder)
    await store.reservations.retire(["a", "c"])
    await store.reservations.purge(0, "z")
    assert await store.reservations.standing("abcd") == ({"b": holder.id}, {"a", "c"}, {"d"})
    await store.reservations.purge(time.time() + 1, "z")
    assert (await store.reservations.standing("abc")).never_issued == {"a", "c"}


async def test_a_purge_spares_what_is_live_or_still_held(store):
    spared = [record(SliceState.ACTIVE), record(SliceState.FAILED, unwanted=[hold("r")])]
    for each in (*spared, record(SliceState.RELEASED, open_key="k")):
        await save(store, each, fingerprint="f")
    await store.slices.purge(0, first_slice_id_at(0), 0)
    assert len(await store.slices.page(10)) == 3
    assert await store.slices.key_use("k")
    later = time.time() + 1
    await store.slices.purge(later, first_slice_id_at(later), later)
    assert await store.slices.page(10) == spared[::-1]
    assert await store.slices.key_use("k") is None


async def test_the_log_is_read_by_position_and_trimmed_behind_a_checkpoint(store):
    for start in (1, 4, 7):
        await store.feedback.append(seen(start, start + 1, start + 2))
    assert await logged(store, after=3, about=1) == [4, 5, 6]
    assert await logged(store, after=9) == []
    await store.feedback.save_checkpoint("default", Checkpoint(9, b"\0new"), keep=0)
    await store.feedback.save_checkpoint("default", Checkpoint(3, b"old"), keep=0)
    assert await store.feedback.checkpoint("default") == Checkpoint(9, b"\0new")
    await store.feedback.append(seen(10))
    assert (await logged(store), await store.feedback.newest_position()) == ([7, 8, 9, 10], 10)


async def test_two_followers_cannot_store_the_same_events(store):
    cursor = await store.providers.cursor("ran-0")
    moved = await store.feedback.append_events("ran-0", cursor, "2", seen(1, 2))
    with pytest.raises(ConflictError):
        await store.feedback.append_events("ran-0", cursor, "2", seen(1, 2))
    assert (await store.providers.cursor("ran-0"), await logged(store)) == (moved, [1, 2])


async def test_one_replica_leads_until_its_lease_ends(store):
    lead = store.cluster.lead
    assert [await lead("a", LEAD_S), await lead("b", LEAD_S), await lead("a", -1)] == [
        True,
        False,
        True,
    ]
    assert await lead("b", LEAD_S)
