import json
from base64 import b64encode
from pathlib import Path

import trustme
from starlette.responses import Response

from tests.credentials.mutual_tls import identity
from tests.support.leaks import leave_leaks
from tests.support.scripted import answering


def test_sites_are_declared_changed_and_used(railslice, service, scripted):
    harbour = 'harbour={"trackingAreas": [7]}'
    railslice("providers", "add", "ran-0", "ran", f"{scripted.url}/ran-0", "--site", harbour)
    railslice("providers", "update", "ran-1", "--site", "mill,mine")
    changed = railslice("providers", "update", "ran-0", "--site", "quay,harbour", "--json").json()
    assert changed["sites"] == {"harbour": {"trackingAreas": [7]}, "quay": {}}
    railslice("providers", "update", "ran-0", "--drop-site", "quay")
    assert (
        "serve all"
        in railslice("providers", "update", "ran-0", "--drop-site", "harbour", code=2).err
    )
    rows = [row.split() for row in railslice("providers", "list").out.splitlines()]
    assert [row[-2] for row in rows] == ["Sites", "harbour", "mill,mine", "all"]

    assert "ran-1" in railslice("plan", "50", "--site", "mill").out
    assert "serves the site 'moon'" in railslice("plan", "50", "--site", "moon", code=2).err
    id = railslice("slices", "create", "50", "--site", "harbour", "--json").json()["id"]
    assert "harbour  ran-0" in railslice("slices", "list").out
    assert ["Site", "mine"] in map(
        str.split, railslice("slices", "update", id, "--site", "mine").out.splitlines()
    )
    railslice("providers", "update", "ran-0", "--clear", "sites")
    assert railslice("slices", "update", id, "--clear", "site", "--json").json()["site"] is None


def test_a_driver_and_its_options_are_checked(railslice, service):
    for arguments, cause in (
        (("--driver", "snmp"), "driver: unknown; there are:"),
        (("--option", "colour=red"), "options.colour: unknown field"),
        (("--option", "colour"), "expected NAME=VALUE"),
        (("--site", "mill={nope"), "--site mill: is not valid JSON"),
    ):
        assert cause in railslice("providers", "update", "ran-0", *arguments, code=2).err


def test_named_secrets_are_sent_only_on_request(railslice, serve, scripted, monkeypatch):
    server = serve()
    monkeypatch.setenv("RAN_SECRET", "s3cret")
    entries = [
        {"id": "core-0", "domain": "core", "url": f"{scripted.url}/core-0"},
        {"id": "ran-0", "domain": "ran", "url": f"{scripted.url}/ran-0", "token_env": "RAN_SECRET"},
    ]
    Path("providers.json").write_text(json.dumps(entries))
    refusal = railslice("providers", "add", "--file", "providers.json", code=2)
    assert "ran-0: token names a variable" in refusal.err
    assert server.http.get("/v1/providers").json()["items"] == []
    railslice("providers", "add", "--file", "providers.json", "--send-secrets")
    railslice("slices", "create", "50")
    assert scripted["ran-0"].headers[-1]["authorization"] == "Bearer s3cret"

    Path("basic.yaml").write_text("basic: {username: us, password: 12345}")
    shown = railslice("providers", "update", "ran-0", "--credentials-file", "basic.yaml").out
    assert ("basic" in shown, "12345" in shown) == (True, False)
    railslice("slices", "create", "50")
    assert (
        scripted["ran-0"].headers[-1]["authorization"] == f"Basic {b64encode(b'us:12345').decode()}"
    )
    assert (
        railslice("providers", "update", "ran-0", "--clear", "basic", "--json").json()[
            "credentials"
        ]
        == []
    )


def test_oauth2_by_a_certificate_is_set_up_and_kept_whole(railslice, serve, scripted, silent_url):
    serve()
    Path("us.pem").write_text("".join(identity(trustme.CA(), "us").values()))
    start = f"oauth2: {{token_url: '{silent_url.replace('http', 'https')}', client_id: us"
    Path("alone.yaml").write_text(start + ", auth_method: tls_client_auth}\n")
    Path("both.yaml").write_text(start + "}\nclient_certificate: {cert_file: us.pem}")
    Path("x5t.yaml").write_text(start + ", private_key_file: us.pem, certificate_file: us.pem}")
    add = ("providers", "add", "ran-0", "ran", f"{scripted.url}/ran-0", "--credentials-file")
    update = ("providers", "update", "ran-0")
    assert "needs a client_certificate" in railslice(*add, "alone.yaml", code=2).err
    railslice(*add, "both.yaml", "--send-secrets")
    railslice(*update, "--credentials-file", "alone.yaml")
    refusal = railslice(*update, "--clear", "client-certificate", code=2)
    assert "needs a client_certificate" in refusal.err
    railslice(*update, "--credentials-file", "x5t.yaml", "--send-secrets")
    cleared = railslice(*update, "--clear", "client-certificate", "--json")
    assert cleared.json()["credentials"] == ["oauth2"]


def test_a_check_that_fails_says_what_to_mend_and_exits_with_1(railslice, service, scripted):
    report = railslice("providers", "check", "ran-0", "--reserve", "--budget", "30ms", "--json")
    assert report.json()["steps"][-2]["detail"] == "it reserved 30 ms"
    assert "need --reserve" in railslice("providers", "check", "ran-0", "--site", "x", code=2).err
    railslice("providers", "check", "nobody", code=4)
    scripted["ran-0"].hooks["DELETE"] = answering(Response(status_code=401))
    assert "Give it a token" in railslice("providers", "check", "ran-0", code=1).out


def test_possible_leaks_are_listed_and_dismissed(railslice, service):
    first, second = leave_leaks(service, "ran-0", 2)
    assert "ran-0 has 2 possible leaks" in railslice("providers", "list").err
    assert railslice("providers", "leaks").out.splitlines()[1].split()[:4] == [
        first,
        "ran-0",
        "harbour",
        "12.5",
    ]
    assert "no possible leaks" in railslice("providers", "leaks", "ran-1").err
    railslice("providers", "leaks", "nobody", code=4)
    railslice("providers", "leaks", "--dismiss", f"{second},nothing", code=4)
    railslice("providers", "leaks", "--dismiss", first)
    assert [
        leak["reservation_id"] for leak in railslice("providers", "leaks", "--json").json()["items"]
    ] == [second]
