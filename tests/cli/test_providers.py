from pathlib import Path

from railslice import Client


def listed(railslice):
    return {each["id"]: each for each in railslice("providers", "list", "--json").json()["items"]}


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


def test_a_listing_can_be_added_to_another_service(railslice, service, serve, tmp_path):
    railslice("providers", "drain", "ran-1")
    Path("list.json").write_text(railslice("providers", "list", "--json").out)
    before = listed(railslice)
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
