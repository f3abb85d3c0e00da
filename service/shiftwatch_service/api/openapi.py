"""Additions to the OpenAPI document."""

from typing import Any

from fastapi import FastAPI

from shiftwatch_service.api.schemas import ProblemDocument
from shiftwatch_service.errors import MEDIA_TYPE
from shiftwatch_service.security.scopes import scope_needed


def document_tokens(app: FastAPI) -> None:
    """Say in the OpenAPI document which operations need a token."""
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
