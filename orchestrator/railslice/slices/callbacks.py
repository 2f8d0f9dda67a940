"""Telling a client how its booking turned out: CloudEvents, in order, at least once."""

import asyncio
import time
from collections.abc import Collection

import aiohttp
import orjson

from railslice import logs
from railslice.hosts import is_listed
from railslice.providers.http import TRANSPORT_ERRORS
from railslice.slices import bookings
from railslice.store.records import Sink, SliceRecord
from railslice.store.slices import SliceStore
from railslice_proto.slices import SliceState

_MAX_DELIVERIES = 8
_WORTH_RETRYING = (408, 429)
_UNDECIDED = (SliceState.SCHEDULED, SliceState.RESERVING)


class Callbacks:
    def __init__(
        self,
        session: aiohttp.ClientSession,
        store: SliceStore,
        allowed_hosts: Collection[str],
        deadline_s: float,
    ) -> None:
        self._session = session
        self._store = store
        self._allowed_hosts = allowed_hosts
        self._deadline_s = deadline_s

    def allows(self, url: str) -> bool:
        return is_listed(url, self._allowed_hosts)

    async def send_next(self, record: SliceRecord, sink: Sink) -> None:
        # Saving first is the claim: of several replicas, one goes on to send.
        sink.send_at = time.time() + self._deadline_s + 1
        await self._store.save(record)
        status = await self._post(record, sink) if self.allows(sink.url) else 403
        passing = status is None or status >= 500 or status in _WORTH_RETRYING
        if passing and sink.failures + 1 < _MAX_DELIVERIES:
            sink.send_at = time.time() + 2**sink.failures
            sink.failures += 1
        else:
            if status is None or status >= 300:
                logs.warning("callback given up", slice=record.id, status=status)
            del sink.unsent[0]
            sink.send_at, sink.failures = 0.0, 0
        # With nothing more to tell, the credential need not stay in the database.
        if status == 410 or not (sink.unsent or record.state in _UNDECIDED):
            record.sink = None
        await self._store.save(record)

    async def _post(self, record: SliceRecord, sink: Sink) -> int | None:
        news = sink.unsent[0]
        event = {
            "id": news["id"],
            "source": sink.source,
            "specversion": "1.0",
            "type": sink.event_type,
            "time": news["time"],
            "datacontenttype": "application/json",
            "data": {**bookings.describe(record), **sink.data, "status": news["status"]},
        }
        headers = {**sink.headers, "Content-Type": "application/cloudevents+json"}
        try:
            async with (
                asyncio.timeout(self._deadline_s),
                self._session.post(
                    sink.url, data=orjson.dumps(event), headers=headers, allow_redirects=False
                ) as response,
            ):
                return response.status
        except TRANSPORT_ERRORS:
            return None
