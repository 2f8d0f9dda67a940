"""What reservations cannot share, such as a router's port, and who has it now.

A reservation is stored before it is sent, and looks for rivals in between. So of two that any
replicas make at once, at least one sees the other.
"""

import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from railslice.providers.registry import Provider, Registry
from railslice.records import Reservation
from railslice.store.slices import Filter, SliceStore

# After this long, a reservation that is merely unlisted makes way for its successor.
_UNLISTED_FOR_GOOD_S = 600.0


class Rival(NamedTuple):
    slice_id: str
    held: Reservation
    # The first thing that it shares.
    claim: str
    # It is being released.
    leaving: bool


class Claims:
    def __init__(self, slices: SliceStore, registry: Registry) -> None:
        self._slices = slices
        self._registry = registry

    def of(self, held: Reservation) -> list[str]:
        """By its site's settings when it was made or, if it had no claims then, by today's."""
        provider = self._registry.providers.get(held.provider)
        return provider.claims(held.site, held.claims) if provider else []

    def shared(self, held: Reservation, provider: Provider, claims: Collection[str]) -> str | None:
        if held.provider not in self._aliases(provider):
            return None
        return next((claim for claim in self.of(held) if claim in claims), None)

    async def rivals(self, provider: Provider, claims: Collection[str]) -> list[Rival]:
        ids = [await self._slices.ids(Filter(provider=id)) for id in self._aliases(provider)]
        return [
            Rival(record.id, held, claim, held in record.unwanted)
            for record in await self._slices.load_all(sorted(set().union(*ids)))
            for held in record.at_controllers()
            if (claim := self.shared(held, provider, claims))
        ]

    async def closed(
        self, site: str | None, slice_id: str | None = None, own: Sequence[Reservation] = ()
    ) -> dict[str, str]:
        """Say why each provider cannot take a new reservation of a slice that holds `own`."""
        reasons = {}
        for provider in self._registry.exclusive:
            if provider.settings_for(site) is None or not (claims := provider.claims(site)):
                continue
            if any(self.can_change(held, provider, site) for held in own):
                continue
            for held in own:
                claim = self.shared(held, provider, claims)
                if claim and not held.is_dead(time.time() - _UNLISTED_FOR_GOOD_S):
                    reasons[provider.id] = (
                        f"{provider.id} cannot change the slice's reservation in place, and a "
                        f"second one cannot share {claim} with it"
                    )
            for rival in await self.rivals(provider, claims):
                if rival.slice_id != slice_id and not rival.leaving:
                    reasons[provider.id] = f"at {provider.id}, {taken(rival)}"
        return reasons

    def can_change(self, held: Reservation, provider: Provider, site: str | None) -> bool:
        same = held.provider == provider.id and set(self.of(held)) == set(provider.claims(site))
        return same and provider.gate.driver.can_change

    def _aliases(self, provider: Provider) -> list[str]:
        """One controller may be registered twice."""
        return [x.id for x in self._registry.exclusive if x.spec.url == provider.spec.url]


def taken(rival: Rival) -> str:
    """It may be another client's slice, so it is not named."""
    return f"another reservation has {rival.claim}, which cannot be shared"
