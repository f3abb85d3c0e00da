import httpx
import pytest

from shiftwatch_service.config.proxies import proxy_for
from shiftwatch_service.config.sinks import parse_sinks
from tests.support.outbox import drain, make_delivery, store_event, webhook
from tests.support.receiver import Receiver

PROXY = "http://proxy.example:3128"


@pytest.fixture(autouse=True)
def variables(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.mark.parametrize(
    ("entry", "direct", "proxied"),
    [
        ("fd00::/8", "[fd12::1]", "[2001:db8::1]"),
        ("[fd00::1]:8443", "[fd00::1]:8443", "[fd00::1]"),
        ("::1", "[::1]:9093", "localhost"),
        ("192.0.2.0/24", "192.0.2.7", "198.51.100.7"),
        ("Example.org", "hooks.example.org", "badexample.org"),
        (".example.org", "a.b.example.org", "example.net"),
        ("*.example.org:443", "a.example.org", "a.example.org:8443"),
        ("[,/, ,https://a.example", "a.example", "b.example"),
    ],
)
def test_no_proxy_takes_ranges_domains_and_ports(monkeypatch, entry, direct, proxied):
    monkeypatch.setenv("HTTPS_PROXY", PROXY.removeprefix("http://"))
    monkeypatch.setenv("NO_PROXY", f"other.test, {entry}")
    assert [proxy_for(httpx.URL(f"https://{host}/")) for host in (direct, proxied)] == [None, PROXY]


def test_a_bad_proxy_is_named_without_its_password(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "gopher://me:hunter2@proxy.example")
    with pytest.raises(ValueError, match="ALL_PROXY is not") as error:
        parse_sinks([{"name": "hook", "type": "webhook", "url": "https://example.org"}])
    assert "hunter2" not in str(error.value)


@pytest.mark.anyio
async def test_a_sink_goes_through_the_proxy(database, monkeypatch):
    with Receiver() as proxy, Receiver() as receiver:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        monkeypatch.setenv("NO_PROXY", "fd00::/8")
        async with make_delivery(database, webhook(receiver)) as delivery:
            await store_event(database)
            await drain(delivery)
    assert ([each.path for each in proxy.requests], receiver.requests) == ([f"{receiver.url}/"], [])
