"""A client for the commands that talk to a service, with its failures in their words."""

from collections.abc import Iterator
from contextlib import contextmanager

from shiftwatch_service.cli.failure import CommandError
from shiftwatch_service.client import Client, ServiceError, UnavailableError


def connect(url: str, token: str | None, *, timeout: float = 30, retry_for: float = 60) -> Client:
    try:
        return Client(url, token, timeout=timeout, retry_for=retry_for)
    except ValueError as error:
        is_of_option = str(error).startswith(("url", "token"))
        raise CommandError(f"--{error}" if is_of_option else str(error)) from None


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except UnavailableError as error:
        raise CommandError(f"{error}. Is `shiftwatch serve` up? Run this again to resume") from None
    except ServiceError as error:
        if error.status in (401, 403):
            advice = "give a write token in SHIFTWATCH_TOKEN or --token"
            raise CommandError(f"the service refused access ({error}): {advice}") from None
        raise CommandError(f"the service refused: {error}" if error.code else str(error)) from None
