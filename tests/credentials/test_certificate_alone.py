"""OAuth2 by mutual TLS: no way of changing a provider leaves it without its certificate."""

import pytest

from railslice.importers.provider_list import read_providers
from railslice.providers import edits
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderSpec
from tests.credentials.mutual_tls import identity
from tests.support.checks import problem

PROVIDER = "/v1/providers/ran-0"
ALONE = {"token_url": "https://a.example/token", "client_id": "us"}


def test_the_api_refuses_what_could_prove_nothing(serve, scripted, authority):
    url = f"{scripted.url}/ran-0"
    alone = {"token_url": url.replace("http", "https"), "client_id": "us"}
    fields = {"oauth2": alone, "client_certificate": identity(authority, "us")}
    server = serve(url, **fields)
    for change, cause in (
        ({"client_certificate": None}, "needs a client_certificate"),
        ({"oauth2": alone | {"token_url": url}}, "token_url must start with https://"),
        ({"oauth2": alone | {"auth_method": "private_key_jwt"}}, "needs private_key"),
        ({"oauth2": alone | {"auth_method": "client_secret_post"}}, "needs client_secret"),
        ({"oauth2": alone | {"auth_method": "tls_client_auth", "client_secret": "s"}}, "takes no"),
        ({"oauth2": alone | {"certificate": "c"}}, "certificate needs private_key"),
    ):
        for refusal in (
            server.http.put(PROVIDER, json={"domain": "ran", "url": url, **fields, **change}),
            server.http.patch(PROVIDER, json=change),
        ):
            [error] = problem(refusal, 422, "invalid")["errors"]
            assert (error["field"], cause in error["message"]) == ("oauth2", True), error
    assert server.http.get(PROVIDER).json()["credentials"] == list(fields)
    changed = server.http.patch(PROVIDER, json={"token": "t", "client_certificate": None})
    assert changed.json()["credentials"] == ["token"]


def test_a_table_needs_the_certificate_s_column(tmp_path):
    file = tmp_path / "providers.csv"
    start = "id,domain,url,token_url,client_id,cert_file\na,ran,https://a.example,https://a.example"
    file.write_text(f"{start},us,us.pem")
    spec = read_providers(file)["a"]
    assert (spec.oauth2.client_id, spec.oauth2.by_certificate) == ("us", True)
    file.write_text(f"{start},us,")
    with pytest.raises(InputError, match=r"row 2: oauth2: .*needs a client_certificate"):
        read_providers(file)


def spec(**fields):
    return ProviderSpec(domain="ran", url="https://a.example", **fields)


def test_the_file_s_credentials_win_where_a_mixture_would_lack_the_certificate():
    certificate = {"client_certificate": {"cert": "c"}}
    first, alone = spec(token="t", **certificate), spec(oauth2=ALONE, **certificate)
    for patch, file in (({"client_certificate": None}, alone), ({"oauth2": alone.oauth2}, spec())):
        stored = edits.patched("a", patch, edits.listed("a", first, None))
        assert edits.listed("a", file, stored).spec == file
