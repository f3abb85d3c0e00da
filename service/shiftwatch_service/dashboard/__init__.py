"""The dashboard: static files that use the public API."""

import hashlib
from functools import cache
from pathlib import Path

_STATIC = Path(__file__).with_name("static")
_TEMPLATES = Path(__file__).with_name("templates")


@cache
def static_files() -> dict[str, tuple[bytes, str]]:
    """Every static file with its tag. A name from a request is only ever a key of this."""
    paths = (path for path in _STATIC.rglob("*") if path.is_file())
    contents = {path.relative_to(_STATIC).as_posix(): path.read_bytes() for path in paths}
    templates = b"\n".join(path.read_bytes() for path in sorted(_TEMPLATES.glob("*.html")))
    contents["index.html"] = contents["index.html"].replace(b"<!-- templates -->", templates)
    return {
        name: (content, f'"{hashlib.sha256(content).hexdigest()[:16]}"')
        for name, content in contents.items()
    }
