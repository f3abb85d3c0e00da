"""The scope that each request needs."""

import re
from enum import IntEnum


class Scope(IntEnum):
    """Each scope includes those below it."""

    NONE = 0
    READ = 1
    WRITE = 2
    ADMIN = 3

    def __str__(self) -> str:
        return self.name.lower()


SESSION_PATH = "/v1/session"
WEBSOCKET = "WEBSOCKET"

# These tell nothing of the data. Influx clients ping before they send credentials.
_PUBLIC_PATHS = (
    *("/healthz", "/readyz", "/ping", "/health", "/openapi.json"),
    *("/docs", "/docs/swagger-ui-bundle.js", "/docs/swagger-ui.css", "/docs/favicon.png"),
)
# These compute an answer from the request, and store nothing.
_READING_POSTS = (
    "/v1/tests/two-sample",
    "/v1/tests/normality",
    "/v1/tests/fit",
    "/v1/detect",
    "/v1/compare/flagger",
    "/dashboard/read",
    SESSION_PATH,
)

_BY_ROUTE = {
    **{(method, path): Scope.NONE for method in ("GET", "HEAD") for path in _PUBLIC_PATHS},
    **{("POST", path): Scope.READ for path in _READING_POSTS},
    ("DELETE", SESSION_PATH): Scope.NONE,
    ("POST", "/v1/dead-letters/resend"): Scope.ADMIN,
    ("POST", "/v1/mutes"): Scope.ADMIN,
}
# Feedback silences later pages, as a mute does, and a test pages someone.
_ADMIN_POSTS = re.compile(r"/v1/incidents/.*/feedback|/v1/sinks/.*", re.DOTALL)
_BY_METHOD = {
    "GET": Scope.READ,
    "HEAD": Scope.READ,
    "POST": Scope.WRITE,
    "PUT": Scope.WRITE,
    WEBSOCKET: Scope.WRITE,
}


def scope_needed(method: str, path: str) -> Scope:
    """A route that is not listed goes by its method, so a new one is never left open."""
    if method == "POST" and _ADMIN_POSTS.match(path):
        return Scope.ADMIN
    return _BY_ROUTE.get((method, path), _BY_METHOD.get(method, Scope.ADMIN))
