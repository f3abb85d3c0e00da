"""A remote-write encoder that works on the wire format, and shares nothing with the decoder.

A series is `(labels, samples)`: a dict or a list of pairs, and `(milliseconds, value)` pairs. A
value is a number, `STALE`, or a `Histogram`.
"""

import struct
from typing import NamedTuple

import cramjam

STALE = struct.pack("<Q", 0x7FF0000000000002)
HEADERS = {
    1: {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"},
    2: {
        "Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request",
        "Content-Encoding": "snappy",
    },
}


class Histogram(NamedTuple):
    observations: int
    total: float
    reset_hint: int = 0
    # Counts by the index of their bucket. With `bounds`, that is a position among those.
    buckets: tuple[tuple[int, int], ...] = ()
    schema: int = 3
    bounds: tuple[float, ...] = ()


def varint(number):
    number %= 1 << 64
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def delimited(field, payload):
    return varint(field << 3 | 2) + varint(len(payload)) + payload


def _integer(field, number):
    return varint(field << 3) + varint(number)


def _double(field, value):
    return varint(field << 3 | 1) + (value if value is STALE else struct.pack("<d", value))


def _zigzag(number):
    return number << 1 ^ number >> 63


def _buckets(histogram):
    """A span for each bucket, and each count as its difference from the one before."""
    parts = [_integer(4, _zigzag(-53 if histogram.bounds else histogram.schema))]
    end = last = 0
    for index, count in histogram.buckets:
        parts += [delimited(11, _integer(1, _zigzag(index - end)) + _integer(2, 1))]
        parts += [_integer(12, _zigzag(count - last))]
        end, last = index + 1, count
    return b"".join(parts + [_double(16, bound) for bound in histogram.bounds])


def _samples(samples, histogram_field):
    encoded = []
    for time, value in samples:
        if isinstance(value, Histogram):
            counts = _integer(1, value.observations) + _double(3, value.total)
            message = counts + _buckets(value) + _integer(14, value.reset_hint) + _integer(15, time)
            encoded.append(delimited(histogram_field, message))
        else:
            encoded.append(delimited(2, _double(1, value) + _integer(2, time)))
    return b"".join(encoded)


def _pairs(labels):
    return sorted(labels.items()) if isinstance(labels, dict) else labels


def encode_v1(series):
    messages = []
    for labels, samples in series:
        pairs = [delimited(1, k.encode()) + delimited(2, v.encode()) for k, v in _pairs(labels)]
        encoded = b"".join(delimited(1, pair) for pair in pairs)
        messages.append(delimited(1, encoded + _samples(samples, 4)))
    return b"".join(messages)


def encode_v2(series, metric_type=0):
    symbols, messages = {"": 0}, []
    for labels, samples in series:
        texts = [text for pair in _pairs(labels) for text in pair]
        references = b"".join(varint(symbols.setdefault(text, len(symbols))) for text in texts)
        metadata = delimited(5, _integer(1, metric_type))
        messages.append(delimited(5, delimited(1, references) + _samples(samples, 3) + metadata))
    return b"".join([delimited(4, symbol.encode()) for symbol in symbols] + messages)


def compress(message):
    return bytes(cramjam.snappy.compress_raw(message))


def post(client, series, version=1, **options):
    """Send series with an httpx client or a test client."""
    message = encode_v1(series) if version == 1 else encode_v2(series, **options)
    return client.post("/api/v1/write", content=compress(message), headers=HEADERS[version])
