import base64
from contextlib import suppress

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support.servers import RedisServer, free_port, wait_until

TOKEN, WRONG = "right-7c1d0e5a92b3f846", "wrong-41be97d03a6c2f58"
REDIS_PASSWORD, SINK_PATH = "redis-b81f26c04d9e", "hook-5e2a90c7f31d"
SIGNING_KEY = base64.b64encode(b"signing-3d8c61f0a7b2e954c").decode()


@pytest.fixture
def redis_with_password(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        server.call("ACL", "SETUSER", "watch", "on", f">{REDIS_PASSWORD}", "~*", "&*", "+@all")
        yield server


def present_everywhere(service, token):
    """Give a token in each way, right or not. Returns all that the service said."""
    header = {"Authorization": f"Bearer {token}"}
    replies = [
        service.http.get("/v1/streams", headers=header),
        service.http.get("/metrics", headers=header),
        service.http.get("/v1/dead-letters", headers=header),
        service.http.get("/v1/streams", params={"token": token}),
        service.http.post("/write", params={"p": token}, content="not a line"),
        service.http.post("/write", auth=("user", token), content="m v=1"),
    ]
    for url, headers in [(service.ws_url, header), (f"{service.ws_url}?token={token}", {})]:
        with suppress(InvalidStatus), connect(url, additional_headers=headers, proxy=None):
            pass
    return "".join(f"{reply.headers.raw} {reply.text}" for reply in replies)


def test_no_secret_reaches_the_log_or_a_reply_when_everything_fails(serve, redis_with_password):
    dead_sink = f"""
        [[sinks]]
        name = "dead"
        type = "webhook"
        url = "http://127.0.0.1:{free_port()}/{SINK_PATH}"
        secret = "whsec_{SIGNING_KEY}"
    """
    url = redis_with_password.url.replace("//", f"//watch:{REDIS_PASSWORD}@")
    service = serve(config=dead_sink, token=TOKEN, redis_url=url, log_level="debug")
    header = {"Authorization": f"Bearer {TOKEN}"}

    step = {"values": [1] * 200 + [9] * 50}
    assert service.http.post("/v1/streams/s/points", json=step, headers=header).json()["events"]
    wait_until(lambda: '"sink": "dead"' in service.log, "a failed delivery in the log")
    said = present_everywhere(service, TOKEN) + present_everywhere(service, WRONG)
    session = service.http.post("/v1/session", headers=header).cookies["shiftwatch_session"]

    redis_with_password.kill()
    assert service.http.get("/v1/streams").status_code == 503
    said += present_everywhere(service, TOKEN) + service.http.get("/readyz").text
    service.stop()

    assert "Redis" in service.log
    for secret in (TOKEN, WRONG, session, REDIS_PASSWORD, SINK_PATH, SIGNING_KEY):
        assert secret not in service.log + said
