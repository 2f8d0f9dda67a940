"""`railslice serve` and `railslice backup`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from railslice.cli.options import Objectives
from railslice.settings import Settings
from railslice_proto.limits import MAX_ATTEMPTS


class Preset(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _flag(name: str, help: str, **options: Any) -> Any:
    variable = "RAILSLICE_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=help, **options)


def _hosts(listed: str) -> tuple[str, ...]:
    return tuple(listed.lower().replace(",", " ").split())


_Db = Annotated[str, _flag("db", "A SQLite file or a postgresql:// URL.")]


def serve(
    host: Annotated[str, _flag("host", "The address to listen on.")] = Settings.host,
    port: Annotated[int, _flag("port", "0 picks a free one.", min=0, max=65_535)] = Settings.port,
    path_prefix: Annotated[str, _flag("path-prefix", "The path that a proxy strips.")] = "",
    db: _Db = Settings.db,
    preset: Annotated[Preset, _flag("preset", "paper is RAILS as published.")] = Preset.DEFAULT,
    max_attempts: Annotated[
        int | None,
        _flag(
            "max-attempts",
            "For requests that name none. Default: 3, and 1 for paper.",
            min=1,
            max=MAX_ATTEMPTS,
        ),
    ] = None,
    objective: Annotated[
        Objectives, _flag("objective", "For requests that name none.")
    ] = Objectives.LIKELIEST,
    risk_model: Annotated[
        str | None, _flag("risk-model", "Your RiskModel, as module:Class or file.py:Class.")
    ] = None,
    solver: Annotated[
        str | None, _flag("solver", "Your Solver, as module:Class or file.py:Class.")
    ] = None,
    providers: Annotated[Path | None, _flag("providers", "Register this file's providers.")] = None,
    token: Annotated[str | None, _flag("token", "An admin token; turns access control on.")] = None,
    tokens_file: Annotated[
        Path | None, _flag("tokens-file", "Named tokens, with roles and quotas.")
    ] = None,
    allow_unauthenticated: Annotated[
        bool, _flag("allow-unauthenticated", "Listen beyond loopback without a token.")
    ] = False,
    allowed_hosts: Annotated[
        str, _flag("allowed-hosts", "Host headers to accept without a token, comma-separated.")
    ] = "",
    provider_hosts: Annotated[
        str, _flag("provider-hosts", "The only HOST[:PORT]s that providers may use. Default: any.")
    ] = "",
    callback_hosts: Annotated[
        str, _flag("callback-hosts", "The HOST[:PORT]s that callbacks may go to. Default: none.")
    ] = "",
    call_timeout: Annotated[
        float, _flag("call-timeout", "Seconds for one controller call.", min=0.05, max=300)
    ] = Settings.call_timeout,
    provision_timeout: Annotated[
        float,
        _flag("provision-timeout", "Seconds a reservation may be pending.", min=0.05, max=86_400),
    ] = Settings.provision_timeout,
    learn_interval: Annotated[
        float, _flag("learn-interval", "Seconds that feedback gathers.", min=0.01, max=86_400)
    ] = Settings.learn_interval,
    audit_interval: Annotated[
        float, _flag("audit-interval", "Seconds between audits of a provider.", min=0.1, max=86_400)
    ] = Settings.audit_interval,
    auto_move: Annotated[
        bool, _flag("auto-move", "Move slices off a provider that is down, without being asked.")
    ] = False,
    max_in_flight: Annotated[
        int, _flag("max-in-flight", "Requests at work, or of a client at one provider.", min=1)
    ] = Settings.max_in_flight,
    retention_days: Annotated[
        float, _flag("retention-days", "How long ended slices stay readable.", min=0, max=36_500)
    ] = Settings.retention_days,
    log_level: Annotated[LogLevel, _flag("log-level", "info logs each request.")] = LogLevel.INFO,
    # Exists so that the chaos test can show that its checker fails without the reconciler.
    reconcile: Annotated[bool, typer.Option(hidden=True)] = True,
) -> None:
    """Run the orchestrator."""
    from railslice.server import run_server

    run_server(
        Settings(
            host=host,
            port=port,
            path_prefix=path_prefix,
            db=db,
            preset=preset.value,
            max_attempts=max_attempts,
            objective=objective.value,
            risk_model=risk_model,
            solver=solver,
            providers=providers,
            token=token,
            tokens_file=tokens_file,
            allow_unauthenticated=allow_unauthenticated,
            allowed_hosts=_hosts(allowed_hosts),
            provider_hosts=_hosts(provider_hosts),
            callback_hosts=_hosts(callback_hosts),
            call_timeout=call_timeout,
            provision_timeout=provision_timeout,
            learn_interval=learn_interval,
            audit_interval=audit_interval,
            auto_move=auto_move,
            max_in_flight=max_in_flight,
            retention_days=retention_days,
            log_level=log_level.value,
            reconcile=reconcile,
        )
    )


def backup(
    target: Annotated[Path, typer.Argument(help="The copy to create.")], db: _Db = Settings.db
) -> None:
    """Copy a SQLite database, also while it is being served."""
    from railslice.store.backup import back_up

    back_up(db, target)
    typer.echo(f"Wrote {target}")
