"""Shorthands for what service tests do and check over and over."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from tests.support import virtual
from tests.support.waiting import eventually


def create(server, delay_ms=100, key=None, **fields):
    headers = {"Idempotency-Key": key} if key else None
    return server.http.post("/v1/slices", json={"delay_ms": delay_ms, **fields}, headers=headers)


def admitted(server, delay_ms=100, **fields):
    response = create(server, delay_ms, **fields)
    assert response.status_code == 201, response.text
    return response.json()


def patch(server, slice_, **fields):
    return server.http.patch(f"/v1/slices/{slice_['id']}", json=fields)


def begun(server, delay_ms=100, key=None, **fields):
    """Ask for a slice without waiting for its providers."""
    headers = {"Prefer": "respond-async"} | ({"Idempotency-Key": key} if key else {})
    response = server.http.post(
        "/v1/slices", json={"delay_ms": delay_ms, **fields}, headers=headers
    )
    assert response.status_code == 202, response.text
    return response.json()


def provider(server, provider_id):
    return server.http.get(f"/v1/providers/{provider_id}").json()


def configure(server, provider_id, **fields):
    return server.http.patch(f"/v1/providers/{provider_id}", json=fields).raise_for_status().json()


def in_seconds(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def end_soon(server, slice_id):
    """An end time is refused if it has passed on arrival, so a slow machine gets more lead."""
    tries = (patch(server, {"id": slice_id}, end_time=in_seconds(s)) for s in (0.2, 1, 4, 16))
    assert any(response.status_code == 200 for response in tries)


def read(server, slice_id):
    return server.http.get(f"/v1/slices/{slice_id}").json()


def listed(server, **query):
    return server.http.get("/v1/slices", params=query).json()["items"]


def reaches(server, slice_id, state):
    return eventually(lambda: (now := read(server, slice_id))["state"] == state and now)


def reservation_ids(*slices):
    return {share["reservation_id"] for each in slices for share in each["allocations"]}


def settles(server, scripted):
    """Wait for the invariant: the controllers hold just the active slices' allocations."""
    eventually(lambda: scripted.held() == reservation_ids(*listed(server, state="active")))


def observations(server):
    return server.http.get("/v1/feedback", params={"limit": 10_000}).json()["items"]


def problem(response, status, kind):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert (body["type"], body["status"]) == (f"urn:railslice:problem:{kind}", status)
    return body


def in_background(function, *arguments, **keywords):
    if virtual.current:
        return virtual.current.in_background(function, *arguments, **keywords)
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *arguments, **keywords)
    pool.shutdown(wait=False)
    return future


def side_by_side(function, items, at_once):
    """Like `map`, with so many calls under way at a time."""
    results, left = {}, enumerate(list(items))

    def work():
        for number, item in left:
            results[number] = function(item)

    for worker in [in_background(work) for _ in range(at_once)]:
        worker.result()
    return [results[number] for number in sorted(results)]


def audited(scripted_provider, times=6):
    """Wait for so many more listings: long enough for an audit to have acted, if it would."""
    before = scripted_provider.listings
    eventually(lambda: scripted_provider.listings >= before + times)


def providers_of(slice_):
    return [share["provider"] for share in slice_["allocations"]]


def register(server, scripted, id, **terms):
    spec = {"domain": id.partition("-")[0], "url": f"{scripted.url}/{id}", **terms}
    server.http.put(f"/v1/providers/{id}", json=spec).raise_for_status()


def as_client(name):
    return {"Authorization": f"Bearer {name}"}


def client_tokens(folder, *names):
    """A tokens file in which each client's token is its name."""
    entries = ", ".join(f"{{name: {name}, role: client, token: {name}}}" for name in names)
    (file := folder / "tokens.yaml").write_text(f"tokens: [{entries}]")
    return file
