import asyncio
import inspect
import json
import re
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from itertools import islice
from zoneinfo import ZoneInfo

import httpx
import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch_service.client import AsyncClient, Client, ServiceError, UnavailableError
from tests.support.containers import ROOT
from tests.support.incidents import faulty
from tests.support.receiver import Receiver, Reply
from tests.support.series import seconds
from tests.support.servers import free_port

STEP = faulty(220, (200, 220, 50))[:, 0]
METHODS = {name for name in dir(Client) if name[0] != "_"}


@pytest.fixture
def stream():
    return f"client.{uuid.uuid4().hex}"


@pytest.fixture
def client(live_service):
    with Client(live_service.url) as opened:
        yield opened


def test_the_tests_of_a_family_give_the_library_s_results(client):
    x, y = np.random.default_rng(1).gamma([[2], [3]], size=(2, 60))
    assert client.fit_test(x, "gamma", alpha=0.2)["alpha"] == 0.2
    assert client.fit_test(x, "lognormal")["pvalue"] == sw.fit_test(x, "lognormal").pvalue
    found = client.two_sample_test(x, y, family="gamma")
    assert found["pvalue"] == sw.wasserstein_test(x, y, family="gamma").pvalue


@pytest.mark.parametrize(
    "holidays",
    [
        {date(2026, 12, 25): "Christmas Day"},
        pd.DatetimeIndex(["2026-12-25"], tz="Asia/Tokyo"),
        np.array(["2026-12-25"], "datetime64[ns]"),
    ],
)
def test_a_calendar_may_be_given_as_to_the_library(client, stream, holidays):
    calendar = {"timezone": ZoneInfo("Asia/Tokyo"), "holidays": holidays}
    settings = client.configure(stream, **calendar)["settings"]
    assert (settings["timezone"], settings["holidays"]) == ("Asia/Tokyo", ["2026-12-25"])
    assert [each["index"] for each in client.detect(STEP, **calendar)] == [200]


def test_importing_it_loads_nothing_heavy():
    code = "import sys, shiftwatch_service.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "shiftwatch", "pydantic", "fastapi"} & set(loaded)


def test_the_manuals_example_runs(live_service, stream, capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/client.md").read_text(), re.DOTALL)[1]
    exec(
        example.replace("http://127.0.0.1:8000", live_service.url).replace(
            "checkout.latency", stream
        )
    )
    assert capsys.readouterr().out == "value rose from 120 to 170 (+42%)\nTrue\n"


@pytest.mark.parametrize("timestamps", [None, np.arange(45_000) + 1.7e9], ids=["bare", "timed"])
def test_points_are_stored_once_though_replies_are_lost(live_service, client, stream, timestamps):
    def lose_every_other_reply(request):
        reply = upstream.request(request.method, request.path, content=request.body)
        return Reply(502) if len(proxy.requests) % 2 else Reply(reply.status_code, reply.content)

    with (
        httpx.Client(base_url=live_service.url, trust_env=False) as upstream,
        Receiver(lose_every_other_reply) as proxy,
        Client(proxy.url) as unlucky,
    ):
        receipt = unlucky.send(stream, np.zeros(45_000), timestamps)
    assert receipt["next_offset"] == receipt["accepted"] + receipt["duplicates"] == 45_000
    assert client.stream(stream)["next_offset"] == 45_000


def test_a_second_sender_without_timestamps_is_told(live_service, client, stream):
    def race(request):
        reply = upstream.request(request.method, request.path, content=request.body)
        if request.method == "GET":
            client.send(stream, 7)
        return Reply(reply.status_code, reply.content)

    with (
        httpx.Client(base_url=live_service.url, trust_env=False) as upstream,
        Receiver(race) as proxy,
        Client(proxy.url) as raced,
        pytest.raises(ServiceError, match="another sender"),
    ):
        raced.send(stream, [1, 2])


def test_it_takes_frames_and_every_kind_of_time(client, live_service, stream):
    index = pd.date_range("2026-01-05 11:00", periods=2, freq="min", tz="Europe/Paris")
    client.configure(stream, channels=["a", "b"], labels={"team": "x"})
    client.send(stream, pd.DataFrame({"a": [1, np.nan], "b": [2, 3]}), index)
    client.send(stream, [[4, 5]], datetime.fromisoformat("2026-01-05T10:02"))
    client.send(stream, np.array([[6, 7]]), np.array(["2026-01-05T10:03"], "M8[m]"))
    points = live_service.http.get(f"/v1/streams/{stream}/points").json()
    assert points["values"] == [[1, 2], [None, 3], [4, 5], [6, 7]]
    assert [time[11:16] for time in points["timestamps"]] == ["10:00", "10:01", "10:02", "10:03"]
    assert (client.delete(stream), client.delete(stream), client.stream(stream)) == (
        True,
        False,
        None,
    )


def test_refusals_and_outages_are_told_apart(client, stream):
    with pytest.raises(ServiceError, match="gap") as refused:
        client.send(stream, [1], offset=5)
    assert (refused.value.code, refused.value.problem["next_offset"]) == ("offset_gap", 0)
    with pytest.raises(ValueError, match="2 points and 1 timestamps"):
        client.send(stream, [1, 2], [5])
    with Client(f"127.0.0.1:{free_port()}", retry_for=0) as absent, pytest.raises(UnavailableError):
        absent.stream(stream)


def test_feeds_resume_through_a_restart_and_from_a_cursor(serve):
    service = serve(incidents='{"group_wait": 0}')
    start = service.http.get("/v1/events", params={"tail": True}).json()["next"]
    with Client(service.url) as client:
        client.send("first", STEP, seconds(len(STEP)))
        events, notices = client.follow_events(after=start), client.follow_incidents(after="0-0")
        first, opened = next(events), next(notices)
        service.kill()
        restart = threading.Thread(
            target=client.send, args=["second", STEP, seconds(len(STEP), 900)]
        )
        restart.start()
        service.start()
        restart.join()
        assert [first.data, next(events).data] == client.events()
        assert [
            each.data["stream"] for each in islice(client.follow_events(after=first.cursor), 1)
        ] == ["second"]
        later = next(each for each in notices if each.data["type"] == "incident.opened")
        assert [each.data["incident"]["id"] for each in (opened, later)] == [
            i["id"] for i in client.incidents()
        ]


def test_the_async_client_does_the_same(live_service, stream):
    start = live_service.http.get("/v1/events", params={"tail": True}).json()["next"]

    async def use():
        async with AsyncClient(live_service.url) as client:
            receipt = await client.send(stream, STEP)
            feed = client.follow_events(stream, after=start)
            assert [(await anext(feed)).data] == receipt["events"] == await client.events(stream)
            await feed.aclose()
            assert [each["index"] for each in await client.detect(STEP)] == [200]
            assert (await client.normality_test(STEP))["reject"]

    run_async(use())


@pytest.mark.parametrize("name", sorted(METHODS - {"close", "follow_events", "follow_incidents"}))
def test_an_async_method_sends_and_returns_what_the_blocking_one_does(name):
    page = {"events": [], "incidents": [], "workloads": [], "next": None, "next_offset": 0}
    reply = Reply(200, json.dumps(page | {"duplicates": 0}).encode())
    given = {"stream": "a", "incident_id": "0" * 32, "useful": True, "time": 1}
    given |= dict.fromkeys(["text", "selector", "version", "baseline", "canary", "family"], "b")
    given |= dict.fromkeys(["values", "x", "y"], (1, 2))
    signature = inspect.signature(getattr(Client, name))
    arguments = {each: given[each] for each in signature.parameters if each in given}

    async def call(url):
        async with AsyncClient(url) as client:
            return await getattr(client, name)(**arguments)

    with Receiver(lambda _: reply) as receiver, Client(receiver.url) as client:
        assert getattr(client, name)(**arguments) == run_async(call(receiver.url))
    sent = [(each.method, each.path, each.body) for each in receiver.requests]
    assert sent[: len(sent) // 2] == sent[len(sent) // 2 :] != []
    assert inspect.iscoroutinefunction(getattr(AsyncClient, name))
    assert inspect.signature(getattr(AsyncClient, name)) == signature
    assert getattr(AsyncClient, name).__doc__ == getattr(Client, name).__doc__


def test_both_clients_have_the_same_methods():
    assert {name for name in dir(AsyncClient) if name[0] != "_"} == METHODS


def run_async(coroutine):
    """In a thread, since a browser's tests may have left a loop running in this one."""
    with ThreadPoolExecutor() as threads:
        return threads.submit(asyncio.run, coroutine).result()
