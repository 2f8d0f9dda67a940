import json
import logging

import pytest
import trustme
from pydantic import ValidationError

from railslice.server import run_server
from railslice.settings import Settings
from railslice_controller.world import load_scenario
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderSpec
from tests.support.checks import admitted, create, problem
from tests.support.scripted import Scripted
from tests.support.servers import serve_app, serve_controllers

ROLES = {"alice": "client", "bob": "client", "viewer": "read-only"}


@pytest.fixture
def guarded(orchestrate, tmp_path):
    file = tmp_path / "tokens.yaml"
    entries = [
        {"name": name, "role": role, "token": f"{name}-secret"} for name, role in ROLES.items()
    ]
    file.write_text(json.dumps({"tokens": entries}))
    server = orchestrate("ran-0", token="admin-secret", tokens_file=file)

    def call(who, method, path, body=None, **headers):
        headers["Authorization"] = f"Bearer {who}-secret"
        return server.http.request(method, path, json=body, headers=headers)

    return call


def test_without_a_token_it_will_not_listen_widely(tmp_path):
    with pytest.raises(InputError, match="--token"):
        run_server(Settings(host="0.0.0.0", db=str(tmp_path / "unused.db")))


def test_an_empty_token_does_not_turn_access_control_off(tmp_path):
    with pytest.raises(InputError, match="--token"):
        run_server(Settings(token="", port=0, db=str(tmp_path / "unused.db")))


def test_without_a_token_other_sites_are_refused(orchestrate):
    server = orchestrate("ran-0")

    def post(**headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return server.http.post("/v1/plans", json={"delay_ms": 5}, headers=headers)

    problem(post(host="rebound.example"), 403, "foreign-host")
    problem(post(host="127.0.0.1.rebound.example"), 403, "foreign-host")
    for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
        problem(post(origin=origin), 403, "cross-site")
    problem(post(sec_fetch_site="cross-site"), 403, "cross-site")
    assert post(origin=server.url, sec_fetch_site="same-origin").status_code == 200
    assert post(host="localhost:8000").status_code == post(host="[::1]:8000").status_code == 200


def test_each_role_can_do_only_its_part(guarded, scripted):
    spec = {"domain": "ran", "url": f"{scripted.url}/ran-9"}
    for method, path, body, allowed in (
        ("GET", "/v1/slices", None, {"admin", "alice", "viewer"}),
        ("POST", "/v1/plans", {"delay_ms": 9}, {"admin", "alice", "viewer"}),
        ("POST", "/v1/slices", {"delay_ms": 9}, {"admin", "alice"}),
        ("GET", "/metrics", None, {"admin", "viewer"}),
        ("GET", "/v1/feedback", None, {"admin", "viewer"}),
        ("POST", "/v1/feedback", {"observations": []}, {"admin"}),
        ("PATCH", "/v1/providers/ran-0", {"draining": False}, {"admin"}),
        ("PUT", "/v1/providers/ran-9", spec, {"admin"}),
        ("DELETE", "/v1/providers/ran-9", None, {"admin"}),
    ):
        refused = guarded("nobody", method, path, body)
        problem(refused, 401, "unauthenticated")
        assert refused.headers["www-authenticate"] == "Bearer"
        for who in {"alice", "viewer"} | allowed:
            status = guarded(who, method, path, body).status_code
            assert status < 300 if who in allowed else status == 403, (who, method, path)
    assert guarded("nobody", "GET", "/readyz").status_code == 200


def test_a_client_sees_only_its_own_slices_and_keys(guarded):
    key = {"Idempotency-Key": "same"}
    alices, bobs = (
        guarded(who, "POST", "/v1/slices", {"delay_ms": 9}, **key).json()
        for who in ("alice", "bob")
    )
    assert (alices["client"], bobs["client"]) == ("alice", "bob")
    assert guarded("bob", "GET", "/v1/slices").json()["items"] == [bobs]
    for method in ("GET", "PATCH", "DELETE"):
        problem(guarded("bob", method, f"/v1/slices/{alices['id']}", {}), 404, "not-found")
    assert len(guarded("viewer", "GET", "/v1/slices?state=active").json()["items"]) == 2


def test_a_client_sees_curves_but_not_the_asks_behind_them(guarded):
    guarded("alice", "POST", "/v1/slices", {"delay_ms": 9})
    guarded("admin", "POST", "/v1/feedback?wait=true", {"observations": []})
    for who, count in (("bob", 0), ("viewer", 1)):
        assert len(guarded(who, "GET", "/v1/curves").json()["items"][0]["recent"]) == count


def test_secrets_are_never_logged_or_returned(guarded, scripted, caplog):
    caplog.set_level(logging.DEBUG, "railslice")
    spec = {"domain": "ran", "url": f"{scripted.url}/ran-0", "token": "provider-secret"}
    answers = [
        guarded("admin", "PUT", "/v1/providers/ran-0", spec),
        guarded("admin", "PUT", "/v1/providers/ran-0", spec | {"token": "bad secret"}),
        guarded("alice", "POST", "/v1/slices", {"delay_ms": 9}),
        guarded("admin", "GET", "/v1/providers"),
        guarded("wrong", "GET", "/v1/providers"),
    ]
    assert [each.status_code for each in answers] == [200, 422, 201, 200, 401]
    assert "Bearer provider-secret" in [
        each.get("authorization") for each in scripted["ran-0"].headers
    ]
    logged = [(each.msg, each.fields) for each in caplog.records if each.name == "railslice"]
    assert len(logged) >= 4
    assert "secret" not in str([each.text for each in answers] + logged)


@pytest.mark.parametrize(
    "url",
    [
        "file:///x",
        "ftp://h/",
        "h:80",
        "http://",
        "http://u:p@h/",
        "http://h/?a",
        "http://h/\n",
        "http://h:99999",
    ],
)
def test_a_provider_url_must_be_plain_http(url):
    with pytest.raises(ValidationError, match="url"):
        ProviderSpec(domain="ran", url=url)


def test_providers_can_be_limited_to_listed_hosts(orchestrate, scripted, running):
    unlisted = running(serve_app(Scripted().app()))
    server = orchestrate("ran-0", provider_hosts=(scripted.url.removeprefix("http://"),))
    response = server.http.put("/v1/providers/x", json={"domain": "ran", "url": unlisted.url})
    assert problem(response, 422, "invalid")["errors"][0]["field"] == "url"


def test_a_controller_with_a_token_and_a_private_ca(orchestrate, running, tmp_path):
    authority = trustme.CA()
    pem = tmp_path / "controller.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    scenario = load_scenario("paper")
    controller = running(serve_controllers(scenario, 0, ["ran-0"], token="t", ssl_certfile=pem))
    server = orchestrate()

    def register(**credentials):
        spec = {"domain": "ran", "url": controller.url.replace("http", "https"), **credentials}
        return server.http.put("/v1/providers/ran-0", json=spec)

    ca_pem = authority.cert_pem.bytes().decode()
    assert problem(register(ca_pem="nonsense"), 422, "invalid")["errors"][0]["field"] == "ca_pem"
    register(token="t")
    assert "certificate" in problem(create(server), 503, "unreachable")["detail"]
    register(ca_pem=ca_pem)
    assert "401" in problem(create(server), 503, "unreachable")["detail"]
    register(ca_pem=ca_pem, token="t")
    admitted(server, 1000)
