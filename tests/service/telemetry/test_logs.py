"""Logs, as a process really writes them."""

import json
import subprocess
import sys
import textwrap

import pytest

from shiftwatch_service.telemetry import redaction
from shiftwatch_service.telemetry.redaction import keep_secret, redact

AWKWARD = 'a\n{"level": "forged"}\r\x1b[31m\u2028\ud800 %s é'


def run(code, *options):
    """Logging is set up once for a whole process, so each case gets its own."""
    setup = f"""
        import logging, warnings
        from shiftwatch_service.telemetry.logs import configure_logging
        from shiftwatch_service.telemetry.redaction import keep_secret
        configure_logging(*{options!r})
        log = logging.getLogger("shiftwatch_service.test")
        AWKWARD = {AWKWARD!a}
    """
    program = textwrap.dedent(setup) + textwrap.dedent(code)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr.splitlines()


def test_each_record_is_one_json_line_that_keeps_its_text():
    first, second = map(
        json.loads,
        run("""
            fields = {"stream": AWKWARD, "points": 3, "rate": float("nan"), "level": "mine"}
            log.warning("Refused", extra=fields | {"long": "a" * 10**6 + "z" * 1000})
            log.debug("Below the level")
            warnings.warn("Careful")
        """),
    )
    assert first.pop("time").endswith("Z")
    assert first == {
        "level": "warning",
        "logger": "shiftwatch_service.test",
        "message": "Refused",
        "stream": AWKWARD,
        "points": 3,
        "rate": "nan",
        "long": "a" * 1000 + "…" + "z" * 1000,
    }
    assert "Careful" in second["message"]


def test_users_text_cannot_forge_a_line_or_steer_a_terminal():
    first, *traceback = run(
        """
        try:
            raise ValueError(AWKWARD)
        except ValueError:
            log.exception(AWKWARD, extra={"stream": AWKWARD})
        """,
        "info",
        "text",
    )
    assert first.endswith(f" stream={AWKWARD!r}")
    assert first.isprintable()
    assert traceback
    assert all(line.startswith("    ") and line.isprintable() for line in traceback)


@pytest.mark.parametrize("log_format", ["json", "text"])
def test_no_part_of_a_record_leaks_a_secret(log_format):
    code = """
        keep_secret("hunter2")
        log.debug("In the message: %s", "hunter2", extra={"nested": {"token": ["hunter2"]}})
        log.info("At the cut", extra={"long": "x" * 1994 + "hunter2"})
        try:
            raise OSError("hunter2")
        except OSError:
            log.exception("Failed")
        logging.getLogger("httpx").info("POST https://example.com/hunter3")
        logging.getLogger("uvicorn.error").debug("< cookie: hunter4")
    """
    output = "\n".join(run(code, "debug", log_format))
    assert "In the message: [redacted]" in output
    assert "OSError: [redacted]" in output
    assert "hunter" not in output


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("redis://:pw@db:6379/0", "redis://[redacted]@db:6379/0"),
        ("rediss://me:p@w@a:1,b:2/main", "rediss://[redacted]@a:1,b:2/main"),
        ("unix:///run/r.sock?password=pw&db=1", "unix:///run/r.sock?password=[redacted]&db=1"),
        ("/main?sentinel_password=pw", "/main?sentinel_password=[redacted]"),
        ('"WebSocket /v1/ws?token=abc" 403', '"WebSocket /v1/ws?token=[redacted]" 403'),
        ("/write?u=me&p=abc&precision=s", "/write?u=me&p=[redacted]&precision=s"),
        ("{'authorization': 'Token abc'}", "{'authorization': 'Token [redacted]'}"),
        ("Authorization: Bearer abc", "Authorization: Bearer [redacted]"),
        ("whsec_YWJj+/=", "whsec_[redacted]"),
        ("http://host/@me wants a bearer token", "http://host/@me wants a bearer token"),
    ],
)
def test_credentials_are_told_by_their_place(text, expected):
    assert redact(text) == expected


def test_a_known_secret_is_removed_in_each_of_its_spellings(monkeypatch):
    monkeypatch.setattr(redaction, "_known", [])
    keep_secret("a/b c", "", None, "a/b c and more")
    assert redact("a/b c, a%2Fb%20c, a%2Fb+c, a/b c and more") == ", ".join(["[redacted]"] * 4)
