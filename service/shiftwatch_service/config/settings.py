"""The service's settings, from flags, `SHIFTWATCH_…` variables and a TOML file, in that order."""

import os
import re
import tomllib
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ByteSize,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from shiftwatch_service.config.calendar import HolidaysKey, ZoneKey
from shiftwatch_service.config.durations import Duration
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.redis_url import parse_redis_url
from shiftwatch_service.config.rules import Rules
from shiftwatch_service.config.security import SecuritySettings
from shiftwatch_service.config.sinks import Sinks
from shiftwatch_service.telemetry.logs import LogFormat

MIB = 1 << 20


class ConfigurationError(Exception):
    """Something that the operator must put right before the service can start."""


Size = Annotated[ByteSize, Field(gt=0)]


def _default_data_dir() -> Path:
    """A user with no home directory keeps the `~`, which matters only to the embedded server."""
    base = os.path.expanduser(os.environ.get("XDG_DATA_HOME") or "~/.local/share")  # noqa: PTH111
    return Path(base) / "shiftwatch"


class _Environment(EnvSettingsSource):
    def __call__(self) -> dict[str, Any]:
        """Kubernetes sets SHIFTWATCH_PORT=tcp://… in each pod if a Service is named shiftwatch."""
        found = super().__call__()
        if re.match(r"(tcp|udp|sctp)://", str(found.get("port"))):
            del found["port"]
        return found


class ServiceSettings(BaseSettings, SecuritySettings):
    """Every key is described in docs/configuration.md."""

    model_config = SettingsConfigDict(
        env_prefix="SHIFTWATCH_",
        env_ignore_empty=True,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, ge=1)
    public_url: str | None = Field(None, pattern=r"^https?://[^\s?#]+$")
    demo: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: LogFormat = "auto"
    drain_timeout: Duration = timedelta(seconds=8)
    upgrade_grace: Duration = timedelta(minutes=15)
    client_timeout: Duration = Field(timedelta(seconds=60), gt=timedelta(0), le=timedelta(days=1))

    redis_url: SecretStr | None = None
    redis_timeout: Duration = Field(timedelta(seconds=5), gt=timedelta(0))
    data_dir: Path = Field(default_factory=_default_data_dir)
    fsync: Literal["everysec", "always"] = "everysec"
    embedded_max_memory: Size | None = None
    key_prefix: str = Field("shiftwatch", pattern=r"^[A-Za-z0-9_.:-]{1,64}$")
    partitions: int = Field(16, ge=1, le=256)

    history: int = Field(1000, ge=100, le=100_000)
    stream_idle_expiry: Duration = timedelta(days=14)
    stream_min_silence: Duration = Field(timedelta(minutes=5), gt=timedelta(0))
    event_retention: Duration = timedelta(days=30)
    max_events: int = Field(1_000_000, ge=1)
    sweep_interval: Duration = Field(timedelta(minutes=5), gt=timedelta(0))
    heartbeat_interval: Duration = Field(
        timedelta(seconds=30), ge=timedelta(milliseconds=100), le=timedelta(hours=1)
    )

    max_body_bytes: Size = ByteSize(16 * MIB)
    max_batch_points: int = Field(100_000, ge=1)
    max_dimensions: int = Field(64, ge=1, le=64)
    max_streams: int = Field(100_000, ge=1)
    max_test_work: int = Field(200_000_000, ge=1)
    max_pending_bytes: Size = ByteSize(128 * MIB)
    cache_bytes: Size = ByteSize(4096 * MIB)

    replica_label: str | None = Field(None, min_length=1)
    replica_failover: Duration = timedelta(seconds=30)
    timezone: ZoneKey = None
    holidays: HolidaysKey = None
    rules: Rules = ()
    incidents: IncidentsConfig = IncidentsConfig()
    sinks: Sinks = ()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        *_: Any,
        **__: Any,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, _Environment(settings_cls)

    @property
    def url(self) -> str:
        """Where people reach this service."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        own = f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"
        return (self.public_url or own).rstrip("/")

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            parse_redis_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_room_for_a_body(self) -> Self:
        # A compressed body counts once as it came and once decompressed.
        if self.max_pending_bytes < 2 * self.max_body_bytes:
            raise ValueError("max_pending_bytes must be at least twice max_body_bytes")
        return self

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        self.check_exposure(self.host)
        return self


def load_settings(config: Path | None = None, **flags: Any) -> ServiceSettings:
    """Combine the three sources. A flag that is None was not given."""
    from_file = read_toml(config) if config else {}
    given = {name: value for name, value in flags.items() if value is not None}
    if unknown := sorted(from_file.keys() - ServiceSettings.model_fields.keys()):
        raise ConfigurationError(f"{config}: unknown setting {unknown[0]!r}")
    try:
        return ServiceSettings(**from_file | _Environment(ServiceSettings)() | given)
    except SettingsError as error:
        raise ConfigurationError(f"{error}; a list or a table must be written as JSON") from None
    except ValidationError as error:
        raise as_configuration_error(error) from None


def as_configuration_error(error: ValidationError) -> ConfigurationError:
    """The values stay out of the message, since some are secrets."""
    return ConfigurationError("\n".join(_describe(e["loc"], e["msg"]) for e in error.errors()))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ConfigurationError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ConfigurationError(f"{path} is not valid TOML: {error}") from None


def _describe(location: tuple[int | str, ...], message: str) -> str:
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{name.lstrip('.') or 'settings'}: {message.removeprefix('Value error, ')}"
