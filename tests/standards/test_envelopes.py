"""Controllers, callbacks and readers get SLOs: no envelope, and no credential."""

import pytest
from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from sqlalchemy import create_engine, select

from railslice.envelopes import slos_in
from railslice.store.database import parse_location
from railslice.store.migrations.versions import format_2
from railslice.store.schema import migrate
from railslice.store.tables import idempotency_keys, slices
from tests.standards.bookings import CREDENTIAL, SECRET, SLICES, book, booking
from tests.standards.test_threegpp import PROFILES, allocate
from tests.support.checks import listed, patch
from tests.support.waiting import eventually

ENVELOPE = {
    "requestInfo": {"sourceId": "so", "callbackHeader": {"Authorization": f"Bearer {SECRET}"}},
    "sinkCredential": CREDENTIAL,
}
PROFILE = {"latency": 20, "sst": 1}


def all_that_is_said(server, scripted, id):
    paths = (f"/v1/slices/{id}", "/v1/slices", f"{PROFILES}/{id}", f"{PROFILES}/{id}/SliceProfiles")
    return str([server.http.get(path).text for path in paths] + [x.puts for x in scripted.values()])


@pytest.mark.parametrize(
    "request_body",
    [
        {"serviceProfile": PROFILE, **ENVELOPE, "anything": SECRET},
        {"serviceProfile": PROFILE | ENVELOPE},
        PROFILE | ENVELOPE,
    ],
)
def test_an_envelope_goes_no_further(server, scripted, tmp_path, request_body):
    id = allocate(server, request_body)
    assert scripted["ran-0"].puts[0]["not_enforced"] == {"sst": 1}
    assert SECRET not in all_that_is_said(server, scripted, id)
    assert not any(SECRET.encode() in file.read_bytes() for file in tmp_path.glob("railslice.db*"))


def test_a_booking_s_own_secrets_reach_no_callback(server, scripted, sink):
    id = book(server, booking(sink=sink.url, acme={"tier": 2, "apiKey": SECRET}))
    [(_, _, event)] = eventually(lambda: sink.calls)
    assert (event["data"]["acme"], event["data"]["sink"]) == ({"tier": 2}, sink.url)
    said = all_that_is_said(server, scripted, id) + server.http.get(f"{SLICES}/{id}").text
    assert SECRET not in said


def test_slices_that_were_stored_with_an_envelope(orchestrate, scripted, database, monkeypatch):
    def post():
        response = server.http.post(PROFILES, json=body, headers={"Idempotency-Key": "k"})
        assert response.status_code == 201, response.text
        return response

    def stored():
        with engine.begin() as connection:
            tables = (connection.execute(select(table)) for table in (slices, idempotency_keys))
            return str([tuple(row) for rows in tables for row in rows])

    server, engine = orchestrate("ran-0", db=database), create_engine(parse_location(database))
    body = {"serviceProfileId": "mill", "dLThptPerSlice": {"guaThpt": 5}, **PROFILE, **ENVELOPE}
    with monkeypatch.context() as released:
        released.setattr("railslice.api.threegpp.orders.slos_in", dict)
        changed = allocate(server, body)
        id = post().json()["serviceProfileId"]
    scripted["ran-0"].puts.clear()
    assert patch(server, {"id": changed}, delay_ms=10).status_code == 200
    assert scripted["ran-0"].puts[0]["not_enforced"] == {"sst": 1}
    assert SECRET not in all_that_is_said(server, scripted, id)
    assert SECRET in stored()

    before = listed(server)
    with engine.begin() as connection, Operations.context(MigrationContext.configure(connection)):
        # As in any migration, so that the trigger lets it write.
        migrate(connection)
        format_2._drop_envelopes()
    assert SECRET not in stored()
    repeated = post()
    assert (repeated.json()["serviceProfileId"], SECRET in repeated.text) == (id, False)
    assert listed(server) == before
    engine.dispose()


def test_what_counts_as_private():
    slos = {
        "tier": "Basic coverage",
        "bearerType": None,
        "tokenBucket": {"rate": 5},
        "headerCompression": True,
        "nssaaSupport": "authenticated",
        "map": "https://example.org/areas?id=4",
        "characteristics": [{"name": "jitter", "value": 2}],
    }
    names = ("X-API-Key", "db_password", "clientSecret", "auth", "callbackUrl", "HTTPHeaders")
    texts = ("Bearer x", "basic dTpw", "https://u:p@example.org", "eyJhbGc.eyJzdWI.c2ln")
    private = dict.fromkeys(names, "x") | {f"note{n}": text for n, text in enumerate(texts)}
    pairs = [*slos["characteristics"], {"name": "Authorization", "value": "x"}]
    given = slos | private | {"characteristics": pairs}
    assert slos_in({**given, "nested": [given]}) == {**slos, "nested": [slos]}
