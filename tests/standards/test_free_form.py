"""JSON that no model describes is kept as it came, or refused with the name of its field."""

import json
import sqlite3
from contextlib import closing

import pytest

from railslice.client.terms import checked
from railslice.importers.provider_list import read_providers
from railslice_proto.errors import InputError
from railslice_proto.providers import ProviderChange
from tests.standards.bookings import AREA, SLICES, book, booking, error
from tests.standards.test_threegpp import PROFILES, allocate
from tests.support.checks import listed, problem, read
from tests.support.servers import serve_orchestrator

PROVIDER = "/v1/providers/ran-0"
EDGES = [2**64 - 1, -(2**63), 1e308, "🚆\0"]
# Each value, the rest of the name of its field, and the cause.
UNWRITABLE = [
    (10**20, "", "64 bits"),
    ([1, 2**64], "[1]", "64 bits"),
    ({"low": -(2**63) - 1}, ".low", "64 bits"),
    (float("nan"), "", "finite"),
    (float("-inf"), "", "finite"),
    ("a\ud800", "", "surrogate"),
    ({"\ud800": 1}, ".\\ud800", "surrogate"),
]


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


def places(value):
    area = {"serviceArea": AREA | {"x": value}}
    yield {"sites": {"quay": area}}, "sites.quay.serviceArea.x"
    yield {"options": {"site_defaults": area}}, "options.site_defaults.serviceArea.x"


def test_the_api_refuses_settings_that_cannot_be_stored(server, scripted):
    whole = {"domain": "ran", "url": f"{scripted.url}/ran-0"}
    for value, rest, cause in UNWRITABLE:
        for fields, field in places(value):
            for method, body in (("PUT", whole | fields), ("PATCH", fields)):
                refusal = server.http.request(method, PROVIDER, content=json.dumps(body))
                [said] = problem(refusal, 422, "invalid")["errors"]
                assert (said["field"], cause in said["message"]) == (field + rest, True)
    fields, _ = next(places(EDGES))
    server.http.patch(PROVIDER, json=fields).raise_for_status()
    assert server.http.get(PROVIDER).json()["sites"] == fields["sites"]


def test_the_client_refuses_them_before_it_writes_them():
    for value, _, cause in [*UNWRITABLE, (nested(250), "", "32 levels")]:
        with pytest.raises(InputError, match=rf"^options\.x.*{cause}"):
            checked(ProviderChange, {"options": {"x": value}})


@pytest.mark.parametrize(
    ("name", "rest", "cause"),
    [
        ("p.yaml", "sites:\n    quay:\n      x: 1" + "0" * 20, "line 6: sites.quay.x: .*64 bits"),
        ("p.yaml", "options: {x: [1e999]}", r"line 4: options.x\[0\]: .*finite"),
        ("p.csv", '"{""x"": NaN}"', "row 2: options.x: .*finite"),
        ("p.csv", '"{""x"": ""\\ud800""}"', "row 2: options.x: .*surrogate"),
    ],
)
def test_a_provider_file_names_the_place(tmp_path, name, rest, cause):
    starts = {
        "p.yaml": "- id: a\n  domain: ran\n  url: https://a.example\n  ",
        "p.csv": "id,domain,url,options\na,ran,https://a.example,",
    }
    (tmp_path / name).write_text(starts[name] + rest)
    with pytest.raises(InputError, match=cause):
        read_providers(tmp_path / name)


def test_stored_settings_are_listed_even_if_new_ones_would_be_refused(tmp_path, running, scripted):
    file, (fields, _) = tmp_path / "railslice.db", next(places(nested(100)))
    server = running(serve_orchestrator(file, {}))
    server.http.put(PROVIDER, json={"domain": "ran", "url": f"{scripted.url}/ran-0"})
    server.stop()
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE providers SET spec = json_patch(spec, ?)", [json.dumps(fields)])
    server = running(serve_orchestrator(file, {}))
    assert server.http.patch(PROVIDER, json={"draining": True}).status_code == 200
    assert server.http.get("/v1/providers").json()["items"][0]["sites"] == fields["sites"]


def test_an_order_s_integer_is_never_rounded(server, scripted):
    sim = {"acme": {"iccid": 89014103211118510721}}
    refusal = server.http.post(SLICES, json=booking(**sim))
    assert "acme.iccid: " in error(refusal, 400, "INVALID_ARGUMENT")
    refusal = server.http.post(PROFILES, json={"latency": 90, **sim})
    assert (refusal.status_code, "acme.iccid: " in refusal.text) == (400, True)
    assert listed(server) == []
    # What is left out, as an envelope is, need not fit.
    fields = {"acme": EDGES, "requestInfo": sim}
    for id in (book(server, booking(**fields)), allocate(server, {"latency": 90, **fields})):
        assert read(server, id)["not_enforced"]["acme"] == EDGES
    assert [put["not_enforced"]["acme"] for put in scripted["ran-0"].puts] == [EDGES] * 2
