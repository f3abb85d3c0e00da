import re

import pytest
from starlette.testclient import WebSocketDenialResponse

from tests.support.tokens import bearer

FOREIGN_ORIGINS = [
    "https://other.example",
    "http://127.0.0.1:9999",
    "http://127.0.0.1:8000.other.example",
    "http://localhost:8000",
    "null",
    "",
]


def test_another_origin_can_neither_read_nor_write(client, guarded):
    for app in (client, guarded):
        for origin in FOREIGN_ORIGINS:
            headers = bearer("admin") | {"Origin": origin}
            for route in ("GET /v1/streams", "OPTIONS /v1/streams/s", "POST /write"):
                reply = app.request(*route.split(), content="m v=1", headers=headers)
                assert (reply.status_code, reply.json()["code"]) == (403, "cross_origin")
                assert "access-control-allow-origin" not in reply.headers
            with (
                pytest.raises(WebSocketDenialResponse) as refusal,
                app.websocket_connect("ws://127.0.0.1:8000/v1/ws", headers=headers),
            ):
                pass
            assert refusal.value.status_code == 403
        own = bearer("read") | {"Origin": "http://127.0.0.1:8000"}
        assert app.get("/v1/streams", headers=own).json()["streams"] == []


def test_another_site_may_link_to_a_page_but_not_embed_one(client):
    for site in ("cross-site", "same-site"):
        for destination, status in [("document", 200), ("iframe", 403), ("script", 403)]:
            headers = {"Sec-Fetch-Site": site, "Sec-Fetch-Dest": destination}
            assert client.get("/", headers=headers).status_code == status


def test_the_docs_page_loads_only_its_own_files_and_needs_no_token(guarded):
    files = re.findall(r'(?:src|href)="(.*?)"', guarded.get("/docs").text)
    assert len(files) == 3
    for path in files:
        assert path.startswith("docs/")
        assert guarded.get(path).status_code == 200


def test_a_proxy_may_change_the_host_of_the_public_url(make_client):
    client = make_client(public_url="https://Watch.example.org:443/")
    for headers in ({"Origin": "https://watch.example.org"}, {"Host": "watch.example.org"}):
        assert client.get("/v1/streams", headers=headers).status_code == 200


def test_with_no_token_only_its_own_names_are_answered(make_client):
    client = make_client(allowed_hosts=["Shiftwatch"])
    own = ["localhost", "LOCALHOST:1", "127.0.0.1:80", "[::1]:8000", "192.0.2.7", "shiftwatch:8000"]
    foreign = [
        "other.example:8000",
        "localhost.other.example",
        "127.0.0.1.other.example",
        "x" * 999,
    ]
    for host in own + foreign:
        # A rebound name is its own origin, so the check on Origin alone would let it by.
        reply = client.get("/v1/streams", headers={"Host": host, "Origin": f"http://{host}"})
        assert reply.status_code == (200 if host in own else 403), host
    assert "allowed_hosts" in reply.json()["detail"]


def test_a_token_or_a_star_lifts_the_check_on_host(guarded, make_client):
    headers = bearer("read") | {"Host": "any.example"}
    for app in (guarded, make_client(allowed_hosts=["*"])):
        assert app.get("/v1/streams", headers=headers).status_code == 200
