"""Requests past each default limit, and the costliest ones that the limits let be decoded."""

import gzip
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial

import orjson

from tests.support import remote_write

MIB = 1 << 20
BODY = 16 * MIB
POINTS = 100_000
SOCKET = "/v1/ws"

_REST, _STREAM = "/v1/streams/limits/points", "/v1/streams/limits"
_TWO_SAMPLE, _NORMALITY, _DETECT = "/v1/tests/two-sample", "/v1/tests/normality", "/v1/detect"
_PROMETHEUS, _OTLP, _INFLUX, _FILE = "/api/v1/write", "/v1/metrics", "/write", "/dashboard/read"
_JSON_ROUTES = (_REST, SOCKET, _STREAM, _TWO_SAMPLE, _NORMALITY, _DETECT, _OTLP, _FILE)
_BODY_ROUTES = (*_JSON_ROUTES, _PROMETHEUS, _INFLUX)
_CONTENT_TYPES = {_PROMETHEUS: "application/x-protobuf", _INFLUX: "text/plain"}


@dataclass(frozen=True)
class Case:
    """A body, the routes that it is sent to, and words of which each refusal must have one."""

    name: str
    paths: tuple[str, ...]
    body: Callable[[], bytes | Iterator[bytes]]
    causes: tuple[str, ...]
    headers: Mapping[str, str] = field(default_factory=dict)

    def request(self, path: str) -> tuple[str, dict[str, str]]:
        """Return the method and the headers for one of the paths."""
        headers = {"Content-Type": _CONTENT_TYPES.get(path, "application/json"), **self.headers}
        return "PUT" if path == _STREAM else "POST", headers


def _without(*left_out: str) -> tuple[str, ...]:
    return tuple(path for path in _BODY_ROUTES if path not in left_out)


def _list(item: bytes, count: int) -> bytes:
    return b"[" + (item + b",") * (count - 1) + item + b"]"


def _values(item: bytes, count: int, *names: bytes) -> bytes:
    fields = (b'"%b":%b' % (name, _list(item, count)) for name in names or [b"values"])
    return b"{" + b",".join(fields) + b"}"


def _nested(depth: int) -> bytes:
    return b'{"values":[{"a":' * depth + b"1" + b"}]}" * depth


@cache
def _gzip_bomb() -> bytes:
    return gzip.compress(bytes(32 * MIB)) * 32


def _snappy_bomb() -> bytes:
    return remote_write.compress(bytes(256 * MIB))


def _samples() -> bytes:
    samples = [(time, 1.0) for time in range(POINTS + 1)]
    return remote_write.compress(remote_write.encode_v1([({"__name__": "m"}, samples)]))


def _labels(count: int, length: int) -> bytes:
    return orjson.dumps({"labels": {f"l{number}": "x" * length for number in range(count)}})


_EMPTY_MESSAGES = partial(bytes.__mul__, b"\n\0", BODY // 2)
_ROW = partial(_list, b"1.5")

CASES = (
    Case("URL and headers of 100 kB", (_REST,), bytes, ("65,536",), {"Cookie": "x" * 100_000}),
    Case("Body of 16 MiB and a byte", _BODY_ROUTES, lambda: b" " * (BODY + 1), ("limit of",)),
    Case(
        "Chunked body of 32 MiB",
        _without(SOCKET),
        lambda: (b" " * MIB for _ in range(32)),
        ("limit of",),
    ),
    Case("WebSocket message of 64 MiB", (SOCKET,), lambda: b" " * (4 * BODY), ("closed",)),
    Case(
        "gzip that unpacks to 1 GiB",
        _without(SOCKET, _PROMETHEUS),
        _gzip_bomb,
        ("decompressed", "262,144"),
        {"Content-Encoding": "gzip"},
    ),
    Case("snappy that unpacks to 256 MiB", (_PROMETHEUS,), _snappy_bomb, ("decompressed",)),
    Case("100,001 points", (_REST, SOCKET, _DETECT), partial(_values, b"1", POINTS + 1), ("100,",)),
    Case("100,001 points", (_NORMALITY,), partial(_values, b"1", POINTS + 1, b"x"), ("100,000",)),
    Case("100,001 points", (_PROMETHEUS,), _samples, ("100,000",)),
    Case("100,001 points", (_INFLUX,), lambda: b"m v=1\n" * (POINTS + 1), ("100,000",)),
    Case("100,001 points", (_FILE,), lambda: b"1\n" * (POINTS + 1), ("100,000",)),
    Case("65 dimensions", (_REST, SOCKET, _DETECT), lambda: _values(_ROW(65), 9), ("1 to 64",)),
    Case("65 dimensions", (_TWO_SAMPLE,), lambda: _values(_ROW(65), 9, b"x", b"y"), ("1 to 64",)),
    Case("65 dimensions", (_STREAM,), lambda: b'{"dim":65}', ("1 to 64",)),
    Case("A stream too many", (_REST, SOCKET), lambda: b'{"values":[1]}', ("streams",)),
    Case("A stream too many", (_STREAM,), lambda: b"{}", ("streams",)),
    Case("A stream too many", (_INFLUX,), lambda: b"m v=1", ("streams",)),
    Case("Labels past their limits", (_STREAM,), partial(_labels, 129, 1), ("128",)),
    Case("Labels past their limits", (_STREAM,), partial(_labels, 1, 20_000), ("16,384",)),
    Case(
        "GPW with too much work",
        (_TWO_SAMPLE,),
        lambda: _values(_ROW(8), POINTS, b"x", b"y"),
        ("on work",),
    ),
    Case(
        "JSON nested 20,000 deep",
        _JSON_ROUTES,
        partial(_nested, 10_000),
        ("recursion", "depth", "nested", "deep"),
    ),
    Case("16 MiB of `[`", _JSON_ROUTES, lambda: b"[" * BODY, ("limit of", "fields", "MiB")),
    Case(
        "16 MiB of numbers, rows or objects",
        _JSON_ROUTES,
        partial(_values, b"1", BODY // 2 - 20),
        ("limit of", "fields", "MiB"),
    ),
    Case(
        "16 MiB of numbers, rows or objects",
        _JSON_ROUTES,
        partial(_values, b"{}", BODY // 3 - 20),
        ("limit of", "fields", "MiB"),
    ),
    Case(
        "16 MiB of empty protobuf messages",
        (_OTLP,),
        _EMPTY_MESSAGES,
        ("1,000,000",),
        {"Content-Type": "application/x-protobuf"},
    ),
    Case(
        "16 MiB of empty protobuf messages",
        (_PROMETHEUS,),
        lambda: remote_write.compress(_EMPTY_MESSAGES()),
        ("1,000,000",),
    ),
    Case("16 MiB of lines", (_INFLUX,), lambda: b"m v=1\n" * (BODY // 6), ("100,000",)),
    Case("A file of 4 million cells", (_FILE,), lambda: b"1,2,3,4\n" * MIB, ("1,000,000",)),
    Case(
        "100,000 rows of 33 strings",
        (_REST, SOCKET),
        lambda: _values(_list(b'"ab"', 33), POINTS),
        ("must be a number",),
    ),
)
