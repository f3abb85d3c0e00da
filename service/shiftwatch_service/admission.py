"""A bound on the memory that the requests in progress hold between them."""

from starlette.types import ASGIApp, Receive, Scope, Send

from shiftwatch_service.problems import unavailable

_SCOPE_KEY = "shiftwatch.share"


class Admission:
    """Middleware that lends each request bytes from one budget, until the request ends."""

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self.app = app
        self.free = max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        share = scope[_SCOPE_KEY] = _Share(self)
        try:
            await self.app(scope, receive, send)
        finally:
            share.release()


class _Share:
    def __init__(self, budget: Admission) -> None:
        self._budget = budget
        self._held = 0

    def take(self, size: int) -> None:
        if size > self._budget.free:
            raise unavailable("the service has too much work in progress; retry shortly")
        self._budget.free -= size
        self._held += size

    def release(self) -> None:
        self._budget.free += self._held
        self._held = 0


def hold(scope: Scope, size: int) -> None:
    """Charge `size` bytes to a request, or raise a 503 problem if the budget is spent."""
    scope[_SCOPE_KEY].take(size)


def release(scope: Scope) -> None:
    """Give back early what a request holds, as a WebSocket does after each message."""
    scope[_SCOPE_KEY].release()
