"""Telling a client how its booking turned out: CloudEvents, in order, at least once."""

import asyncio
from collections.abc import Collection

import aiohttp
import orjson

from railslice.hosts import is_listed
from railslice.providers.http import TRANSPORT_ERRORS, retry_after_s
from railslice.records import SliceRecord
from railslice.slices import bookings
from railslice.slices.machine.events import Notified

_AT_ONCE = 256


class Callbacks:
    def __init__(
        self, session: aiohttp.ClientSession, allowed_hosts: Collection[str], deadline_s: float
    ) -> None:
        self._session = session
        self._allowed_hosts = allowed_hosts
        self._deadline_s = deadline_s
        self._places = asyncio.Semaphore(_AT_ONCE)

    def allows(self, url: str) -> bool:
        return is_listed(url, self._allowed_hosts)

    async def send_next(self, record: SliceRecord) -> Notified:
        sink = record.sink
        assert sink is not None
        news = sink.unsent[0]
        if not self.allows(sink.url):
            return Notified(news["id"], 403, None)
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
                self._places,
                asyncio.timeout(self._deadline_s),
                self._session.post(
                    sink.url, data=orjson.dumps(event), headers=headers, allow_redirects=False
                ) as response,
            ):
                return Notified(news["id"], response.status, retry_after_s(response.headers))
        except TRANSPORT_ERRORS:
            return Notified(news["id"], None, None)
