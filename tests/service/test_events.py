"""The stream of changes."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from railslice.store.backup import back_up
from railslice.store.errors import StoreUnavailableError
from railslice_proto import limits
from railslice_proto.events import CloudEvent
from tests.support.checks import (
    admitted,
    as_client,
    audited,
    client_tokens,
    configure,
    create,
    in_background,
    in_seconds,
    listed,
    patch,
    problem,
    read,
    register,
    side_by_side,
)
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@contextmanager
def stream(server, headers=None, **query):
    with server.http.stream("GET", "/v1/events", params=query, headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        lines = (line for line in response.iter_lines() if line.startswith("data: "))
        yield (json.loads(line.removeprefix("data: ")) for line in lines)


def take(events, count):
    return list(itertools.islice(events, count))


def states(events):
    return [event["data"]["state"] for event in events]


def test_each_change_of_state_is_one_cloud_event(orchestrate):
    server = orchestrate("core-0")
    admitted(server, name="before the stream began")
    with stream(server) as events:
        made = admitted(server)
        patch(server, made, name="renamed")
        server.http.delete(f"/v1/slices/{made['id']}")
        seen = take(events, 4)
    assert states(seen) == ["reserving", "active", "releasing", "released"]
    assert [event["data"]["previous_state"] for event in seen] == [None, *states(seen)[:-1]]
    assert {CloudEvent.model_validate(event).subject for event in seen} == {made["id"]}


def test_an_outage_is_told_for_the_provider_and_for_each_slice(orchestrate, scripted):
    server = orchestrate("core-0")
    made = admitted(server)
    with stream(server) as events:
        scripted["core-0"].die()
        down, at_risk = take(events, 2)
        scripted["core-0"].hooks = {}
        up, safe = take(events, 2)
    assert [event["data"]["health"] for event in (down, up)] == ["down", "up"]
    assert at_risk["type"] == safe["type"] == "railslice.slice.risk-changed"
    assert "core-0 is down" in at_risk["data"]["at_risk"]["reason"]
    assert (safe["subject"], safe["data"]["at_risk"]) == (made["id"], None)


def test_a_reader_that_hops_between_replicas_misses_nothing(orchestrate, postgres):
    db = postgres.new_database()
    replicas = [orchestrate("core-0", db=db), orchestrate(db=db)]

    def live(number):
        made = admitted(replicas[number % 2])
        replicas[number // 2 % 2].http.delete(f"/v1/slices/{made['id']}")

    seen = []
    lives = in_background(side_by_side, live, range(30), 6)
    for hop in range(20):
        headers = {"Last-Event-ID": seen[-1]["id"] if seen else "0"}
        with stream(replicas[hop % 2], headers) as events:
            seen += take(events, 6)
    lives.result()
    assert [event["id"] for event in seen] == [str(number) for number in range(1, 121)]
    for each in listed(replicas[0]):
        history = [state for state, _ in itertools.groupby(x["state"] for x in each["history"])]
        assert states(event for event in seen if event["subject"] == each["id"]) == history


def test_a_client_sees_only_its_own(orchestrate, scripted, tmp_path):
    server = orchestrate("core-0", token="admin", tokens_file=client_tokens(tmp_path, "a", "b"))
    made = [
        server.http.post("/v1/slices", json={"delay_ms": 50}, headers=as_client(name)).json()
        for name in "ba"
    ]
    scripted["core-0"].die()
    eventually(lambda: all(read(server, each["id"])["at_risk"] for each in made))
    with stream(server, as_client("a"), after=0) as events:
        assert {event["subject"] for event in take(events, 3)} == {made[1]["id"]}
    with stream(server, after=0, subject="core-0") as events:
        assert next(events)["data"]["health"] == "down"


def test_a_place_that_the_log_lacks_is_an_error(orchestrate):
    server = orchestrate("core-0")
    admitted(server)
    admitted(server)
    assert "restored" in problem(server.http.get("/v1/events?after=5"), 410, "gone")["detail"]
    problem(server.http.get("/v1/events", headers={"Last-Event-ID": "x"}), 422, "invalid")
    server.run(server.service.store.events.purge(time.time() + 1))
    assert "before 4" in problem(server.http.get("/v1/events?after=1"), 410, "gone")["detail"]
    admitted(server)
    with stream(server, after=0) as events:
        assert [event["id"] for event in take(events, 3)] == ["4", "5", "6"]


def test_streams_have_a_limit_of_their_own(orchestrate, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EVENT_STREAMS", 2)
    server = orchestrate("core-0", max_in_flight=1)
    readers = server.service.events.readers
    with stream(server) as one, stream(server) as other:
        eventually(lambda: readers.total() == 2)
        problem(server.http.get("/v1/events"), 429, "overloaded")
        assert create(server).status_code == 201
        assert next(one) == next(other)
    eventually(lambda: readers.total() == 0)


def test_changes_and_moves_are_told_with_the_terms_and_the_providers(orchestrate, scripted):
    server = orchestrate("core-0")
    made = admitted(server)
    register(server, scripted, "core-1", draining=True)
    with stream(server) as events:
        patch(server, made, delay_ms=60)
        patch(server, made, end_time=in_seconds(3600))
        configure(server, "core-1", draining=False)
        server.http.post("/v1/providers/core-0/evacuation")
        seen = take(events, 3)
    assert {event["type"] for event in seen} == {"railslice.slice.changed"}
    told = [CloudEvent.model_validate(event).data for event in seen]
    assert [(x.sla.delay_ms, bool(x.end_time), x.allocations[0].provider) for x in told] == [
        (60, False, "core-0"),
        (60, True, "core-0"),
        (60, True, "core-1"),
    ]


@pytest.mark.parametrize("way", ["backup", "file copy", "overwritten"])
def test_after_a_restore_no_id_is_used_again(orchestrate, scripted, tmp_path, way):
    db, copy = tmp_path / "railslice.db", tmp_path / "copy.db"
    original = orchestrate("core-0")
    first = admitted(original)
    original.stop()
    (back_up if way == "backup" else shutil.copy)(str(db), copy)
    original = orchestrate()
    # Only a reservation that the copy does not know can show that a file was overwritten.
    admitted(original) if way == "overwritten" else original.http.delete(
        f"/v1/slices/{first['id']}"
    )
    with stream(original, after=0) as events:
        assert [event["id"] for event in take(events, 4)] == ["1", "2", "3", "4"]
    original.stop()
    shutil.copy(copy, db) if way == "overwritten" else copy.replace(db)
    restored = orchestrate()
    audited(scripted["core-0"], 1)
    time.sleep(0.1)
    with stream(restored, after=2) as events:
        admitted(restored)
        admitted(restored)
        assert min(int(event["id"]) for event in take(events, 4)) > 4
    problem(restored.http.get("/v1/events?after=4"), 410, "gone")


EVENT_SOURCE = """
import { EventSource } from "eventsource";
const source = new EventSource(process.argv[1]);
source.addEventListener("place", () => console.log("place"));
source.onmessage = (event) => console.log(JSON.parse(event.data).data.state);
source.onerror = () => console.log(source.readyState === EventSource.CLOSED ? "closed" : "again");
setTimeout(() => process.exit(), 60000);
"""


@pytest.mark.real
@pytest.mark.slow
def test_npm_s_eventsource_keeps_its_place_through_an_outage(orchestrate, monkeypatch):
    folder = Path(sys.prefix, "oidc")
    if not (folder / "node_modules/eventsource").is_dir() and not os.environ.get("CI"):
        pytest.skip("npm could not install eventsource; see the Makefile")

    async def unavailable(after):
        raise StoreUnavailableError("it is away")

    server = orchestrate("core-0")
    node = [Path(sys.executable).with_name("node"), "--input-type=module", "-e", EVENT_SOURCE]
    command = [*node, f"{server.url}/v1/events"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as reader:
        try:
            lines = (line.strip() for line in reader.stdout)
            assert next(lines) == "place"
            with monkeypatch.context() as outage:
                outage.setattr(server.service.store.events, "read", unavailable)
                admitted(server)
                told = (line for line in lines if line != "place")
                assert take(told, 2) == ["again", "again"]
            assert take((line for line in told if line != "again"), 2) == ["reserving", "active"]
        finally:
            # The command is a wrapper around Node itself.
            for process in [*psutil.Process(reader.pid).children(), reader]:
                process.kill()
