"""TMF641 servers that differ from the simulated one."""

import time

import pytest

from railslice.providers.drivers.tmf641 import driver
from tests.drivers.rigs import EASY_MS
from tests.support.checks import admitted, create, observations, reaches, read
from tests.support.waiting import eventually

pytestmark = pytest.mark.virtual


class Desk:
    """Ignores filters and cannot cancel. Its book begins with 25 orders of other customers."""

    def __init__(self, page=None, paged=True, counted=False, summaries=False, listing=None):
        self.page, self.paged, self.counted = page, paged, counted
        self.summaries, self.listing = summaries, listing
        old = {"orderDate": "2020-01-01T00:00:00Z", "serviceOrderItem": [{"id": "1"}]}
        self.orders = [{"id": n, "externalId": f"other-{n}", **old} for n in range(25)]
        self.services = set()
        self.outcome = {"add": "completed", "delete": "completed"}
        self.lose, self.names_services = [], True

    def __call__(self, method, path, query, body):
        if path == "/cancelServiceOrder":
            return 404, {"code": "404", "reason": "not implemented"}
        if method == "POST":
            return self._place(body)
        if id := path.removeprefix("/serviceOrder").lstrip("/"):
            return next(((200, each) for each in self.orders if str(each["id"]) == id), (404,))
        if self.listing and (answer := self.listing(query)):
            return answer
        page = self.orders[int(query["offset"]) if self.paged else 0 :][: self.page]
        if self.summaries:
            page = [{"id": each["id"], "orderDate": each.get("orderDate")} for each in page]
        return 200, page, {"X-Total-Count": str(len(self.orders))} if self.counted else {}

    def _place(self, body):
        self.orders.append(order := {"id": len(self.orders), **body})
        action = order["serviceOrderItem"][0]["action"]
        self.finish(order, self.outcome[action])
        if action in self.lose:
            self.lose.remove(action)
            return (502,)
        return 201, order

    def finish(self, order, state):
        order["state"], [item] = state, order["serviceOrderItem"]
        if item["action"] == "add" and state in ("completed", "partial"):
            self.services.add(f"s{order['id']}")
            item["service"] |= {"id": f"s{order['id']}"} if self.names_services else {}
        elif item["action"] == "delete" and state == "completed":
            self.services.remove(item["service"]["id"])

    def actions(self):
        return [order["serviceOrderItem"][0]["action"] for order in self.orders[25:]]


@pytest.fixture
def at(foreign):
    def start(desk, **options):
        return foreign(desk, driver="tmf641", options={"specification": "spec-1", **options})

    return start


def rejects_filters(query):
    return "externalId" in query and (400, {"code": "400", "reason": "unknown parameter"})


@pytest.mark.parametrize(
    "manner",
    [
        {"paged": False},
        {"page": 10},
        {"page": 10, "counted": True},
        {"summaries": True, "paged": False},
        {"listing": rejects_filters},
    ],
    ids=["all at once", "pages", "counted pages", "summaries", "rejects filters"],
)
def test_lost_answers_are_found_without_a_filter(at, manner):
    rig = at(desk := Desk(**manner))
    desk.lose = ["add", "delete"]
    assert create(rig.server, max_attempts=1).status_code == 503
    rig.settled()
    assert (desk.actions(), desk.services, rig.leaks()) == (["add", "delete"], set(), [])


@pytest.mark.parametrize(
    "manner", [{"listing": lambda _: (403,)}, {"page": 10, "paged": False, "counted": True}]
)
def test_where_it_cannot_search_only_a_lost_answer_is_a_leak(at, manner):
    rig = at(desk := Desk(**manner))
    rig.end(admitted(rig.server)["id"])
    assert (desk.services, rig.leaks()) == (set(), [])
    desk.lose = ["add"]
    assert create(rig.server, max_attempts=1).status_code == 503
    rig.settled()
    assert [leak["reservation_id"] for leak in rig.leaks()] == [desk.orders[-1]["externalId"]]


@pytest.mark.parametrize(
    ("state", "options", "status", "actions"),
    [
        ("rejected", {}, 409, ["add"]),
        ("cancelled", {}, 503, ["add"]),
        ("failed", {}, 503, ["add"]),
        ("failed", {"failure_is_refusal": True}, 409, ["add"]),
        ("partial", {}, 503, ["add", "delete"]),
    ],
)
def test_only_a_rejection_is_a_refusal(at, state, options, status, actions):
    rig = at(desk := Desk(), **options)
    desk.outcome["add"] = state
    assert create(rig.server, max_attempts=1).status_code == status
    rig.settled()
    assert (desk.actions(), desk.services, rig.leaks()) == (actions, set(), [])
    assert len(observations(rig.server)) == (status == 409)


def test_an_order_that_cannot_be_cancelled_is_undone_afterwards(at):
    rig = at(desk := Desk())
    desk.outcome["add"] = "held"
    slice_ = rig.http.post("/v1/slices", json={"delay_ms": 9}, headers={"Prefer": "wait=1"}).json()
    assert rig.http.delete(f"/v1/slices/{slice_['id']}").status_code == 202
    eventually(lambda: len(rig.made("POST")) == 2)
    desk.finish(desk.orders[-1], "completed")
    reaches(rig.server, slice_["id"], "released")
    assert [call.path for call in rig.made("POST")].count("/cancelServiceOrder") == 1
    assert (desk.actions(), desk.services) == (["add", "delete"], set())


@pytest.mark.parametrize(("trouble", "deletions"), [("declines", 4), ("names no service", 0)])
def test_a_service_that_cannot_be_deleted_is_reported(at, monkeypatch, trouble, deletions):
    monkeypatch.setattr(driver, "_PAUSES_AFTER_DECLINES_S", (0.01,) * 3)
    rig = at(desk := Desk())
    desk.outcome["delete"], desk.names_services = "rejected", trouble == "declines"
    slice_ = admitted(rig.server)
    rig.end(slice_["id"])
    assert [leak["slice_id"] for leak in rig.leaks()] == [slice_["id"]]
    assert desk.actions().count("delete") == deletions


def test_a_service_that_the_provider_ends_is_replaced(at):
    rig = at(desk := Desk())
    slice_ = admitted(rig.server)
    desk.orders[25]["serviceOrderItem"][0]["service"]["state"] = "terminated"
    eventually(lambda: "delete" in desk.actions())
    reaches(rig.server, slice_["id"], "active")
    assert desk.services == {"s26"}


def test_the_catalogues_names_and_units_are_used(simulated):
    options = {
        "delay": {"name": "Packet Delay Budget", "unit": "s", "decimals": 3},
        "throughput": {"name": "Rate", "unit": "kbps", "decimals": 0},
        "related_party": [{"id": 42, "role": "customer"}],
    }
    site = {"specification": "s-2", "place": [{"id": "p-7"}], "characteristics": {"APN": "port"}}
    rig = simulated("tmf641", options, sites={"harbour": site})
    admitted(rig.server, EASY_MS, throughput_mbps=0.0101, site="harbour")
    order = rig.made("POST")[0].sent
    assert order["relatedParty"] == [
        {"id": "42", "@referredType": "Organization", "role": "customer"}
    ]
    assert order["serviceOrderItem"][0]["service"] == {
        "serviceSpecification": {"id": "s-2"},
        "place": [{"role": "site", "id": "p-7"}],
        "serviceCharacteristic": [
            {"name": "APN", "value": "port"},
            {"name": "Packet Delay Budget", "value": 4.35},
            {"name": "Rate", "value": 11},
        ],
    }


def test_a_delay_below_the_catalogues_step_is_not_ordered(at):
    rig = at(desk := Desk(), delay={"name": "delay", "unit": "s", "decimals": 0})
    assert "no delay below 1 s" in create(rig.server, 100, max_attempts=1).json()["detail"]
    assert desk.actions() == []


class Forgetful(Desk):
    """Removes an order once it is completed."""

    def _place(self, body):
        answer = super()._place(body)
        if self.orders[-1]["state"] == "completed":
            self.orders[-1] = self.orders[-1] | {"id": "removed", "externalId": None}
        return answer


def test_where_orders_are_removed_a_declined_delete_is_no_release(at):
    rig = at(desk := Forgetful(), keeps_orders=False)
    rig.end(admitted(rig.server)["id"])
    assert (desk.services, rig.leaks()) == (set(), [])
    desk.outcome["delete"] = "rejected"
    slice_ = admitted(rig.server)
    rig.http.delete(f"/v1/slices/{slice_['id']}")
    eventually(rig.leaks, seconds=60)
    assert (len(desk.services), desk.actions().count("delete")) == (1, 5)


def test_where_orders_are_removed_a_lost_answer_is_a_possible_leak(at):
    rig = at(desk := Forgetful(), keeps_orders=False)
    desk.lose = ["add"]
    assert create(rig.server, max_attempts=1).status_code == 503
    rig.settled()
    assert len(rig.leaks()) == len(desk.services) == 1


def test_a_release_reads_no_listing_unless_an_answer_was_lost(at):
    rig = at(Desk(page=10))
    rig.end(admitted(rig.server)["id"])
    assert [call.path for call in rig.made("GET") if "?" in call.path] == []


def test_a_bare_404_is_believed_once_the_route_is_seen_to_work(at):
    rig = at(desk := Desk())
    lost = admitted(rig.server)
    desk.orders[25] = desk.orders[25] | {"id": "removed"}
    time.sleep(30)
    assert desk.actions() == ["add"]
    admitted(rig.server)
    eventually(lambda: read(rig.server, lost["id"])["allocations"] not in ([], lost["allocations"]))


def test_an_order_that_waits_for_manual_activation_at_openslice_is_released(simulated):
    rig = simulated("openslice", provision_timeout_s=5)
    rig.behave(never_finish=True)
    assert "still provisioning" in create(rig.server, max_attempts=1).json()["detail"]
    rig.settled()
    assert (rig.state()["pending"], rig.leaks()) == (0, [])


def test_a_listing_that_is_blank_for_a_while_does_not_hide_a_lost_order(at):
    rig = at(desk := Desk(listing=lambda _: (200, [])))
    desk.lose = ["add"]
    assert create(rig.server, max_attempts=1).status_code == 503
    time.sleep(25)
    desk.listing = None
    rig.settled()
    assert (desk.actions(), desk.services) == (["add", "delete"], set())
