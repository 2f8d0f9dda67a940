"""Changing single fields of a provider, and what a restart with a provider file does to them."""

import json
import logging

import pytest

from railslice.importers.provider_list import read_providers
from tests.support.checks import admitted, configure, problem, provider
from tests.support.servers import serve_orchestrator

pytestmark = pytest.mark.virtual

_CHANGING = {"calls": None, "stream": None}


@pytest.fixture
def restart(running, scripted, tmp_path):
    servers = []

    def start(**entry):
        if servers:
            servers[-1].stop()
        spec = {"domain": "core", "url": f"{scripted.url}/core-0", **entry}
        (file := tmp_path / "providers.json").write_text(
            json.dumps({"providers": {"core-0": spec}})
        )
        listed = read_providers(file)
        servers.append(running(serve_orchestrator(tmp_path / "railslice.db", listed)))
        return servers[-1]

    return start


def token_sent(server, scripted):
    admitted(server)
    calls = [headers for headers in scripted["core-0"].headers if "content-type" in headers]
    return calls[-1].get("authorization")


def test_a_token_is_rotated_alone(restart, scripted):
    server = restart(token="old", price=3, max_rate=50, no_interconnect=["x"])
    before = provider(server, "core-0")
    after = configure(server, "core-0", token="new")
    assert after | _CHANGING == before | _CHANGING
    assert token_sent(server, scripted) == "Bearer new"
    assert configure(server, "core-0", token=None, max_rate=None)["max_rate"] is None
    assert token_sent(server, scripted) is None


@pytest.mark.parametrize(
    "change", [{"domain": "ran"}, {"url": None}, {"price": None}, {"max_rate": 0}]
)
def test_a_bad_change_names_its_field(restart, change):
    response = restart().http.patch("/v1/providers/core-0", json=change)
    assert [problem(response, 422, "invalid")["errors"][0]["field"]] == list(change)


def test_a_rotated_token_survives_an_older_file_but_not_a_newer(
    restart, scripted, caplog, tmp_path
):
    caplog.set_level(logging.INFO)
    server = restart(token="first-secret")
    configure(server, "core-0", token="second-secret")
    configure(server, "core-0", token="third-secret", max_concurrent=2, draining=True)
    for older in ({"token": "first-secret"}, {"token": "second-secret", "price": 7}, {}):
        server = restart(**older)
        kept = provider(server, "core-0")
        assert (kept["max_concurrent"], kept["draining"]) == (2, True)
        assert kept["price"] == older.get("price", 0)
    configure(server, "core-0", draining=False)
    assert token_sent(server, scripted) == "Bearer third-secret"
    caplog.clear()
    assert token_sent(restart(token="fourth-secret"), scripted) == "Bearer fourth-secret"
    replaced = next(each for each in caplog.records if "replaces stored" in each.message)
    assert replaced.fields == {"provider": "core-0", "fields": ["token"]}


def test_a_drain_that_the_file_began_ends_with_the_file(restart):
    assert provider(restart(draining=True), "core-0")["draining"]
    assert not provider(restart(), "core-0")["draining"]
