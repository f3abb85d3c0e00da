"""Clients of a running service. They load neither NumPy nor the detector."""

from shiftwatch_service.client._async import AsyncClient
from shiftwatch_service.client._errors import ServiceError, UnavailableError
from shiftwatch_service.client._sync import Client
from shiftwatch_service.client._types import (
    Change,
    Event,
    Incident,
    Notice,
    Receipt,
    Stream,
    Update,
)

__all__ = [
    "AsyncClient",
    "Change",
    "Client",
    "Event",
    "Incident",
    "Notice",
    "Receipt",
    "ServiceError",
    "Stream",
    "UnavailableError",
    "Update",
]
