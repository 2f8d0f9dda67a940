"""Chaos runs, and proof that each of their counts can fail."""

import time
from datetime import UTC, datetime

import pytest

from railslice_controller.world import load_scenario
from railslice_proto.events import SLICE_STATE
from railslice_sim.chaos.checker import Violations, check
from railslice_sim.chaos.ledger import Ledger
from railslice_sim.chaos.reader import Reader
from railslice_sim.chaos.run import complaints
from railslice_sim.chaos.teardowns import wrongly_released
from tests.simulator.sim import sim
from tests.support.servers import serve_controllers, serve_orchestrator

SHORT_CHAOS = ["chaos", "--json", "--requests", 300, "--clients", 24, "--call-timeout", 1]
COUNTS = ("orphaned", "lost", "doubled", "unfinished", "wrongly_released")


@pytest.mark.slow
@pytest.mark.parametrize("replicas", [1, 2], ids=["sqlite", "postgresql"])
def test_short_chaos_leaves_nothing_orphaned_lost_doubled_or_wrongly_released(replicas):
    result = sim(*SHORT_CHAOS, "--kills", 2, "--replicas", replicas)
    assert [result[name] for name in COUNTS] == [0] * 5
    assert (result["kills"], result["database_restarts"]) == (2, replicas - 1)
    assert result["faulty_calls"] > 50 < result["admitted"]
    assert result["events_missed"] == 0 < result["event_connections"] < result["events_read"]
    assert result["answered_with_202"] > 0 < result["warm_ups"]


@pytest.mark.slow
def test_without_the_reconciler_the_check_fails():
    options = ("--kills", 1, "--no-reconcile", "--no-mix")
    assert sim(*SHORT_CHAOS, *options, exit_code=1)["orphaned"] > 0


def test_the_checker_tells_each_kind_of_violation():
    def slice_(id, state, name, *reservations):
        shares = [{"provider": "p", "reservation_id": r, "delay_ms": 1} for r in reservations]
        return {"id": id, "state": state, "name": name, "allocations": shares}

    def verdict(slices, held, **ledger):
        items = [{"id": id, "slice_id": owner, "delay_ms": 1} for id, owner in held.items()]
        return check(slices, {"p": items}, {"p": "ran"}, Ledger(**ledger))

    good = slice_("a", "active", "one", "r")
    assert not verdict([good], {"r": "a"}, admitted={"a": 0})
    assert verdict([good], {"r": "a", "x": "b"}) == Violations(1, 0, 0, 0)
    assert verdict([good], {}) == verdict([], {}, admitted={"a": 0}) == Violations(0, 1, 0, 0)
    assert verdict([good, slice_("b", "active", "one", "s")], {"r": "a", "s": "b"}).doubled == 1
    assert verdict([good], {"r": "a"}, deleted={"a"}) == Violations(0, 0, 0, 1)
    assert verdict([good | {"changing": True}], {"r": "a"}) == Violations(0, 0, 0, 1)


def test_the_event_reader_notices_a_gap_and_a_missing_change():
    def read(*events):
        reader = Reader([], 0)
        for id, state in events:
            reader.take({"id": id, "type": SLICE_STATE, "subject": "a", "data": {"state": state}})
        history = [{"state": state} for state in ("reserving", "reserving", "active")]
        return reader.out_of_order, reader.misread([{"id": "a", "history": history}])

    assert read(("1", "reserving"), ("2", "active")) == (0, 0)
    assert read(("1", "reserving"), ("3", "active")) == (1, 0)
    assert read(("1", "reserving")) == (0, 1)


def test_a_replay_may_differ_or_be_another_slice():
    ledger, first = Ledger(), {"id": "a", "state": "active"}
    for replay in (first, first | {"state": "degraded"}, first | {"id": "b"}):
        ledger.compare(first, replay)
    assert ledger.replays_that_differed == {"state": 1, "id": 1}
    assert check([], {}, {}, ledger).doubled == 1


def test_a_teardown_behind_the_clients_back_is_counted(running, tmp_path):
    site = running(serve_controllers(load_scenario("paper"), providers=["ran-0"]))
    site.http.put("/sim/behaviour", json={"record": True})
    api = running(serve_orchestrator(tmp_path / "db")).http
    api.put("/v1/providers/ran-0", json={"domain": "ran", "url": site.url})
    deleted, changed = (api.post("/v1/slices", json={"delay_ms": 5000}).json() for _ in "ab")
    ledger = Ledger(admitted=dict.fromkeys((deleted["id"], changed["id"]), time.time()))

    def wrong():
        journals = {"ran-0": site.http.get("/sim/journal").json()["items"]}
        slices = api.get("/v1/slices").json()["items"]
        return [each["id"] for each in wrongly_released(journals, {"ran-0": "ran"}, slices, ledger)]

    ledger.give_up(deleted["id"], time.time())
    api.delete(f"/v1/slices/{deleted['id']}")
    (live,) = api.patch(f"/v1/slices/{changed['id']}", json={"delay_ms": 500}).json()["allocations"]
    assert live["reservation_id"] != changed["allocations"][0]["reservation_id"]
    assert wrong() == []
    site.http.delete(f"/v1/reservations/{live['reservation_id']}")
    assert wrong() == [live["reservation_id"]]


@pytest.mark.parametrize(
    ("story", "wrong"),
    [
        ("held a, given, released a", ["a"]),
        ("held a, released a, held b, given", []),
        ("held a, given, deleted, released a", []),
        ("held a, given, released a, deleted", ["a"]),
        ("held a, given, held b, released a", []),
        ("held a, given, released a, held b", ["a"]),
        ("held a, given, held b, released a, released b", ["b"]),
        ("held a, held other-domain, given, released a", ["a"]),
        ("held a, given, forgotten a, degraded, held b, released b, held c, active", []),
        ("held a, given, forgotten a, degraded, held b, active, degraded, released b", ["b"]),
        ("held a, given, forgotten a, held b, degraded with b, active, released b", ["b"]),
        ("held b, held a, given, forgotten a, degraded with a, active, released b", []),
    ],
)
def test_which_teardowns_are_wrong(story, wrong):
    ledger, history = Ledger(), []
    journals = {"a": [], "b": [], "c": [], "other-domain": []}
    for at, step in enumerate(story.split(", ")):
        match step.split():
            case ["given"]:
                ledger.admitted["s"] = at
            case ["deleted"]:
                ledger.give_up("s", at)
            case [state] | [state, "with", _] as words:
                attempt = {"answers": [{"provider": words[2]}]} if words[1:] else None
                when = datetime.fromtimestamp(at, UTC).isoformat()
                history.append({"state": state, "at": when, "attempt": attempt})
            case [change, id]:
                journals[id].append({"at": at, "change": change, "id": id, "slice_id": "s"})
    domains = dict.fromkeys("abc", "ran") | {"other-domain": "core"}
    found = wrongly_released(journals, domains, [{"id": "s", "history": history}], ledger)
    assert [entry["id"] for entry in found] == wrong


@pytest.mark.parametrize(
    ("figure", "value", "said"),
    [
        ("settled_after_s", None, "invariant"),
        ("settled_after_s", 21, "invariant"),
        ("wrongly_released", 1, "Live reservations"),
        ("stopped_for_recovery", True, "recovery"),
        ("replays_that_differed", {"state": 1}, "repeated key"),
        ("events_missed", 1, "event reader"),
        ("server_errors", 1, "500"),
    ],
)
def test_what_fails_a_run(figure, value, said):
    good = {"settled_after_s": 7, "allowed_to_settle_s": 20, "wrongly_released": 0}
    good |= {"events_missed": 0}
    good |= {"stopped_for_recovery": False, "replays_that_differed": {}, "server_errors": 0}
    (complaint,) = complaints(good | {figure: value})
    assert said in complaint
