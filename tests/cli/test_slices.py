from starlette.responses import Response

from railslice import client
from tests.support.scripted import answering


def create(railslice, *arguments):
    return railslice("slices", "create", *arguments, "--json").json()


def test_a_slice_from_creation_to_release(railslice, service, scripted):
    id = create(railslice, "0.5s", "--name", "robots", "--pin", "ran-1", "--throughput", "1Gbps")[
        "id"
    ]
    stored = service.http.get(f"/v1/slices/{id}").json()
    assert (stored["delay_ms"], stored["throughput_mbps"]) == (500, 1000)
    assert railslice("slices", "show", id, "--json").json() == stored
    assert railslice("slices", "show", "robots", "--json").json() == stored
    assert len(scripted.held()) == 2

    heading, row = railslice("slices", "list").out.splitlines()
    assert heading.split()[:3] == ["Id", "State", "Budget"]
    assert row.split()[:4] == [id, "active", "500", "ms"]

    changed = railslice("slices", "update", id, "80ms", "--clear", "throughput", "--json").json()
    assert (changed["delay_ms"], changed["throughput_mbps"], changed["name"]) == (
        80,
        None,
        "robots",
    )

    assert railslice("slices", "delete", id).out == f"Released {id}.\n"
    assert not scripted.held()


def test_a_refusal_exits_with_3_and_show_gives_the_reasons(railslice, service, scripted):
    scripted["core-0"].min_delay_ms = 100
    refused = railslice("slices", "create", "20", "--json", code=3)
    id = refused.json()["slice_id"]
    assert id in refused.err
    assert "refused (too tight)" in railslice("slices", "show", id).out


def test_a_refused_change_keeps_the_slice(railslice, service, scripted):
    id = create(railslice, "500")["id"]
    scripted["core-0"].min_delay_ms = 100
    railslice("slices", "update", id, "20", code=3)
    assert railslice("slices", "show", id, "--json").json()["delay_ms"] == 500


def test_a_pending_release_is_not_called_done(railslice, service, scripted):
    id = create(railslice, "50")["id"]
    scripted["core-0"].hooks["DELETE"] = answering(Response(status_code=500))
    assert railslice("slices", "delete", id, "--json").json()["state"] == "releasing"


def test_a_key_makes_one_slice(railslice, service):
    first, second = (create(railslice, "50", "--idempotency-key", "k") for _ in range(2))
    assert first["id"] == second["id"]


def test_list_filters_and_follows_pages(railslice, service, monkeypatch):
    monkeypatch.setattr(client, "_SLICES_PER_PAGE", 2)
    for name in ("a1", "a2", "xyz"):
        create(railslice, "50", "--name", name)
    create(railslice, "50", "--name", "later", "--start", "+2h", "--end", "+3h")

    def names(*options):
        listed = railslice("slices", "list", *options, "--json").json()["items"]
        return [each["name"] for each in listed]

    assert names() == ["later", "xyz", "a2", "a1"]
    assert names("--limit", 3) == ["later", "xyz", "a2"]
    assert names("--state", "Scheduled") == ["later"]
    assert names("--search", "xyz") == ["xyz"]
    create(railslice, "50", "--name", "xyz")
    assert "several slices are named" in railslice("slices", "show", "xyz", code=2).err


def test_names_and_reasons_cannot_steer_the_terminal(railslice, service, scripted):
    create(railslice, "50", "--name", "[red]a\u202e\x9b")
    assert "[red]a\\u202e\\x9b" in railslice("slices", "list").out
    reason = '{"accepted": false, "reason": "no\\u001b[2J"}'
    scripted["core-0"].hooks["PUT"] = answering(Response(reason, media_type="application/json"))
    assert "\x1b" not in railslice("slices", "create", "50", code=3).err


def test_budgets_as_people_type_them(railslice, service):
    typed = ("20", "20ms", "0.5s", "0,5 S", "750us")
    assert [create(railslice, each)["delay_ms"] for each in typed] == [20, 20, 500, 500, 0.75]
