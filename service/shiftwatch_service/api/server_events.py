"""Server-sent events."""

from collections.abc import AsyncIterator, Sequence

from fastapi.responses import StreamingResponse


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, content: AsyncIterator[bytes], status_code: int = 200) -> None:
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        super().__init__(content, status_code, headers)


def opening(cursor: object) -> bytes:
    """With this first id, a reader that reconnects before any message still misses nothing."""
    return f"retry: 1000\nid: {cursor}\n\n".encode()


def encode_messages(messages: Sequence[tuple[object, bytes]]) -> bytes:
    """Each is a cursor and JSON. For none, a comment keeps the connection open."""
    encoded = (b"id: %b\ndata: %b\n\n" % (str(cursor).encode(), data) for cursor, data in messages)
    return b"".join(encoded) or b": waiting\n\n"
