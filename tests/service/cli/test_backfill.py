"""`shiftwatch backfill`, against the real Prometheus with blocks that promtool wrote."""

import threading
import time

import httpx
import numpy as np
import pytest

from tests.support import histograms, monitoring, remote_write
from tests.support.prometheus import Prometheus, load_history
from tests.support.receiver import Receiver, Reply
from tests.support.servers import LiveService, free_port, wait_until

DAYS, STEP = 6, 300
COUNT = DAYS * 288
# The history ends half a day ago, which leaves time for live samples that are not in the future.
TIMES = time.time() // STEP * STEP - 43_200 + STEP * np.arange(-COUNT, 144)
FAULT = slice(1500, 1530)
RULES = """
[[rules]]
match = "go_*"
drop = true
[[rules]]
name = "pair"
join = ["left", "right"]
wait = "1m"
min_effect = 0.5
"""


def series_of(host, seed):
    """A job that runs for an hour a day, the next time just after the history ends."""
    rng, count = np.random.default_rng(seed), len(TIMES)
    is_job = (np.arange(count) - 40) % 288 < 12
    queue = rng.normal(50, 2, count)
    queue[FAULT] += 400 * (host == "web-2")
    columns = {
        "load": rng.normal(20, 2, count) + 60 * is_job,
        "queue_depth": queue,
        "requests_total": rng.poisson(900, count).cumsum(),
        **{name: rng.normal(size=count) for name in ("left", "right", "go_threads")},
    }
    found = [({"__name__": name, "instance": host}, values) for name, values in columns.items()]
    buckets = histograms.classic(histograms.latencies(rng, [600] * count), instance=host)
    return found + [(labels, [value for _, value in samples]) for labels, samples in buckets[3:]]


SERIES = [*series_of("web-1", 1), *series_of("web-2", 2)]
STREAMS = 2 * (5 + 3)  # with traffic, errors and latency


def as_text(labels):
    pairs = (f'{name}="{value}"' for name, value in labels.items() if name != "__name__")
    return f"{labels['__name__']}{{{','.join(pairs)}}}"


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """It refuses a query for more than a thousand samples."""
    directory = tmp_path_factory.mktemp("prometheus")
    history = {as_text(labels): (TIMES[:COUNT], values[:COUNT]) for labels, values in SERIES}
    history['load{instance="gone"}'] = TIMES[:500], SERIES[0][1][:500]
    load_history(directory, history)
    limit = ["--query.max-samples=1000"]
    with Prometheus(directory, None, external_labels={"dc": "eu"}, options=limit) as running:
        yield running


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="module")
def running_service(tmp_path_factory, redis_server, receiver):
    sink = f'[[sinks]]\nname = "all"\ntype = "webhook"\nurl = "{receiver.url}"\n'
    store = {"redis_url": redis_server.url, "key_prefix": "backfill"}
    with LiveService(tmp_path_factory.mktemp("service"), config=RULES + sink, **store) as service:
        yield service


@pytest.fixture
def service(running_service):
    yield running_service
    for stream in monitoring.streams(running_service.http):
        running_service.http.delete(f"/v1/streams/{stream['id']}")


@pytest.fixture
def backfill(run, prometheus, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return lambda *flags, source=prometheus.url: run("backfill", "--prometheus", source, *flags)


def send_live(service, first, last, name=None):
    times = (1000 * TIMES[first:last]).astype(int).tolist()
    series = [
        (labels | {"dc": "eu"}, list(zip(times, map(float, values[first:last]), strict=True)))
        for labels, values in SERIES
        if name in (None, labels["__name__"])
    ]
    remote_write.post(service.http, series).raise_for_status()


def offsets(service):
    return {each["id"]: each["next_offset"] for each in monitoring.streams(service.http)}


def test_it_feeds_the_streams_of_remote_write_and_notifies_no_one(backfill, service, receiver):
    outcome = backfill("--url", service.url)
    assert outcome.status == 0, outcome.err
    assert "3 incidents would have paged" in outcome.out
    assert outcome.out.count("load rose from") == 2  # until the job is known to be daily
    assert "web-2: queue_depth rose from 50 to 45" in outcome.out
    assert "Back to normal" in outcome.out
    assert f"Gave that history to {STREAMS} streams" in outcome.err
    before = offsets(service)
    assert sorted(before.values()) == [COUNT - 1] * (STREAMS - 8) + [COUNT] * 8

    send_live(service, COUNT, len(TIMES))  # the daily job, which is now routine
    assert offsets(service) == {
        stream: offset + 144 - offset % 2 for stream, offset in before.items()
    }
    assert (service.events(), service.incidents(), receiver.requests) == ([], [], [])


def test_it_goes_under_live_samples_and_loses_none(backfill, service):
    send_live(service, COUNT - 10, COUNT + 5, "load")
    sent = iter(range(COUNT + 5, len(TIMES)))
    done = threading.Event()

    def keep_sending():
        for at in sent:
            send_live(service, at, at + 1, "load")
            if done.wait(0.005) or at == COUNT + 35:
                return

    sender = threading.Thread(target=keep_sending)
    sender.start()
    outcome = backfill("--url", service.url, "--match", "lo*")
    done.set()
    sender.join()
    assert outcome.status == 0, outcome.err
    send_live(service, next(sent), len(TIMES), "load")
    assert list(offsets(service).values()) == [len(TIMES)] * 2
    stream = next(s for s in monitoring.streams(service.http) if s["labels"]["instance"] == "web-1")
    held = service.http.get(f"/v1/streams/{stream['id']}/points").json()["values"]
    assert held == SERIES[0][1][-1000:].tolist()
    assert service.events() == []


def test_a_short_history_joins_rows_that_wait_beside_the_head(backfill, service):
    for at in range(COUNT, COUNT + 3):
        send_live(service, at, at + 1, "queue_depth")
    assert backfill("--url", service.url, "--match", "queue_depth", "--since", "1d").status == 0
    send_live(service, COUNT + 3, COUNT + 4, "queue_depth")
    stream = next(s for s in monitoring.streams(service.http) if s["labels"]["instance"] == "web-1")
    held = service.http.get(f"/v1/streams/{stream['id']}/points").json()["values"]
    assert len(held) > 140
    assert held == SERIES[1][1][COUNT + 4 - len(held) : COUNT + 4].tolist()


def test_a_second_run_changes_nothing_and_says_the_same(backfill, service):
    first, second = (backfill("--url", service.url, "--match", "queue_depth") for _ in range(2))
    assert "Gave that history to 0 streams" in second.err
    assert first.out == second.out
    assert list(offsets(service).values()) == [COUNT] * 2


def test_a_dry_run_needs_no_service_and_resumes(backfill, prometheus, tmp_path):
    (config := tmp_path / "rules.toml").write_text(RULES)
    flags = "--dry-run", "--config", config, "--json", "--prometheus-token", "t0ken"
    refused = ["requests_total"]  # one of the last to be read

    def relay(request):
        """A proxy that asks for the token, and does not honour it for some series."""
        is_refused = any(name in request.path for name in refused)
        if request.headers.get("authorization") != "Bearer t0ken" or is_refused:
            return Reply(401)
        reply = upstream.get(request.path)
        return Reply(reply.status_code, reply.content)

    with (
        httpx.Client(base_url=prometheus.url, trust_env=False) as upstream,
        Receiver(relay) as proxy,
    ):
        assert "--prometheus-token" in backfill("--dry-run", source=proxy.url).error
        assert "Run this again to resume" in backfill(*flags, source=proxy.url).error
        refused.clear()
        resumed = backfill(*flags, source=proxy.url)
    assert "Resuming after" in resumed.err
    assert len(resumed.objects) == 3
    assert resumed.objects == backfill(*flags).objects
    assert list((tmp_path / "shiftwatch/backfill").iterdir()) == []


def test_a_real_change_after_a_backfill_is_reported(backfill, service):
    backfill("--url", service.url, "--match", 'load{instance="web-1"}')
    samples = [(int(1000 * moment), 500.0) for moment in TIMES[COUNT : COUNT + 10]]
    remote_write.post(service.http, [(SERIES[0][0] | {"dc": "eu"}, samples)])
    assert [each["index"] for each in service.events()] == [COUNT]
    wait_until(service.incidents, "an incident")


def test_native_histograms_give_the_same_rows_as_when_prometheus_forwards_them(
    backfill, service, tmp_path
):
    def quantiles():
        return np.array(monitoring.values(service.http, f"{histograms.NAME}_bucket"))

    options = ["--enable-feature=native-histograms", "--web.enable-remote-write-receiver"]
    with Prometheus(tmp_path, None, service.url, options=options) as source:
        # It forwards only samples that are dated after it began to read its log.
        wait_until(lambda: "Replaying WAL" in source.log.partition("Starting WAL watcher")[2])
        scrapes, start = histograms.latencies(np.random.default_rng(0), [900] * 20), time.time() + 1
        [(labels, samples)] = histograms.native(scrapes)
        soon = [(int(1000 * start) + n, value) for n, (_, value) in enumerate(samples)]
        with httpx.Client(base_url=source.url, trust_env=False) as http:
            remote_write.post(http, [(labels, soon)]).raise_for_status()
        wait_until(lambda: len(quantiles()) == 19 and time.time() > start + 0.1, "the samples")
        forwarded, streams = quantiles(), offsets(service)
        for stream in streams:
            service.http.delete(f"/v1/streams/{stream}")
        assert backfill("--url", service.url, source=source.url).status == 0
    assert offsets(service) == streams
    assert quantiles() == pytest.approx(forwarded)
    assert forwarded[:, 0] == pytest.approx([np.median(each) for each in scrapes[1:]], rel=0.02)


def test_bad_options_are_named(backfill, service):
    assert "--since must be" in backfill("--dry-run", "--since", "soon").error
    assert "parse error" in backfill("--dry-run", "--match", "load{").error
    assert "no series of the last 14d" in backfill("--dry-run", "--match", "absent").error
    assert "--label must be" in backfill("--dry-run", "--label", "dc").error
    assert "--config goes with --dry-run" in backfill("--config", "rules.toml").error
    assert "does not answer as Prometheus" in backfill("--dry-run", source=service.url).error
    assert "cannot reach" in backfill("--dry-run", source=f"127.0.0.1:{free_port()}").error
    reply = service.http.post("/backfill/history", content=b'{"stream": "a b"}\n')
    assert (reply.status_code, offsets(service)) == (422, {})
