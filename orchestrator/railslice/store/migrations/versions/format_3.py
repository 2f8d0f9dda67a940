"""Format version 3: a slice may have several negotiations, and each domain its own backoff."""

import json
from collections.abc import Iterator
from typing import Any

from alembic import op
from sqlalchemy import Column, Text, text

from railslice.ids import new_slice_id

revision = "3"
down_revision = "2"

_BATCH = 1000
_Document = dict[str, Any]


def upgrade() -> None:
    op.add_column("cluster", Column("home", Text))
    connection = op.get_bind()
    specs = connection.execute(text("SELECT id, spec FROM providers"))
    domains = {id: json.loads(spec)["domain"] for id, spec in specs}
    live = "state NOT IN ('released', 'failed') OR due_at IS NOT NULL"
    for table, key, column, condition in (
        ("slices", "id", "document", live),
        ("idempotency_keys", "key", "result", "result IS NOT NULL"),
    ):
        for rows in _batches(f"SELECT {key}, {column} FROM {table} WHERE ({condition})", key):
            new = [
                {"key": id, "new": json.dumps(_converted(json.loads(old), domains))}
                for id, old in rows
            ]
            connection.execute(text(f"UPDATE {table} SET {column} = :new WHERE {key} = :key"), new)
    connection.execute(text("UPDATE slices SET due_at = 0 WHERE state = 'degraded'"))


def _batches(query: str, key: str) -> Iterator[list[Any]]:
    page, after = text(f"{query} AND {key} > :after ORDER BY {key} LIMIT {_BATCH}"), ""
    while rows := list(op.get_bind().execute(page, {"after": after})):
        yield rows
        after = rows[-1][0]


def _converted(slice_: _Document, domains: dict[str, str]) -> _Document:
    def pins_of(sla: _Document) -> dict[str, str]:
        return {id: domains[id] for id in sla.get("pin") or () if id in domains}

    slice_["pins"], slice_["hold_down"] = pins_of(slice_["sla"]), slice_.pop("retreat", None)
    slice_["era"] = slice_.pop("requested_at", None)
    if slice_.get("leased_until") is not None:
        slice_["leased_by"] = "format 2"
        if slice_["state"] == "reserving" and not slice_.get("negotiation"):
            # Format 1 kept none. This one is finished or undone, as any that was interrupted.
            booked, attempts = slice_["history"][0]["state"] == "scheduled", slice_["max_attempts"]
            slice_["negotiation"] = {
                "purpose": "admit",
                "max_attempts": attempts,
                "detached": booked,
                "asks": [],
            }
    if (rounds := slice_.pop("failed_starts", 0)) and slice_["state"] == "reserving":
        cause = slice_["history"][-1]["reason"]
        slice_["backoffs"] = {
            "": {"at": slice_.pop("retry_at", 0), "rounds": rounds, "cause": cause}
        }
    held = slice_.get("allocations", [])
    if eviction := slice_.pop("eviction", None):
        for each in held:
            if each["provider"] == eviction["provider"]:
                each["evacuation"], each["obstacle"] = (
                    eviction["begun_at"],
                    eviction.get("obstacle"),
                )
    for each in slice_.get("unwanted", []):
        each["in_doubt"] = "retry_at" not in each or None
    if old := slice_.pop("negotiation", None):
        if old["purpose"] == "change":
            old["change_id"], old["pins"] = new_slice_id(), pins_of(old["sla"])
            slice_["last_change"] = {"id": old["change_id"], "outcome": "pending"}
        elif old["purpose"] != "admit":
            # A repair was about every domain, as a new split is now.
            kept = old.get("offered") or []
            staying = {each["domain"] for each in held if each["reservation_id"] in kept}
            every = slice_["sla"]["domains"]
            old["domain"], old["resplit"] = (
                next((x for x in every if x not in staying), every[0]),
                True,
            )
            # Plain repairs would otherwise begin beside it at once.
            until = max([0, *(ask.get("deadline", 0) for ask in old["asks"])])
            slice_["backoffs"] = {x: {"at": until} for x in every if x not in staying}
        for ask in old["asks"]:
            ask["sent"] = ask.get("sent") or ask.get("outcome") == "kept"
        slice_["negotiations"] = [old]
    return slice_
