"""Any slice as a ServiceProfile, and its allocations as SliceProfiles and IETF bounds."""

import math
import re
from typing import Any

from railslice.api.threegpp import units
from railslice.api.threegpp.models import LATENCIES, SLICE_THROUGHPUTS, THROUGHPUTS, ServiceProfile
from railslice.api.threegpp.orders import API
from railslice.records import Reservation, SliceRecord

DN_PREFIX = "NetworkSlice="

_TRANSPORT, _TOP = "transport", "topSliceSubnetProfile"
_KINDS = {
    **dict.fromkeys(("ran", "radio", "an", "access"), "rANSliceSubnetProfile"),
    **dict.fromkeys(("core", "cn", "5gc"), "cNSliceSubnetProfile"),
    **dict.fromkeys(("transport", "tn", "fronthaul", "midhaul", "backhaul"), _TRANSPORT),
}


def service_profile(record: SliceRecord) -> dict[str, Any]:
    """The profile as it was ordered, except where the slice's SLA now says otherwise."""
    profile, sla = _ordered(record), record.sla
    ordered = ServiceProfile.model_validate(profile)
    if not profile or sla.delay_ms != ordered.budget_ms:
        profile = {name: value for name, value in profile.items() if name not in LATENCIES}
        profile |= _both_ways("Latency", units.plain(sla.delay_ms))
    elif "latency" in profile:
        profile = _both_ways("Latency", profile["latency"]) | profile
    if sla.throughput_mbps != ordered.throughput_mbps:
        for name in SLICE_THROUGHPUTS:
            rest = {part: kbps for part, kbps in profile.pop(name, {}).items() if part != "guaThpt"}
            if throughput := rest | _guarantee(record):
                profile[name] = throughput
    profile.pop("availability", None)
    if sla.availability:
        profile["availability"] = units.plain(sla.availability)
    return profile | _summary(record)


def slice_profiles(record: SliceRecord) -> dict[str, Any]:
    """What the slice holds now: nothing before it is active, and less while it is degraded."""
    profiles, transport = [], []
    for held in record.allocations:
        kind = kind_of_domain(held.domain)
        if kind == _TRANSPORT:
            transport.append(_transport_share(held, record))
        else:
            profiles.append(_slice_profile(held, kind, record))
    return {**_summary(record), "sliceProfiles": profiles, "transport": transport}


def kind_of_domain(domain: str) -> str:
    """Go by the last word of the name that is known: `access-transport` is transport."""
    words = re.findall("5gc|[a-z]+", domain.lower())
    return next((_KINDS[word] for word in words[::-1] if word in _KINDS), _TOP)


def _ordered(record: SliceRecord) -> dict[str, Any]:
    """What was taken from a client, but would make an answer invalid, is mended or left out."""
    if not (record.origin and record.origin.api == API):
        return {}
    profile = {
        name: value
        for name, value in record.origin.document.items()
        if name not in THROUGHPUTS or isinstance(value, dict)
    }
    if networks := profile.get("plmnInfoList"):
        profile["plmnInfoList"] = [_with_whole_sd(network) for network in networks]
    return profile


def _with_whole_sd(network: dict[str, Any]) -> dict[str, Any]:
    if "sd" not in network.get("snssai", ()):
        return network
    snssai = dict(network["snssai"])
    if digits := re.fullmatch("(?:0x)?([0-9a-f]{1,6})", str(snssai.pop("sd")).strip(), re.A | re.I):
        snssai["sd"] = digits[1].zfill(6)
    return network | {"snssai": snssai}


def _summary(record: SliceRecord) -> dict[str, Any]:
    return {
        "serviceProfileId": record.id,
        "networkSliceDN": DN_PREFIX + record.id,
        "status": record.state.value,
        "notEnforced": list(record.not_enforced),
        **({"site": record.sla.site} if record.sla.site else {}),
    }


def _both_ways(attribute: str, value: object) -> dict[str, Any]:
    return {f"dL{attribute}": value, f"uL{attribute}": value}


def _guarantee(record: SliceRecord) -> dict[str, Any]:
    mbps = record.sla.throughput_mbps
    return {"guaThpt": units.mbps_to_kbps(mbps)} if mbps else {}


def _slice_profile(held: Reservation, kind: str, record: SliceRecord) -> dict[str, Any]:
    # Only radio and core take fractions.
    latency = max(1, math.floor(held.delay_ms)) if kind == _TOP else units.plain(held.delay_ms)
    subnet = _both_ways("Latency", latency)
    if guarantee := _guarantee(record):
        subnet |= _both_ways("ThptPerSliceSubnet", guarantee)
    profile = {
        "sliceProfileId": held.reservation_id,
        "domain": held.domain,
        "provider": held.provider,
        kind: subnet,
    }
    if networks := _ordered(record).get("plmnInfoList"):
        profile["plmnInfoList"] = networks
    return profile


def _transport_share(held: Reservation, record: SliceRecord) -> dict[str, Any]:
    bounds = [("one-way-delay-maximum", "microseconds", units.delay_bound_us(held.delay_ms))]
    if mbps := record.sla.throughput_mbps:
        bounds.append(("one-way-bandwidth", "bps", units.bandwidth_bound_bps(mbps)))
    return {
        "id": held.reservation_id,
        "domain": held.domain,
        "provider": held.provider,
        "metric-bound": [
            # JSON carries YANG's 64-bit integers as strings (RFC 7951).
            {"metric-type": metric, "metric-unit": unit, "bound": str(bound)}
            for metric, unit, bound in bounds
        ],
    }
