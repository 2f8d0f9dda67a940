"""The assertion that Microsoft Entra documents, as a token endpoint receives it."""

import hashlib
import json
import ssl
import time
from base64 import urlsafe_b64encode
from urllib.parse import parse_qs

import pytest
from joserfc import jwk, jwt
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

from railslice.providers import edits
from railslice.store.providers import Registration
from railslice_proto.providers import ProviderSpec
from tests.credentials.mutual_tls import pem, self_signed
from tests.support.checks import admitted, problem
from tests.support.servers import serve_app

KEY = jwk.generate_key("RSA", 2048)
KEY_PEM, CERTIFICATE = KEY.as_pem(private=True).decode(), self_signed(KEY)
DER = ssl.PEM_cert_to_DER_cert(CERTIFICATE)
THUMBPRINTS = {
    name: urlsafe_b64encode(digest(DER).digest()).decode().rstrip("=")
    for name, digest in (("x5t", hashlib.sha1), ("x5t#S256", hashlib.sha256))
}


@pytest.fixture
def assertion_with(serve, scripted, running):
    async def token(request):
        received.extend(parse_qs((await request.body()).decode())["client_assertion"])
        return JSONResponse({"access_token": "a"})

    def first(**settings):
        oauth2 = {"token_url": url, "client_id": "us", "algorithm": "PS256", **settings}
        admitted(serve(f"{scripted.url}/ran-0", oauth2=oauth2))
        return jwt.decode(received[0], KEY, ["PS256"])

    received = []
    url = running(serve_app(Starlette(routes=[Route("/", token, methods=["POST"])]))).url
    return first


@pytest.mark.parametrize("form", ["apart", "one file", "JWK"])
def test_the_header_names_the_key_s_certificate(assertion_with, authority, form):
    bundle = pem(authority.cert_pem) + CERTIFICATE + KEY_PEM
    forms = {
        "apart": {"private_key": KEY_PEM, "certificate": CERTIFICATE},
        "one file": {"private_key": bundle, "certificate": bundle},
        "JWK": {"private_key": json.dumps(KEY.as_dict(private=True) | THUMBPRINTS)},
    }
    assertion = assertion_with(**forms[form])
    assert assertion.header == {"alg": "PS256", "typ": "JWT", **THUMBPRINTS}
    claims = assertion.claims
    assert claims["nbf"] <= time.time() < claims["exp"] <= claims["nbf"] + 300


def test_a_key_alone_adds_nothing(assertion_with):
    assertion = assertion_with(private_key=KEY_PEM)
    assert assertion.header.keys() == {"alg", "typ"}
    assert assertion.claims.keys() == {"iss", "sub", "aud", "jti", "iat", "exp"}


def test_a_certificate_must_be_the_key_s(serve, scripted, authority):
    server = serve(f"{scripted.url}/ran-0")
    oauth2 = {"token_url": scripted.url, "client_id": "us", "private_key": KEY_PEM}
    for certificate, cause in (
        (pem(authority.cert_pem), "does not belong to private_key"),
        (KEY_PEM, "is not a PEM certificate"),
        ("", "is not a PEM certificate"),
    ):
        change = {"oauth2": oauth2 | {"certificate": certificate}}
        refusal = problem(server.http.patch("/v1/providers/ran-0", json=change), 422, "invalid")
        assert refusal["errors"] == [{"field": "oauth2.certificate", "message": cause}]


def test_a_stored_digest_still_keeps_a_file_s_old_secret_out():
    def spec(secret):
        oauth2 = {"token_url": f"{url}/token", "client_id": "us", "client_secret": secret}
        return ProviderSpec(domain="ran", url=url, oauth2=oauth2)

    url = "https://a.example"
    stored = Registration(spec("new"), {"oauth2": ["bf73ea5b2969b13aa70d553dc9311db2"]})
    assert edits.listed("a", spec("s3cret"), stored).spec.oauth2.client_secret == "new"
