import pytest

from shiftwatch_service.config.search import SeriesSearch
from shiftwatch_service.store.records import encode_listing

STREAM = "node_netstat_Tcp_CurrEstab:0c9c"
LABELS = {"__name__": "node_netstat_Tcp_CurrEstab", "job": "node", "path": '/a "b", {c}'}


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("", True),
        ("tcp connections", True),
        ("job=node NETSTAT", True),
        ('job="node"', True),
        ('job = "node", zone!="a"', True),
        ("job=~'no.*' node_netstat_*", True),
        ('node_*{path="/a \\"b\\", {c}"}', True),
        ('"NODE" "tcp connections"', True),
        ('"netstat"', False),
        ('job="nod"', False),
        ("netstat_*", False),
        ('{job="node"} absent', False),
    ],
)
def test_words_tests_and_selectors_all_apply(text, matches):
    search = SeriesSearch.parse(text)
    assert search.matches(STREAM, LABELS) == matches
    listing = encode_listing(STREAM, LABELS).lower()
    assert not matches or all(word.lower() in listing for word in search.certain_words)


@pytest.mark.parametrize("text", ['job="node', "up{", "node_.*", 'a=~"(x+"'])
def test_half_a_selector_is_refused(client, text):
    reply = client.get("/dashboard/events", params={"search": text})
    assert (reply.status_code, reply.json()["field"]) == (422, "search")
