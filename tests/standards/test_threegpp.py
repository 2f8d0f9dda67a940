import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railslice.api.problems import problem_for
from railslice.api.threegpp.errors import THREEGPP
from railslice.api.threegpp.models import ServiceProfile
from railslice.api.threegpp.orders import order_for
from railslice.api.threegpp.views import kind_of_domain
from railslice.errors import OverloadedError
from tests.support.checks import admitted, listed, read

PROFILES = "/3GPPManagement/NSProvMnS/v1/ServiceProfiles"
INVALID = "NEW_OBJECT_REPRESENTATION_INVALID"
NETWORKS = [{"plmnId": {"mcc": "001", "mnc": "01"}, "snssai": {"sst": 2, "sd": "00000A"}}]
PROFILE = {
    "sst": 2,
    "plmnInfoList": NETWORKS,
    "dLLatency": 60,
    "uLLatency": 45.5,
    "dLThptPerSlice": {"guaThpt": 50_000, "maxThpt": 80_000},
    "uLThptPerSlice": {"guaThpt": 9000},
    "availability": 99.9,
    "dLReliability": 99.999,
    "acmeTier": {"Level": "007", "spare": None},
}


def allocate(server, profile=PROFILE):
    response = server.http.post(PROFILES, json=profile)
    assert response.status_code == 201, response.text
    return response.json()["serviceProfileId"]


def error(response, status, reason):
    assert response.status_code == status, response.text
    body = response.json()
    assert (body["status"], body["reason"]) == (str(status), reason)
    assert body["type"]
    return body


def test_allocate_read_and_deallocate(server, scripted):
    created = server.http.post(PROFILES, json=PROFILE)
    assert created.status_code == 201
    shown, location = created.json(), created.headers["location"]
    assert shown.items() >= PROFILE.items()
    assert server.http.get(location).json() == shown

    native = read(server, shown["serviceProfileId"])
    assert (native["delay_ms"], native["throughput_mbps"]) == (45.5, 50)
    assert (native["availability"], native["state"]) == (99.9, "active")
    kept = {name: PROFILE[name] for name in ("sst", "plmnInfoList", "dLReliability", "acmeTier")}
    kept["dLThptPerSlice.maxThpt"] = 80_000
    assert native["not_enforced"] == kept
    assert sorted(shown["notEnforced"]) == sorted(kept)
    assert [each.puts[0]["not_enforced"] for each in scripted.values()] == [kept] * 3

    for dn in (shown["networkSliceDN"], "SubNetwork=north,NetworkSlice=7"):
        assert server.http.delete(location, params={"networkSliceDN": dn}).status_code == 204
    assert not scripted.held()
    error(server.http.get(location), 404, "NOT_FOUND")
    error(server.http.get(f"{location}/SliceProfiles"), 404, "NOT_FOUND")


def test_each_domain_s_share_has_its_own_form(server):
    id = allocate(server)
    held = {share["domain"]: share for share in read(server, id)["allocations"]}
    shown = server.http.get(f"{PROFILES}/{id}/SliceProfiles").json()
    profiles = {profile["domain"]: profile for profile in shown["sliceProfiles"]}
    assert sorted(profiles) == ["core", "ran"]
    for domain, kind in (("ran", "rANSliceSubnetProfile"), ("core", "cNSliceSubnetProfile")):
        assert profiles[domain]["sliceProfileId"] == held[domain]["reservation_id"]
        assert profiles[domain]["plmnInfoList"] == NETWORKS
        assert profiles[domain][kind] == {
            "dLLatency": held[domain]["delay_ms"],
            "uLLatency": held[domain]["delay_ms"],
            "dLThptPerSliceSubnet": {"guaThpt": 50_000},
            "uLThptPerSliceSubnet": {"guaThpt": 50_000},
        }
    [transport] = shown["transport"]
    delay, bandwidth = (tuple(bound.values()) for bound in transport["metric-bound"])
    assert (*delay[:2], delay[2].isdigit()) == ("one-way-delay-maximum", "microseconds", True)
    assert int(delay[2]) == pytest.approx(held["transport"]["delay_ms"] * 1000, abs=1)
    assert bandwidth == ("one-way-bandwidth", "bps", "50000000")


def test_a_native_slice_with_a_tiny_budget_is_readable(server):
    location = f"{PROFILES}/{admitted(server, 0.4)['id']}"
    assert server.http.get(location).json()["uLLatency"] == 0.4
    [transport] = server.http.get(f"{location}/SliceProfiles").json()["transport"]
    assert 0 < int(transport["metric-bound"][0]["bound"]) < 400


@pytest.mark.parametrize(
    ("domain", "kind"),
    [
        ("RAN2", "rANSliceSubnetProfile"),
        ("5gc-east", "cNSliceSubnetProfile"),
        ("access-transport", "transport"),
        ("transit", "topSliceSubnetProfile"),
    ],
)
def test_a_domain_s_name_gives_its_kind(domain, kind):
    assert kind_of_domain(domain) == kind


def test_real_world_spellings(server):
    profile = {
        "serviceProfileId": 17,
        "latency": "40",
        "reliability": "99.9",
        "availability": "99%",
        "sST": "001",
        "pLMNInfoList": [{"plmnId": {"mcc": 1, "mnc": 1}}, {"mcc": 310, "mnc": "004"}],
        "dlThptPerSlice": {"guaThpt": "50000"},
        "uLLatency": None,
        "maxNumberofUEs": "200",
    }
    id = allocate(server, {"serviceProfile": profile, "customer": "mill"})
    native = read(server, id)
    assert (native["name"], native["delay_ms"], native["throughput_mbps"]) == ("17", 40, 50)
    assert native["availability"] == 99
    assert native["not_enforced"] == {
        "sst": 1,
        "plmnInfoList": [{"plmnId": {"mcc": "001", "mnc": "01"}}, {"mcc": "310", "mnc": "004"}],
        "maxNumberofUEs": 200,
        "reliability": 99.9,
    }
    assert '"dLLatency":40,"uLLatency":40,' in server.http.get(f"{PROFILES}/{id}").text


@pytest.mark.parametrize(
    ("more", "mbps"),
    [
        ({}, 2),
        ({"maxNumberofUEs": 30}, 60),
        ({"maxNumberofUEs": {"3GPPNoOfUEs": "30", "non3GPPNoOfUEs": 5, "servAttrCom": {}}}, 70),
        ({"maxNumberofUEs": 30, "uLThptPerSlice": {"guaThpt": 10_000}}, 10),
        ({"maxNumberofUEs": 30, "dLThptPerSlice": {"guaThpt": 10_000}}, 60),
    ],
)
def test_throughput_per_ue(more, mbps):
    order = order_for({"uLThptPerUE": {"guaThpt": 2000}, **more})
    assert (order.request.throughput_mbps, order.request.delay_ms) == (mbps, 60_000)
    assert "uLThptPerUE" in order.not_enforced


def test_bad_input_names_its_attribute_and_reserves_nothing(server):
    cases = [({"dLLatency": bad}, "dLLatency") for bad in (-1, 0, "", "nan", "1e999", True, [4])]
    cases += [({}, "dLLatency"), ({"serviceProfile": 4}, "serviceProfile")]
    cases += [
        ({"latency": 5, **bad}, attribute)
        for bad, attribute in (
            ({"availability": 101}, "availability"),
            ({"sst": 256}, "sst"),
            ({"uLThptPerSlice": -5}, "uLThptPerSlice"),
            ({"uLThptPerSlice": "fast"}, "uLThptPerSlice"),
            ({"uLThptPerSlice": {"guaThpt": 2, "maxThpt": 1}}, "uLThptPerSlice"),
            ({"dLThptPerUE": {"guaThpt": -1}}, "dLThptPerUE/guaThpt"),
            ({"dLThptPerUE": {"guaThpt": 1e12}, "maxNumberofUEs": 2}, "maxNumberofUEs"),
            ({"maxNumberofUEs": 1.5}, "maxNumberofUEs"),
            ({"plmnInfoList": [{"plmnId": {"mcc": 1000}}]}, "plmnInfoList/0/plmnId/mcc"),
            ({"serviceProfile": {"latency": 6}}, "latency"),
        )
    ]
    for profile, attribute in cases:
        body = error(server.http.post(PROFILES, json=profile), 400, INVALID)
        assert (body["type"], body["badAttributes"]) == ("VALIDATION_ERROR", [f"#/{attribute}"])
    twice = server.http.post(PROFILES, json={"latency": 5, "Latency": 6})
    assert "given twice" in error(twice, 400, INVALID)["title"]
    error(server.http.post(PROFILES, content="{"), 400, INVALID)
    assert not listed(server)


_names = st.sampled_from([*ServiceProfile.model_fields, "guaThpt", "mcc", "serviceProfile", "x"])
_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 2**63)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text("0159.e-%", max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_names, inner, max_size=2),
    max_leaves=3,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.dictionaries(_names, _values, max_size=2))
def test_any_profile_is_refused_as_invalid_or_reads_back_as_the_same_sla(fields):
    try:
        order = order_for({"latency": 50, **fields})
    except Exception as refusal:
        problem = problem_for(refusal)
    else:
        stored = ServiceProfile.model_validate(json.loads(json.dumps(order.origin.document)))
        assert stored.budget_ms == order.request.delay_ms
        assert stored.throughput_mbps == order.request.throughput_mbps
        return
    assert problem.status == 422


def test_refused_and_impossible_profiles_say_why(server, scripted):
    provider = {"domain": "ran", "url": f"{scripted.url}/ran-0", "availability": 99}
    server.http.put("/v1/providers/ran-0", json=provider).raise_for_status()
    body = error(server.http.post(PROFILES, json=PROFILE), 422, "INFEASIBLE")
    assert body["badAttributes"] == ["#/availability"]
    scripted["core-0"].min_delay_ms = 1000
    body = error(server.http.post(PROFILES, json={"latency": 50}), 409, "REFUSED")
    assert "core-0 refused" in body["title"]
    assert not scripted.held()


def test_a_dn_that_names_another_slice_deletes_neither(server):
    one, other = allocate(server), allocate(server)
    forms = ("NetworkSlice={}", "SubNetwork=north,NetworkSlice={}", "DC=a, networkSlice={} ,X=1")
    for form in forms:
        dn = {"networkSliceDN": form.format(other.upper())}
        response = server.http.delete(f"{PROFILES}/{one}", params=dn)
        assert "networkSliceDN" in error(response, 400, "INVALID")["title"]
    assert len(listed(server, state="active")) == 2
    dn = {"networkSliceDN": forms[1].format(one)}
    assert server.http.delete(f"{PROFILES}/{one}", params=dn).status_code == 204


def test_what_onap_sends_is_taken_and_answered_in_the_standard_s_form(server):
    networks = [{"snssai": {"sst": "URLLC", "sd": sd}} for sd in ("1a", 7, "not hex")]
    profile = {"latency": 20, "sST": "embb", "dLThptPerSlice": 100, "uLThptPerUE": "5"}
    id = allocate(server, {"serviceProfile": profile | {"plmnInfoList": networks}})
    native, shown = read(server, id), server.http.get(f"{PROFILES}/{id}").json()
    assert (native["throughput_mbps"], native["not_enforced"]["dLThptPerSlice"]) == (None, 100)
    assert {"dLThptPerSlice", "uLThptPerUE"} <= set(shown["notEnforced"]) - set(shown)
    whole = [{"snssai": {"sst": 2, **sd}} for sd in ({"sd": "00001a"}, {"sd": "000007"}, {})]
    assert (shown["sst"], shown["plmnInfoList"]) == (1, whole)
    shares = server.http.get(f"{PROFILES}/{id}/SliceProfiles").json()["sliceProfiles"]
    assert shares[0]["plmnInfoList"] == whole
    server.http.patch(f"/v1/slices/{id}", json={"throughput_mbps": 2}).raise_for_status()
    assert server.http.get(f"{PROFILES}/{id}").json()["dLThptPerSlice"] == {"guaThpt": 2000}


def test_a_top_subnet_s_latency_is_whole(orchestrate):
    server = orchestrate("edge-0")
    for latency, whole in ((12.9, 12), (0.4, 1)):
        shown = server.http.get(
            f"{PROFILES}/{allocate(server, {'latency': latency})}/SliceProfiles"
        )
        assert f'"topSliceSubnetProfile":{{"dLLatency":{whole},"uLLatency":{whole}}}' in shown.text


def test_overload_is_a_disabled_service():
    response = THREEGPP.respond(OverloadedError("too much"), {"path": PROFILES})
    body = json.loads(response.body)
    assert (response.status_code, body["status"], body["reason"]) == (
        503,
        "503",
        "SERVICE_DISABLED",
    )
    assert response.headers["retry-after"]


def test_native_changes_show_in_the_profile(server):
    id = allocate(server, {**PROFILE, "latency": 50})

    def after(**change):
        server.http.patch(f"/v1/slices/{id}", json=change).raise_for_status()
        return server.http.get(f"{PROFILES}/{id}").json()

    shown = after(delay_ms=70, throughput_mbps=1.5, availability=95)
    assert (shown["dLLatency"], shown["uLLatency"], shown.get("latency")) == (70, 70, None)
    assert (shown["uLThptPerSlice"], shown["availability"]) == ({"guaThpt": 1500}, 95)
    shown = after(throughput_mbps=None, availability=None)
    assert shown["dLThptPerSlice"] == {"maxThpt": 80_000}
    assert not {"uLThptPerSlice", "availability"} & set(shown)


def test_the_same_tokens_and_owners(guarded):
    error(guarded("nobody", "POST", PROFILES, PROFILE), 401, "UNAUTHENTICATED")
    error(guarded("viewer", "POST", PROFILES, PROFILE), 403, "MODIFICATION_NOT_ALLOWED")
    location = guarded("alice", "POST", PROFILES, PROFILE).headers["location"]
    for method, path in (("GET", ""), ("GET", "/SliceProfiles"), ("DELETE", "")):
        error(guarded("bob", method, location + path), 404, "NOT_FOUND")
    assert guarded("alice", "DELETE", location).status_code == 204
