"""Structured logs on standard error: one line a record, whatever its fields contain.

Log a constant message, and pass what varies as fields:

    log.warning("Delivery failed", extra={"sink": name, "attempt": 3})
"""

import json
import logging
import math
import sys
from datetime import UTC, datetime
from typing import Literal

from shiftwatch_service.telemetry.redaction import redact

LogFormat = Literal["auto", "json", "text"]

_Value = str | int | float | None

# Whatever else a record holds came from `extra`. Uvicorn adds a coloured copy of its message.
_NOT_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_LONGEST_VALUE = 2000


def configure_logging(level: str = "info", log_format: LogFormat = "auto") -> None:
    """Route this process's logs and warnings through one redacting handler.

    "auto" writes text to a terminal and JSON to anything else.
    """
    as_text = log_format == "text" or (log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter() if as_text else _JsonFormatter())
    threshold = logging.getLevelNamesMapping()[level.upper()]
    # Libraries' debug output holds request headers, and httpx's info holds whole webhook URLs.
    logging.basicConfig(handlers=[handler], level=max(threshold, logging.INFO), force=True)
    logging.getLogger("httpx").setLevel(max(threshold, logging.WARNING))
    logging.getLogger("shiftwatch_service").setLevel(threshold)
    logging.captureWarnings(capture=True)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        head: dict[str, _Value] = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _clean(record.getMessage()),
        }
        line = head | _fields(record) | head
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = _printable(str(_clean(record.getMessage())))
        fields = "".join(f" {name}={value!r}" for name, value in _fields(record).items())
        lines = [f"{_time(record)} {record.levelname:<7} {message}{fields}"]
        if record.exc_info:
            # Indented, so that no line of an exception's text can pass for a record.
            traceback = redact(self.formatException(record.exc_info))
            lines += [f"    {_printable(line)}" for line in traceback.split("\n")]
        return "\n".join(lines)


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _fields(record: logging.LogRecord) -> dict[str, _Value]:
    return {name: _clean(value) for name, value in vars(record).items() if name not in _NOT_FIELDS}


def _clean(value: object) -> _Value:
    """Keep what JSON can hold as it is; make the rest text, redacted before it is shortened."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    text = redact(str(value))
    if len(text) <= _LONGEST_VALUE:
        return text
    # Uvicorn logs some tracebacks as messages, and a traceback's cause is at its end.
    return f"{text[: _LONGEST_VALUE // 2]}…{text[-_LONGEST_VALUE // 2 :]}"


def _printable(text: str) -> str:
    """Spell out line breaks and terminal escapes."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
