"""The one object that learns from feedback and plans."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from railslice.planning import archive, checks
from railslice.planning.load import MEASURES, Load, as_array
from railslice.planning.occupancy.model import OccupancyModel
from railslice.planning.plan import Plan
from railslice.planning.promises import PromiseModel
from railslice.planning.risk import RISK_MODELS
from railslice.planning.risk.base import Curves, Feedback, Floats, RiskModel, Rows
from railslice.planning.sites import SiteModel
from railslice.planning.sla import Sla
from railslice.planning.snapshot import Snapshot
from railslice.planning.solvers import Exact, Rails, Solver
from railslice.planning.terms import ProviderTable, Terms
from railslice_proto import limits
from railslice_proto.errors import InputError

_SLA_FIELDS = [field.name for field in fields(Sla)]


class _Batch(NamedTuple):
    """The columns of `Feedback`, each ask's site or an empty name, and the loads or NaN."""

    rows: Rows
    delay_ms: Floats
    throughput_mbps: Floats
    accepted: NDArray[np.bool_]
    held: Floats
    sites: NDArray[np.str_]
    held_there: Floats

    def feedback(self) -> Feedback:
        return Feedback(self.rows, self.delay_ms, self.throughput_mbps, self.accepted)

    def only(self, chosen: NDArray[np.bool_]) -> "_Batch":
        return _Batch._make(column[chosen] for column in self)


class Planner:
    """Learns each provider's risk of refusal, and plans slices by it.

    `providers` maps each domain to its providers' ids. `preset` is "default", or "paper" for the
    published method, in which `refine_all` runs SLSQP on every candidate. `risk_model` and `solver`
    replace the preset's; each is a class or a fresh instance.

    One thread at a time may use a planner. Others plan on its `snapshot`.
    """

    def __init__(
        self,
        providers: Mapping[str, Iterable[str]] | None = None,
        *,
        preset: str = "default",
        seed: int = 0,
        risk_model: RiskModel | type[RiskModel] | None = None,
        solver: Solver | type[Solver] | None = None,
        refine_all: bool = False,
    ) -> None:
        if not isinstance(preset, str) or preset not in RISK_MODELS:
            raise InputError(f"preset must be one of {', '.join(RISK_MODELS)}, not {preset!r}")
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
        if refine_all and (preset != "paper" or solver is not None):
            raise InputError("refine_all applies only to the paper preset's own solver")
        if providers is not None and not isinstance(providers, Mapping):
            raise InputError("providers must map domains to ids, such as {'ran': ['a', 'b']}")
        self._preset, self._seed, self._refine_all = preset, int(seed), bool(refine_all)
        self._model: RiskModel = checks.instance(
            "risk_model", risk_model or RISK_MODELS[preset], RiskModel, seed=self._seed
        )
        own = Rails(refine_all=refine_all) if preset == "paper" else Exact()
        self._solver: Solver = checks.instance("solver", solver or own, Solver)
        self._terms: dict[str, Terms] = {}
        self._rows: dict[str, int] = {}
        self._occupancy = OccupancyModel()
        self._sites = SiteModel()
        self._promises = PromiseModel()
        self._pending: list[_Batch] = []
        self._rounds = 0
        self._table: ProviderTable | None = None
        self._curves: Curves | None = None
        self._snapshot: Snapshot | None = None
        for domain, ids in (providers or {}).items():
            if not (listed := checks.names(f"providers of {domain!r}", ids)):
                raise InputError(f"domain {domain!r} has no providers")
            for provider in listed:
                self.add_provider(provider, domain)

    @property
    def preset(self) -> str:
        return self._preset

    @property
    def providers(self) -> Mapping[str, str]:
        """Each provider's domain, by id."""
        return MappingProxyType({id: terms.domain for id, terms in self._terms.items()})

    def add_provider(
        self,
        id: str,
        domain: str,
        *,
        availability: float = 100.0,
        price: float = 0.0,
        no_interconnect: Iterable[str] = (),
        capacity_mbps: float | None = None,
        capacity_slices: int | None = None,
        sites: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        """Add a provider, or give a known one new terms and keep what was learnt of it.

        `sites` may declare a `capacity_mbps` and a `capacity_slices` for each site.
        """
        whole = {"capacity_mbps": capacity_mbps, "capacity_slices": capacity_slices}
        if not isinstance(sites := sites or {}, Mapping):
            raise InputError("sites must map names to capacities")
        terms = Terms(
            checks.names("a provider's id", [id])[0],
            checks.names("a domain", [domain])[0],
            checks.number("availability", availability, 0, 100, above=True),
            checks.number("price", price, 0, limits.MAX_PRICE),
            checks.names("no_interconnect", no_interconnect),
            **checks.capacity("", whole),
            sites={x: checks.capacity(f"{x}: ", sites[x]) for x in checks.names("sites", sites)},
        )
        known = self._terms.get(id)
        if known is None:
            self._model.add_provider(domain)
            self._sites.add_provider()
            self._rows[id] = len(self._rows)
            self._curves = None
        elif known.domain != domain:
            raise InputError(f"provider {id!r} is in {known.domain!r}; remove it to move it")
        if terms != known:
            self._terms[id] = terms
            self._table = self._snapshot = None

    def remove_provider(self, id: str) -> None:
        """Forget a provider and all feedback about it."""
        (row,) = self._rows_of([id])
        self._model.remove_provider(row)
        self._occupancy.remove_provider(row)
        self._sites.remove_provider(row)
        self._promises.remove_provider(row)
        del self._terms[id]
        self._rows = {provider: index for index, provider in enumerate(self._terms)}
        if self._pending:
            pending = self._merged()
            kept = pending.only(pending.rows != row)
            kept = kept._replace(rows=kept.rows - (kept.rows > row))
            self._pending = [kept] if len(kept.rows) else []
        self._table = self._curves = self._snapshot = None

    def observe(
        self,
        provider: str,
        delay_ms: float,
        accepted: bool,
        throughput_mbps: float | None = None,
        *,
        load: Load | None = None,
        site: str | None = None,
        site_load: Load | None = None,
    ) -> None:
        """Note one answer of a provider. Plans reflect it after the next `learn`.

        For an ask of our own, `load` is what we held at the provider beside it, and `site_load`
        the part of that at the site.
        """
        self.observe_many(
            [provider],
            [delay_ms],
            [accepted],
            [throughput_mbps or 0.0],
            load=[load],
            sites=[site],
            site_load=[site_load],
        )

    def observe_many(
        self,
        providers: Sequence[str],
        delay_ms: ArrayLike,
        accepted: ArrayLike,
        throughput_mbps: ArrayLike | None = None,
        *,
        load: Sequence[Load | None] | None = None,
        sites: Sequence[str | None] | None = None,
        site_load: Sequence[Load | None] | None = None,
    ) -> None:
        """Note many answers, oldest first: all or, on an error, none. Throughput 0 means none."""
        if isinstance(providers, str):
            raise InputError("providers must list one id for each observation")
        rows = np.array(self._rows_of(providers), dtype=np.intp)
        delays = checks.numbers("delay_ms", delay_ms, limits.MAX_DELAY_MS)
        answers = checks.vector("accepted", accepted, "biuf", "True and False")
        if answers.dtype != bool and not np.isin(answers, (0, 1)).all():
            raise InputError(f"accepted must hold only True and False: {reprlib.repr(accepted)}")
        throughputs = np.zeros(len(rows))
        if throughput_mbps is not None:
            throughputs = checks.numbers(
                "throughput_mbps", throughput_mbps, limits.MAX_THROUGHPUT_MBPS
            )
        if not len(rows) == len(delays) == len(answers) == len(throughputs):
            raise InputError("providers, delay_ms, accepted and throughput_mbps differ in length")
        held = np.full((2, len(rows), len(MEASURES)), np.nan)
        for into, name, given in zip(held, ("load", "site_load"), (load, site_load), strict=True):
            if given is not None:
                if len(given) != len(rows):
                    raise InputError(f"{name} must have one entry, or None, for each observation")
                loads = as_array([each for each in given if each is not None])
                # The published method knows nothing of load.
                if self._preset != "paper":
                    into[[each is not None for each in given]] = loads
        places = np.full(len(rows), "")
        if sites is not None and any(sites):
            places = checks.vector("sites", [each or "" for each in sites], "U", "names and None")
            if isinstance(sites, str) or len(places) != len(rows):
                raise InputError("sites must have one entry, or None, for each observation")
        if len(rows):
            self._pending.append(
                _Batch(rows, delays, throughputs, answers.astype(bool), held[0], places, held[1])
            )

    def observe_delivery(self, provider: str, promised_ms: float, delivered_ms: float) -> None:
        """Note what one reservation really got. Plans reflect it after the next `learn`.

        Give a settled figure, such as a median, and give it about once for each reservation.
        """
        (row,) = self._rows_of([provider])
        promised_ms = checks.number("promised_ms", promised_ms, 0, limits.MAX_DELAY_MS)
        delivered_ms = checks.number("delivered_ms", delivered_ms, 0, limits.MAX_DELAY_MS)
        # The published method knows nothing of promises.
        if self._preset != "paper":
            self._promises.observe(row, promised_ms, delivered_ms)

    def learn(self) -> None:
        """Run one round on what was observed since the last. With nothing new, do nothing."""
        if not (self._pending or self._promises.has_news):
            return
        if self._pending:
            batch, table = self._merged(), self._provider_table()
            # Should a user's model raise, a caller that tries again does not pile answers up.
            self._pending = []
            held = batch.held, batch.held_there
            crowded = self._occupancy.learn(table, batch.feedback(), held, batch.sites, self._at)
            # A refusal for want of room says nothing of the provider's curve.
            if not crowded.all():
                batch = batch.only(~crowded)
                self._model.learn(batch.feedback())
                self._curves = None
                if self._preset != "paper":
                    self._sites.learn(batch.feedback(), batch.sites, self._plain_curves)
            self._rounds += 1
        self._promises.learn()
        earlier, self._snapshot = self._snapshot, None
        if earlier:
            # Someone is planning: spare the next request the work that all of them share.
            self._snapshot = self._new_snapshot(earlier)

    def snapshot(self) -> Snapshot:
        """Return the current providers and beliefs, which later changes leave untouched."""
        self._snapshot = self._snapshot or self._new_snapshot()
        return self._snapshot

    def plan(
        self,
        delay_ms: float,
        *,
        load: Mapping[str, Load] | None = None,
        site_load: Mapping[str, Load] | None = None,
        **terms: Any,
    ) -> Plan:
        """Return the best plan for a budget; `terms` are the other fields of `Sla`.

        `load` is what we hold now, by provider, and `site_load` the part of it at the site.
        """
        for name in terms:
            if name not in _SLA_FIELDS:
                raise InputError(f"an SLA has no {name!r}; it has {', '.join(_SLA_FIELDS)}")
        return self.snapshot().at(load or {}, site_load).plan(Sla(delay_ms, **terms))

    def dump(self) -> bytes:
        """Return the preset, the providers, what was learnt and what is yet to be, for `load`."""
        header = {
            "preset": self._preset,
            "seed": self._seed,
            "refine_all": self._refine_all,
            "own_model": type(self._model) is not RISK_MODELS[self._preset],
            "rounds": self._rounds,
            "providers": [asdict(terms) for terms in self._terms.values()],
        }
        pending = self._merged()._asdict() if self._pending else {}
        groups = {"model": self._model.state(), "occupancy": self._occupancy.state()}
        groups |= {"sites": self._sites.state(), "promises": self._promises.state()}
        return archive.pack(header, {**groups, "pending": pending})

    @classmethod
    def load(
        cls,
        data: bytes,
        *,
        risk_model: RiskModel | type[RiskModel] | None = None,
        solver: Solver | type[Solver] | None = None,
    ) -> Self:
        """Return the planner that `dump` saved. Code is not saved: pass your own classes again."""
        header, arrays = archive.unpack(data)
        if header.get("own_model") and risk_model is None:
            raise InputError("the planner was saved with its own risk model: pass it as risk_model")
        try:
            options = {name: header[name] for name in ("preset", "seed", "refine_all")}
            planner = cls(risk_model=risk_model, solver=solver, **options)
            for terms in header["providers"]:
                planner.add_provider(terms.pop("provider"), **terms)
            planner._model.restore(arrays.get("model", {}))
            planner._rounds = int(header["rounds"])
            # Format 1 knew nothing of load, sites or promises.
            if "occupancy" in arrays:
                planner._occupancy.restore(arrays["occupancy"])
            if "sites" in arrays:
                planner._sites.restore(arrays["sites"])
                planner._promises.restore(arrays["promises"])
            if pending := arrays.get("pending"):
                count = len(pending["rows"])
                for name in "held", "held_there":
                    pending.setdefault(name, np.full((count, len(MEASURES)), np.nan))
                pending.setdefault("sites", np.full(count, ""))
                planner._pending = [_Batch(**pending)]
        except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"the saved planner cannot be restored: {error!r}") from error
        return planner

    def _provider_table(self) -> ProviderTable:
        self._table = self._table or ProviderTable(self._terms.values())
        return self._table

    def _plain_curves(self) -> Curves:
        self._curves = self._curves or self._model.curves()
        return self._curves

    def _at(self, site: str) -> Curves:
        return self._sites.beliefs().curves(site, self._plain_curves())

    def _new_snapshot(self, earlier: Snapshot | None = None) -> Snapshot:
        table, curves = self._provider_table(), self._plain_curves()
        occupancy = self._occupancy.beliefs(table)
        seed = self._seed, self._rounds
        sites, keeping = self._sites.beliefs(), self._promises.beliefs()
        return Snapshot(table, curves, occupancy, sites, keeping, self._solver, seed, earlier)

    def _rows_of(self, providers: Iterable[str]) -> list[int]:
        try:
            return list(map(self._rows.__getitem__, providers))
        except KeyError as error:
            raise InputError(f"there is no provider {error.args[0]!r}") from None
        except TypeError:
            raise InputError(f"provider ids must be text: {reprlib.repr(providers)}") from None

    def _merged(self) -> _Batch:
        return _Batch._make(map(np.concatenate, zip(*self._pending, strict=True)))
