"""The page that a browser gets in place of any other until it has a session."""

import base64
import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from string import Template

from starlette.responses import HTMLResponse

_ROOT_MARK = "<root>"


def sign_in_page(path: str, headers: Mapping[str, str]) -> HTMLResponse:
    html, policy = _assemble()
    own_headers = {"Content-Security-Policy": policy, "Cache-Control": "no-store"}
    root = "../" * (path.count("/") - 1)  # relative, so that it works under a proxy's sub-path
    return HTMLResponse(html.replace(_ROOT_MARK, root), 401, {**headers, **own_headers})


@cache
def _assemble() -> tuple[str, str]:
    """Return the page and its policy. It is all in one, so that no other path need be public."""
    folder = files(__package__) / "sign_in_page"
    html, style, script = (
        (folder / f"sign-in.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    policy = (
        f"default-src 'none'; style-src {_source(style)}; script-src {_source(script)}; "
        "img-src data:; connect-src 'self'; form-action 'none'; frame-ancestors 'none'"
    )
    return Template(html).substitute(style=style, script=script, root=_ROOT_MARK), policy


def _source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
