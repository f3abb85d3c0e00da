"""The page that describes the API. Its links are relative, so that it works under a sub-path."""

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html

router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def docs_page() -> Response:
    return get_swagger_ui_html(
        title="shiftwatch - Swagger UI",
        openapi_url="./openapi.json",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="docs/favicon.png",
    )
