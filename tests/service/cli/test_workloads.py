"""`shiftwatch compare`, `deploy`, and the signals of `incidents` and `backfill`."""

import time

import numpy as np
import pandas as pd
import pytest

from tests.support import monitoring
from tests.support.prometheus import Prometheus, load_history
from tests.support.shop import NEW, Shop


def saved(path, shop):
    pd.DataFrame({"time": shop.times, **shop.series}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("options", "status", "verdict"),
    [({}, 0, "pass"), ({"median": 0.09}, 1, "fail"), ({"rate": 0.02}, 3, "inconclusive")],
)
def test_the_exit_status_is_the_verdict(run, tmp_path, options, status, verdict):
    baseline, canary = Shop(count=40), Shop(count=40, seed=1)
    baseline.service("checkout")
    canary.pod("checkout", template=NEW, **options)
    outcome = run("compare", saved(tmp_path / "a.csv", baseline), saved(tmp_path / "b.csv", canary))
    assert (outcome.status, outcome.out.splitlines()[0]) == (status, verdict)
    assert "latency: median " in outcome.out


def test_files_of_single_requests_need_no_times_and_an_error_is_no_verdict(run, save):
    old, new = np.random.default_rng(0).lognormal(4, 0.3, (2, 500, 1))
    files = [
        save(e, f"{n}.csv", names=["latency_ms"], times=False)
        for n, e in enumerate([old, 1.3 * new])
    ]
    assert run("compare", *files).status == 1
    assert run("compare", *files, "--tolerance", 0.5, "--json").objects[0]["verdict"] == "pass"
    for arguments in (
        [files[0], "absent.csv"],
        [*files, "--tolerance", 0],
        [*files, "--window", "1m"],
    ):
        assert run("compare", *arguments).status == 2


def test_a_service_is_told_of_a_deploy_and_asked_for_a_verdict(run, serve):
    service, shop = serve(), Shop(count=40, start=int(time.time()) - 600)
    shop.service("checkout")
    shop.pod("checkout", 3, version="1.2.0", errors=0.2)
    shop.send(service.http)
    assert run("deploy", "checkout", "--version", "1.2.0", "--url", service.url).out.startswith(
        "Noted"
    )
    [deploy] = service.http.get("/v1/workloads/checkout").json()["deploys"]
    assert (deploy["version"], deploy["source"]) == ("1.2.0", "announced")
    assert (
        "link: must be"
        in run("deploy", "a", "--version", 1, "--link", "x", "--url", service.url).error
    )
    outcome = run("compare", "checkout", '{version="1.2.0"}', "--url", service.url)
    assert (outcome.status, outcome.out.split()[:3]) == (1, ["fail", "fail", "errors:"])


def test_a_file_gives_what_the_library_does(run, tmp_path):
    shop = Shop(count=200)
    shop.deploy("checkout", 150, median=0.15)
    [found] = run(
        "incidents", saved(tmp_path / "shop.csv", shop), "--json", "--plot", tmp_path / "a.png"
    ).objects
    assert (found["summary"], found["workload"]) == (shop.incidents()[0].summary, "checkout")
    assert (
        run("incidents", tmp_path / "shop.csv", "--harm", "*=none").out == "No incidents found.\n"
    )


def test_a_backfill_fills_the_signals_that_live_samples_go_on_with(
    run, serve, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    shop, past = Shop(count=220, step=60, start=int(time.time()) - 6 * 3600), slice(200)
    shop.deploy("checkout", 150, median=0.15)
    known = {name: np.isfinite(values[past]) for name, values in shop.series.items()}
    load_history(
        tmp_path, {n: (shop.times[past][k], shop.series[n][past][k]) for n, k in known.items()}
    )
    service = serve()
    with Prometheus(tmp_path, None) as prometheus:
        options = "--prometheus", prometheus.url, "--since", "1d", "--url", service.url, "--json"
        [incident] = run("backfill", *options).objects
    assert (incident["workload"], incident["deploy"]["version"]) == ("checkout", "1.2.0")
    assert len(monitoring.values(service.http, "workload:traffic")) >= 190
    filled = monitoring.only_stream(service.http, "workload:latency")["next_offset"]
    shop.send(service.http, first=200)
    assert monitoring.only_stream(service.http, "workload:latency")["next_offset"] >= filled + 17
    assert service.incidents() == []
