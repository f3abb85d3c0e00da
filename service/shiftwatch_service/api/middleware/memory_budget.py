"""A bound on the memory that the requests in progress hold between them."""

from starlette.types import ASGIApp, Receive, Scope, Send

from shiftwatch_service.errors import unavailable

_SCOPE_KEY = "shiftwatch.reservation"


class MemoryBudget:
    """The bytes that a worker has left for requests."""

    def __init__(self, max_bytes: int) -> None:
        self.free = max_bytes


class Reservation:
    """What one request or connection has reserved."""

    def __init__(self, budget: MemoryBudget) -> None:
        self._budget = budget
        self._held = 0

    def take(self, size: int) -> None:
        """Raises a 503 problem if the budget is used up."""
        if size > self._budget.free:
            raise unavailable("the service has too much work in progress; retry shortly")
        self._budget.free -= size
        self._held += size

    def release(self) -> None:
        self._budget.free += self._held
        self._held = 0


class MemoryBudgetMiddleware:
    """Middleware that gives each request a reservation in the budget, until the request ends."""

    def __init__(self, app: ASGIApp, budget: MemoryBudget) -> None:
        self._app = app
        self._budget = budget

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reservation = scope[_SCOPE_KEY] = Reservation(self._budget)
        try:
            await self._app(scope, receive, send)
        finally:
            reservation.release()


def hold(scope: Scope, size: int) -> None:
    """Charge `size` bytes to a request, or raise a 503 problem if the budget is used up."""
    scope[_SCOPE_KEY].take(size)


def release(scope: Scope) -> None:
    """Give back early what a request holds, as a WebSocket does after each message."""
    scope[_SCOPE_KEY].release()
