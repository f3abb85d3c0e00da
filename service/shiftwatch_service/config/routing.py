"""The settings that decide which stream a series feeds, and which incidents it can be part of."""

from pathlib import Path
from typing import Self

from pydantic import ValidationError

from shiftwatch_service.config.calendar import HolidaysKey, ZoneKey
from shiftwatch_service.config.incidents import IncidentsConfig
from shiftwatch_service.config.rules import Rules
from shiftwatch_service.config.settings import ServiceSettings, as_configuration_error, read_toml
from shiftwatch_service.config.tables import Table


class RoutingConfig(Table):
    """It holds no secret, and so can be shown to a client."""

    rules: Rules = ()
    timezone: ZoneKey = None
    holidays: HolidaysKey = None
    replica_label: str | None = None
    incidents: IncidentsConfig = IncidentsConfig()

    @classmethod
    def of(cls, settings: ServiceSettings) -> Self:
        return cls(**{name: getattr(settings, name) for name in cls.model_fields})

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """The rest of the file is not checked, so that its secrets need not be at hand."""
        tables = read_toml(path)
        try:
            return cls(**{name: tables[name] for name in cls.model_fields if name in tables})
        except ValidationError as error:
            raise as_configuration_error(error) from None
