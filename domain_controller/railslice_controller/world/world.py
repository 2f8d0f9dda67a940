"""One draw of a scenario."""

from collections.abc import Iterator, Mapping

import numpy as np

from railslice_controller.world.backbones import Routed
from railslice_controller.world.curves import CurveTruth
from railslice_controller.world.demand import Request, draw_requests
from railslice_controller.world.rules import Pipe, RuleTruth
from railslice_controller.world.scenario import Domain, Rule, Scenario
from railslice_controller.world.streams import Stream, generator, log_uniform
from railslice_controller.world.truth import Truth


class World:
    """All of it is a pure function of the scenario, the seed and the step.

    So separate processes, each serving some of the providers, agree without talking.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self.seed = seed
        self.rules = self._rule_providers(scenario.rule) if scenario.rule else {}
        self.curves = {} if scenario.rule else self._curve_providers()
        self.providers: Mapping[str, Truth] = self.rules or self.curves

    def _floors_at(self, site: str | None) -> list[list[float]]:
        return [
            sorted(self.rules[id].at(site).idle_floor_ms for id in ids)
            for ids in self.scenario.providers().values()
        ]

    def requests(self, step: int) -> list[Request]:
        """Return the step's requests. Where providers decide by chance there is always one."""
        scenario, throughput_mbps = self.scenario, None
        if rule := scenario.rule:
            return draw_requests(scenario.demand, rule.cells, self._floors_at, self.seed, step)
        if scenario.throughput:
            rng = generator(self.seed, "", Stream.REQUESTS, step)
            throughput_mbps = float(log_uniform(rng, scenario.throughput.request_mbps, 1)[0])
        site = None
        if scenario.sites:
            site = str(generator(self.seed, "", Stream.SITES, step).choice(scenario.sites.names))
        return [Request(step, 0, scenario.budget_ms, throughput_mbps, scenario.hold_steps, site)]

    def _domains(self) -> Iterator[tuple[Domain, list[str]]]:
        return zip(self.scenario.domains, self.scenario.providers().values(), strict=True)

    def _curve_providers(self) -> dict[str, CurveTruth]:
        members = {id: domain for domain, ids in self._domains() for id in ids}
        series = dict(zip(members, self._deal_series(len(members)), strict=True))
        donors, rash = self._donors(), self._over_promisers()
        return {
            id: CurveTruth(
                self.scenario, domain, id, self.seed, series, donors.get(id, id), id in rash
            )
            for id, domain in members.items()
        }

    def _rule_providers(self, rule: Rule) -> dict[str, RuleTruth]:
        providers: dict[str, RuleTruth] = {}
        for domain, ids in self._domains():
            scale = self.scenario.scale * domain.scale
            rng = generator(self.seed, domain.name, Stream.RANKS)
            ranks = rng.permutation(np.linspace(0, 1, len(ids))).tolist()
            for id, rank in zip(ids, ranks, strict=True):
                if rule.backbone:
                    providers[id] = Routed(id, domain.name, rule.backbone, self.seed, scale)
                else:
                    providers[id] = Pipe(id, domain.name, rule, self.seed, rank, scale)
        return providers

    def _over_promisers(self) -> set[str]:
        share = self.scenario.over_promising.share if self.scenario.over_promising else 0
        return {
            str(id)
            for domain, ids in self.scenario.providers().items()
            for id in generator(self.seed, domain, Stream.PROMISES).permutation(ids)[
                : round(share * len(ids))
            ]
        }

    def _donors(self) -> dict[str, str]:
        """Return whose curve each provider gets in the trade: its neighbour's in a random ring."""
        donors: dict[str, str] = {}
        for domain, ids in self.scenario.providers().items() if self.scenario.trade_step else ():
            ring = generator(self.seed, domain, Stream.TRADE).permutation(ids).tolist()
            donors.update(zip(ring, ring[1:] + ring[:1], strict=True))
        return donors

    def _deal_series(self, count: int) -> list[tuple[float, ...]]:
        """Give each provider a column of the trace, from a row that the seed picks.

        When columns run out they are dealt again, from another row.
        """
        columns = self.scenario.series
        if not columns:
            return [()] * count
        rng = generator(self.seed, "", Stream.TRACE)
        dealt: list[tuple[float, ...]] = []
        while len(dealt) < count:
            start = rng.integers(max(len(columns[0]) - self.scenario.steps, 0) + 1)
            for index in np.resize(rng.permutation(len(columns)), min(count, len(columns))):
                dealt.append(columns[index][start:] + columns[index][:start])
        return dealt[:count]
