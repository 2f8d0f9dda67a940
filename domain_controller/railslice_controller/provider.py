"""One simulated provider: it decides reservations by the ground truth and remembers them."""

import itertools
import random
from collections import OrderedDict
from typing import Any, NamedTuple

import orjson

from railslice_controller.behaviour import Behaviour
from railslice_controller.capacity import Claim, lack_of_room
from railslice_controller.faults import Faults
from railslice_controller.feed import Feed
from railslice_controller.world import NOTHING, Circuit, World
from railslice_proto.controller import Decision, ReservationRequest

MAX_HELD = 200_000
REMEMBERED_IDS = 50_000

_ACCEPTED = Decision(accepted=True)
_TOO_TIGHT = Decision(accepted=False, reason="cannot meet this demand at the current load")
_FULL = Decision(accepted=False, reason=f"already holds {MAX_HELD} reservations")
DELETED = Decision(accepted=False, reason="this reservation was deleted")


class Held(NamedTuple):
    """Listings are frequent and long, so each entry is kept in order and ready to send."""

    number: int
    entry: bytes
    slice_id: str
    claim: Claim
    circuit: Circuit


class Provider:
    def __init__(self, world: World, provider_id: str, seed: int) -> None:
        self.truth = world.providers[provider_id]
        self.step = 0
        self._measures = world.scenario.over_promising is not None
        self.faults = Faults()
        self.behaviour = Behaviour()
        self.feed = Feed()
        self.last_sample_id = 0
        self.held: dict[str, Held] = {}
        self.holdings = NOTHING
        self._numbers = itertools.count(1)
        self._refusals: OrderedDict[str, Decision] = OrderedDict()
        self._coin = random.Random(f"{seed}/{provider_id}")

    def knows(self, reservation_id: str) -> bool:
        return reservation_id in self.held or reservation_id in self._refusals

    def listing_version(self) -> str:
        """Differs whenever the listing does: numbers only rise, so a swap changes the newest."""
        newest = next(reversed(self.held.values())).number if self.held else 0
        return f"{len(self.held)}-{newest}" + f"-{self.step}" * self._measures

    def reserve(self, reservation_id: str, request: ReservationRequest) -> Decision:
        """Decide once per id; the same id gets the same answer."""
        if reservation_id in self.held:
            return _ACCEPTED
        if reservation_id in self._refusals:
            return self._refusals[reservation_id]
        claim = self._claim(reservation_id, request)
        beside = self.holdings
        # One that shares its room with the reservation it replaces need not fit beside that.
        if claim.circuit != reservation_id:
            beside = beside.minus(self.held[request.replaces or ""].circuit)
        truth = self.truth.at(request.site)
        chance = truth.probability(request.delay_ms, self.step, claim.throughput_mbps, beside)
        claims = (held.claim for held in self.held.values())
        if len(self.held) >= MAX_HELD:
            decision = _FULL
        elif refusal := lack_of_room(self.behaviour, claims, claim):
            decision = refusal
        else:
            fits = self._coin.random() < chance or self.behaviour.accept_all
            decision = _ACCEPTED if fits else _TOO_TIGHT
        if decision.accepted and not self.behaviour.hollow:
            entry = {
                "id": reservation_id,
                "slice_id": request.slice_id,
                "delay_ms": request.delay_ms,
                "throughput_mbps": request.throughput_mbps,
            }
            circuit = truth.circuit(self.step, claim.throughput_mbps, beside)
            self.holdings = self.holdings.plus(circuit)
            self.held[reservation_id] = Held(
                next(self._numbers), self._listed(entry), request.slice_id, claim, circuit
            )
        else:
            self._remember(reservation_id, decision)
        self.feed.append(
            request.delay_ms,
            decision.accepted,
            request.throughput_mbps,
            reservation_id,
            request.site,
        )
        return decision

    def release(self, reservation_id: str) -> None:
        if held := self.held.pop(reservation_id, None):
            self.holdings = self.holdings.minus(held.circuit)
        self._remember(reservation_id, DELETED)

    def enter_step(self, step: int) -> None:
        """Move the clock, and publish that step's background samples."""
        self.step = step
        for id, held in self.held.items() if self._measures else ():
            self.held[id] = held._replace(entry=self._listed(orjson.loads(held.entry)))
        samples = self.truth.samples(step, self.holdings)
        for delay_ms, accepted, throughput_mbps, site in zip(
            samples.delay_ms.tolist(),
            samples.accepted.tolist(),
            samples.throughput_mbps.tolist(),
            self.truth.sample_sites(len(samples.delay_ms)),
            strict=True,
        ):
            self.feed.append(delay_ms, accepted, throughput_mbps, site=site)
            self.last_sample_id = self.feed.last_id
        self.feed.flush()

    def restart(self) -> None:
        """Behave as a controller that kept nothing on disk: all is forgotten, ids start over."""
        self.held.clear()
        self.holdings = NOTHING
        self._refusals.clear()
        self.feed.close()
        self.feed = Feed()
        self.last_sample_id = 0

    def _listed(self, entry: dict[str, Any]) -> bytes:
        if self._measures:
            entry["measured_delay_ms"] = self.truth.delivered_ms(entry["delay_ms"], self.step)
        # The copy drops the spare kilobyte that orjson allocates.
        return bytes(memoryview(orjson.dumps(entry)))

    def _claim(self, reservation_id: str, request: ReservationRequest) -> Claim:
        replaced = self.held.get(request.replaces or "")
        circuit = reservation_id
        if replaced and not self.behaviour.ignore_replaces:
            circuit = replaced.claim.circuit
        return Claim(circuit, request.throughput_mbps or 0.0)

    def _remember(self, reservation_id: str, refusal: Decision) -> None:
        self._refusals[reservation_id] = refusal
        if len(self._refusals) > REMEMBERED_IDS:
            self._refusals.popitem(last=False)
