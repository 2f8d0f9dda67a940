"""A database that was restored, or copied and served beside its original."""

import time
from types import SimpleNamespace

import pytest
from starlette.responses import JSONResponse, Response

from railslice.store.backup import back_up
from tests.support.checks import (
    admitted,
    audited,
    configure,
    create,
    in_seconds,
    listed,
    patch,
    problem,
    reaches,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


@pytest.fixture
def history(orchestrate, scripted, tmp_path):
    """A copy, and what the original did after it was made."""
    original = orchestrate("ran-0", "core-0")
    same, changed, deleted = (admitted(original, name=name) for name in ("a", "b", "c"))
    back_up(str(tmp_path / "railslice.db"), copy := tmp_path / "copy.db")
    changed = patch(original, changed, delay_ms=60, throughput_mbps=5).json()
    original.http.delete(f"/v1/slices/{deleted['id']}")
    newer = admitted(original, 80)
    original.stop()
    held = scripted.held()
    return SimpleNamespace(
        copy=copy, same=same, changed=changed, deleted=deleted, newer=newer, held=held
    )


def stopped(server):
    return server.http.get("/v1/stats").json()["recovery_since"]


def decide(server, action, **fields):
    return server.http.post("/v1/recovery", json={"action": action, **fields})


def test_a_restore_stops_automatic_work_and_says_so(history, orchestrate, scripted, caplog):
    server = orchestrate(db=history.copy, audit_interval=0.02)
    since = eventually(lambda: stopped(server))
    audited(scripted["core-0"])
    assert scripted.held() == history.held
    assert "railslice_recovery_needed 1" in server.http.get("/metrics").text
    assert "railslice recover" in caplog.text
    report = server.http.get("/v1/recovery").json()
    kinds = {kind: set() for kind in ("unknown", "missing")}
    for each in report["differences"]:
        kinds[each["kind"]].add(each["slice_id"])
    assert kinds == {
        "unknown": {history.changed["id"], history.newer["id"]},
        "missing": {history.changed["id"], history.deleted["id"]},
    }
    server.stop()
    scripted["ran-0"].held.clear()
    scripted["core-0"].held.clear()
    assert stopped(orchestrate(db=history.copy)) == since, "it lasts until the admin decides"


def test_adopting_believes_the_controllers(history, orchestrate, scripted):
    server = orchestrate(db=history.copy)
    result = decide(server, "adopt").json()
    assert (result["adopted"], result["ended"], result["since"]) == (4, 1, None)
    for expected in (history.changed, history.newer):
        adopted = read(server, expected["id"])
        assert reservation_ids(adopted) == reservation_ids(expected)
        assert adopted["delay_ms"] == pytest.approx(expected["delay_ms"], rel=1e-3)
        for field in ("state", "domains", "throughput_mbps", "name"):
            assert adopted[field] == expected[field]
    reaches(server, history.deleted["id"], "released")
    audited(scripted["core-0"], 3)
    assert (scripted.held(), stopped(server)) == (history.held, None)
    assert patch(server, history.newer, delay_ms=50).status_code == 200


def test_adopting_ends_no_slice_whose_controller_is_warming_up(orchestrate, scripted, tmp_path):
    original = orchestrate("ran-0", "core-0")
    live = admitted(original, domains=["ran"])
    back_up(str(tmp_path / "railslice.db"), tmp_path / "copy.db")
    admitted(original, domains=["core"])
    original.stop()
    scripted["ran-0"].hooks["GET"] = answering(JSONResponse({"items": []}))
    server = orchestrate(db=tmp_path / "copy.db", audit_interval=1000)
    assert decide(server, "adopt").json()["ended"] == 0
    assert reservation_ids(live) <= scripted.held()


def test_releasing_believes_the_database(history, orchestrate, scripted):
    server = orchestrate(db=history.copy)
    assert decide(server, "release").json()["released"] == 4
    eventually(lambda: len(scripted.held()) == 6 and scripted.held() != history.held)
    eventually(lambda: scripted.held().isdisjoint(reservation_ids(history.newer, history.changed)))
    eventually(lambda: len(listed(server, state="active")) == 3 and len(scripted.held()) == 6)
    settles(server, scripted)
    assert (stopped(server), read(server, history.changed["id"])["delay_ms"]) == (None, 100)


def test_slices_can_be_decided_one_by_one(history, orchestrate, scripted):
    server = orchestrate(db=history.copy)
    assert "'typo'" in problem(decide(server, "adopt", ids=["typo"]), 422, "invalid")["detail"]
    assert decide(server, "release", ids=[history.newer["id"]]).json()["since"]
    assert scripted.held().isdisjoint(reservation_ids(history.newer))
    assert decide(server, "adopt", ids=[history.changed["id"]]).json()["since"] is None
    assert reservation_ids(history.changed) <= scripted.held()
    problem(decide(server, "release"), 409, "wrong-state")


def test_it_looks_before_it_honours_an_end_time_or_a_start(orchestrate, scripted, tmp_path):
    original = orchestrate("ran-0", "core-0")
    extended = admitted(original, domains=["ran"], end_time=in_seconds(3))
    booking = create(original, start_time=in_seconds(3)).json()
    back_up(str(tmp_path / "railslice.db"), tmp_path / "copy.db")
    assert patch(original, extended, end_time=None).status_code == 200
    original.http.delete(f"/v1/slices/{booking['id']}")
    admitted(original, domains=["core"])
    time.sleep(3)
    held = scripted.held()
    # The only proof is at another provider than the slice's, and that one is slow to show it.
    scripted["core-0"].hooks["GET"] = pause = Pause()
    staging = orchestrate(db=tmp_path / "copy.db", audit_interval=0.02)
    audited(scripted["ran-0"], 12)
    pause.resume()
    eventually(lambda: stopped(staging))
    audited(scripted["ran-0"], 12)
    assert scripted.held() == held
    assert staging.http.get("/v1/recovery").json()["overdue"] == [extended["id"]]
    assert stopped(original) is None


def test_a_copy_does_not_heal_what_the_original_has_moved(orchestrate, scripted, tmp_path):
    original = orchestrate("core-0", "core-1")
    made = admitted(original, pin=["core-0"])
    back_up(str(tmp_path / "railslice.db"), tmp_path / "copy.db")
    staging = orchestrate(db=tmp_path / "copy.db", audit_interval=3600)
    configure(staging, "core-0", audit_interval_s=1)
    audited(scripted["core-0"])
    patch(original, made, pin=["core-1"]).raise_for_status()
    eventually(lambda: stopped(staging))
    audited(scripted["core-0"])
    assert (len(scripted["core-0"].puts), stopped(original)) == (1, None)


def test_clients_are_served_meanwhile(history, orchestrate, scripted):
    server = orchestrate(db=history.copy)
    eventually(lambda: stopped(server))
    made = admitted(server)
    scripted["core-0"].hooks["DELETE"] = answering(Response(None, 202, {"Retry-After": "0"}))
    assert server.http.delete(f"/v1/slices/{made['id']}").status_code == 202
    scripted["core-0"].hooks.clear()
    reaches(server, made["id"], "released")
    assert scripted.held() == history.held


def test_work_stays_stopped_while_the_listing_with_the_proof_cannot_be_read(
    history, orchestrate, scripted
):
    server = orchestrate(db=history.copy, audit_interval=3600)
    since = server.http.get("/v1/recovery").json()["since"]
    for id in ("ran-0", "core-0"):
        scripted[id].hooks["GET"] = answering(Response(status_code=404))
    result = decide(server, "adopt").json()
    assert (result["adopted"], result["since"]) == (0, since)
    scripted["ran-0"].hooks.clear()
    assert server.http.delete("/v1/providers/core-0?force=true").status_code == 204
    assert decide(server, "adopt").json()["since"] is None


def test_an_unreadable_listing_is_named_and_ends_no_slice(history, orchestrate, scripted):
    scripted["core-0"].hooks["GET"] = answering(Response(status_code=404))
    server = orchestrate(db=history.copy)
    result = decide(server, "adopt").json()
    assert (result["unreadable"], result["ended"]) == ({"core-0": "it answered 404"}, 0)
    scripted["core-0"].hooks.clear()
    eventually(lambda: stopped(server))
    decide(server, "adopt").raise_for_status()
    for expected in (history.changed, history.newer):
        adopted = read(server, expected["id"])
        assert reservation_ids(adopted) == reservation_ids(expected)
        assert adopted["delay_ms"] == pytest.approx(expected["delay_ms"], rel=1e-3)
