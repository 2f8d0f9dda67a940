"""The client credentials grant, against oidc-provider: a server that we did not write."""

import asyncio
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from joserfc import jwk
from starlette.applications import Starlette
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from tests.credentials.mutual_tls import identity, pem, self_signed
from tests.support.checks import admitted, create, in_background, problem
from tests.support.servers import serve_app
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow

FOLDER = Path(sys.prefix, "oidc")
SECRET = "s3cret+with/odd:characters %20&="
SCOPE = "slices:create slices:delete"
KEYS = {
    "rsa": jwk.generate_key("RSA", 2048, {"kid": "rsa"}),
    "ec": jwk.generate_key("EC", "P-256", {"kid": "ec"}),
    "ed": jwk.generate_key("OKP", "Ed25519", {"kid": "ed"}),
}
SELF_SIGNED = self_signed(KEYS["ec"])
X5C = ["".join(SELF_SIGNED.splitlines()[1:-1])]
CLIENTS = [
    {
        "client_id": "issued",
        "token_endpoint_auth_method": "tls_client_auth",
        "tls_client_auth_san_dns": "us.example",
    },
    {
        "client_id": "self-signed",
        "token_endpoint_auth_method": "self_signed_tls_client_auth",
        "jwks": {"keys": [KEYS["ec"].as_dict(private=False, x5c=X5C)]},
    },
    {"client_id": "basic", "client_secret": SECRET, "scope": SCOPE},
    {"client_id": "brief", "client_secret": SECRET},
    {"client_id": "controller", "client_secret": "c"},
    {
        "client_id": "post",
        "client_secret": SECRET,
        "token_endpoint_auth_method": "client_secret_post",
    },
    {
        "client_id": "signing",
        "token_endpoint_auth_method": "private_key_jwt",
        "jwks": {"keys": [key.as_dict(private=False) for key in KEYS.values()]},
    },
]


def pem_of(key):
    return key.as_pem(private=True).decode()


@pytest.fixture(scope="module")
def issuer_urls(authority):
    if not (FOLDER / "node_modules/oidc-provider").is_dir() and not os.environ.get("CI"):
        pytest.skip("npm could not install oidc-provider; see the Makefile")
    script = Path(__file__).with_name("issuer.mjs")
    certificate, key = identity(authority, "127.0.0.1").values()
    tls = json.dumps({"cert": certificate, "key": key, "ca": pem(authority.cert_pem)})
    command = [Path(sys.prefix, "bin/node"), script, FOLDER, json.dumps(CLIENTS), tls]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as node:
        yield next(line for line in node.stdout if line.startswith("listening")).split()[-2:]


@pytest.fixture
def issuer(issuer_urls):
    return issuer_urls[0]


@pytest.fixture
def guarded(issuer, scripted, running):
    """A controller that asks the authorization server about each token that it is shown."""
    inner, http = scripted.app(), httpx.AsyncClient(auth=("controller", "c"), trust_env=False)

    async def app(scope, receive, send):
        token = dict(scope["headers"]).get(b"authorization", b"").decode().removeprefix("Bearer ")
        known = (await http.post(f"{issuer}/token/introspection", data={"token": token})).json()
        (server.shown if known.get("active") else server.turned_away).append(known | {"is": token})
        await (inner if known.get("active") else Response(status_code=401))(scope, receive, send)

    server = running(serve_app(app))
    server.shown, server.turned_away = [], []
    server.tokens = lambda: {each["is"] for each in server.shown}
    return server


@pytest.fixture
def as_client(serve, guarded, issuer):
    def start(client_id, **oauth2):
        oauth2 = {"token_url": f"{issuer}/token", "client_id": client_id, **oauth2}
        return serve(f"{guarded.url}/ran-0", oauth2=oauth2)

    return start


@pytest.mark.parametrize(
    ("client_id", "proof"),
    [
        ("basic", {"client_secret": SECRET}),
        ("post", {"client_secret": SECRET, "auth_method": "client_secret_post"}),
        ("signing", {"private_key": pem_of(KEYS["rsa"])}),
        ("signing", {"private_key": pem_of(KEYS["rsa"]), "kid": "rsa", "alg": "PS256"}),
        ("signing", {"private_key": pem_of(KEYS["ed"])}),
        ("signing", {"private_key": pem_of(KEYS["ec"]), "certificate": SELF_SIGNED}),
        ("signing", {"private_key": json.dumps(KEYS["ec"].as_dict(private=True))}),
    ],
    ids=["basic", "post", "RS256", "PS256", "EdDSA", "x5t", "ES256 from a JWK"],
)
def test_one_token_serves_every_call(as_client, guarded, client_id, proof):
    server = as_client(client_id, scopes=SCOPE.split(), **proof)
    for future in [in_background(admitted, server) for _ in range(6)]:
        future.result()
    assert len(guarded.tokens()) == 1
    assert (guarded.shown[0]["client_id"], guarded.shown[0]["scope"]) == (client_id, SCOPE)
    assert not guarded.turned_away


def test_a_client_certificate_alone_gets_a_token(serve, guarded, issuer_urls, authority):
    def register(client_id, certificate, **method):
        oauth2 = {"token_url": f"{issuer_urls[1]}/token", "client_id": client_id, **method}
        fields = {"oauth2": oauth2, "client_certificate": certificate}
        server.http.patch("/v1/providers/ran-0", json=fields).raise_for_status()

    server = serve(f"{guarded.url}/ran-0", ca_pem=pem(authority.cert_pem))
    ours = identity(authority, "us.example")
    own = {"certificate": SELF_SIGNED, "private_key": pem_of(KEYS["ec"])}
    for client_id, certificate, method in (
        ("issued", ours, {}),
        ("self-signed", own, {"auth_method": "self_signed_tls_client_auth"}),
        ("issued", ours, {"auth_method": "tls_client_auth"}),
    ):
        register(client_id, certificate, **method)
        admitted(server)
        assert guarded.shown[-1]["client_id"] == client_id
    register("issued", identity(authority, "stranger.example"))
    detail = problem(create(server), 503, "unreachable")["detail"]
    assert "invalid_client: check client_id, the secret, key or certificate" in detail


def test_a_token_is_renewed_before_it_expires_and_without_a_401(serve, issuer, scripted):
    def introspected():
        admitted(server)
        token = scripted["ran-0"].headers[-1]["authorization"].removeprefix("Bearer ")
        url = f"{issuer}/token/introspection"
        return httpx.post(url, data={"token": token}, auth=("controller", "c"), trust_env=False)

    oauth2 = {"token_url": f"{issuer}/token", "client_id": "brief", "client_secret": SECRET}
    server = serve(f"{scripted.url}/ran-0", {"audit_interval": 0.1}, oauth2=oauth2)
    first = introspected().json()
    eventually(lambda: len({each["authorization"] for each in scripted["ran-0"].headers}) > 1)
    assert first["iat"] < introspected().json()["iat"] <= first["exp"]


def test_a_revoked_token_is_replaced_once_and_no_request_fails(
    as_client, guarded, issuer, scripted
):
    server = as_client("post", client_secret=SECRET, auth_method="client_secret_post")
    admitted(server)
    for round in (2, 3):
        form = {"client_id": "post", "client_secret": SECRET, "token": guarded.shown[-1]["is"]}
        httpx.post(f"{issuer}/token/revocation", data=form, trust_env=False).raise_for_status()
        for future in [in_background(admitted, server, max_attempts=1) for _ in range(5)]:
            future.result()
        assert len(guarded.tokens()) == round
    assert guarded.turned_away
    assert len(scripted["ran-0"].puts) == 11


@pytest.mark.parametrize(
    ("client_id", "settings", "cause"),
    [
        ("basic", {"client_secret": "wrong-s3cret"}, "401 invalid_client: check client_id"),
        ("basic", {"client_secret": SECRET, "scope": "billing"}, "invalid_scope: check scope"),
        ("signing", {"private_key": pem_of(jwk.generate_key("EC", "P-256"))}, "invalid_client"),
    ],
    ids=["secret", "scope", "key"],
)
def test_without_a_token_nothing_is_sent(as_client, guarded, caplog, client_id, settings, cause):
    caplog.set_level(logging.DEBUG, "railslice")
    server = as_client(client_id, **settings)
    refusal = problem(create(server), 503, "unreachable")
    assert cause in refusal["detail"]
    provider = server.http.get("/v1/providers/ran-0").json()
    assert (provider["reservations"], provider["credentials"]) == (0, ["oauth2"])
    assert not guarded.shown + guarded.turned_away
    check = server.http.post("/v1/providers/ran-0/check").json()
    [failed] = [step for step in check["steps"] if step["result"] == "failed"]
    assert (failed["name"], cause in failed["detail"]) == ("credentials", True)
    said = str([refusal, provider, check, [vars(record) for record in caplog.records]])
    assert "s3cret" not in said
    assert "PRIVATE KEY" not in said


def test_a_secret_is_rotated_by_patch(as_client, issuer):
    server = as_client("basic", client_secret="old")
    problem(create(server), 503, "unreachable")
    oauth2 = {"token_endpoint": f"{issuer}/token", "client_id": "basic", "client_secret": SECRET}
    server.http.patch("/v1/providers/ran-0", json={"oauth2": oauth2}).raise_for_status()
    admitted(server)


@pytest.fixture
def with_token_endpoint(serve, scripted, running):
    """For what a sound server never does."""

    def start(answer, **fields):
        async def token(request):
            asked.append(request.headers)
            return await answer()

        asked = []
        url = running(serve_app(Starlette(routes=[Route("/", token, methods=["POST"])]))).url
        oauth2 = {"token_url": url, "client_id": "us", "client_secret": SECRET}
        return serve(f"{scripted.url}/ran-0", oauth2=oauth2, **fields), asked

    return start


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (PlainTextResponse("<html>"), "no usable access_token"),
        (JSONResponse({"access_token": "a\r\nX: y"}), "no usable access_token"),
        (JSONResponse({"access_token": "a", "token_type": "DPoP"}), "not a bearer token"),
        (JSONResponse({"error": SECRET, "error_description": SECRET}, 400), "400: check token_url"),
        (Response(status_code=307, headers={"Location": "/"}), "307"),
    ],
)
def test_an_odd_answer_is_explained_and_not_repeated(
    with_token_endpoint, scripted, response, cause
):
    async def answer():
        return response

    server, _ = with_token_endpoint(answer)
    detail = problem(create(server), 503, "unreachable")["detail"]
    assert cause in detail
    assert "s3cret" not in detail
    assert not scripted["ran-0"].headers


def test_a_slow_token_is_no_lost_call_and_serves_the_next(with_token_endpoint, scripted):
    ready = []

    async def answer():
        while not ready:
            await asyncio.sleep(0.01)
        return JSONResponse({"access_token": "a", "expires_in": "3600"})

    server, asked = with_token_endpoint(answer, call_timeout_s=1)
    refusal = problem(create(server, max_attempts=1), 503, "unreachable")
    assert "token endpoint gave no answer" in refusal["detail"]
    assert server.http.get("/v1/providers/ran-0").json()["reservations"] == 0
    ready.append(True)
    eventually(lambda: create(server).status_code == 201)
    assert len(asked) == 1


def test_a_controller_that_refuses_every_token_costs_few(with_token_endpoint, scripted):
    async def answer():
        return JSONResponse({"access_token": f"t{len(asked)}"})

    async def refuse(_):
        return Response(status_code=401)

    scripted["ran-0"].hooks = dict.fromkeys(("GET", "PUT", "DELETE"), refuse)
    asked = []
    server, asked = with_token_endpoint(answer)
    for _ in range(6):
        assert "401" in problem(create(server), 503, "unreachable")["detail"]
    assert len(asked) <= 4 < len(scripted["ran-0"].puts)
