"""Storing a slice with its reservations, its key, its events and what was learnt from it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from railslice import logs
from railslice.planning.calendar import Span
from railslice.records import Entry, SliceRecord, Stored, encode
from railslice.store import tables
from railslice.store.commits import Committer, Row, Write
from railslice.store.errors import RoomTakenError
from railslice.store.load import LoadLedger
from railslice.store.observations import Observation
from railslice.store.room import NO_LIMITS, Limits, checks, uses_of
from railslice_proto.slices import SliceState

_LEAK_FIELDS = ("reservation_id", "provider", "site", "delay_ms", "throughput_mbps")


class SliceWriter:
    def __init__(self, committer: Committer, load: LoadLedger, limits: Limits = NO_LIMITS) -> None:
        self._committer = committer
        self._load = load
        self._limits = limits

    async def save(
        self,
        record: SliceRecord,
        due_at: float | None = None,
        observations: Sequence[Observation] = (),
        fingerprint: str | None = None,
        checked: bool = True,
    ) -> None:
        """Store `record` and `observations` together, unless it changed since it was read.

        A new record claims its `open_key` under `fingerprint`. The first save in a state other
        than `reserving` becomes that key's result. `ConflictError` means a newer version, a key
        in use, a provider that is gone, or room that is taken. Unless it is `checked`, the slice
        may exceed capacities and quotas.
        """
        key, now, old = record.open_key, record.clock, record.stored
        concluded = record.state is not SliceState.RESERVING
        if concluded:
            record.open_key = None
        new = Stored(encode(record), old.version + 1, due_at, now)
        if (new.document, due_at) == (old.document, old.due_at) and not observations:
            return
        uses, end = uses_of(record), record.window()[1]
        row = new._asdict() | {
            "state": record.state.value,
            "folded_name": record.name and record.name.casefold(),
            "at_risk": bool(record.risks or record.doubt),
            "starts_at": None if record.pencils is None else _due_to_start(record),
            "ends_at": _finite(max([end] + [use.end for use in uses])),
            "throughput_mbps": max([use.throughput_mbps for use in uses], default=None),
        }
        rows: dict[str, list[Row]] = {}
        if old.version:
            rows["changed_slices"] = [row | {"match_id": record.id, "match_version": old.version}]
        else:
            rows["new_slices"] = [row | {"id": record.id, "client": record.client}]
            if key:
                rows["new_keys"] = [{"key": key, "fingerprint": fingerprint, "created_at": now}]
        if key and (concluded or any(each.detached for each in record.negotiations)):
            # A stored result outlives the callbacks, so it must not hold their credential.
            result = encode(replace(record, sink=None)) if record.sink else new.document
            rows["key_results"] = [{"match_key": key, "result": result}]
        entries = {held.reservation_id: held.entry() for held in record.reservations()}
        if entries != record.entries:
            rows |= _reservation_rows(record, entries)
        if record.leaked:
            rows["new_leaks"] = [
                {"slice_id": record.id} | {name: getattr(held, name) for name in _LEAK_FIELDS}
                for held in record.leaked
            ]
        if record.mended:
            rows["gone_leaks"] = [{"match_id": id} for id in record.mended]
        if (spans := record.calendar()) != record.spans:
            rows["gone_spans"] = [{"match_id": record.id}] * bool(old.version)
            rows["new_spans"] = [_span_row(record.id, span) for span in spans]
        limits = list(checks(record, self._limits)) if checked else []
        # The end of a lease is further off than the reconciler ever rests.
        due = due_at not in (None, record.leased_until) or record.pencils is not None
        write = Write(rows, observations, record.news, checks=limits, makes_work=due)
        try:
            with self._load.saving(record.entries, entries, (record.id, record.spans, spans)):
                await self._committer.commit(write)
        except RoomTakenError:
            await self._load.refresh()
            raise
        for held in record.leaked:
            about = {"provider": held.provider, "reservation": held.reservation_id}
            logs.warning("possible leak", **about, cause=held.obstacle)
        record.stored, record.entries, record.spans = new, entries, spans
        record.news, record.leaked, record.mended = [], [], []


def _due_to_start(booking: SliceRecord) -> float:
    """A start that is cleared, or moved into the past, is due from that change on."""
    waiting = (each.at for each in booking.history if each.state is SliceState.SCHEDULED)
    return max(booking.window()[0], max(waiting, default=booking.created_at).timestamp())


def _finite(time: float) -> float | None:
    return time if math.isfinite(time) else None


def _span_row(slice_id: str, span: Span) -> Row:
    provider, site, start, end, *size = span
    values = slice_id, provider, site, _finite(start), _finite(end), *size
    return dict(zip(tables.spans.c.keys(), values, strict=True))


def _reservation_rows(record: SliceRecord, after: dict[str, Entry]) -> dict[str, list[Row]]:
    before = record.entries
    gone = [id for id in before if id not in after]
    return {
        "new_reservations": [
            {
                "id": held.reservation_id,
                "provider": held.provider,
                "slice_id": record.id,
                "delay_ms": held.delay_ms,
                "throughput_mbps": held.throughput_mbps,
                "lost": bool(held.lost),
                "site": held.site,
            }
            for held in record.reservations()
            if held.reservation_id not in before
        ],
        "changed_reservations": [
            {"match_id": id, "lost": entry.lost}
            for id, entry in after.items()
            if before.get(id, entry).lost != entry.lost
        ],
        "gone_reservations": [{"match_id": id} for id in gone],
        "retired_reservations": [{"id": id, "retired_at": record.clock} for id in gone],
    }
