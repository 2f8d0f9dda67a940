"""One provider's posterior, by Bayesian model averaging on a grid.

A provider has a floor f, a capacity C and a volatility v. Its kind says what C counts, and what v
is. It accepts the delay d, when our load there would become u, with probability

    q = [d ≥ f] · room,    room = σ((1 − u/C) / v)

Or it has no hard floor, and q = g(d) · room, with g the curve model's forecast. C may be infinite.
C is the capacity as it is now, so a young answer has less than the full volatility. An
answer of age a follows q unless it is obsolete:

    P(accepted) = (1 − ε) · q + ε · ACCEPTS_ANYWAY,    ε = 1 − (1 − SLIP) · exp(−a / MEMORY_ROUNDS)

A forecast also allows that the floor has risen since, or that other customers have taken all the
room: see `RISE_SPREAD` and `BLOCKED` in `priors`.

The grids are laid anew for each fit, with edges at the telling delays and loads, so a threshold is
bracketed exactly and no scale is assumed. See Hoeting, Madigan, Raftery and Volinsky, "Bayesian
Model Averaging: A Tutorial", Statistical Science 14(4), 1999.

The posterior is shaped (kinds, floors + 1, capacities + 1). Its last floor is the curve model, and
its last capacity is infinite.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railslice.planning import priors
from railslice.planning.load import MEASURES
from railslice.planning.occupancy.answers import Answers
from railslice.planning.occupancy.surfaces import DELAYS, LOADS, Surfaces
from railslice.planning.risk.base import Floats

_Singles = NDArray[np.float32]


MEASURE_OF = np.repeat(MEASURES, len(priors.VOLATILITIES))
"""What each kind of capacity counts."""
_VOLATILITY = np.tile(np.array(priors.VOLATILITIES, np.float32), len(MEASURES))[:, None, None]
_IN_MEASURE = np.equal.outer(MEASURES, MEASURE_OF).astype(np.float32)

_TELLING = 6
# Multiples of the tightest accepted delay, and of the highest accepted load.
_DELAY_EDGES = np.r_[1 / 256, 1 / 32, np.geomspace(1 / 10, 8, DELAYS - 2 * _TELLING - 4), 20, 100]
_LOAD_EDGES = np.r_[
    1 / 64, 1 / 16, np.geomspace(1 / 6, 3, LOADS - 2 * _TELLING - 13), np.geomspace(3.7, 300, 10)
]
# Any lower, and the weights would be subnormal numbers, which are slow.
_LEAST_LOG = -45.0


class Prior(NamedTuple):
    """The chances of a hard floor, of a finite capacity and of each kind, and the distributions.

    `floor` and `capacity` are distribution functions of the log, the latter with a line for each
    measure. The typical delay and load place the grids of a provider that has accepted nothing.
    """

    rule: float
    limited: float
    kinds: Floats
    floor: Callable[[Floats], Floats]
    capacity: Callable[[Floats], Floats]
    typical_ms: float
    typical_load: Floats


class Summary(NamedTuple):
    """What a posterior tells the provider's peers.

    `rule` is the chance of a hard floor. `located` is, for each kind, the chance that the provider
    is of it and that our asks have come near its capacity. `floor` holds the mean and the variance
    of the log, as `capacity` does for each measure.
    """

    rule: Floats
    located: Floats
    floor: Floats
    capacity: Floats


def fit(answers: Answers, round: int, prior: Prior) -> tuple[Surfaces, Summary]:
    """Return one provider's posterior, as a surface with no axis of rows, and its summary."""
    log_delays = _delay_edges(answers, prior.typical_ms)
    loads = np.array([_load_edges(answers, each, prior.typical_load[each]) for each in MEASURES])
    floors = np.append(log_delays[0] - 1, (log_delays[1:] + log_delays[:-1]) / 2)
    capacities = (loads[:, 1:] + loads[:, :-1]) / 2
    ages = round - answers["round"]

    logs = _log_likelihood(answers, ages, floors, capacities)
    weights = np.exp(np.maximum(logs - logs.max(), _LEAST_LOG)).astype(np.float64)
    by_floor = prior.rule * _cells(prior.floor(log_delays[:-1]))
    by_capacity = _cells(prior.limited * prior.capacity(np.log(loads[:, 1:])))
    weights *= np.append(by_floor, 1 - prior.rule)[:, None]
    weights *= (prior.kinds[:, None] * by_capacity[MEASURE_OF])[:, None]
    weights /= weights.sum()

    silence = ages.min(initial=priors.MEMORY_ROUNDS, keepdims=True)
    rooms = _rooms(loads, capacities, silence + priors.FORECAST_ROUNDS).astype(np.float64)
    rooms *= 1 - priors.BLOCKED * _VOLATILITY
    chances = _predict(weights, rooms, log_delays[:, None] - floors)
    reached = capacities <= priors.NEAR * answers["load"].max(axis=0, initial=0)[:, None]
    return Surfaces(log_delays, loads, chances), _summarise(weights, floors, capacities, reached)


def _edges(fill: Floats, *telling: Floats) -> Floats:
    """Return `fill` and the first few of each of `telling`, sorted. Some may repeat."""
    edges = np.append(fill, np.full(len(telling) * _TELLING, fill[-1]))
    chosen = np.concatenate([each[:_TELLING] for each in telling])
    edges[len(fill) : len(fill) + len(chosen)] = chosen
    return np.sort(edges)


def _delay_edges(answers: Answers, typical_ms: float) -> Floats:
    accepted = np.unique(answers["delay_ms"][answers["accepted"]])
    refused = answers["delay_ms"][~answers["accepted"]][::-1]
    fill = _DELAY_EDGES * (accepted[0] if len(accepted) else typical_ms)
    return np.log(_edges(fill, accepted, refused))


def _load_edges(answers: Answers, measure: int, typical: float) -> Floats:
    loads = answers["load"][:, measure]
    accepted = np.unique(loads[answers["accepted"] & (loads > 0)])[::-1]
    refused = loads[~answers["accepted"] & (loads > 0)][::-1]
    return np.append(0, _edges(_LOAD_EDGES * accepted.max(initial=typical), accepted, refused))


def _cells(distribution: Floats) -> Floats:
    """Return the mass below the first edge, between each two, and beyond the last."""
    masses = np.concatenate([distribution, np.ones_like(distribution[..., :1])], axis=-1)
    masses[..., 1:] -= distribution
    cells: Floats = np.maximum(masses, 0)
    return cells


def _rooms(loads: Floats, capacities: Floats, ages: Floats) -> _Singles:
    """Return the room, shaped (kinds, loads, capacities + 1). `loads` has a line a measure."""
    fill = (loads[:, :, None] / capacities[:, None]).astype(np.float32)[MEASURE_OF]
    moved = np.sqrt(-np.expm1(-(ages + 1) / priors.WANDER_ROUNDS)).astype(np.float32)[:, None]
    rooms = np.ones((*fill.shape[:2], fill.shape[2] + 1), np.float32)
    rooms[..., :-1] = 0.5 + 0.5 * np.tanh((1 - fill) / (2 * _VOLATILITY * moved))
    return rooms


def _log_likelihood(answers: Answers, ages: Floats, floors: Floats, capacities: Floats) -> _Singles:
    accepted = answers["accepted"]
    obsolete = 1 - (1 - priors.SLIP) * np.exp(-ages / priors.MEMORY_ROUNDS)
    sign = np.where(accepted, 1.0, -1.0)
    # An answer's likelihood is base + slope · q.
    base = (~accepted + sign * obsolete * priors.ACCEPTS_ANYWAY).astype(np.float32)[:, None]
    slope = (sign * (1 - obsolete)).astype(np.float32)[:, None]
    rises = slope * _rooms(answers["load"].T, capacities, ages)
    in_time = np.log(answers["delay_ms"]) >= floors[:, None]
    by_rule = ~in_time @ np.log(base) + in_time.astype(np.float32) @ np.log(base + rises)
    by_curve = np.log(base + rises * answers["forecast"].astype(np.float32)[:, None])
    return np.concatenate([by_rule, by_curve.sum(axis=1, keepdims=True)], axis=1)


def _predict(weights: Floats, rooms: Floats, slack: Floats) -> Floats:
    """Return `Surfaces.chances`. `slack` is each edge's log delay over each floor."""
    in_time = (slack >= 0) * (1 - _VOLATILITY * np.exp(-np.abs(slack) / priors.RISE_SPREAD))
    by_delay = np.concatenate([in_time @ weights[:, :-1], weights[:, -1:]], axis=1)
    return np.tensordot(_IN_MEASURE, rooms @ by_delay.mT, 1)


def _summarise(weights: Floats, floors: Floats, capacities: Floats, reached: Floats) -> Summary:
    by_floor = weights.sum(axis=(0, 2))[:-1]
    located = weights.sum(axis=1)[:, :-1] * reached[MEASURE_OF]
    capacity = _moments(_IN_MEASURE @ located, np.log(capacities))
    return Summary(by_floor.sum(), located.sum(axis=1), _moments(by_floor, floors), capacity)


def _moments(weights: Floats, values: Floats) -> Floats:
    weights = weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)
    mean = (weights * values).sum(axis=-1, keepdims=True)
    variance = (weights * (values - mean) ** 2).sum(axis=-1, keepdims=True)
    return np.concatenate([mean, variance], axis=-1)
