"""One provider's true chance of acceptance, and the feedback that it shares."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from railslice_controller.world.scenario import Domain, Outages, Scenario
from railslice_controller.world.streams import Floats, Stream, generator, log_uniform

MAX_SAMPLES = 1000
_MAX_EXPONENT = 30.0


class Samples(NamedTuple):
    """A throughput of 0 means that none was asked for."""

    delay_ms: Floats
    throughput_mbps: Floats
    accepted: NDArray[np.bool_]


@lru_cache(maxsize=4096)
def _is_down(outages: Outages, seed: int, provider: str, step: int) -> bool:
    # One draw a step drives both transitions, so the newest decisive draw gives the state.
    for earlier in range(step, -1, -1):
        draw = generator(seed, provider, Stream.OUTAGES, earlier).random()
        if draw < outages.start_chance or draw >= 1 - outages.end_chance:
            return draw < outages.start_chance
    return False


class Truth:
    """`held` is the number of slices that the provider holds."""

    def __init__(
        self, scenario: Scenario, domain: Domain, id: str, seed: int, series: tuple[float, ...]
    ) -> None:
        self.id = id
        self.domain = domain.name
        self._scenario, self._seed, self._series = scenario, seed, series
        self._kind = scenario.trace.kind if scenario.trace else None
        self._busy = (float(np.percentile(series, 95)) or max(series) or 1.0) if series else 1.0
        self._scale = scenario.scale * domain.scale
        rng = generator(seed, id, Stream.PARAMETERS)
        self._alpha = rng.uniform(*scenario.alpha_ms) + domain.offset_ms
        self._beta = rng.uniform(*scenario.beta)
        self._size = rng.random()
        self._base = float(np.interp(self._size, (0, 1), scenario.base_load))
        shortest, longest = map(math.ceil, scenario.period_steps)
        self._period = int(rng.integers(shortest, longest + 1))
        self._phase = rng.uniform(0, math.pi)
        self._ceiling = rng.uniform(0.7, 1.0)
        self._softness = rng.uniform(1.0, 6.0)

    def load(self, step: int, held: int = 0) -> float:
        scenario = self._scenario
        if self._kind == "load":
            share = 0.5 + min(self._traced(step) / self._busy, 1.2)
        else:
            wave = (1 + math.sin(2 * math.pi * step / self._period + self._phase)) / 2
            share = scenario.load_floor + (1 - scenario.load_floor) * wave
        return self._base * share + scenario.load_per_slice * held

    def min_delay(self, step: int, held: int = 0) -> float:
        if self._kind == "latency":
            delay = self._traced(step)
        else:
            delay = self._alpha + math.exp(min(self._beta * self.load(step, held), _MAX_EXPONENT))
        outages = self._scenario.outages
        if outages and _is_down(outages, self._seed, self.id, step):
            delay += outages.extra_ms
        return delay * self._scale

    def acceptance(
        self, delay_ms: ArrayLike, step: int, throughput_mbps: float | Floats = 0.0, held: int = 0
    ) -> Floats:
        slack = np.subtract(delay_ms, self.min_delay(step, held)) / self._scale
        throughput = self._scenario.throughput
        if throughput is None:
            return self._curve(slack)
        # Big providers are the busy ones: slower for thin slices, and the only home for fat ones.
        smallest, largest = throughput.capacity_mbps
        fill = throughput_mbps / (smallest * (largest / smallest) ** self._size)
        chance: Floats = self._curve(slack - throughput.delay_at_capacity_ms * fill) / (1 + fill**4)
        return chance

    def probability(
        self, delay_ms: float, step: int, throughput_mbps: float = 0.0, held: int = 0
    ) -> float:
        return float(self.acceptance(delay_ms, step, throughput_mbps, held))

    def samples(self, step: int, held: int = 0) -> Samples:
        """Return the answers that the provider gave to its other customers in this step."""
        scenario = self._scenario
        count = min(int(self.load(step, held)), MAX_SAMPLES) if scenario.shares_feedback else 0
        rng = generator(self._seed, self.id, Stream.SAMPLES, step)
        delays = rng.uniform(*scenario.sample_delay_ms, count) * self._scale
        luck, flipped = rng.random(count), rng.random(count) < scenario.label_noise
        throughputs = np.zeros(count)
        if scenario.throughput:
            throughputs = log_uniform(rng, scenario.throughput.sample_mbps, count)
        accepted = luck < self.acceptance(delays, step, throughputs, held)
        return Samples(delays, throughputs, accepted ^ flipped)

    def _traced(self, step: int) -> float:
        return self._series[step % len(self._series)]

    def _curve(self, slack: Floats) -> Floats:
        chance: Floats
        if self._scenario.curve == "exponential":
            chance = -np.expm1(-self._scenario.rate_per_ms * np.maximum(slack, 0))
        elif self._scenario.curve == "logistic":
            chance = self._ceiling * (1 + np.tanh((slack - 8) / self._softness / 2)) / 2
        else:
            lower_tier = min(max((self._base - 25) / 30, 0.0), 1.0)
            chance = np.where(slack >= 22, 1.0, lower_tier * (slack >= 2))
        return chance
