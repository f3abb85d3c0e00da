"""Signing a browser in and out. Pages and EventSource cannot send a token, but send cookies."""

import time
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from shiftwatch_service.api.middleware.access_control import access_of, unauthorized
from shiftwatch_service.api.schemas import problems
from shiftwatch_service.security.credentials import SESSION_COOKIE
from shiftwatch_service.security.keyring import SESSION_SECONDS, Keyring
from shiftwatch_service.security.scopes import SESSION_PATH, Scope
from shiftwatch_service.store.sessions import EndedSessions


class Session(BaseModel):
    auth: bool = Field(description="Whether the service asks for tokens.")
    scopes: list[str] = Field(description="What this request's credentials allow.")


def create_router(keyring: Keyring, ended: EndedSessions) -> APIRouter:
    router = APIRouter(tags=["sessions"])
    router.get(SESSION_PATH)(describe_session)
    router.post(SESSION_PATH, status_code=204)(sign_in)

    @router.delete(SESSION_PATH, status_code=204, responses=problems(503))
    async def sign_out(request: Request, response: Response) -> None:
        """End the session, so that no copy of its cookie works, and have the browser forget it."""
        session = request.cookies.get(SESSION_COOKIE, "")
        if keyring.honours(session, time.time()):
            await ended.add(session, SESSION_SECONDS)
        response.delete_cookie(SESSION_COOKIE, httponly=True)

    return router


async def describe_session(request: Request) -> Session:
    """What the token or the cookie allows."""
    access = access_of(request.scope)
    highest = access.scope if access else Scope.ADMIN
    scopes = [str(scope) for scope in Scope if Scope.NONE < scope <= highest]
    return Session(auth=access is not None, scopes=scopes)


async def sign_in(
    request: Request,
    response: Response,
    actions: Annotated[
        bool, Query(description="Let the dashboard use the token's whole scope.")
    ] = False,
) -> None:
    """Exchange a token for a cookie, which gives the read scope for 12 hours."""
    access = access_of(request.scope)
    if access is None:
        return
    if access.key is None:
        raise unauthorized("signing in takes a token; a session cannot renew itself")
    response.set_cookie(
        SESSION_COOKIE,
        access.key.session(int(time.time()) + SESSION_SECONDS, can_act=actions),
        max_age=SESSION_SECONDS,
        httponly=True,
        samesite="lax",  # so that a link in an alert opens its page
        # Origin has the scheme that the browser used, also behind a proxy that ends TLS.
        secure=request.headers.get("origin", "").startswith("https:"),
    )
