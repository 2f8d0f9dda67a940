"""Clients that create, change and delete slices, and write down what they were promised."""

import asyncio
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from railslice_proto.errors import RailsliceError
from railslice_sim.stack.web import Reply, Web

_PATIENCE_S = 120
_RETRYABLE = ("busy", "overloaded", "database-unavailable")


@dataclass
class Ledger:
    finished: int = 0
    admitted: set[str] = field(default_factory=set)
    deleted: set[str] = field(default_factory=set)
    changed: int = 0
    # Requests whose replay named another slice than their first answer.
    replays_that_differed: int = 0
    server_errors: int = 0


class Clients:
    def __init__(
        self, replicas: Sequence[Web], requests: int, seed: int, retry_in_flight: bool
    ) -> None:
        """Without a reconciler an interrupted key stays in flight, so it is not worth retrying."""
        self._retryable = (*_RETRYABLE, "key-in-flight") if retry_in_flight else _RETRYABLE
        self._replicas = replicas
        self._numbers = iter(range(requests))
        self._dice = random.Random(seed)
        self.ledger = Ledger()

    async def work(self) -> None:
        for number in self._numbers:
            await self._one_slice(f"chaos-{number}")
            self.ledger.finished += 1

    async def _one_slice(self, name: str) -> None:
        dice, ledger = self._dice, self.ledger
        request = {"name": name, "delay_ms": dice.uniform(70, 130)}
        if dice.random() < 0.2:
            # With no key it cannot safely retry; if its answer is lost, it just walks away.
            await self._wait_for_a_replica()
            reply = await self._send("POST", "/v1/slices", request)
        else:
            key = {"Idempotency-Key": name}
            reply = await self._persist("POST", "/v1/slices", request, key)
            if reply.status == 201 and dice.random() < 0.1:
                replay = await self._persist("POST", "/v1/slices", request, key)
                ledger.replays_that_differed += replay != reply
        if reply.status != 201:
            return
        ledger.admitted.add(slice_id := reply.json()["id"])
        # When both are drawn they race, on purpose.
        path, follow_ups = f"/v1/slices/{slice_id}", []
        if dice.random() < 0.15:
            follow_ups.append(self._change(path))
        if dice.random() < 0.5:
            follow_ups.append(self._delete(path, slice_id))
        await asyncio.gather(*follow_ups)

    async def _change(self, path: str) -> None:
        reply = await self._send("PATCH", path, {"delay_ms": self._dice.uniform(70, 130)})
        self.ledger.changed += reply.status == 200

    async def _delete(self, path: str, slice_id: str) -> None:
        await asyncio.sleep(self._dice.uniform(0, 0.02))
        if (await self._persist("DELETE", path)).status in (202, 204):
            self.ledger.deleted.add(slice_id)

    async def _wait_for_a_replica(self) -> None:
        await self._persist("GET", "/healthz")

    async def _send(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
    ) -> Reply:
        reply = await self._dice.choice(self._replicas).send(method, path, body, headers)
        self.ledger.server_errors += reply.status == 500
        return reply

    async def _persist(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
    ) -> Reply:
        deadline = time.monotonic() + _PATIENCE_S
        while self._should_retry(reply := await self._send(method, path, body, headers)):
            if time.monotonic() > deadline:
                raise RailsliceError(f"{method} {path} never got an answer: {reply.detail()}")
            await asyncio.sleep(self._dice.uniform(0.05, 0.5))
        return reply

    def _should_retry(self, reply: Reply) -> bool:
        if reply.status in (409, 429, 503):
            return str(reply.json()["type"]).endswith(self._retryable)
        return reply.status == 0
