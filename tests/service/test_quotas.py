"""What one token's name may hold at a time."""

import json

import pytest

from railslice.api.access import Tokens
from railslice_proto.errors import InputError
from tests.service.test_calendar import at, book, booked
from tests.standards.bookings import SLICES, booking, error
from tests.support.checks import admitted, create, patch, problem, read, register, side_by_side

pytestmark = pytest.mark.virtual


def tokens(folder, *quotas):
    """Each quota is that of one more token of `alice`. `bob` has none."""
    entries = [{"name": "alice", "token": f"alice-{n}", **x} for n, x in enumerate(quotas)]
    entries.append({"name": "bob", "token": "bob"})
    (file := folder / "tokens.yaml").write_text(
        json.dumps({"tokens": [{"role": "client", **each} for each in entries]})
    )
    return file


def acting(server, token):
    server.http.headers["Authorization"] = f"Bearer {token}"
    return server


def exceeded(response):
    return problem(response, 409, "quota-exceeded")["detail"]


def test_slices_are_counted_over_time_and_by_name(orchestrate, scripted, tmp_path):
    server = orchestrate("ran-0", tokens_file=tokens(tmp_path, {"max_slices": 2}, {}))
    held = admitted(acting(server, "alice-0"), end_time=at(15))
    booked(server, 10, 20)
    asks = len(scripted["ran-0"].puts)
    for response in create(server), book(acting(server, "alice-1"), 12, 30):
        assert "quota of 'alice' is 2 slices at a time" in exceeded(response)
    assert "2 slices" in error(server.http.post(SLICES, json=booking()), 429, "QUOTA_EXCEEDED")
    assert len(scripted["ran-0"].puts) == asks
    booked(server, 15, 30)
    exceeded(patch(server, held, end_time=at(16)))
    server.http.delete(f"/v1/slices/{held['id']}")
    admitted(server, end_time=at(15))
    assert {create(acting(server, "bob")).status_code for _ in range(3)} == {201}


def test_throughput_may_fall_but_not_rise_past_the_quota(orchestrate, tmp_path):
    server = orchestrate("ran-0", tokens_file=tokens(tmp_path, {"max_mbps": 1000}))
    first = admitted(acting(server, "alice-0"), throughput_mbps=600)
    admitted(server, throughput_mbps=400)
    assert "would hold 1001" in exceeded(patch(server, first, throughput_mbps=601))
    assert read(server, first["id"])["throughput_mbps"] == 600
    server.stop()
    server = orchestrate(tokens_file=tokens(tmp_path, {"max_mbps": 10}))
    for change in {"delay_ms": 50}, {"throughput_mbps": 500}, {"end_time": at(10)}:
        patch(acting(server, "alice-0"), first, **change).raise_for_status()


def test_a_failed_request_takes_none_of_it(orchestrate, scripted, tmp_path):
    server = orchestrate("ran-0", tokens_file=tokens(tmp_path, {"max_slices": 1}))
    scripted["ran-0"].min_delay_ms = 50
    problem(create(acting(server, "alice-0"), 10), 409, "refused")
    assert [create(server, key="k").status_code for _ in range(2)] == [201, 201]


def test_replicas_share_it(orchestrate, postgres, scripted, tmp_path):
    db, file = postgres.new_database(), tokens(tmp_path, {"max_slices": 3})
    replicas = [orchestrate(db=db, tokens_file=file, token="admin") for _ in range(2)]
    register(replicas[0], scripted, "ran-0")
    answers = side_by_side(lambda n: create(acting(replicas[n % 2], "alice-0")), range(12), 12)
    assert sorted(each.status_code for each in answers) == [201] * 3 + [409] * 9
    assert len(scripted.held()) == 3


@pytest.mark.parametrize(
    ("quotas", "cause"),
    [
        ([{"max_slices": 1}, {"max_slices": 2}], "differ in their max_slices"),
        ([{"max_slices": -1}], "max_slices"),
        ([{"max_mbps": "much"}], "max_mbps"),
    ],
)
def test_a_quota_that_cannot_be_meant_is_named(tmp_path, quotas, cause):
    with pytest.raises(InputError, match=cause):
        Tokens(None, tokens(tmp_path, *quotas))


def test_old_and_new_terms_are_not_mixed(orchestrate, tmp_path):
    server = orchestrate("ran-0", tokens_file=tokens(tmp_path, {"max_mbps": 1000}))
    held = admitted(acting(server, "alice-0"), throughput_mbps=600, end_time=at(10))
    booked(server, 10, 20)
    exceeded(patch(server, held, throughput_mbps=500, end_time=at(20)))
    patch(server, held, throughput_mbps=300, end_time=at(20)).raise_for_status()
