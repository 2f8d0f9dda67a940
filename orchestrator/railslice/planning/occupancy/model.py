"""One learning round of the occupancy model, and whether a provider's sites share their room.

Each answer is learnt twice: with the provider's whole load, and with its load at the site. Its
sites count apart if that has predicted its answers better, by the faded sum of the log losses. See
Dawid, "Statistical Theory: The Prequential Approach", J. Royal Statistical Society A 147(2), 1984.
"""

from collections import Counter
from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.typing import NDArray

from railslice.planning import priors
from railslice.planning.load import SLICES, size
from railslice.planning.occupancy.answers import forecast, record
from railslice.planning.occupancy.beliefs import OccupancyBeliefs
from railslice.planning.occupancy.pools import Flags, Pools
from railslice.planning.risk.base import Curves, Feedback, Floats, State
from railslice.planning.terms import ProviderTable

MAX_CELLS = 4000
"""Beyond so many sites times providers, the site that was heard longest ago is forgotten."""


class OccupancyModel:
    """Knows providers by row, as a risk model does."""

    def __init__(self) -> None:
        self._round = 0
        # By site, in the order in which they were last heard. The empty name is for all sites.
        self._pools = {"": Pools()}
        self._lead = np.zeros(0)

    def remove_provider(self, row: int) -> None:
        self._lead = self._lead[np.arange(len(self._lead)) != row]
        for pools in self._pools.values():
            pools.remove_provider(row)

    def learn(
        self,
        table: ProviderTable,
        feedback: Feedback,
        held: tuple[Floats, Floats],
        sites: NDArray[np.str_],
        curves_at: Callable[[str], Curves],
    ) -> Flags:
        """Run one round, and return which answers are refusals for want of room.

        `held` is the load before each ask, in all and at its site, or NaN where the ask was not our
        own. The curves must not have learnt this feedback yet.
        """
        self._round += 1
        own, placed = (~np.isnan(each[:, SLICES]) for each in held)
        placed &= own & (sites != "")
        most = max(MAX_CELLS // len(table.terms), 1)
        heard = [name for name, _ in Counter(sites[placed].tolist()).most_common(most)]
        self._pools |= {name: self._pools.pop(name, Pools()) for name in heard}
        for name in [*filter(None, self._pools)][:-most]:
            del self._pools[name]
        self._grow(len(table.terms))
        outside = self._pools[""].providers["outside"]
        outside *= 1 - 1 / priors.MEMORY_ROUNDS
        outside += np.bincount(feedback.rows[~own], minlength=len(outside))
        # A refusal beyond a declared capacity needs no other explanation.
        after = held[0] + size(feedback.throughput_mbps)
        crowded = ~feedback.accepted & (after > table.capacities(None)[feedback.rows]).any(axis=1)
        own, placed = own & ~crowded, placed & ~crowded
        if not own.any():
            return crowded

        whole, local = (record(feedback, np.nan_to_num(each), self._round) for each in held)
        groups = {"": (whole, own)} | {x: (local, placed & (sites == x)) for x in heard}
        for name, (_, chosen) in groups.items():
            whole["forecast"][chosen] = forecast(whole[chosen], curves_at(name))
        local["forecast"], losses = whole["forecast"], np.zeros(len(own))
        losses[own] = self._pools[""].remember(whole[own])
        self._lead *= 1 - 1 / priors.FADING_ROUNDS
        for name in heard:
            pools, chosen = self._pools[name], groups[name][1]
            pools.providers["outside"] = outside
            gains = losses[chosen] - pools.remember(local[chosen])
            np.add.at(self._lead, feedback.rows[chosen], gains)

        was_scarce = self._scarce(table)
        for name in groups:
            self._fit(table, name, self._pools[name].due(was_scarce))
        scarce, apart = self._scarce(table), self._apart(table)
        for name, (answers, chosen) in groups.items():
            # The first capacity that is located in a domain changes the prior of all its providers.
            self._fit(table, name, np.flatnonzero(scarce & ~was_scarce))
            judged = scarce & apart if name else scarce
            if (refused := chosen & ~feedback.accepted & judged[feedback.rows]).any():
                refusals, chances = answers[refused], self._pools[name].chances
                refusals["forecast"] = 1
                if_empty = chances(refusals, size(refusals["throughput_mbps"]))
                crowded[refused] = chances(refusals, refusals["load"]) < priors.CROWDED * if_empty
        return crowded

    def beliefs(self, table: ProviderTable) -> OccupancyBeliefs | None:
        """Return what planning needs, or None if no load could change a plan."""
        self._grow(len(table.terms))
        if not ((scarce := self._scarce(table)).any() or table.declares):
            return None
        pools = {name: copy(each) for name, each in self._pools.items()}
        return OccupancyBeliefs(table, pools, scarce, self._apart(table))

    def state(self) -> State:
        sites = np.array([*self._pools])
        state = {"round": np.array(self._round), "lead": self._lead, "sites": sites}
        for number, pools in enumerate(self._pools.values()):
            state |= {f"{number or ''}{name}": array for name, array in pools.state().items()}
        return state

    def restore(self, state: State) -> None:
        # Format 2 counted no load by site.
        self._round, self._lead = int(state["round"]), state.get("lead", self._lead)
        for number, site in enumerate(state.get("sites", [""])):
            pools = self._pools[str(site)] = Pools()
            pools.restore({name: state[f"{number or ''}{name}"] for name in pools.state()})

    def _grow(self, count: int) -> None:
        """Rows are made when next needed, so that adding many providers copies them once."""
        self._lead = np.append(self._lead, np.zeros(count - len(self._lead)))
        for pools in self._pools.values():
            pools.grow(count)

    def _scarce(self, table: ProviderTable) -> Flags:
        """Return which providers are in a domain where room is scarce."""
        full = sum(x.filling(table.capacities(name or None)) for name, x in self._pools.items())
        return np.bincount(table.domain_of, full)[table.domain_of] > 0

    def _apart(self, table: ProviderTable) -> Flags:
        peers = np.bincount(table.domain_of, self._lead)[table.domain_of] - self._lead
        most = priors.MOST_LIKE_PEERS
        return np.asarray(self._lead + peers.clip(-most, most) > 0)

    def _fit(self, table: ProviderTable, site: str, rows: NDArray[np.intp]) -> None:
        others = [pools for name, pools in self._pools.items() if site and name not in ("", site)]
        declared = table.capacities(site or None)
        self._pools[site].fit(rows, self._round, table.domain_of, declared, others)
