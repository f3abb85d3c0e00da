"""JSON replies."""

import orjson
from starlette.responses import Response

from shiftwatch_service.errors import MEDIA_TYPE, Problem


def json_reply(content: object, status: int = 200) -> Response:
    """NumPy arrays become lists, and NaN and infinities become null."""
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, media_type="application/json")


def problem_response(problem: Problem) -> Response:
    """The document as a response, which is also an ASGI app that middleware can call."""
    return Response(orjson.dumps(problem.document()), problem.status, problem.headers, MEDIA_TYPE)
