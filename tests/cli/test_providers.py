import io
from pathlib import Path

from starlette.responses import Response

from railslice import Client
from tests.support.scripted import answering
from tests.support.waiting import eventually


def listed(railslice):
    """Without the calls, which come and go with the audits."""
    items = railslice("providers", "list", "--json").json()["items"]
    return {each["id"]: each | {"calls": None} for each in items}


def settled(railslice):
    """A provider's stream is first tried a moment after its registration."""
    eventually(lambda: all(each["stream"] for each in listed(railslice).values()))
    return listed(railslice)


def test_a_provider_from_adding_to_removal(railslice, serve, scripted):
    serve()
    assert "providers add" in railslice("slices", "create", "20", code=3).err
    terms = "--price", "2.5", "--availability", "99.9%", "--controller-token", "hush"
    added = railslice("providers", "add", "ran-0", "ran", f"{scripted.url}/ran-0", *terms)
    assert added.out.splitlines()[1].split()[:7] == ["ran-0", "ran", "up", "0", "99.9", "%", "2.5"]
    assert "hush" not in added.out + railslice("providers", "list", "--json").out

    id = railslice("slices", "create", "20", "--json").json()["id"]
    assert scripted["ran-0"].headers[-1]["authorization"] == "Bearer hush"
    assert "Reservations left: 1" in railslice("providers", "drain", "ran-0").out
    railslice("plan", "20", code=3)
    railslice("providers", "undrain", "ran-0")
    railslice("plan", "20")

    railslice("providers", "remove", "ran-0", code=5)
    railslice("slices", "delete", id)
    railslice("providers", "remove", "ran-0")
    assert listed(railslice) == {}
    railslice("providers", "drain", "ran-0", code=4)


def test_a_capacity_is_declared_by_option_or_file_and_cleared(railslice, serve, scripted, tmp_path):
    def declared(id):
        return [listed(railslice)[id][f"capacity_{unit}"] for unit in ("mbps", "slices")]

    serve()
    table = tmp_path / "providers.csv"
    table.write_text(f"id,domain,url,Capacity (Gbps),max slices\na,ran,{scripted.url}/a,1.5,10\n")
    railslice("providers", "add", "--file", str(table))
    assert declared("a") == [1500, 10]
    options = "--capacity-mbps", "2Gbps", "--clear", "capacity-slices"
    assert "Capacity" in railslice("providers", "update", "a", *options).out
    assert declared("a") == [2000, None]
    table.write_text(f"id,domain,url,capacity\nb,ran,{scripted.url}/b,large\n")
    railslice("providers", "add", "--file", str(table))
    assert declared("b") == [None, None]


def test_a_listing_can_be_added_to_another_service(railslice, service, serve, tmp_path):
    railslice("providers", "drain", "ran-1")
    Path("list.json").write_text(railslice("providers", "list", "--json").out)
    before = settled(railslice)
    serve(db=tmp_path / "other.db")
    railslice("providers", "add", "--file", "list.json")
    assert listed(railslice) == before


def test_a_list_with_a_bad_row_adds_nothing(railslice, serve, scripted):
    serve()
    Path("list.csv").write_text(f"id,domain,url\na,ran,{scripted.url}/a\nb,ran,nowhere\n")
    assert "list.csv, row 3: url" in railslice("providers", "add", "--file", "list.csv", code=2).err
    assert listed(railslice) == {}


def test_a_listing_points_out_failures_and_mistyped_domains(
    railslice, service, scripted, monkeypatch
):
    assert "The domains are: ran, core" in railslice("providers", "list", "--domain", "RAN").err
    added = railslice("providers", "add", "RAN-9", "RAN", f"{scripted.url}/ran-0")
    assert "'RAN' and 'ran' differ only in case" in added.err

    with Client(service.url) as client:
        failing = client.list_providers()[0].model_copy(update={"last_error": "status 500"})
    monkeypatch.setattr(Client, "list_providers", lambda self: [failing])
    shown = railslice("providers", "list")
    assert " failing " in shown.out
    assert "is failing: status 500" in shown.err


def test_limits_are_set_changed_and_cleared_one_by_one(railslice, serve, scripted):
    serve()
    terms = "--max-concurrent", 4, "--max-rate", "600/min", "--provision-timeout", "15min"
    added = railslice("providers", "add", "a", "ran", f"{scripted.url}/a", "--price", 3, *terms)
    assert "4 at once, 10/s" in added.out
    before = settled(railslice)["a"]
    assert before["provision_timeout_s"] == 900
    railslice("providers", "update", "a", "--call-timeout", "500ms", "--clear", "max-rate")
    assert listed(railslice)["a"] == before | {"call_timeout_s": 0.5, "max_rate": None}
    for mistake, said in (
        ((), "nothing to change"),
        (("--max-rate", "5", "--clear", "max-rate"), "contradict"),
        (("--max-rate", "5Mbps"), "unknown unit"),
        (("--max-concurrent", "0"), "max_concurrent"),
    ):
        assert said in railslice("providers", "update", "a", *mistake, code=2).err


def test_a_token_is_rotated_from_a_file_or_a_pipe(railslice, serve, scripted, monkeypatch):
    serve("ran-0")
    railslice("providers", "update", "ran-0", "--price", 3, "--no-interconnect", "core-9")
    before = settled(railslice)["ran-0"]
    Path("token.txt").write_text("from-a-file\r\n", encoding="utf-8-sig")
    monkeypatch.setattr("sys.stdin", io.StringIO("from-a-pipe\n"))
    headers = scripted["ran-0"].headers
    for file, token in (("token.txt", "from-a-file"), ("-", "from-a-pipe")):
        changed = railslice("providers", "update", "ran-0", "--controller-token-file", file)
        assert token not in changed.out + changed.err
        assert listed(railslice)["ran-0"] == before | {"has_token": True, "credentials": ["token"]}
        eventually(lambda: headers and headers[-1].get("authorization") == f"Bearer {token}")  # noqa: B023
    empty = railslice("providers", "update", "ran-0", "--controller-token-file", "-", code=2)
    assert "gave no token" in empty.err
    railslice("providers", "update", "ran-0", "--clear", "controller-token")
    assert listed(railslice)["ran-0"] == before


def test_a_busy_provider_is_not_listed_as_down(railslice, serve, scripted):
    serve("ran-0")
    scripted["ran-0"].hooks["PUT"] = answering(Response(None, 429, {"Retry-After": "40"}))
    railslice("slices", "create", "50", "--no-wait")
    eventually(lambda: "asked for a pause" in railslice("providers", "list").err)
    assert railslice("providers", "list").out.splitlines()[1].split()[2] == "busy"
