"""An orchestrator with one provider, and a record of the calls between the two."""

import json
from typing import Any, NamedTuple

from starlette.requests import Request
from starlette.responses import Response

from railslice_controller.interfaces.base import Interface, RequestError, Ticket, read_json
from railslice_controller.interfaces.served import Served
from tests.support.checks import read
from tests.support.waiting import eventually

PROVIDER = "ran-0"
# So long that the simulated provider's coin never refuses it.
EASY_MS = 4350.1239
SITES = [f"site-{number}" for number in range(1, 9)]


def ports(number, far=None, routers=("R1", "R2")):
    """A site's settings, with the port of this number at each end."""
    ends = zip("az", routers, (number, far or number), ("192.0.2", "198.51.100"), strict=True)
    return {
        "sdps": [
            {"id": id, "node-id": at, "port": f"eth{port}", "address": f"{net}.{port}", "vlan": 101}
            for id, at, port, net in ends
        ]
    }


def sites_for(interface):
    """Sites that can each have a slice at the same time."""
    return {name: ports(n) if interface == "teraflow" else {} for n, name in enumerate(SITES, 1)}


class Call(NamedTuple):
    method: str
    path: str
    headers: dict[str, str]
    sent: Any
    # None if there was no answer.
    status: int | None = None
    answer: Any = None


def _json(chunks):
    try:
        return json.loads(b"".join(chunks))
    except ValueError:
        return b"".join(chunks).decode() or None


def recording(app, root, calls):
    """Append each call under `root` to `calls`, once it is over."""

    async def record(scope, receive, send):
        path, answer, status = scope["path"], [], []
        # Read here, because the app may turn a call away unread.
        sent = await Request(scope, receive).body()
        unread = [{"type": "http.request", "body": sent}]

        async def replay():
            return unread.pop() if unread else await receive()

        async def noted(message):
            status.append(message.get("status"))
            answer.append(message.get("body", b""))
            await send(message)

        # The controller drops a connection through the object that `send` belongs to.
        noted.__self__ = send.__self__
        if not path.startswith(root) or "/sim/" in path or path.endswith("/feedback"):
            await app(scope, replay, send)
            return
        path = path.removeprefix(root) + f"?{scope['query_string'].decode()}".rstrip("?")
        headers = {name.decode(): value.decode() for name, value in scope["headers"]}
        await app(scope, replay, noted)
        status.append(None)
        calls.append(Call(scope["method"], path, headers, _json([sent]), status[0], _json(answer)))

    return record


class Rig:
    def __init__(self, server, controller, calls):
        self.server, self.controller, self.calls = server, controller, calls
        self.http = server.http

    def behave(self, **behaviour):
        self.controller.http.put("/sim/behaviour", json=behaviour).raise_for_status()

    def faults(self, **faults):
        self.controller.http.put("/sim/faults", json=faults).raise_for_status()

    def fail(self, reservation_id):
        self.controller.http.post(f"/sim/fail/{reservation_id}").raise_for_status()

    def check(self, **body):
        return self.http.post(f"/v1/providers/{PROVIDER}/check", json=body).json()

    def held(self):
        return self.controller.http.get("/v1/reservations").json()["items"]

    def state(self):
        return self.controller.http.get("/sim/state").json()["providers"][PROVIDER]

    def leaks(self):
        return self.http.get("/v1/leaks").json()["items"]

    def provider(self):
        return self.http.get(f"/v1/providers/{PROVIDER}").json()

    def made(self, method):
        return [call for call in self.calls if call.method == method]

    def end(self, slice_id):
        assert self.http.delete(f"/v1/slices/{slice_id}").status_code in (202, 204)
        eventually(lambda: read(self.server, slice_id)["state"] == "released")

    def settled(self, count=0):
        """Wait until no more reservations are on record: the rest are released, or given up."""
        eventually(lambda: self.provider()["reservations"] == count)


def answering(handler):
    """An app that answers `handler(method, path, query, body)`: a status, JSON and headers."""

    async def app(scope, receive, send):
        request = Request(scope, receive)
        sent = _json([await request.body()])
        result = handler(request.method, scope["path"], dict(request.query_params), sent)
        status, body, headers = (*result, None, None)[:3]
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        await Response(text, status, headers)(scope, receive, send)

    return app


class _Circuits(Interface):
    """The controller that examples/own_driver speaks to."""

    async def handle(self, request, path):
        id = path.removeprefix("/circuits/")
        if request.method == "POST":
            asked, id = await read_json(request), f"circuit {next(self._numbers)}"
            amounts = asked["latency_us"] / 1000, asked.get("rate_kbps", 0) / 1000
            self.begin(id, Ticket(*self.claim(id, asked["label"], *amounts), asked))
        if id not in self.records:
            raise RequestError(404, "no such circuit")
        if request.method == "DELETE":
            if not self.can_release(self.records[id]):
                raise RequestError(409, "in use")
            self.release(self.records.pop(id))
            return Response(status_code=204)
        # Its answer to a POST is hopeful, as some are.
        states = {"pending": "building", "held": "up", "refused": "blocked"}
        state = states.get(
            self.standing(self.records[id]), "down" if request.method == "GET" else "up"
        )
        return self.answer({"id": id, "state": state}, 201 if request.method == "POST" else 200)

    def error_body(self, error):
        return {"error": error.detail}


CIRCUITS = Served("/api", _Circuits, "circuits", {"site_defaults": {"port": "eth0"}})
