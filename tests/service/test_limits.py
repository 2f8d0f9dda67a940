import json
import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.api.bodies import _nests_too_deeply
from railslice_proto import limits
from tests.support.checks import admitted, create, in_background, listed, problem, settles
from tests.support.scripted import Pause
from tests.support.waiting import eventually

BAD_FIELDS = {
    '{"delay_ms": NaN}': "delay_ms",
    '{"delay_ms": Infinity}': "delay_ms",
    '{"delay_ms": 1e999}': "delay_ms",
    '{"delay_ms": 1' + "0" * 400 + "}": "delay_ms",
    '{"delay_ms": true}': "delay_ms",
    '{"delay_ms": "100"}': "delay_ms",
    '{"delay_ms": 0.009}': "delay_ms",
    '{"delay_ms": 60001}': "delay_ms",
    "{}": "delay_ms",
    "[]": "body",
    '{"delay_ms": 9, "max_attempts": true}': "max_attempts",
    '{"delay_ms": 9, "max_attempts": 11}': "max_attempts",
    '{"delay_ms": 9, "domains": ["ran", "ran"]}': "domains",
    '{"delay_ms": 9, "domains": []}': "domains",
    '{"delay_ms": 9, "name": "\\ud800"}': "name",
    '{"delay_ms": 9, "name": "a\\u0000b"}': "name",
    '{"delay_ms": 9, "name": "' + "n" * 201 + '"}': "name",
    '{"delay_ms": 9, "\\ud800": 1}': "body",
    '{"delay_ms": 9, "start_time": 20270110}': "start_time",
    '{"delay_ms": 9, "start_time": "2027-01-10T08:00:00"}': "start_time",
    '{"delay_ms": 9, "start_time": "0001-01-01T00:00:00+10:00"}': "start_time",
    '{"delay_ms": 9, "end_time": "2020-01-10T08:00:00Z"}': "end_time",
}


def test_bad_bodies_are_refused_and_name_the_field(orchestrate):
    server = orchestrate("ran-0")
    for body, field in BAD_FIELDS.items():
        response = server.http.post("/v1/slices", content=body)
        assert problem(response, 422, "invalid")["errors"][0]["field"] == field, body
    for body in (
        b"{",
        b"\xff\xfe\xfd",
        b"delay_ms=5",
        b"[" * 20_000,
        b'{"a":' * 40 + b"1" + b"}" * 40,
    ):
        problem(server.http.post("/v1/slices", content=body), 400, "malformed")
    for query in ("limit=0", "state=lost", "cursor=x", "q=%00"):
        problem(server.http.get(f"/v1/slices?{query}"), 422, "invalid")
    problem(server.http.get("/v1/nothing"), 404, "not-found")
    assert listed(server) == []


def test_the_edges_of_the_budget_range_work(orchestrate):
    server = orchestrate("ran-0", "core-0")
    for budget in (limits.MIN_BUDGET_MS, limits.MAX_DELAY_MS):
        assert 0 < sum(a["delay_ms"] for a in admitted(server, budget)["allocations"]) <= budget


def test_sizes_are_limited(orchestrate):
    server = orchestrate("ran-0")
    large = b" " * (limits.MAX_BODY_BYTES + 1)
    problem(server.http.post("/v1/slices", content=large), 413, "too-large")
    problem(server.http.post("/v1/slices", content=iter([large])), 413, "too-large")
    batch = [{"provider": "ran-0", "delay_ms": 1, "accepted": True}] * limits.MAX_BATCH_SIZE
    assert server.http.post("/v1/feedback", json={"observations": batch}).status_code == 202
    response = server.http.post("/v1/feedback", json={"observations": [*batch, batch[0]]})
    assert problem(response, 422, "invalid")["errors"][0]["field"] == "observations"


def test_providers_and_domains_are_limited(orchestrate, scripted, monkeypatch):
    server = orchestrate("ran-0")
    spec = {"domain": "core", "url": f"{scripted.url}/x"}
    monkeypatch.setattr(limits, "MAX_PROVIDERS", 1)
    problem(server.http.put("/v1/providers/x", json=spec), 409, "wrong-state")
    monkeypatch.setattr(limits, "MAX_DOMAINS", 1)
    problem(server.http.put("/v1/providers/x", json=spec), 422, "invalid")


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.integers(1, 2 * limits.MAX_NESTING), st.text('[]{}"\\x', max_size=80), st.booleans())
def test_nesting_is_measured_outside_strings(depth, text, objects):
    value = text
    for _ in range(depth):
        value = {text: value} if objects else [text, value]
    assert _nests_too_deeply(json.dumps(value).encode()) == (depth > limits.MAX_NESTING)


def test_overload_is_answered_at_once_and_probes_still_work(orchestrate, scripted):
    server = orchestrate("ran-0", max_in_flight=2)
    scripted["ran-0"].hooks["PUT"] = pause = Pause()
    requests = [in_background(create, server) for _ in range(2)]
    eventually(lambda: pause.waiting == 2)
    response = create(server)
    problem(response, 429, "overloaded")
    assert "Retry-After" in response.headers
    assert server.http.get("/healthz").status_code == 200
    pause.resume()
    assert [request.result().status_code for request in requests] == [201, 201]


@pytest.mark.parametrize("midway", [False, True], ids=["before the intent", "before the result"])
@pytest.mark.slow
def test_a_locked_database_gives_503_and_holds_nothing(orchestrate, scripted, tmp_path, midway):
    server = orchestrate("ran-0", "core-0")
    scripted["ran-0"].hooks["PUT"] = pause = Pause(after=True)
    intruder = sqlite3.connect(tmp_path / "railslice.db", isolation_level=None)
    if midway:
        request = in_background(create, server)
        eventually(lambda: pause.waiting)
    intruder.execute("BEGIN IMMEDIATE")
    pause.resume()
    response = request.result() if midway else create(server)
    assert "locked" in problem(response, 503, "database-unavailable")["detail"]
    assert scripted.held() == set()
    intruder.close()
    admitted(server)
    settles(server, scripted)


def test_a_full_disk_gives_503_and_holds_nothing_more(orchestrate, scripted):
    server = orchestrate("ran-0")
    database = server.service.store._database

    def limit(pages):
        pragma = f"PRAGMA max_page_count = {pages}"
        server.run(database.write(lambda connection: connection.exec_driver_sql(pragma).all()))

    limit(1)
    refused = next(r for _ in range(50) if (r := create(server)).status_code != 201)
    assert "full" in problem(refused, 503, "database-unavailable")["detail"]
    settles(server, scripted)
    limit(10**6)
    admitted(server)
