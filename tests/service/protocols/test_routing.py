import pytest

from shiftwatch_service.config.rules import parse_rules
from shiftwatch_service.ingest.batches import STREAM_ID
from shiftwatch_service.protocols.router import Router
from shiftwatch_service.protocols.routing import route_series
from shiftwatch_service.protocols.samples import Kind, Series


def route(name, *tables, kind=Kind.GAUGE, is_bucket=False, **labels):
    return route_series(Series({"__name__": name, **labels}, kind, is_bucket), parse_rules(tables))


def test_ids_never_change():
    """A stream's id is how a later release finds its baseline."""
    assert route("up", job="node").id == "up:0c9c06eacec1d8cf"
    member = route("a", {"name": "pair", "join": ["a", "b"], "step": 15}, job="node")
    assert member.stream.id == "pair:e2a2d0ce78c2bed7"


def test_an_id_depends_on_the_labels_and_not_on_their_order_or_on_empty_ones():
    assert route("m", a="1", b="2").id == route("m", b="2", a="1", c="").id
    different = [route("m", a="1", b="2"), route("m", a="2", b="1"), route("m", a='1","b":"2')]
    assert len({each.id for each in [*different, route("m /"), route("m/ ")]}) == 5


@pytest.mark.parametrize("name", ["a/b {c}\n", "温度", "x" * 5000], ids=["signs", "kanji", "long"])
def test_any_name_gives_a_valid_id_and_is_kept_as_a_label(name):
    stream = route(name)
    assert STREAM_ID.fullmatch(stream.id)
    assert stream.template.labels == {"__name__": name}


def test_the_first_rule_that_matches_decides():
    tables = [
        {"match": 'node_*{env="prod"}', "arl": 5000, "season": 288},
        {"match": ["node_*", "up"], "min_effect": 2},
        {"drop": True},
    ]
    prod = route("node_load1", *tables, env="prod").template.settings
    assert (prod.arl, prod.season, prod.min_effect, prod.channels) == (
        5000,
        288,
        0,
        ("node_load1",),
    )
    assert route("up", *tables).template.settings.min_effect == 2
    assert route("go_threads", *tables).reason == "dropped_by_rule"


@pytest.mark.parametrize("kind", [Kind.GAUGE, Kind.COUNTER])
@pytest.mark.parametrize("counter", [True, False])
def test_a_rule_overrides_whether_a_series_is_a_counter(kind, counter):
    assert route("m", {"counter": counter}, kind=kind).template.settings.counter is counter


def test_only_settings_that_a_live_stream_cannot_take_make_a_new_one():
    assert route("m", {"arl": 1000, "min_effect": 1}).id == route("m").id
    assert route("m", {"min_change": 0.05, "report_routine": True}).id == route("m").id
    assert len({route("m", table).id for table in [{}, {"season": 24}, {"counter": True}]}) == 3


def test_buckets_are_streams_of_their_own_only_if_a_rule_asks():
    assert route("t_bucket", {"histograms": False}, is_bucket=True).reason == "bucket"
    assert route("t_bucket", {"buckets": True}, is_bucket=True).id.startswith("t_bucket:")


@pytest.mark.parametrize("table", [{"by": ["app", "absent"]}, {"without": "pod"}])
def test_labels_can_be_left_out_of_a_stream(table):
    old, new = (route("m", table, app="shop", pod=pod) for pod in "12")
    assert old == new
    assert new.template.labels == {"__name__": "m", "app": "shop"}


def test_labels_past_a_streams_limits_are_refused_unless_left_out():
    assert route("m", command="x" * 17_000).reason == "invalid"
    assert route("m", **{f"l{i}": "1" for i in range(128)}).reason == "invalid"
    assert route("m", {"without": "command"}, command="x" * 17_000) == route("m")


def test_members_share_a_stream_by_the_labels_that_do_not_tell_them_apart():
    join = {"rx": 'bytes{dir="in", job="net"}', "tx": 'bytes{dir="out", job="net"}'}
    table = {"name": "traffic", "join": join, "counters": ["tx"]}
    rx, tx = (route("bytes", table, dir=way, job="net", host="a") for way in ("in", "out"))
    assert rx.stream == tx.stream
    assert rx.stream.template.labels == {"__name__": "traffic", "host": "a", "job": "net"}
    assert rx.stream.template.settings.channels == ("rx", "tx")
    assert [(m.source.channel, m.source.kind) for m in (rx, tx)] == [
        (0, Kind.GAUGE),
        (1, Kind.COUNTER),
    ]
    assert route("bytes", table, dir="in", job="net", host="b").stream.id != rx.stream.id
    assert route("bytes", table, dir="lost", job="net").id.startswith("bytes:")


class CountingRouter:
    def __init__(self, max_bytes):
        self.router = Router((), lambda _: 0, max_bytes)

    def misses(self, names):
        missed = [name for name in names if name not in self.router.known]
        for name in missed:
            self.router.learn(name, lambda key: Series({"__name__": key}))
        return len(missed)


def test_a_full_cache_keeps_serving_what_it_holds_and_then_moves_on_to_new_series():
    cache = CountingRouter(max_bytes=20_000)
    old, new = [f"old{i}" for i in range(100)], [f"new{i}" for i in range(20)]
    assert cache.misses(old) == 100
    held = len(cache.router.known)
    assert 20 < held < 100
    assert cache.misses(old) == 100 - held
    assert [cache.misses(new), cache.misses(new)] == [20, 20]
    cache.router.forget_unused()
    assert [cache.misses(new), cache.misses(new)] == [20, 0]
