"""What this replica's requests have found out since the last learning round.

A snapshot stands for half a second or more. Without these hunches, every request in that time
would go to the same provider, however often it had just refused.
"""

import time
from collections.abc import Iterable
from typing import NamedTuple

# A run of refusals that the models gave less chance than this is more than bad luck. A retry has
# few attempts left, and is warier.
_STARTLING, _WORRYING = 1e-3, 0.25
_PATIENCE_S = 5.0


class _Run(NamedTuple):
    chance: float
    ended_at: float


class Hunches:
    def __init__(self) -> None:
        self._refusals: dict[str, _Run] = {}
        self._answered_at: dict[str, float] = {}
        self._awaited_until: dict[str, float] = {}

    def expect(self, strangers: Iterable[str]) -> None:
        """Note that providers of which nothing has been learnt are about to be asked."""
        for id in strangers:
            if id not in self._answered_at:
                self._awaited_until[id] = time.monotonic() + _PATIENCE_S

    def answered(self, provider: str, predicted: float, accepted: bool) -> None:
        now = self._answered_at[provider] = time.monotonic()
        self._awaited_until.pop(provider, None)
        run = self._refusals.pop(provider, _Run(1.0, now))
        if not accepted:
            self._refusals[provider] = _Run(run.chance * (1 - predicted), now)

    def forget(self, learnt_until: float) -> None:
        """Drop what the models know by now."""
        self._refusals = {id: r for id, r in self._refusals.items() if r.ended_at > learnt_until}
        self._answered_at = _later(self._answered_at, learnt_until)

    def just_refused(self, provider: str) -> bool:
        return provider in self._refusals

    def doubtful(self, retry: bool) -> frozenset[str]:
        """Providers that keep refusing, and strangers whose first answer is still awaited."""
        bound = _WORRYING if retry else _STARTLING
        refusing = (id for id, run in self._refusals.items() if run.chance < bound)
        self._awaited_until = _later(self._awaited_until, time.monotonic())
        return frozenset((*refusing, *self._awaited_until))


def _later(times: dict[str, float], than: float) -> dict[str, float]:
    return {id: at for id, at in times.items() if at > than}
