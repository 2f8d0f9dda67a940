"""The service's settings. Each is a flag of `railslice serve` and a RAILSLICE_ variable."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

PRESETS = {"default": "Railslice's default planner", "paper": "RAILS as published"}
PATH_PREFIX = re.compile(r"(/[A-Za-z0-9._~%:@+-]+){0,32}/?")


@dataclass(frozen=True, kw_only=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    path_prefix: str = ""
    db: str = field(default="railslice.db", repr=False)
    preset: str = "default"
    max_attempts: int | None = None
    objective: Literal["likeliest", "cheapest"] = "likeliest"
    risk_model: str | None = None
    solver: str | None = None
    providers: Path | None = None
    token: str | None = field(default=None, repr=False)
    tokens_file: Path | None = None
    allow_unauthenticated: bool = False
    allowed_hosts: tuple[str, ...] = ()
    provider_hosts: tuple[str, ...] = ()
    callback_hosts: tuple[str, ...] = ()
    call_timeout: float = 4.0
    provision_timeout: float = 600.0
    learn_interval: float = 0.5
    audit_interval: float = 6.0
    auto_move: bool = False
    max_in_flight: int = 512
    retention_days: float = 30.0
    log_level: str = "info"
    reconcile: bool = True
