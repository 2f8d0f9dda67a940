"""Work that was under way when an earlier release stopped is finished by this one."""

import gzip
import json
import time
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, text

from railslice.ids import ReservationIds, new_slice_id
from railslice.store import schema
from railslice.store.location import parse_location
from tests.support.checks import (
    audited,
    create,
    listed,
    patch,
    reaches,
    read,
    reservation_ids,
    settles,
)

pytestmark = pytest.mark.virtual

AT = "2026-01-01T00:00:00Z"


def format_1(connection, url):
    config = Config(attributes={"connection": connection, "version_table": schema.VERSION_TABLE})
    config.set_main_option("script_location", str(Path(schema.__file__).with_name("migrations")))
    command.upgrade(config, "1")
    spec = json.dumps({"domain": "core", "url": url, "since": 0})
    connection.execute(
        text("INSERT INTO providers VALUES ('core-0', :spec, 0, NULL)"), {"spec": spec}
    )
    return ReservationIds(connection.scalar(text("SELECT installation FROM cluster")))


def store_slice(connection, state, lists, **fields):
    """`lists` names the list that each reservation id is in."""
    id, share = new_slice_id(), {"domain": "core", "provider": "core-0", "delay_ms": 50.0}
    document = {
        "id": id,
        "state": state,
        "sla": {"delay_ms": 50.0, "domains": ["core"], "throughput_mbps": 900.0},
        "max_attempts": 3,
        "created_at": AT,
        "history": [{"at": AT, "state": "reserving", "reason": "requested"}],
        **{name: [] for name in ("allocations", "tentative", "unwanted")},
        **fields,
    }
    for name, held in lists.items():
        document[name].append(share | {"predicted_acceptance": 1.0, "reservation_id": held})
        row = {"id": held, "slice": id}
        connection.execute(text("INSERT INTO reservations VALUES (:id, 'core-0', :slice)"), row)
    columns = "id, version, state, updated_at, due_at, document"
    connection.execute(
        text(f"INSERT INTO slices ({columns}) VALUES (:id, 1, :state, 0, :due, :document)"),
        {"id": id, "state": state, "due": 0 if fields else None, "document": json.dumps(document)},
    )
    return id


def test_slices_in_every_unfinished_state_come_to_a_good_end(orchestrate, scripted, database):
    engine = create_engine(parse_location(database))
    with engine.begin() as connection:
        ids = format_1(connection, f"{scripted.url}/core-0")
        held = kept, old, new, lost, unanswered, keyed = [ids.new() for _ in range(6)]
        whole = store_slice(connection, "active", {"allocations": kept})
        lists = {"allocations": old, "tentative": new}
        changing = store_slice(connection, "active", lists, leased_until=1.0)
        degraded = store_slice(connection, "degraded", {"unwanted": lost}, heal_at=4e9)
        undone = store_slice(connection, "reserving", {"tentative": unanswered}, leased_until=1.0)
        lists = {"tentative": keyed}
        finished = store_slice(connection, "reserving", lists, leased_until=1.0, open_key=" k")
    engine.dispose()
    scripted["core-0"].held = {id: {"delay_ms": 50.0} for id in held}
    server = orchestrate(db=database)
    reaches(server, undone, "failed")
    reaches(server, finished, "active")
    assert reservation_ids(reaches(server, degraded, "active")) == {lost}, "it was never gone"
    settles(server, scripted)
    audited(scripted["core-0"], 3)
    assert reservation_ids(read(server, whole), read(server, changing)) == {kept, old}
    assert server.http.get("/v1/stats").json()["recovery_since"] is None
    scripted["core-0"].capacity = 0
    for throughput_mbps in (600, 800):
        assert patch(server, {"id": whole}, throughput_mbps=throughput_mbps).status_code == 200


# 85a06d7 wrote this file, on the virtual clock, and was then killed. Never regenerate it.
def test_all_that_format_2_left_under_way_is_finished(orchestrate, scripted, tmp_path):
    released = Path(__file__).with_name("released")
    left = json.loads((released / "format-2-under-way.json").read_text())
    (db := tmp_path / "old.db").write_bytes(
        gzip.decompress((released / "format-2-under-way.db.gz").read_bytes())
    )
    time.sleep(left["killed_at"] + 5 - time.time())
    for id, held in left["held"].items():
        scripted[id].held = held
    before, server = left["slices"], orchestrate(db=db, audit_interval=6)
    assert server.http.delete("/v1/providers/spare-0").status_code == 204
    time.sleep(120)
    now = {each["name"]: each for each in listed(server)}
    assert {name: (each["state"], each["throughput_mbps"]) for name, each in now.items()} == {
        "creating, pending": ("active", None),
        "creating, with a key": ("active", None),
        "creating, unanswered": ("failed", None),
        "changing, pending": ("active", 5),
        "changing, unanswered": ("active", None),
        "moving": ("active", None),
        "healing": ("active", None),
        "releasing": ("released", None),
        "booked": ("active", None),
        "booked, and refused so far": ("active", None),
    }
    assert reservation_ids(now["changing, unanswered"]) == reservation_ids(
        before["changing, unanswered"]
    )
    for name in (
        "creating, pending",
        "creating, with a key",
        "changing, pending",
        "moving",
        "healing",
    ):
        assert before[name]["pending"][-1]["reservation_id"] in reservation_ids(now[name])
    assert server.http.get("/v1/providers/edge-0/evacuation").json()["moved"] == 1
    assert (
        create(server, name="creating, with a key", key="k", domains=["ran", "core"]).status_code
        == 201
    )
    assert scripted.held() == reservation_ids(*now.values())
    assert not any(each["setback"] for each in now.values())


# 9119d24 wrote this file, and confirmed three overlapping bookings with room for one.
def test_the_oldest_bookings_of_format_4_get_the_room(orchestrate, scripted, tmp_path):
    packed = Path(__file__).with_name("released") / "format-4-overbooked.db.gz"
    left = json.loads(packed.with_name("format-4-overbooked.json").read_text())
    (db := tmp_path / "old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    time.sleep(left["stopped_at"] + 5 - time.time())
    for id, held in left["held"].items():
        scripted[id].held = held
    server = orchestrate(db=db, audit_interval=60)
    time.sleep(10)
    assert [x["name"] for x in listed(server, at_risk=True)] == ["booking 2", "booking 1"]
    steps = server.http.get("/v1/providers/ran-0/calendar?site=harbour").json()["steps"]
    loads = [(x["held_mbps"], x["booked_mbps"]) for x in steps]
    assert loads == [(600, 0), (0, 0), (0, 600), (0, 0)]
    time.sleep(41 * 60)
    assert [x["name"] for x in listed(server, state="active")] == ["booking 0"]
    assert server.http.get("/v1/stats").json()["unserved"] == 2
