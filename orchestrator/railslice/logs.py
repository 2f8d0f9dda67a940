"""One JSON object a line on stderr. Whatever users send stays inside a JSON string."""

import logging
import sys
import time
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_logger = logging.getLogger("railslice")
_configured = False


def info(event: str, **fields: object) -> None:
    if not _configured:
        _logger.info(event, extra={"fields": fields})
    elif _logger.isEnabledFor(logging.INFO):
        # Every request logs a line, and a `LogRecord` costs several times what writing it does.
        with suppress(OSError):
            sys.stderr.write(_line(time.time(), "info", event, fields) + "\n")


def warning(event: str, **fields: object) -> None:
    _logger.warning(event, extra={"fields": fields})


def error(event: str, **fields: object) -> None:
    _logger.error(event, extra={"fields": fields})


def exception(event: str, **fields: object) -> None:
    _logger.exception(event, extra={"fields": fields})


def _line(at: float, level: str, event: str, fields: dict[str, object]) -> str:
    line = {"time": datetime.fromtimestamp(at, UTC), "level": level, "event": event, **fields}
    if current := request_id.get():
        line["request_id"] = current
    return orjson.dumps(line, default=str).decode()


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = getattr(record, "fields", {})
        if record.exc_info:
            fields = fields | {"traceback": self.formatException(record.exc_info)}
        return _line(record.created, record.levelname.lower(), record.getMessage(), fields)


def configure(level: str) -> None:
    global _configured
    _configured = True
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(level.upper())
