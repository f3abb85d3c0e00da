"""The `[[sinks]]` tables of the configuration file."""

import base64
import os
import re
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

import httpx
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    StringConstraints,
)

from shiftwatch_service.delivery.filters import EventFilter
from shiftwatch_service.durations import Duration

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


def _one_or_many(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


_Wait = Annotated[Duration, Field(gt=timedelta(0), le=timedelta(hours=1))]
_Span = Annotated[Duration, Field(gt=timedelta(0), le=timedelta(days=365))]
_Secret = Annotated[SecretStr, BeforeValidator(_read_secret)]
_Url = Annotated[_Secret, AfterValidator(_check_url)]
_SigningSecret = Annotated[_Secret, AfterValidator(_check_signing_secret)]
_HeaderName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$", to_lower=True)]
_HeaderValue = Annotated[_Secret, AfterValidator(_check_header_value)]
_LabelName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]

# A sink's name becomes part of Redis keys and a metric label.
SINK_NAME = r"^[A-Za-z0-9_-]{1,64}$"


class SinkConfig(BaseModel):
    """What every sink has."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    name: str = Field(pattern=SINK_NAME)
    filter: EventFilter = EventFilter()
    headers: dict[_HeaderName, _HeaderValue] = {}
    timeout: _Wait = timedelta(seconds=10)
    concurrency: int = Field(default=4, ge=1, le=64)
    min_backoff: _Wait = timedelta(seconds=1)
    max_backoff: _Wait = timedelta(minutes=1)
    give_up_after: _Span = timedelta(days=1)


class AlertmanagerConfig(SinkConfig):
    """One Alertmanager, or all the peers of a highly available set."""

    type: Literal["alertmanager"]
    url: Annotated[tuple[_Url, ...], BeforeValidator(_one_or_many), Field(min_length=1)]
    labels: dict[_LabelName, str] = {}
    # An alert that ends before its group is flushed notifies nobody. Alertmanager's default
    # `group_interval` is five minutes; this leaves it time to retry as well.
    resolve_after: _Span = timedelta(minutes=15)


class WebhookConfig(SinkConfig):
    """A receiver of Standard Webhooks, or of Slack's incoming webhooks."""

    type: Literal["webhook"]
    url: _Url
    secret: Annotated[tuple[_SigningSecret, ...], BeforeValidator(_one_or_many)] = ()
    format: Literal["standard", "slack"] = "standard"


AnySinkConfig = Annotated[AlertmanagerConfig | WebhookConfig, Field(discriminator="type")]


def _check_names(sinks: tuple[AnySinkConfig, ...]) -> tuple[AnySinkConfig, ...]:
    for name, uses in Counter(sink.name for sink in sinks).items():
        if uses > 1:
            raise ValueError(f"{uses} sinks are named {name!r}; each needs a name of its own")
    return sinks


Sinks = Annotated[tuple[AnySinkConfig, ...], AfterValidator(_check_names)]
