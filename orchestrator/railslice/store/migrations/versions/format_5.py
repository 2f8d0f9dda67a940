"""Format version 5: a calendar of bookings and ends, load by site, and what quotas count.

Bookings are left without pencils, which the leading replica then gives them, the oldest first.
"""

import json
from datetime import datetime
from typing import Any

from alembic import op
from sqlalchemy import Column, Double, Integer, Text, text

revision = "5"
down_revision = "4"

_BATCH = 1000
_PAGE = text(
    "SELECT id, document FROM slices WHERE id > :after AND (state NOT IN ('released', 'failed')"
    " OR id IN (SELECT slice_id FROM reservations))"
    f" ORDER BY id LIMIT {_BATCH}"
)
_SLICE = text(
    "UPDATE slices SET document = :document, starts_at = :starts_at, ends_at = :ends_at,"
    " throughput_mbps = :throughput_mbps WHERE id = :id"
)
_SITE = text("UPDATE reservations SET site = :site WHERE id = :id")
_ENDS = text(
    "INSERT INTO spans (slice_id, provider, site, starts_at, slices, throughput_mbps)"
    " SELECT slice_id, provider, site, ends_at, -1, coalesce(reservations.throughput_mbps, 0)"
    " FROM reservations JOIN slices ON slices.id = slice_id WHERE ends_at IS NOT NULL AND NOT lost"
)


def upgrade() -> None:
    op.add_column("reservations", Column("site", Text))
    for name in "starts_at", "ends_at", "throughput_mbps":
        op.add_column("slices", Column(name, Double))
    for name, column, where in (
        ("slices_booked", "starts_at", "starts_at IS NOT NULL"),
        ("slices_in_quota", "client", "client IS NOT NULL AND throughput_mbps IS NOT NULL"),
    ):
        op.create_index(
            name, "slices", [column], sqlite_where=text(where), postgresql_where=text(where)
        )
    op.create_table(
        "spans",
        Column("slice_id", Text, nullable=False),
        Column("provider", Text, nullable=False),
        Column("site", Text),
        Column("starts_at", Double),
        Column("ends_at", Double),
        Column("slices", Integer, nullable=False),
        Column("throughput_mbps", Double, nullable=False),
    )
    op.create_index("spans_by_slice", "spans", ["slice_id"])
    op.create_index("spans_by_provider", "spans", ["provider"])
    connection, after = op.get_bind(), ""
    while rows := list(connection.execute(_PAGE, {"after": after})):
        slices, after = [json.loads(document) for _, document in rows], rows[-1][0]
        connection.execute(_SLICE, [_columns(each) for each in slices])
        if sites := [site for each in slices for site in _sites(each)]:
            connection.execute(_SITE, sites)
    connection.execute(_ENDS)


def _columns(slice_: dict[str, Any]) -> dict[str, Any]:
    def seconds(name: str) -> float | None:
        return datetime.fromisoformat(slice_[name]).timestamp() if slice_.get(name) else None

    undecided = slice_["state"] in ("scheduled", "reserving")
    if booked := undecided and slice_["history"][0]["state"] == "scheduled":
        slice_["pencils"] = {}
    return {
        "id": slice_["id"],
        "document": json.dumps(slice_),
        "starts_at": (seconds("start_time") or seconds("created_at")) if booked else None,
        "ends_at": seconds("end_time"),
        "throughput_mbps": None
        if slice_["state"] in ("releasing", "released", "failed")
        else slice_["sla"].get("throughput_mbps") or 0,
    }


def _sites(slice_: dict[str, Any]) -> list[dict[str, str]]:
    held = [each for name in ("allocations", "lost", "unwanted") for each in slice_.get(name, [])]
    held += [
        ask["reservation"] for x in slice_.get("negotiations", []) for ask in x.get("asks", [])
    ]
    return [{"id": x["reservation_id"], "site": x["site"]} for x in held if x.get("site")]
