"""The ways in which a real controller is slow, small or stubborn. All are off by default."""

from typing import Annotated, Literal

from pydantic import Field

from railslice_proto import limits
from railslice_proto.fields import Flag, Request

Seconds = Annotated[float, Field(ge=0, le=3600)]


class Behaviour(Request):
    latency_s: Seconds = Field(0.0, description="Every call takes this long, however many run.")
    write_s: Seconds = Field(
        0.0,
        description="PUTs and DELETEs are worked through one at a time and take this long each. "
        "One that was queued is carried out even if its caller has hung up.",
    )
    max_rate: float | None = Field(
        None, ge=0.001, le=limits.MAX_CALL_RATE, description="Calls a second; more are turned away."
    )
    burst: int | None = Field(
        None, ge=1, le=10**6, description="Calls that may come at once. Default: a second's worth."
    )
    busy_status: Literal[429, 503] = Field(429, description="For a call that is turned away.")
    retry_after_s: Seconds = Field(1.0, description="The `Retry-After` of a 202, 429 or 503.")
    provision_s: Seconds = Field(
        0.0, description="A new reservation is answered with 202 for this long, and then decided."
    )
    never_finish: Flag = Field(False, description="New reservations stay pending.")
    teardown_s: Seconds = Field(
        0.0, description="The DELETE of a held reservation is answered with 202 for this long."
    )
    capacity_mbps: float | None = Field(None, ge=0, description="The most throughput held in all.")
    capacity_slices: int | None = Field(None, ge=0, description="The most reservations held.")
    ignore_replaces: Flag = Field(
        False, description="A reservation does not share capacity with the one that it replaces."
    )
    undeletable: list[Annotated[str, Field(max_length=200)]] = Field(
        [], max_length=limits.MAX_PAGE_SIZE, description="Reservations whose DELETE answers 409."
    )
    accept_all: Flag = Field(False, description="Any delay is accepted, however small.")
    hollow: Flag = Field(False, description="Reservations are accepted, and nothing is set up.")
    fragile: Flag = Field(False, description="A release takes all other reservations with it.")
    ignore_deletes: Flag = Field(False, description="A release is confirmed, and not carried out.")
    lost_route: Literal["kong", "empty"] | None = Field(
        None, description="A gateway answers every call with a 404 of this form."
    )
    data_missing: Flag = Field(
        False, description="RESTCONF answers 409 for what is not there, as OpenDaylight does."
    )
    failing_set_up: Flag = Field(
        False, description="TeraFlowSDN answers 500 to a POST, and keeps a service of it."
    )
    hang: Flag = Field(False, description="Calls are neither carried out nor answered.")
    drop_puts: int = Field(
        0, ge=0, description="This many PUTs are carried out, and their connections then dropped."
    )
    record: Flag = Field(False, description="Keep a journal of what is held and torn down.")
