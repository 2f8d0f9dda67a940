"""Who is calling, and what each role may do."""

import hashlib
import hmac
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import Field, TypeAdapter, ValidationError, model_validator

from railslice.planning.load import Capacity
from railslice_files import read_yaml
from railslice_proto import limits
from railslice_proto.errors import InputError
from railslice_proto.fields import Identifier, Request, Secret
from railslice_proto.insight import Role


@dataclass(frozen=True, slots=True)
class Caller:
    name: str | None
    role: Role

    @property
    def owner(self) -> str | None:
        """Whose slices this caller is limited to, if anyone's."""
        return self.name if self.role == "client" else None

    def may(self, method: str, path: str) -> bool:
        if self.role == "admin" or path == "/v1/plans":
            return True
        reading = method in ("GET", "HEAD")
        if self.role == "read-only":
            return reading
        if path.startswith(("/v1/feedback", "/v1/stats", "/v1/recovery", "/v1/leaks", "/metrics")):
            return False
        # An evacuation names other clients' slices.
        reading = reading and not path.endswith("/evacuation")
        return reading or path.startswith(_SLICE_ROUTES)


_SLICE_ROUTES = ("/v1/slices", "/network-slice-booking/", "/3GPPManagement/")

_QUOTA = {"max_slices", "max_mbps"}

ANYONE = Caller(None, "admin")


class _Token(Request):
    name: Identifier
    role: Role
    token: Secret
    max_slices: int | None = Field(None, strict=True, ge=0, le=limits.MAX_CAPACITY_SLICES)
    max_mbps: float | None = Field(None, strict=True, ge=0, le=limits.MAX_CAPACITY_MBPS)


class _TokenFile(Request):
    tokens: list[_Token] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _no_shared_secret(self) -> Self:
        if len({entry.token for entry in self.tokens}) < len(self.tokens):
            raise ValueError("two entries have the same token")
        self.quotas()
        return self

    def quotas(self) -> dict[str, Capacity]:
        """By name: what it may hold at a time."""
        given: dict[str, dict[str, float]] = {}
        for entry in self.tokens:
            for field, most in entry.model_dump(include=_QUOTA, exclude_none=True).items():
                if given.setdefault(entry.name, {}).setdefault(field, most) != most:
                    raise ValueError(f"the entries named {entry.name!r} differ in their {field}")
        return {
            name: (most.get("max_slices", math.inf), most.get("max_mbps", math.inf))
            for name, most in given.items()
        }


class Tokens:
    """Keeps digests only. Entries may share a name, which is how a token is rotated."""

    def __init__(self, admin_token: str | None, file: Path | None) -> None:
        listed = read_yaml(file, _TokenFile) if file else None
        entries, self.quotas = (listed.tokens, listed.quotas()) if listed else ([], {})
        if admin_token is not None:
            try:
                TypeAdapter(Secret).validate_python(admin_token)
            except ValidationError:
                raise InputError("--token must be printable ASCII, without spaces") from None
            entries.append(_Token(name="admin", role="admin", token=admin_token))
        self._callers = [
            (hashlib.sha256(entry.token.encode()).digest(), Caller(entry.name, entry.role))
            for entry in entries
        ]

    def __bool__(self) -> bool:
        return bool(self._callers)

    def identify(self, authorization: bytes) -> Caller | None:
        scheme, _, token = authorization.partition(b" ")
        digest = hashlib.sha256(token.strip()).digest()
        matches = [who for known, who in self._callers if hmac.compare_digest(known, digest)]
        return matches[0] if matches and scheme.lower() == b"bearer" else None
