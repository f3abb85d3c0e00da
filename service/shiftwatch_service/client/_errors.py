"""What a client raises."""

from collections.abc import Mapping
from typing import Any


class ServiceError(Exception):
    """A request that the service refused.

    Attributes:
        status: The HTTP status, or 0 if there was no reply.
        code: The service's fixed word for the cause, such as ``offset_gap``, if it gave one.
        problem: Its whole problem document.
    """

    def __init__(
        self, message: str, status: int = 0, problem: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.problem = dict(problem or {})
        self.code: str | None = self.problem.get("code")


class UnavailableError(ServiceError):
    """The service could not be reached, or kept asking for a retry, for all of `retry_for`."""
