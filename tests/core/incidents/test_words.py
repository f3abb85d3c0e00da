import pytest

from shiftwatch._wording.series import parse_series, place_name, subject
from shiftwatch._wording.units import unit_code, unit_of
from shiftwatch._workloads.places import place_labels


@pytest.mark.parametrize(
    ("name", "declared", "is_rate", "value", "text"),
    [
        ("node_memory_MemFree_bytes", "", False, 2.32e10, "23.2 GB"),
        ("sent_bytes_total", "", True, 2.15e8, "215 MB/s"),
        ("latency_seconds", "", False, 0.34, "340 ms"),
        ("latency_seconds", "", False, 0.9999, "1 s"),
        ("cpu_seconds_total", "", True, 0.98, "98%"),
        ("latency_seconds_count", "", True, 12.5, "12.5/s"),
        ("latency_seconds_sum", "", True, 2.13, "2.13 s/s"),
        ("http.server.duration", "ms", False, 1500, "1.5 s"),
        ("traffic", "By/s", False, 4000, "4 kB/s"),
        ("p50 ms", "", False, 171, "171 ms"),
        ("requests_us", "{request}", False, 1.485e6, "1.49 million"),
        ("process_start_time_seconds", "", False, 1.8e9, "1.8 billion"),
        ("share", "", False, -1.87e-6, "-0.00000187"),
    ],
)
def test_a_value_is_written_in_its_unit(name, declared, is_rate, value, text):
    assert unit_of(unit_code(name, declared, is_rate=is_rate)).text(value) == text


def test_close_values_get_the_digits_that_tell_them_apart():
    assert unit_of("bytes").pair(24_775_077_888, 24_762_019_840) == ("24.775 GB", "24.762 GB")


@pytest.mark.parametrize(
    ("series", "place", "words"),
    [
        (
            'node_netstat_Tcp_CurrEstab{instance="web-3:9100",job="node"}',
            "web-3",
            "TCP connections",
        ),
        ('up{instance="10.0.0.1:80"}', "10.0.0.1:80", "up"),
        ('cpu_usage{host="a",cpu="cpu0"}', "a", "cpu_usage (cpu=cpu0)"),
        (
            'rss{pod="cart-1",namespace="shop",instance="n:1",container="app",id="/0123456789abcdef"}',
            "cart-1 in shop",
            "rss (container=app)",
        ),
        (
            'rpc{service.name="cart",host.name="a",os.type="linux",rpc.method="Get"}',
            "cart on a",
            "rpc (rpc.method=Get)",
        ),
        ("web/cpu", "", "web/cpu"),
    ],
)
def test_a_series_is_named_by_its_place_and_what_tells_it_apart(series, place, words):
    name, labels = parse_series(series)
    own = place_labels(labels)
    assert (place_name(own), subject(name, labels, own)) == (place, words)
