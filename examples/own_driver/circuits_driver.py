"""A driver for an imaginary controller, whose API is typical of an in-house one.

    POST /circuits        {"label", "port", "latency_us", "rate_kbps"}
                          201 {"id", "state"}, or 400 {"error"}
    GET /circuits/ID      200 {"id", "state"}, or 404. The state is building, up, blocked or down.
    DELETE /circuits/ID   204, or 404

Install it beside Railslice with `pip install ./examples/own_driver`.
"""

from urllib.parse import quote

from railslice.drivers import (
    Accepted,
    Driver,
    Failed,
    Order,
    Pending,
    Refused,
    Reply,
    Response,
    Settings,
    delay_in,
    throughput_in,
)


class Site(Settings):
    port: str


class CircuitsDriver(Driver):
    Site = Site
    # The controller picks the ids and has no search, so `can_find` and `can_list` stay off.
    can_read = True

    async def reserve(self, order: Order) -> Reply:
        circuit = {
            "label": f"{order.slice_id}/{order.reservation_id}",
            "port": order.site_settings.port,
            "latency_us": int(delay_in("us", order.delay_ms)),
        }
        if order.throughput_mbps:
            circuit["rate_kbps"] = int(throughput_in("kbps", order.throughput_mbps))
        response = await self.endpoint.call("POST", "/circuits", (201, 400), json=circuit)
        if response.status == 400:
            return Failed(f"it did not take our request: {response.json()['error']}")
        return _reply(response)

    async def poll(self, order: Order) -> Reply:
        response = await self.endpoint.call("GET", _path(order), (200, 404))
        return _reply(response) if response.status == 200 else Failed("it has lost the circuit")

    async def release(self, order: Order) -> None:
        await self.endpoint.call("DELETE", _path(order), (204, 404))

    async def holds(self, order: Order) -> bool:
        response = await self.endpoint.call("GET", _path(order), (200, 404))
        return response.status == 200 and response.json()["state"] == "up"

    async def probe(self, unused_id: str) -> None:
        await self.endpoint.call("GET", f"/circuits/{unused_id}", (404,))


def _path(order: Order) -> str:
    return f"/circuits/{quote(order.remote_id or '', safe='')}"


def _reply(response: Response) -> Reply:
    circuit = response.json()
    if circuit["state"] == "blocked":
        return Refused("no capacity")
    if circuit["state"] == "up":
        return Accepted(circuit["id"])
    if circuit["state"] == "down":
        return Failed("the circuit is down", leftover=True, remote_id=circuit["id"])
    return Pending(remote_id=circuit["id"])
