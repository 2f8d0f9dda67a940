"""The `ietf-slice` driver: its settings, and the choice of dialect."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import model_validator

from railslice.providers.drivers import wire
from railslice.providers.drivers.base import Driver, Failed, Order, Page, Pending, Reply, Settings
from railslice.providers.drivers.ietf import model
from railslice.providers.drivers.ietf.restconf import Restconf
from railslice.providers.drivers.ietf.teraflow import TeraFlow, ends_of, lacking
from railslice.providers.endpoint import Endpoint
from railslice.providers.http import Response


class _Options(Settings):
    dialect: Literal["standard", "teraflow"] = "standard"
    failure_is_refusal: bool = False

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if self.failure_is_refusal and self.dialect != "teraflow":
            raise ValueError("failure_is_refusal belongs to the dialect teraflow")
        return self


class IetfDriver(Driver):
    Options, Site = _Options, model.Site
    can_find = can_list = True

    def __init__(self, endpoint: Endpoint, options: _Options) -> None:
        super().__init__(endpoint, options)
        is_teraflow = self.can_change = self.one_at_a_time = options.dialect == "teraflow"
        self._teraflow = TeraFlow(endpoint, options.failure_is_refusal) if is_teraflow else None
        self._dialect = self._teraflow or Restconf(endpoint)

    @classmethod
    def check_site(cls, options: _Options, site: model.Site) -> str | None:
        return lacking(site) if options.dialect == "teraflow" else None

    def exclusive(self, site_settings: model.Site) -> list[str]:
        ends = ends_of(site_settings) if self._teraflow else ()
        return [f"the port {port} of {router}" for router, port in ends]

    def is_own_error(self, response: Response) -> bool | None:
        return wire.has_form(response, "ietf-restconf:errors", "errors")

    async def inspect(self, sites: Mapping[str | None, model.Site]) -> str | None:
        return await self._teraflow.missing_port(sites.values()) if self._teraflow else None

    async def change(self, order: Order, previous: Order) -> Reply:
        assert self._teraflow is not None
        if order.site_settings is None:
            return Failed(wire.SITE_IS_GONE)
        return await self._teraflow.reserve(order, previous)

    async def reserve(self, order: Order) -> Reply:
        if order.site_settings is None:
            return Failed(wire.SITE_IS_GONE, leftover=True)
        return await self._dialect.reserve(order)

    async def poll(self, order: Order) -> Reply:
        """Without a remote id, the write has not been answered, and is safe to repeat."""
        return await (self._dialect.poll(order) if order.remote_id else self.reserve(order))

    async def release(self, order: Order) -> Pending | None:
        return await self._dialect.release(order)

    async def probe(self, unused_id: str) -> None:
        await self._dialect.probe(unused_id)

    async def list(self, cursor: str | None, etag: str | None) -> Page:
        return await self._dialect.list(cursor)
