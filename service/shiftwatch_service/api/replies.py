"""JSON replies."""

import orjson
from starlette.responses import Response


def json_reply(content: object, status: int = 200) -> Response:
    """NumPy arrays become lists, and NaN and infinities become null."""
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, media_type="application/json")
