import math

from prometheus_client.parser import text_string_to_metric_families

from railslice_proto.slices import Slice
from tests.support.checks import admitted, create, listed
from tests.support.scripted import Provisioning


def test_metrics_and_stats_count_admissions_and_calibration(orchestrate, scripted):
    server = orchestrate("ran-0")
    predicted = admitted(server)["predicted_acceptance"]
    scripted["ran-0"].min_delay_ms = math.inf
    create(server)
    server.http.post("/v1/feedback?wait=true", json={"observations": []})
    samples = {
        (sample.name.removeprefix("railslice_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(server.http.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["admissions_total", "admitted"] == samples["admissions_total", "refused"] == 1
    assert samples["first_attempts_total", "accepted"] == samples["slices", "active"] == 1
    assert predicted < samples["first_attempts_predicted_total",] < 2
    assert samples["request_seconds_count", "create_slice", "201"] == 1
    assert samples["learning_lag_observations",] == 0
    stats = server.http.get("/v1/stats").json()
    assert stats["slices"] == {"active": 1, "failed": 1}
    totals = [sum(each[name] for each in stats["intervals"]) for name in ("requests", "admitted")]
    assert totals == [2, 1]


def test_ended_slices_are_purged_after_their_retention(orchestrate):
    server = orchestrate("ran-0", retention_days=0)
    kept, ended = admitted(server), admitted(server)
    server.http.delete(f"/v1/slices/{ended['id']}")
    server.run(server.service._purge())
    assert listed(server) == [kept]


def test_a_restart_with_the_provider_file_keeps_a_drain(orchestrate):
    server = orchestrate("ran-0")
    server.http.patch("/v1/providers/ran-0", json={"draining": True})
    server.stop()
    assert orchestrate("ran-0").http.get("/v1/providers/ran-0").json()["draining"]


def test_orders_count_as_failed_unless_the_fault_is_the_clients(orchestrate):
    server = orchestrate("ran-0")
    admitted(server)
    assert create(server, domains=["nowhere"]).status_code == 422
    server.http.patch("/v1/providers/ran-0", json={"draining": True})
    assert create(server).status_code == 409
    lines = server.http.get("/metrics").text.splitlines()
    assert [line for line in lines if line.startswith("railslice_orders_total")] == [
        'railslice_orders_total{outcome="taken"} 1.0',
        'railslice_orders_total{outcome="failed"} 1.0',
    ]


def test_a_slice_is_shown_exactly_as_its_model_would_be(orchestrate, scripted):
    server = orchestrate("ran-0", "core-0")
    admitted(server, throughput_mbps=5, end_time="2099-01-01T00:00:00.5+02:00", name="ü")
    create(server, start_time="2099-01-01T00:00:00Z")
    scripted["ran-0"].min_delay_ms = math.inf
    create(server)
    scripted["core-0"].hooks["PUT"] = Provisioning("60")
    order = {"delay_ms": 50, "domains": ["core"]}
    server.http.post("/v1/slices", json=order, headers={"Prefer": "wait=1"})
    views = listed(server)
    assert [x["state"] for x in views] == ["reserving", "failed", "scheduled", "active"]
    assert views[0]["pending"][0]["deadline"]
    assert views == [Slice.model_validate(view).model_dump(mode="json") for view in views]
