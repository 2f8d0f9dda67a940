"""Finding out what is wrong, and moving slices away from it."""

import json
import time

import pytest
from starlette.responses import Response

from tests.support.checks import (
    admitted,
    create,
    in_seconds,
    listed,
    provider,
    providers_of,
    read,
    register,
)
from tests.support.pages import teach
from tests.support.scripted import Pause, answering
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


def test_a_dead_provider_and_its_slices_show_in_every_command(railslice, service, scripted):
    hit = admitted(service, name="hospital", pin=["ran-0"])
    admitted(service, name="harbour", pin=["ran-1"])
    assert "Nothing is wrong" in railslice("status").out
    scripted["ran-0"].die()
    eventually(lambda: read(service, hit["id"])["at_risk"])
    for command, *shown in (
        ("status", "2 of 3 up, 1 down", "down since", "at risk: ran-0 is down"),
        ("providers show ran-0", "Down since", "502", "0 queued"),
        ("slices list --provider ran-0", "active,at-risk"),
        ("slices list --at-risk", "active,at-risk"),
        ("slices show hospital", "At risk", "ran-0 is down"),
    ):
        out = railslice(*command.split()).out
        assert [text for text in (hit["id"], *shown) if text not in out] == [], out
        assert "harbour" not in out
    status = railslice("status", "--json").json()
    assert (status["ok"], [each["id"] for each in status["slices"]]) == (False, [hit["id"]])
    assert "unknown provider" in railslice("slices", "list", "--provider", "sky", code=2).err


def test_a_client_s_status_has_its_own_slices(railslice, serve, scripted, tmp_path):
    (file := tmp_path / "tokens.yaml").write_text("tokens: [{name: a, role: client, token: a}]")
    service = serve("ran-0", token="admin", tokens_file=file)
    other = admitted(service, name="other")
    railslice("slices", "create", 50, "--name", "mine", "--token", "a")
    scripted["ran-0"].die()
    eventually(lambda: len(listed(service, at_risk=True)) == 2)
    out = railslice("status", "--token", "a").out
    assert "mine" in out
    assert other["id"] not in out


def test_measurements_put_a_slice_at_risk(railslice, service):
    made = admitted(service, name="cranes", pin=["ran-0"])
    share_ms = made["allocations"][0]["delay_ms"]
    # The budget as a whole is kept, so the slice stays where it is.
    railslice("slices", "measure", "cranes", *[1] * 6, "--domain", "core")
    railslice("slices", "measure", "cranes", *[f"{1.5 * share_ms}ms"] * 6, "--domain", "ran")
    eventually(lambda: "1 of 1 measured are overrun" in railslice("providers", "show", "ran-0").out)
    assert "ran-0" in eventually(lambda: read(service, made["id"])["at_risk"])["reason"]
    assert "sky" in railslice("slices", "measure", "cranes", 5, "--domain", "sky", code=2).err


def test_a_name_means_the_live_slice_and_a_tie_changes_nothing(railslice, service, scripted):
    ended = admitted(service, name="city hospital")
    railslice("slices", "delete", "city hospital")
    assert railslice("slices", "show", "city hospital", "--json").json()["id"] == ended["id"]
    live, upper = admitted(service, name="city hospital"), admitted(service, name="City Hospital")
    railslice("slices", "update", "city hospital", "200ms")
    assert read(service, live["id"])["delay_ms"] == 200
    twin = create(service, name="city hospital").json()
    tie = railslice("slices", "delete", "city hospital", code=2).err
    assert [each["id"] in tie for each in (live, twin, ended, upper)] == [True, True, False, False]
    for name in ("", "city", "../providers", "a\nb", "x" * 300):
        assert "no slice" in railslice("slices", "delete", name, code=4).err
    assert len(listed(service, state="active")) == 3


def test_an_evacuation_ends_with_the_slices_that_stay(railslice, serve, scripted):
    service = serve("ran-0")
    free, pinned = admitted(service), admitted(service, name="pinned", pin=["ran-0"])
    register(service, scripted, "ran-1")
    railslice("providers", "evacuate", "ran-0", "--follow", code=4)
    planned = railslice("providers", "evacuate", "ran-0", "--dry-run", code=3).out
    assert "1 of 2 slices could leave" in planned
    assert not provider(service, "ran-0")["draining"]

    scripted["ran-1"].hooks["PUT"] = pause = Pause()
    assert "--follow" in railslice("providers", "evacuate", "ran-0", "--no-wait").err
    railslice("providers", "evacuate", "ran-0", "--follow", "--timeout", "0.1", code=8)
    assert "being evacuated" in railslice("status").out
    assert "cancelled" in railslice("providers", "evacuate", "ran-0", "--cancel").out
    railslice("providers", "evacuate", "ran-0", "--follow", code=5)
    pause.resume()
    last = railslice("providers", "evacuate", "ran-0", code=3).out.splitlines()[-1]
    assert last.split()[:2] == [pinned["id"], "pinned"]
    assert "pin" in last.split(maxsplit=2)[2]
    assert providers_of(read(service, free["id"])) == ["ran-1"]

    railslice("slices", "delete", "pinned")
    assert railslice("providers", "evacuate", "ran-0", "--json").json()["state"] == "finished"


def test_watching_shows_states_risks_and_health(railslice, serve, scripted):
    service = serve("ran-0")
    admitted(service, name="other")
    made = admitted(service, name="hospital")
    scripted["ran-0"].die()
    eventually(lambda: len(listed(service, at_risk=True)) == 2)
    lines = railslice("slices", "watch", "--after", 0, "--count", 7).out
    for text in ("provider ran-0 is down", "(hospital) is active", "(hospital) is at risk: ran-0"):
        assert text in lines
    own = railslice("slices", "watch", "hospital", "--after", 0, "--count", 3, "--json").out
    assert {json.loads(line)["subject"] for line in own.splitlines()} == {made["id"]}
    assert "the log ends" in railslice("slices", "watch", "--after", 999, code=1).err


def test_a_provider_shows_how_full_it_is(railslice, serve):
    admitted(serve("ran-0"))
    assert "no known limit" in railslice("providers", "show", "ran-0").out
    railslice("providers", "update", "ran-0", "--capacity-slices", 4)
    full = "25 % of its declared capacity"
    eventually(lambda: full in railslice("providers", "show", "ran-0").out)


def test_a_plan_says_that_its_provider_is_down(railslice, service, scripted):
    assert "is down" not in railslice("plan", "100").out
    scripted["core-0"].die()
    said = eventually(lambda: "core-0 is down: " in (out := railslice("plan", "100").out) and out)
    assert "Predicted acceptance 0.0 %" in said
    assert "This budget" not in said


def test_status_and_a_provider_name_the_paper_s_method(railslice, serve):
    teach(serve("ran-0", preset="paper"), ran_0=21)
    assert "RAILS as published (preset paper, 1 attempt a request)" in railslice("status").out
    shown = railslice("providers", "show", "ran-0").out
    assert "160 of 300: the newest of 160 answers, 120 accepted" in shown
    assert "1, with 10 AdamW iterations" in shown


def test_status_names_a_booking_that_cannot_start_and_a_release_that_fails(
    serve, railslice, scripted
):
    server, core = serve("core-0"), scripted["core-0"]
    stuck = admitted(server, name="stuck")
    core.capacity, core.hooks["DELETE"] = 1, answering(Response(status_code=409))
    server.http.delete(f"/v1/slices/{stuck['id']}")
    create(server, name="late", start_time=in_seconds(1))
    time.sleep(5)
    shown = railslice("status").out
    assert "at risk: it is past its start: not admitted" in shown
    assert "releasing: core-0 has yet to release" in shown
    assert not railslice("status", "--json").json()["ok"]


def test_a_provider_file_keeps_a_drain_unless_it_says_otherwise(
    serve, railslice, scripted, tmp_path
):
    server, file = serve("core-0"), tmp_path / "providers.json"
    railslice("providers", "drain", "core-0")
    entry = {"id": "core-0", "domain": "core", "url": f"{scripted.url}/core-0"}
    for given, words, draining in (({}, "stays", True), ({"draining": False}, "no longer", False)):
        file.write_text(json.dumps([entry | given]))
        assert f"{words} drained" in railslice("providers", "add", "--file", file).err
        assert provider(server, "core-0")["draining"] is draining
