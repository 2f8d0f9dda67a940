"""`railslice plan --history`. No service runs in these tests."""

from pathlib import Path

import pytest


def split(railslice, *arguments):
    plan = railslice("plan", *arguments, "--json").json()
    return {each["domain"]: each["provider"] for each in plan["allocations"]}


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.slow
def test_the_plan_follows_the_history(railslice, history, preset):
    chosen = split(railslice, "--history", history, "30ms", "--preset", preset)
    assert chosen == {"ran": "ran-1", "core": "core-0"}


def test_another_saving_gives_the_very_same_answer(railslice, history):
    header, *rows = history.read_text().replace("True", "Yes").replace("False", "No").splitlines()
    text = "\n".join(["Requests", "", header.title(), *reversed(rows)])
    Path("other.csv").write_text(text.replace(",", ";").replace(".", ","), encoding="utf-16")
    answers = {
        railslice("plan", "--history", f, "20", "--json").out for f in (history, "other.csv")
    }
    assert len(answers) == 1


def test_terms_and_runners_up(railslice, history):
    assert split(
        railslice, "--history", history, "50", "--domains", "RAN", "--exclude", "RAN_1"
    ) == {"ran": "ran-0"}
    out = railslice("plan", "--history", history, "50", "--runners-up", 1).out
    assert "Runner-up" in out
    assert "ran-0" in out


def test_a_hopeless_budget_gets_a_better_one(railslice, history):
    plan = railslice("plan", "--history", history, "1ms", "--json").json()
    assert plan["hopeless"]
    assert 8 < plan["suggested_delay_ms"] < 40


def test_no_budget_is_suggested_for_a_domain_that_never_accepted(railslice, caplog):
    Path("no.csv").write_text("provider,delay,accepted\n" + "ran-0,20,no\n" * 40)
    plan = railslice("plan", "--history", "no.csv", "5", "--json").json()
    assert plan["suggested_delay_ms"] is None
    assert "no request was accepted in 'ran'" in caplog.text


def test_prices_come_from_a_provider_list(railslice, history):
    assert (
        "--providers" in railslice("plan", "--history", history, "80", "--max-cost", 5, code=2).err
    )
    Path("list.csv").write_text("id,domain,price\nran-0,ran,1\nran-1,ran,9\ncore-0,core,1\n")
    priced = "--history", history, "--providers", "list.csv", "80"
    assert split(railslice, *priced, "--max-cost", 5)["ran"] == "ran-0"
    railslice("plan", *priced, "--max-cost", 1, code=3)


def test_domains_come_from_a_column_or_are_asked_for(railslice):
    Path("h.csv").write_text("provider,delay,accepted\nAcme Mobile,5,yes\n")
    assert (
        "row 2: nothing tells the domain" in railslice("plan", "--history", "h.csv", 9, code=2).err
    )
    rows = "Acme,RAN,5,yes\nACME,Core,5,yes\nTélé Sud,Transport,5,yes\n"
    Path("h.csv").write_text("provider,domain,delay,accepted\n" + rows, encoding="utf-8")
    chosen = split(railslice, "--history", "h.csv", 20)
    assert list(chosen) == ["ran", "transport", "core"]
    assert chosen["transport"] == "Télé Sud"


def test_a_plan_for_a_site_follows_that_sites_rows(railslice):
    floors = {"Harbour North": {"ran-0": 8, "ran-1": 30}, "mill": {"ran-0": 30, "ran-1": 8}}
    rows = [
        f"{id},{delay_ms},{delay_ms >= floor_ms},{site}"
        for delay_ms in [*range(2, 40)] * 2
        for site, floors_ms in floors.items()
        for id, floor_ms in floors_ms.items()
    ]
    Path("sited.csv").write_text("\n".join(["provider,delay_ms,accepted,Site", *rows]))
    asked = "--history", "sited.csv", "20", "--site"
    assert split(railslice, *asked, "harbour-north") == {"ran": "ran-0"}
    assert split(railslice, *asked, "Mill") == {"ran": "ran-1"}
    assert "unknown site 'moon'" in railslice("plan", *asked, "moon", code=2).err
