"""What is wrong, whom it hits, and what can be done about it from the page."""

import re

from playwright.sync_api import expect

from railslice.store.tables import possible_leaks
from tests.support.checks import admitted, configure, listed, provider, read, register
from tests.support.pages import button, overflows, refresh
from tests.support.scripted import Pause
from tests.support.waiting import eventually


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def test_two_clicks_lead_from_the_first_screen_to_a_dead_provider_s_slices(
    orchestrate, scripted, visit
):
    server = orchestrate("ran-0", "core-0", "core-1")
    for name, pin in (("hospital", "core-1"), ("harbour", "core-0"), ("factory", "core-1")):
        admitted(server, name=name, pin=[pin])
    scripted["core-1"].die()
    eventually(lambda: len(listed(server, at_risk=True)) == 2)
    page = visit(server)
    attention, names = page.locator("#attention"), page.locator("#slice-rows button")
    expect(attention).to_contain_text("core-1 in core has been down since")
    expect(attention).to_contain_text("2 slices: factory, hospital")
    expect(attention).to_be_in_viewport(ratio=1)
    expect(page.locator("#provider-cards button")).to_have_text(["core-1", "core-0"])
    expect(page.locator("#slice-rows .badge.good")).to_have_count(1)

    link(attention, "core-1").click()
    expect(page.locator("#provider-warnings")).to_contain_text("Down since")
    expect(page.locator("#provider-slices a")).to_have_text(["factory", "hospital"])
    link(page, "List them all").click()
    expect(names).to_have_text(["factory", "hospital"])
    expect(names.last).to_be_in_viewport()
    expect(page.locator("#slice-rows .badge")).to_have_text(["at risk", "at risk"])
    assert page.url == f"{server.url}/?on=core-1#slices"

    page.go_back()
    expect(page.locator("#provider-title")).to_have_text("core-1down")
    page.go_back()
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(names).to_have_count(3)
    for way in (
        link(attention, "Slices on core-1"),
        link(page.locator("#tiles"), "Slices at risk"),
    ):
        way.click()
        expect(names).to_have_text(["factory", "hospital"])
        page.go_back()
        expect(names).to_have_count(3)
    link(page, "Providers up").click()
    expect(page.locator("#provider-cards button")).to_have_text(["core-1"])
    page.set_viewport_size({"width": 340, "height": 700})
    assert not overflows(page)

    scripted["core-1"].hooks = {}
    eventually(lambda: not listed(server, at_risk=True))
    admitted(server, pin=["core-1"])
    refresh(page)
    expect(attention).to_be_hidden()


def test_an_address_brings_back_its_view_and_a_wrong_one_says_so(orchestrate, visit):
    server = orchestrate("ran-0", "core-0")
    made = admitted(server, name="hospital")
    admitted(server, name="harbour")
    page = visit(server)
    names = page.locator("#slice-rows button")
    expect(names).to_have_count(2)
    page.get_by_label("Search slices").press_sequentially("hosp")
    expect(names).to_have_text(["hospital"])
    names.click()
    assert page.url == f"{server.url}/?q=hosp&slice={made['id']}"
    page.reload()
    expect(page.locator("#slice-title")).to_have_text("hospitalactive")
    page.keyboard.press("Escape")
    expect(page).to_have_url(f"{server.url}/?q=hosp")
    page.evaluate("history.go(-3)")
    expect(names).to_have_count(2)
    expect(page.get_by_label("Search slices")).to_have_value("")

    page.goto(f"{server.url}/?slice=../stats&on=<b>&state=odd&domain=sky&order=toString")
    expect(page.get_by_role("dialog")).to_contain_text("no such slice")
    expect(page.get_by_text("No slice matches")).to_be_visible()
    page.goto(f"{server.url}/?provider=ran-9")
    expect(page.get_by_role("dialog")).to_contain_text("no such provider")
    expect(page.locator("#status")).to_have_text("Live")


def test_a_provider_is_evacuated_after_a_dry_run(orchestrate, scripted, visit):
    server = orchestrate("ran-0")
    admitted(server, name="free")
    admitted(server, name="pinned", pin=["ran-0"])
    register(server, scripted, "ran-1")
    scripted["ran-1"].hooks["PUT"] = pause = Pause()
    page = visit(server, "/?provider=ran-0")
    evacuation = page.locator("#evacuation")
    button(page, "Evacuate…").click()
    expect(evacuation).to_contain_text("1 of 2 slices could move1 to ran-1")
    assert not provider(server, "ran-0")["draining"]
    button(page, "Drain and move the slices").click()
    expect(evacuation.get_by_role("progressbar")).to_be_visible()
    expect(button(page, "Stop evacuating")).to_be_visible()
    pause.resume()
    expect(evacuation).to_contain_text("finished: 1 of 2 slices moved, 1 could not")
    expect(evacuation.locator("li")).to_have_text([re.compile("^pinned: .*pin")])
    expect(page.locator("#provider-slices a")).to_have_text(["pinned"])
    button(page, "Stop draining").click()
    expect(page.locator("#provider-title")).to_have_text("ran-0up")


def test_a_broken_promise_and_a_possible_leak_are_shown(orchestrate, scripted, visit):
    server = orchestrate("ran-0", "core-0", audit_interval=0.05)
    made = admitted(server, name="cranes")
    ran, core = made["allocations"]
    scripted["ran-0"].held[ran["reservation_id"]]["measured_delay_ms"] = 0.1 * ran["delay_ms"]
    # Until the radio is known to be quick, the core's overrun would break the budget and be healed.
    enough = scripted["ran-0"].listings + 10
    eventually(lambda: scripted["ran-0"].listings > enough)
    scripted["core-0"].held[core["reservation_id"]]["measured_delay_ms"] = 1.4 * core["delay_ms"]
    eventually(lambda: read(server, made["id"])["at_risk"])
    leak = {key: ran[key] for key in ("reservation_id", "provider", "delay_ms")}
    insert = possible_leaks.insert().values(**leak, slice_id=made["id"])
    database = server.service.store.leaks._database
    server.run(database.write(lambda connection: connection.execute(insert).rowcount))
    page = visit(server)
    expect(page.locator("#attention")).to_contain_text("core-0 in core breaks promises")
    link(page.locator("#attention"), "core-0").click()
    figures = f"{1.4 * core['delay_ms']:.3g} ms{core['delay_ms']:.3g} ms promised1 of 1 overrun"
    expect(page.locator("#provider-figures")).to_contain_text(figures)
    link(page.get_by_role("dialog"), "cranes").click()
    expect(page.locator("#slice-details")).to_contain_text("At risk since")
    page.keyboard.press("Escape")

    link(page, "Possible leaks").click()
    button(page, "Dismiss").click()
    button(page, "Forget it").click()
    expect(page.get_by_text("No possible leaks")).to_be_visible()
    assert server.http.get("/v1/leaks").json()["items"] == []


def test_sites_are_offered_once_a_provider_declares_some(orchestrate, visit):
    server = orchestrate("ran-0", "ran-1")
    page = visit(server)
    expect(page.locator("#plan table")).to_be_visible()
    page.locator("#whatif summary").click()
    site = page.locator("#whatif").get_by_label("Site")
    expect(site).to_be_hidden()
    configure(server, "ran-0", sites=["airport"])
    configure(server, "ran-1", sites=["harbour"])
    refresh(page)
    site.fill("harbour")
    site.press("Enter")
    expect(page.locator("#plan")).to_contain_text("at harbour")
    button(page, "Use for a new slice").click()
    button(page, "Create slice").click()
    expect(page.locator("#slice-details")).to_contain_text("Providersran-1 (native)Siteharbour")
    link(page.get_by_role("dialog"), "ran-1").click()
    expect(page.locator("#provider-facts")).to_contain_text("Sitesharbour")


def test_a_provider_shows_how_full_it_is(orchestrate, visit):
    server = orchestrate("ran-0")
    admitted(server, throughput_mbps=60)
    page = visit(server, "/?provider=ran-0")
    for capacity, shown in (
        ({"capacity_slices": 4}, "Full25%1 of 4 slices, declared"),
        ({"capacity_mbps": 100}, "Full60%60 of 100 Mbit/s, declared"),
    ):
        configure(server, "ran-0", **capacity)
        expect(page.locator("#provider-figures")).to_contain_text(shown)


def test_a_database_that_takes_no_writes_is_on_the_first_screen(orchestrate, visit):
    server = orchestrate("ran-0")
    refuse = "PRAGMA query_only = 1"
    server.run(server.service.store._database.write(lambda c: c.exec_driver_sql(refuse).close()))
    expect(visit(server).locator("#attention")).to_contain_text("No order can be taken")
