"""The drivers' guides run as they are written, and the reference names the public surface."""

from itertools import permutations

import pytest

from railslice import drivers
from railslice_controller.world import load_scenario
from tests.docs.test_manual import run_curl_examples, text_of
from tests.support.checks import admitted, listed, reservation_ids
from tests.support.servers import serve_controllers


@pytest.mark.parametrize(
    ("driver", "slices"), [("ietf-slice", 2), ("camara-slice", 1), ("tmf641", 2)]
)
def test_the_guide_reserves_and_its_provider_passes_the_check(orchestrate, running, driver, slices):
    server, controllers = orchestrate(), running(serve_controllers(load_scenario("paper")))
    page = f"docs/guides/{driver}.md"
    run_curl_examples(page, server, **{"9000": controllers.url})
    held = {id for provider in controllers.site.providers.values() for id in provider.held}
    assert (len(held), held) == (slices, reservation_ids(*listed(server, state="active")))
    for slice_ in listed(server, state="active"):
        server.http.delete(f"/v1/slices/{slice_['id']}").raise_for_status()
    for provider in server.http.get("/v1/providers").json()["items"]:
        trial = {"reserve": {"delay_ms": 200}}
        check = server.http.post(f"/v1/providers/{provider['id']}/check", json=trial).json()
        results = {step["name"]: step["result"] for step in check["steps"]}
        assert [results[name] for name in ("interface", "reservation", "release")] == ["passed"] * 3


@pytest.mark.parametrize(
    "guides", list(permutations(["ietf-slice", "camara-slice", "tmf641"])), ids="+".join
)
@pytest.mark.slow
def test_the_guides_can_be_followed_in_turn_on_one_service(orchestrate, running, guides):
    server, controllers = orchestrate(), running(serve_controllers(load_scenario("paper")))
    for guide in guides:
        run_curl_examples(f"docs/guides/{guide}.md", server, **{"9000": controllers.url})
    assert len(listed(server, state="active")) == 5
    across = admitted(server, 400, site="harbour", domains=["ran", "transport", "core"])
    assert [x["driver"] for x in across["allocations"]] == ["camara-slice", "ietf-slice", "tmf641"]


def test_the_reference_has_every_public_name():
    page = text_of("docs/reference/drivers.md")
    assert [
        name for name in drivers.__all__ if f"{name}`" not in page and f"{name}(" not in page
    ] == []
