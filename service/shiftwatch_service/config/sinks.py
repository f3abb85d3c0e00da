"""The `[[sinks]]` tables of the configuration file."""

import base64
import os
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

import httpx
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StringConstraints,
    model_validator,
)

from shiftwatch_service.config.durations import Duration
from shiftwatch_service.config.filters import EventFilter
from shiftwatch_service.config.proxies import proxy_for
from shiftwatch_service.config.tables import ONE_OR_MANY, Table, parse_tables

_SHORTEST_KEY_BYTES = 24  # the least that Standard Webhooks allows


def _read_secret(value: object) -> object:
    """Resolve `{ env = "NAME" }` and `{ file = "PATH" }`, which keep secrets out of the file."""
    match value:
        case {"env": str(name), **rest} if not rest:
            if not os.environ.get(name):
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(path), **rest} if not rest:
            try:
                return Path(path).read_text(encoding="utf-8").strip()
            except OSError as error:
                raise ValueError(f"cannot read {path}: {error.strerror}") from None
        case dict():
            raise ValueError('must be text, { env = "NAME" } or { file = "PATH" }')
    return value


def _check_url(url: SecretStr) -> SecretStr:
    try:
        parsed = httpx.URL(url.get_secret_value())
        usable = parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16
    except (httpx.InvalidURL, ValueError):
        usable = False  # The parser's message would quote the URL.
    if not usable:
        raise ValueError("must be an http:// or https:// URL")
    proxy_for(parsed)
    return url


def signing_key(secret: SecretStr) -> bytes:
    """Decode a Standard Webhooks secret: `whsec_`, then base64."""
    encoded = secret.get_secret_value().removeprefix("whsec_")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < _SHORTEST_KEY_BYTES:
        raise ValueError(
            f"must be whsec_ and at least {_SHORTEST_KEY_BYTES} bytes in base64, "
            "such as `openssl rand -base64 32` prints"
        )
    return key


def _check_signing_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret)
    return secret


def _check_header_value(value: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value.get_secret_value()):
        raise ValueError("must be printable ASCII on one line, with no space at either end")
    return value


_Wait = Annotated[Duration, Field(gt=timedelta(0), le=timedelta(hours=1))]
_Span = Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=365))]
_Secret = Annotated[SecretStr, BeforeValidator(_read_secret)]
_Url = Annotated[_Secret, AfterValidator(_check_url)]
_SigningSecret = Annotated[_Secret, AfterValidator(_check_signing_secret)]
_HeaderName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$", to_lower=True)]
_HeaderValue = Annotated[_Secret, AfterValidator(_check_header_value)]
_Tag = Annotated[str, StringConstraints(min_length=1, max_length=50)]
_LabelName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]

# A sink's name becomes part of Redis keys and a metric label.
SINK_NAME = r"^[A-Za-z0-9_-]{1,64}$"


class SinkConfig(Table):
    """What every sink has."""

    name: str = Field(pattern=SINK_NAME)
    send: Literal["events", "incidents", "heartbeats"] = "events"
    filter: EventFilter = EventFilter()
    headers: dict[_HeaderName, _HeaderValue] = Field(default_factory=dict)
    timeout: _Wait = timedelta(seconds=10)
    concurrency: int = Field(default=4, ge=1, le=64)
    min_backoff: _Wait = timedelta(seconds=1)
    max_backoff: _Wait = timedelta(minutes=1)
    give_up_after: _Span = timedelta(days=1)

    @model_validator(mode="after")
    def _check_backoff(self) -> Self:
        if "min_backoff" in self.model_fields_set and self.min_backoff > self.max_backoff:
            raise ValueError(
                f"min_backoff is longer than max_backoff, {self.max_backoff.total_seconds():g}s"
            )
        return self

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        if self.filter.min_severity and self.send != "incidents":
            raise ValueError('filter: min_severity has no effect without send = "incidents"')
        if self.send == "heartbeats" and self.filter != EventFilter():
            raise ValueError('filter: has no effect with send = "heartbeats"')
        return self


class AlertmanagerConfig(SinkConfig):
    """One Alertmanager, or all the peers of a highly available set."""

    type: Literal["alertmanager"]
    url: Annotated[tuple[_Url, ...], ONE_OR_MANY, Field(min_length=1)]
    labels: dict[_LabelName, str] = Field(default_factory=dict)
    # An alert that ends before its group is flushed notifies nobody. Alertmanager's default
    # `group_interval` is five minutes; this leaves it time to retry as well.
    resolve_after: _Span = timedelta(minutes=15)


class WebhookConfig(SinkConfig):
    """A receiver of Standard Webhooks, or of Slack's incoming webhooks."""

    type: Literal["webhook"]
    url: _Url
    secret: Annotated[tuple[_SigningSecret, ...], ONE_OR_MANY] = ()
    format: Literal["standard", "slack"] = "standard"

    @model_validator(mode="after")
    def _check_format(self) -> Self:
        if self.format == "slack" and self.send == "heartbeats":
            raise ValueError("format: heartbeats are for a dead man's switch, and not for a chat")
        return self


class GrafanaConfig(SinkConfig):
    """A Grafana, in which each incident is an annotation."""

    type: Literal["grafana"]
    send: Literal["incidents"] = "incidents"
    url: _Url
    token: _HeaderValue | None = None
    dashboard_uid: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_-]{1,40}$")
    tags: Annotated[tuple[_Tag, ...], ONE_OR_MANY, Field(max_length=5)] = ()


class PagerDutyConfig(SinkConfig):
    """An integration of PagerDuty's Events API v2."""

    type: Literal["pagerduty"]
    send: Literal["incidents"] = "incidents"
    routing_key: _HeaderValue
    url: _Url = SecretStr("https://events.pagerduty.com/v2/enqueue")
    severity: Literal["critical", "error", "warning", "info"] = "critical"


AnySinkConfig = AlertmanagerConfig | WebhookConfig | GrafanaConfig | PagerDutyConfig


def parse_sinks(tables: object) -> tuple[AnySinkConfig, ...]:
    """Check the `[[sinks]]` of a configuration. A ValueError names the first bad sink."""
    return parse_tables("sink", tables, _parse_sink)


def _parse_sink(table: object, earlier: Sequence[AnySinkConfig]) -> AnySinkConfig:
    sink: AnySinkConfig
    match table:
        case AlertmanagerConfig() | {"type": "alertmanager"}:
            sink = AlertmanagerConfig.model_validate(table)
        case WebhookConfig() | {"type": "webhook"}:
            sink = WebhookConfig.model_validate(table)
        case GrafanaConfig() | {"type": "grafana"}:
            sink = GrafanaConfig.model_validate(table)
        case PagerDutyConfig() | {"type": "pagerduty"}:
            sink = PagerDutyConfig.model_validate(table)
        case _:
            raise ValueError(
                'type: must be "alertmanager" or "webhook", or "grafana" or "pagerduty"; '
                'for Slack, use a webhook with format = "slack"'
            )
    if any(other.name == sink.name for other in earlier):
        raise ValueError("an earlier sink has the same name")
    return sink


Sinks = Annotated[tuple[AnySinkConfig, ...], BeforeValidator(parse_sinks)]
