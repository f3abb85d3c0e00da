"""The limits that routes apply to a request."""

from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Self

from shiftwatch_service.config.settings import ServiceSettings


@dataclass(frozen=True, slots=True)
class RequestLimits:
    """Each field is the setting of the same name."""

    max_body_bytes: int
    max_batch_points: int
    max_dimensions: int
    max_test_work: int
    client_timeout: timedelta

    @classmethod
    def from_settings(cls, settings: ServiceSettings) -> Self:
        return cls(*(getattr(settings, field.name) for field in fields(cls)))
