"""The middleware that every request and WebSocket must pass."""

import time
from dataclasses import dataclass

from starlette import types as asgi

from shiftwatch_service.api.protocol_errors import refusal_response
from shiftwatch_service.api.sign_in import sign_in_page
from shiftwatch_service.errors import Problem, unavailable
from shiftwatch_service.security.credentials import Headers, presented_session, presented_token
from shiftwatch_service.security.keyring import Key, Keyring
from shiftwatch_service.security.scopes import WEBSOCKET, Scope, scope_needed
from shiftwatch_service.security.sites import Sites
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.sessions import EndedSessions

_ACCESS = "shiftwatch.access"
# A session changes things only with this header, which no other site's page or form can send.
_PAGE_HEADER = b"shiftwatch-page"


@dataclass(frozen=True, slots=True)
class Access:
    """What a request may do, and the token that says so, unless a session does."""

    scope: Scope
    key: Key | None = None


def access_of(connection: asgi.Scope) -> Access | None:
    """Return a request's access, or None if it needed no credentials."""
    return connection.get(_ACCESS)


class AccessControl:
    """Refuses a request before any of its body is read."""

    def __init__(
        self, app: asgi.ASGIApp, keyring: Keyring, sites: Sites, ended: EndedSessions
    ) -> None:
        self._app = app
        self._keyring = keyring
        self._sites = sites
        self._ended = ended

    async def __call__(self, scope: asgi.Scope, receive: asgi.Receive, send: asgi.Send) -> None:
        app = self._app
        if scope["type"] != "lifespan":
            headers = dict(scope["headers"])
            try:
                await self._check(scope, headers)
            except Problem as problem:
                opens_page = scope.get("method") == "GET" and _wants_html(headers)
                signs_in = problem.status == 401 and opens_page
                app = (
                    sign_in_page(scope["path"], problem.headers)
                    if signs_in
                    else refusal_response(scope, problem)
                )
        await app(scope, receive, send)

    async def _check(self, connection: asgi.Scope, headers: Headers) -> None:
        self._sites.check_origin(headers)
        if self._keyring.empty:
            self._sites.check_host(headers)
        elif needed := scope_needed(connection.get("method", WEBSOCKET), connection["path"]):
            access = connection[_ACCESS] = await self._authenticate(connection, headers)
            if access.scope < needed:
                holder = "this token" if access.key else "a browser session"
                reason = f"this needs the {needed} scope, and {holder} has only {access.scope}"
                raise Problem(403, "forbidden", reason, field="Authorization")

    async def _authenticate(self, connection: asgi.Scope, headers: Headers) -> Access:
        token = presented_token(headers, connection["path"], connection["query_string"])
        if token is not None and (key := self._keyring.find(token)):
            return Access(key.scope, key)
        # A proxy in front may have put its own credentials in the header, so try the cookie too.
        session = presented_session(headers)
        if session is not None and (scope := self._keyring.honours(session, time.time())):
            if await self._is_signed_out(session, connection["path"]):
                raise unauthorized("this session has been signed out")
            return Access(scope if _PAGE_HEADER in headers else Scope.READ)
        if token is not None:
            raise unauthorized("the token is not one of this service's")
        raise unauthorized("a token is required; send the header `Authorization: Bearer …`")

    async def _is_signed_out(self, session: str, path: str) -> bool:
        """Without the store, a session still gets the page, which holds no data and tells why."""
        try:
            return not path.startswith("/static/") and await self._ended.has(session)
        except StoreError as error:
            if path == "/":
                return False
            raise unavailable(str(error)) from None


def unauthorized(reason: str) -> Problem:
    challenge = {"WWW-Authenticate": 'Bearer realm="shiftwatch"'}
    return Problem(401, "unauthorized", reason, field="Authorization", headers=challenge)


def _wants_html(headers: Headers) -> bool:
    return b"text/html" in headers.get(b"accept", b"")
