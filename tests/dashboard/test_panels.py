import re

import pytest
from playwright.sync_api import expect
from starlette.responses import Response

from tests.service.test_methods import OWN_SOLVER
from tests.support.checks import admitted, create, in_seconds, provider, register
from tests.support.pages import button, plotted, refresh, teach
from tests.support.scripted import answering
from tests.support.waiting import eventually


def test_an_empty_service_says_what_to_do_and_then_comes_alive(orchestrate, scripted, visit):
    server = orchestrate()
    page = visit(server)
    for advice in ("Create a slice", "Nothing to plan", "providers add", "No slices yet"):
        expect(page.get_by_text(advice)).to_be_visible()

    server.http.put("/v1/providers/ran-0", json={"domain": "ran", "url": f"{scripted.url}/ran-0"})
    scripted["ran-0"].min_delay_ms = 50
    for budget_ms in (60, 70, 80, 10):
        create(server, budget_ms)
    # Nothing prompts the page: this is its own polling.
    expect(page.locator("#tiles")).to_contain_text("Admitted75.0%3 of 4 requests")
    expect(page.locator("#slice-rows tr")).to_have_count(4)
    refresh(page)
    expect(page.locator("#plan")).to_contain_text("ran-0")
    requests = plotted(page.locator("#requests-chart"))
    assert [sum(bar["y"] for bar in bars) for bars in requests] == [3, 1]
    intervals = server.http.get("/v1/stats").json()["intervals"]
    expected = sum(interval["first_predicted"] for interval in intervals) / 4
    observed, predicted = plotted(page.locator("#acceptance-chart"))
    assert 0.75 in [point["y"] for point in observed]
    assert pytest.approx(expected) in [point["y"] for point in predicted]


def test_what_if_follows_the_budget_and_shows_the_service_s_plan(orchestrate, visit):
    server = orchestrate("ran-0", "ran-1", "core-0")
    teach(server, ran_0=40, ran_1=10, core_0=30)
    page = visit(server)
    plan, budget = page.locator("#plan"), page.locator("#whatif-budget")
    budget.fill("0.05s")
    budget.press("Enter")
    expect(plan).to_contain_text("within 50 ms")
    expected = server.http.post("/v1/plans", json={"delay_ms": 50}).json()
    expect(plan.locator("tbody button")).to_have_text(["ran-1", "core-0"])
    expect(page.locator("#runners-up")).to_contain_text("ran-0 instead of ran-1")
    expect(page.locator("#provider-cards .planned")).to_contain_text("ran-1")
    chance = page.locator("#provider-cards .planned .chance")
    expect(chance).to_contain_text("% at")
    percent = 100 * expected["allocations"][0]["predicted_acceptance"]
    eventually(lambda: abs(int(chance.inner_text().partition("%")[0]) - percent) < 2)
    [chosen], *_ = plotted(page.locator("#budget-chart"))
    assert chosen == {"x": 50, "y": pytest.approx(expected["predicted_acceptance"])}

    page.locator("#whatif-slider").press("Home")
    expect(plan).to_contain_text("very unlikely")
    page.get_by_role("button", name=re.compile(r"Try [\d.]+ ms \([\d.]+% chance\)")).click()
    expect(plan).not_to_contain_text("very unlikely")
    curve = eventually(lambda: plotted(page.locator("#budget-chart"))[1])
    assert curve[0]["y"] < 0.1 < 0.5 < curve[-1]["y"]

    page.locator("#whatif summary").click()
    excluded = page.locator("#whatif").get_by_label("Excluded providers")
    for text, shown in (("nobody", "unknown provider 'nobody'"), ("ran-1", "ran-0")):
        excluded.fill(text)
        excluded.press("Enter")
        expect(plan).to_contain_text(shown)
    assert server.http.get("/v1/slices").json()["items"] == []
    button(page, "Use for a new slice").click()
    expect(page.locator("#slice-form").get_by_label("Excluded providers")).to_have_value("ran-1")


def test_a_provider_shows_its_curve_and_health_and_can_be_drained(orchestrate, scripted, visit):
    server = orchestrate("ran-0", "core-0")
    teach(server, ran_0=21)
    for method in ("PUT", "DELETE"):
        scripted["core-0"].hooks[method] = answering(Response(status_code=500))
    create(server, domains=["core"])
    page = visit(server)
    expect(page.locator("#tiles")).to_contain_text("1 of 21 down")
    page.get_by_role("button", name=re.compile("core 1 1 down")).click()
    expect(page.locator("#provider-cards li")).to_contain_text(["down"])

    page.get_by_label("Find a provider").fill("RAN")
    page.locator("#provider-cards").get_by_text("ran-0").click()
    expect(page.locator("#provider-facts")).to_contain_text("30 of 40 accepted")
    [learnt] = server.http.get("/v1/curves?provider=ran-0&points=120").json()["items"]
    *lines, accepts, refusals, _ = plotted(page.locator("#provider-chart"))
    for line, name in zip(lines, ("acceptance", "low", "high"), strict=True):
        assert [point["y"] for point in line] == learnt[name]
    assert max(point["x"] for point in refusals) < 21 < min(point["x"] for point in accepts)
    button(page, "Drain").click()
    expect(page.locator("#provider-cards")).to_contain_text("draining")
    assert server.http.get("/v1/providers/ran-0").json()["draining"]


def test_only_the_providers_on_show_have_their_curves_fetched(orchestrate, visit):
    page = visit(orchestrate(*(f"ran-{number}" for number in range(23))))
    expect(page.locator("#provider-range")).to_have_text("1–10 of 23")
    button(page, "Next").click()
    button(page, "Next").click()
    expect(page.locator("#provider-range")).to_have_text("21–23 of 23")
    expect(page.locator("#provider-cards canvas[aria-label]")).to_have_count(3)
    assert max(call.count("provider=") for call in page.calls) == 10
    assert page.evaluate("Object.values(Chart.instances).every(chart => chart.canvas.isConnected)")


def test_the_paper_s_method_is_named_and_its_training_shown(orchestrate, visit):
    server = orchestrate("ran-0", preset="paper")
    teach(server, ran_0=21)
    page = visit(server, "/?provider=ran-0")
    expect(page.locator("#method")).to_contain_text("RAILS as published · preset paper · 1 attempt")
    training = page.locator("#provider-training")
    expect(training).to_contain_text("Buffer160 of 300the newest of 160 answers; 120 accepted")
    expect(training).to_contain_text("OGD updates110 AdamW iterations")


def test_what_if_explains_a_likelier_runner_up_and_a_provider_that_is_down(
    orchestrate, scripted, visit
):
    server = orchestrate("ran-0", "ran-1", "core-0", solver=OWN_SOLVER)
    teach(server, ran_0=22, ran_1=8, core_0=28)
    page = visit(server)
    page.locator("#whatif-budget").fill("52")
    page.locator("#whatif-budget").press("Enter")
    expect(page.locator("#runners-up")).to_contain_text("EvenSplit missed a likelier plan")
    scripted["core-0"].die()
    eventually(lambda: provider(server, "core-0")["health"] == "down")
    refresh(page)
    expect(page.locator("#plan .value")).to_have_text("0%")
    expect(page.locator("#plan")).to_contain_text("core-0 is down: ")
    expect(page.locator("#plan")).not_to_contain_text("This budget")
    eventually(lambda: {point["y"] for point in plotted(page.locator("#budget-chart"))[1]} == {0})


def test_cards_and_slices_name_each_provider_s_interface(simulate, visit):
    server = simulate("ran-0")
    url = f"{server.controllers.base_url}/ran-0/openslice/tmf-api/serviceOrdering/v4"
    options = {"dialect": "openslice", "specification": "any"}
    spec = {"domain": "core", "driver": "tmf641", "url": url, "options": options}
    server.http.put("/v1/providers/core-0", json=spec).raise_for_status()
    made = admitted(server, 500)
    assert [share["driver"] for share in made["allocations"]] == ["native", "tmf641"]
    page = visit(server, f"/?find=0&slice={made['id']}")
    cards = page.locator("#provider-cards li")
    expect(cards).to_contain_text(["native interface", "tmf641 (openslice) interface"])
    expect(page.locator("#slice-rows")).to_contain_text("Through native, tmf641")
    expect(page.locator("#slice-details")).to_contain_text("ran-0 (native), core-0 (tmf641)")


def test_costs_and_a_provider_s_calendar(orchestrate, scripted, visit):
    server = orchestrate()
    register(server, scripted, "ran-0", price=2.5, capacity_mbps=1000)
    admitted(server, throughput_mbps=200, end_time=in_seconds(7200))
    create(server, throughput_mbps=500, start_time=in_seconds(3600)).raise_for_status()
    page = visit(server)
    expect(page.locator("#costs")).to_contain_text("2.5 for 1 held slice")
    expect(page.locator("#cost-tables tbody tr")).to_have_text(["ran-012.5", "without a token12.5"])
    page.locator("#cost-tables").get_by_text("ran-0").click()
    expect(page.locator("#calendar-caption")).to_contain_text("declared capacity, 1,000 Mbit/s")
    assert [[x["y"] for x in line][:3] for line in plotted(page.locator("#calendar-chart"))] == [
        [1000, 1000, 1000],
        [200, 200, 0],
        [200, 700, 500],
    ]
