"""Putting the gate in front of an application."""

from typing import Any

from fastapi import FastAPI

from shiftwatch_service.api.schemas import ProblemDocument
from shiftwatch_service.problems import MEDIA_TYPE
from shiftwatch_service.security import sessions
from shiftwatch_service.security.gate import Gate
from shiftwatch_service.security.keyring import Keyring
from shiftwatch_service.security.scopes import scope_needed
from shiftwatch_service.security.sites import Sites
from shiftwatch_service.settings import ServiceSettings


def protect(app: FastAPI, settings: ServiceSettings) -> None:
    """Add the gate and the session routes, and say in the OpenAPI document what needs a token."""
    keyring = Keyring(settings)
    app.include_router(sessions.router)
    app.add_middleware(Gate, keyring=keyring, sites=Sites(settings.url, settings.allowed_hosts))
    if not keyring.empty:
        plain = app.openapi
        app.openapi = lambda: _with_tokens(plain())  # type: ignore[method-assign]


def _with_tokens(document: dict[str, Any]) -> dict[str, Any]:
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    content = {MEDIA_TYPE: {"schema": ProblemDocument.model_json_schema()}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if needed := scope_needed(method.upper(), path):
                operation["security"] = [{"token": []}]
                operation["responses"] |= {
                    "401": {"description": "The token is missing or wrong.", "content": content},
                    "403": {"description": f"It needs the {needed} scope.", "content": content},
                }
    return document
