"""The real command in a real process: signals, crashes, logs, backups and start-up errors."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest

from railslice_sim.stack.local import local_stack
from tests.support.checks import (
    admitted,
    begun,
    create,
    in_background,
    listed,
    problem,
    reaches,
    read,
    reservation_ids,
    settles,
)
from tests.support.scripted import Pause, Provisioning
from tests.support.waiting import eventually


@pytest.fixture
def served(scripted, tmp_path):
    providers = {id: {"domain": id, "url": f"{scripted.url}/{id}"} for id in ("ran", "core")}
    db = str(tmp_path / "served.db")
    with local_stack() as stack:
        process = stack.orchestrator(providers, "--call-timeout", 30, db=db)
        with httpx.Client(base_url=process.url, trust_env=False, timeout=60) as http:
            yield SimpleNamespace(process=process, http=http, db=db)


def railslice(*arguments):
    command = [sys.executable, "-m", "railslice", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


@pytest.mark.slow
def test_after_a_kill_keyed_work_is_finished_and_the_rest_is_undone(served, scripted):
    survivor = admitted(served, name="survivor")
    scripted["core"].hooks["PUT"] = pause = Pause(after=True)
    in_background(create, served, name="keyed", key="k")
    in_background(create, served, name="unkeyed")
    in_background(served.http.patch, f"/v1/slices/{survivor['id']}", json={"delay_ms": 40})
    eventually(lambda: len({put["slice_id"] for put in scripted["core"].puts[1:]}) == 3)
    served.process.kill()
    pause.resume()
    served.process.start()
    settles(served, scripted)
    eventually(lambda: create(served, name="keyed", key="k").status_code == 201)
    states = {each["name"]: each["state"] for each in listed(served)}
    assert states == {"survivor": "active", "keyed": "active", "unkeyed": "failed"}
    assert read(served, survivor["id"])["allocations"] == survivor["allocations"]
    assert len(listed(served)) == 3


@pytest.mark.slow
def test_after_a_kill_pending_work_goes_on_under_the_same_ids(served, scripted):
    scripted["core"].hooks["PUT"] = provisioning = Provisioning()
    made = begun(served)
    waiting = eventually(lambda: provisioning.polls > 1 and read(served, made["id"]))
    served.process.kill()
    provisioning.finish()
    served.process.start()
    assert waiting["pending"][0]["reservation_id"] in reservation_ids(
        reaches(served, made["id"], "active")
    )
    assert scripted["core"].deletes == scripted["ran"].deletes == []


@pytest.mark.slow
def test_sigterm_drains_and_the_log_is_json_with_request_ids(served, scripted):
    served.http.get("/v1/slices/a%0Ab", headers={"X-Request-ID": "trace-1"})
    scripted["core"].hooks["PUT"] = pause = Pause()
    request = in_background(create, served)
    eventually(lambda: pause.waiting)
    with served.http.stream("GET", "/v1/events") as events:
        stopped = in_background(served.process.stop)
        events.read()
    eventually(
        lambda: isinstance(
            in_background(served.http.get, "/healthz").exception(), httpx.ConnectError
        )
    )
    pause.resume()
    assert (request.result().status_code, stopped.result()) == (201, 0)
    lines = [json.loads(line) for line in served.process.log.read_text().splitlines()]
    (start,) = (line for line in lines if line["event"] == "listening")
    assert (start["preset"], start["method"]) == ("default", "Railslice's default planner")
    requests = {line["request_id"]: line for line in lines if line["event"] == "request"}
    assert requests["trace-1"]["path"] == "/v1/slices/a\nb"
    request_id = request.result().headers["x-request-id"]
    assert requests[request_id]["status"] == 201
    assert request_id in [headers.get("x-request-id") for headers in scripted["core"].headers]


@pytest.mark.slow
def test_a_live_backup_restores_and_a_second_process_is_refused(
    served, scripted, orchestrate, tmp_path
):
    before = admitted(served)
    assert railslice("backup", tmp_path / "copy.db", "--db", served.db).returncode == 0
    admitted(served)
    for arguments, cause in (
        (("backup", tmp_path / "copy.db", "--db", served.db), "exists"),
        (("serve", "--port", 0, "--db", served.db), "another process"),
        (("serve", "--port", served.http.base_url.port, "--db", tmp_path / "b.db"), "in use"),
    ):
        failed = railslice(*arguments)
        assert failed.returncode != 0
        assert cause in failed.stderr
        assert "Traceback" not in failed.stderr
    served.process.stop()
    restored = orchestrate(db=tmp_path / "copy.db")
    assert listed(restored) == [before]
    restored.http.post("/v1/recovery", json={"action": "release"}).raise_for_status()
    settles(restored, scripted)


def writable(served):
    return "\nrailslice_database_writable 1.0" in served.http.get("/metrics").text


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits another process's files")
def test_a_full_disk_shows_in_readiness_metrics_and_status(served, scripted):
    admitted(served)
    assert served.http.get("/readyz").status_code == 200
    assert writable(served)
    process = served.process.usage
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    # There is room for a few small writes, which must not make it look ready.
    room = Path(f"{served.db}-wal").stat().st_size + 20_000
    process.rlimit(psutil.RLIMIT_FSIZE, (room, before[1]))
    problem(create(served), 503, "database-unavailable")
    for _ in range(3):
        problem(served.http.get("/readyz"), 503, "database-unavailable")
    assert not writable(served)
    said = railslice("status", "--url", served.process.url).stdout
    assert "No order can be taken, because the database is unavailable" in said
    assert "Nothing is wrong" not in said
    process.rlimit(psutil.RLIMIT_FSIZE, before)
    assert served.http.get("/readyz").status_code == 200
    assert writable(served)
    admitted(served)
    settles(served, scripted)
