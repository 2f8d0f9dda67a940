"""Secrets go to their controller and nowhere else, however they are given and changed."""

import os
import subprocess
import sys
from base64 import b64encode
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from starlette.responses import Response

from railslice.errors import InvalidFieldError
from railslice.providers import edits
from railslice_proto.credentials import references
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderChange, ProviderSpec
from tests.support.checks import admitted, create, problem
from tests.support.waiting import eventually

PROVIDER = "/v1/providers/ran-0"
NAMED = {"env": "RAN_SECRET"}


def last_header(scripted):
    return scripted["ran-0"].headers[-1].get("authorization")


def oauth2(url, secret="s3cret"):
    return {"token_url": f"{url}/token", "client_id": "us", "client_secret": secret}


def test_basic_takes_a_token_s_place_and_outlasts_an_older_file(serve, scripted):
    url = f"{scripted.url}/ran-0"
    server = serve(url, token="old")
    changed = server.http.patch(PROVIDER, json={"basic": {"user": "zoë", "password": "s3cret: é"}})
    assert (changed.json()["credentials"], changed.json()["has_token"]) == (["basic"], False)
    assert "s3cret" not in changed.text
    basic = "Basic " + b64encode("zoë:s3cret: é".encode()).decode()
    for token, expected in (("old", basic), ("new", "Bearer new")):
        server.stop()
        admitted(server := serve(url, token=token))
        assert last_header(scripted) == expected


def test_a_named_secret_is_never_stored_and_each_replica_reads_it(
    serve, scripted, monkeypatch, tmp_path
):
    monkeypatch.setenv("RAN_SECRET", "s3cret-one")
    server = serve(f"{scripted.url}/ran-0", token=NAMED)
    admitted(server)
    assert last_header(scripted) == "Bearer s3cret-one"
    assert server.http.get(PROVIDER).json()["references"] == ["token"]
    server.stop()
    stored = b"".join(file.read_bytes() for file in tmp_path.glob("railslice.db*"))
    assert (b"RAN_SECRET" in stored, b"s3cret" in stored) == (True, False)

    monkeypatch.delenv("RAN_SECRET")
    with pytest.raises(InputError, match="ran-0: token: the environment variable"):
        serve(f"{scripted.url}/ran-0", token=NAMED)
    server = serve(None)
    assert (
        "variable that it names is not set" in problem(create(server), 503, "unreachable")["detail"]
    )
    assert server.http.patch(PROVIDER, json={"price": 3}).status_code == 200
    monkeypatch.setenv("RAN_SECRET", "s3cret-two")
    eventually(lambda: create(server).status_code == 201)
    assert last_header(scripted) == "Bearer s3cret-two"


def test_a_rotated_file_is_read_at_the_first_401(serve, scripted, tmp_path):
    async def only_current(carry_out):
        current = last_header(scripted) == f"Bearer {file.read_text().strip()}"
        return carry_out() if current else Response(status_code=401)

    (file := tmp_path / "token").write_text("first\n")
    scripted["ran-0"].hooks["PUT"] = only_current
    server = serve(f"{scripted.url}/ran-0", token={"file": str(file)})
    admitted(server)
    file.write_text("second\r\n")
    admitted(server, max_attempts=1)


def test_a_file_that_holds_no_secret_stops_the_start(serve, scripted, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "empty").touch()
    (tmp_path / "lines").write_text("s3cret\nand more")
    causes = {"pipe": "regular file", "empty": "empty", "gone": "no such file", "lines": "ASCII"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause) as failure:
            serve(scripted.url, token={"file": str(tmp_path / name)})
        assert "s3cret" not in str(failure.value)


def test_the_api_takes_no_reference_and_repeats_no_secret(serve, scripted, monkeypatch):
    monkeypatch.setenv("RAN_SECRET", "s3cret")
    url = f"{scripted.url}/ran-0"
    server = serve(url, {"provider_hosts": (scripted.url.removeprefix("http://"),)})
    keyed = {**oauth2(url, None), "private_key": "s3cret"}
    for fields, field, cause in (
        ({"token": NAMED}, "token", "only the provider file"),
        ({"ca_pem": NAMED}, "ca_pem", "only the provider file"),
        ({"basic": {"user": "u", "password": NAMED}}, "basic.password", "only the provider file"),
        ({"oauth2": oauth2(url, NAMED)}, "oauth2.client_secret", "only the provider file"),
        ({"client_certificate": {"cert": NAMED}}, "client_certificate.certificate", "only the"),
        ({"token_env": "RAN_SECRET"}, "token_env", "unknown field"),
        ({"oauth2": oauth2("http://127.0.0.1:1")}, "oauth2.token_url", "--provider-hosts"),
        ({"oauth2": oauth2("http://us:s3cret@127.0.0.1")}, "oauth2.token_url", "credentials"),
        ({"oauth2": keyed}, "oauth2.private_key", "private key"),
        ({"oauth2": {**keyed, "private_key": '{"kty": "oct", "k": "s3cret"}'}}, None, "JWK"),
        ({"oauth2": {**keyed, "client_secret": "s3cret"}}, "oauth2", "either"),
        ({"oauth2": oauth2(url), "token": "s3cret"}, "body", "only one of token and oauth2"),
        ({"token": "s3cret s3cret"}, "token", "without spaces"),
        ({"basic": "u:s3cret"}, "basic", ""),
    ):
        whole = {"domain": "ran", "url": url, **fields}
        for refusal in (
            server.http.put(PROVIDER, json=whole),
            server.http.patch(PROVIDER, json=fields),
        ):
            [error] = problem(refusal, 422, "invalid")["errors"]
            assert (field in (None, error["field"]), cause in error["message"]) == (True, True), (
                error
            )
            assert "s3cret" not in refusal.text
    assert server.http.get(PROVIDER).json()["credentials"] == []


def test_the_api_cannot_send_a_named_secret_elsewhere(serve, scripted, monkeypatch):
    monkeypatch.setenv("RAN_SECRET", "s3cret")
    server, elsewhere = serve(f"{scripted.url}/ran-0", token=NAMED), f"{scripted.url}/other"
    refusal = problem(server.http.patch(PROVIDER, json={"url": elsewhere}), 422, "invalid")
    assert "url: cannot change while token" in refusal["detail"]
    server.http.patch(PROVIDER, json={"url": elsewhere, "token": "own"}).raise_for_status()
    admitted(server)
    assert {each["authorization"] for each in scripted["other"].headers} == {"Bearer own"}


def _settings(secrets, url):
    schemes = [
        st.just({}),
        st.just({"token": None, "oauth2": None}),
        st.fixed_dictionaries({"token": secrets}),
        st.fixed_dictionaries({"basic": secrets.map(lambda s: {"user": "u", "password": s})}),
        st.fixed_dictionaries({"oauth2": secrets.map(lambda s: oauth2(url, s))}),
        st.just({"oauth2": oauth2(url, None), "client_certificate": {"cert": "c"}}),
    ]
    certificate = st.none() | secrets.map(lambda secret: {"cert": secret})
    rest = {"url": st.just(url), "ca_pem": st.just(url), "client_certificate": certificate}
    parts = st.tuples(st.one_of(schemes), st.fixed_dictionaries({}, optional=rest))
    return parts.map(lambda both: both[0] | both[1])


def _lacks_certificate(fields):
    alone = fields.get("oauth2") and not fields["oauth2"]["client_secret"]
    return alone and not fields["client_certificate"]


_FILE, _API = "https://file.example", "https://api.example"
_in_file = _settings(st.sampled_from(["a", {"env": "A"}, {"env": "B"}]), _FILE)
_by_api = _settings(st.sampled_from(["a", "b"]), _API)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    _in_file,
    st.lists(
        st.tuples(st.just("file"), _in_file)
        | st.tuples(st.sampled_from(["put", "patch"]), _by_api),
        min_size=2,
        max_size=4,
    ),
)
def test_after_any_edits_a_named_secret_goes_only_where_the_file_says(first, steps):
    stored = None
    for kind, fields in [("file", first), *steps]:
        if kind != "patch":
            needed = {"client_certificate": {"cert": "c"}} if _lacks_certificate(fields) else {}
            url = _FILE if kind == "file" else _API
            whole = ProviderSpec(**{"domain": "ran", "url": url, **fields, **needed})
        if kind == "file":
            stored = edits.listed("ran-0", whole, stored)
        elif kind == "put":
            stored = edits.replaced(whole, stored)
        else:
            change = ProviderChange(**fields)
            with suppress(InvalidFieldError):
                stored = edits.patched("ran-0", {n: getattr(change, n) for n in fields}, stored)
        text = stored.spec.model_dump_json()
        assert dict(ProviderSpec.model_validate_json(text)) == dict(stored.spec)
        assert not (dict(references(stored.spec)) and _API in text)


@pytest.mark.slow
def test_the_service_starts_without_the_libraries_for_keys_and_areas():
    loaded = "import sys, railslice.api.app; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", loaded], text=True).split()
    assert not {"cryptography", "joserfc", "shapely"}.intersection(modules)
