"""CAMARA requests, and a sink for their callbacks."""

from datetime import UTC, datetime, timedelta

from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

SESSIONS = "/network-slice-booking/v0.1/sessions"
SLICES = "/network-slice-booking/v0.2rc1/slices"
ID_FIELDS = {SESSIONS: "sessionId", SLICES: "sliceId"}

AREA = {"areaType": "CIRCLE", "center": {"latitude": 63.43, "longitude": 10.39}, "radius": 750}
SECRET = "sink-secret-7f3a"
CREDENTIAL = {
    "credentialType": "ACCESSTOKEN",
    "accessToken": SECRET,
    "accessTokenExpiresUtc": "2099-01-01T00:00:00Z",
    "accessTokenType": "bearer",
}


def amount(value, unit):
    return {"value": value, "unit": unit}


def from_now(**period):
    return (datetime.now(UTC) + timedelta(**period)).isoformat()


def booking(qos=None, **fields):
    return {
        "serviceTime": {"startDate": "2020-01-01T09:00:00+01:00"},
        "serviceArea": AREA,
        "sliceQosProfile": {"downStreamDelayBudget": {"value": 90}} if qos is None else qos,
        **fields,
    }


def book(server, body=None, path=SLICES, **options):
    response = server.http.post(path, json=body or booking(), **options)
    assert response.status_code == 201, response.text
    return response.json()[ID_FIELDS[path]]


def error(response, status, code):
    """Check an error's form, and return its message."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/json"
    body = response.json()
    assert body == {"status": status, "code": code, "message": body["message"]}
    return body["message"]


class Sink:
    """Gives the `answers` that are queued, and then 204."""

    def __init__(self):
        self.answers = []
        self.calls = []
        self.pause = None

    def statuses(self):
        return [event["data"]["status"] for _, _, event in self.calls]

    def app(self):
        async def receive(request):
            self.calls.append((request.url.path, request.headers, await request.json()))
            answer = self.answers.pop(0) if self.answers else Response(status_code=204)
            return await self.pause(lambda: answer) if self.pause else answer

        return Starlette(routes=[Route("/{path}", receive, methods=["POST"])])
