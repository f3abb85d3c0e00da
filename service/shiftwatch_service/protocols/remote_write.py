"""Decoding of Prometheus remote write, 1.0 and 2.0.

Short repeated fields are sliced before they are iterated over. Protobuf ends an iteration by
raising an IndexError, which would treble the cost of a sample.
"""

import struct
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any, TypeAlias

import cramjam
from google.protobuf.message import DecodeError

from shiftwatch._interface import histograms
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.errors import Problem, malformed, quote, too_large
from shiftwatch_service.ingest.batches import Kind
from shiftwatch_service.protocols.protobuf import MAX_UNCOUNTED_BYTES, parse_binary
from shiftwatch_service.protocols.remote_write_schema import (
    Label,
    LabelledSeries,
    RequestV2,
    WriteRequest,
)
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_LABELS,
    MAX_UNIT_LENGTH,
    OVERSIZED,
    Refusal,
    Sample,
    Samples,
    Series,
    Totals,
    kind_by_name,
    mean,
)
from shiftwatch_service.protocols.scrapes import NANOSECONDS_PER_MS, STALE_MARKER, decode_scrape

# Encoded `Label` messages in 1.0, joined, since one string is looked up faster than many; and
# alternating names and values in 2.0.
_RawLabels: TypeAlias = bytes | tuple[str, ...]
_BETWEEN_LABELS = b"\xff\xff\xff"  # no UTF-8 holds it, nor any length below 2 MiB
# A series' kind, where the request tells it, its labels, and its unit.
_ParsedKey: TypeAlias = tuple[Kind | None, _RawLabels, str]
# Or else a series of 1.0 as it was encoded, without its samples.
Key: TypeAlias = _ParsedKey | bytes
# A histogram's key, and whether its counts are those of the moment and not running totals.
DistributionKey: TypeAlias = tuple[_ParsedKey, bool]

_MESSAGE_V1, _MESSAGE_V2 = "prometheus.WriteRequest", "io.prometheus.write.v2.Request"
_STALE_MARKER = struct.pack("<Q", STALE_MARKER)
# The metadata types counter, gauge and gauge histogram. The others leave it to the name.
_KIND_OF_TYPE = {1: Kind.COUNTER, 2: Kind.GAUGE, 4: Kind.GAUGE}
_GAUGE_HISTOGRAM_HINT = 3
_CUSTOM_BOUNDS_SCHEMA = -53
_BUCKET_FIELDS = ("spans", "deltas", "counts")


def decompress(body: bytes, content_encoding: str, limit: int) -> bytes:
    """Undo snappy's block format. It states its length first, so a bomb is never unpacked."""
    if content_encoding.strip().lower() not in ("snappy", ""):
        reason = f"{quote(content_encoding)} is not supported; send snappy"
        raise Problem(415, "unsupported", reason, field="Content-Encoding")
    try:
        if cramjam.snappy.decompress_raw_len(body) > limit:
            raise too_large("body", f"larger than the limit of {limit:,} bytes once decompressed")
        return bytes(cramjam.snappy.decompress_raw(body))
    except cramjam.DecompressionError as error:
        raise malformed(f"not in snappy's block format: {error}") from None


def is_version_2(content_type: str) -> bool:
    """Tell the versions apart, which the body cannot do: each reads the other as empty."""
    media_type, *parameters = (part.strip() for part in content_type.split(";"))
    named = {key.strip().lower(): value for key, _, value in (p.partition("=") for p in parameters)}
    message = named.get("proto", _MESSAGE_V1).strip('" ')
    known_type = media_type.lower() in ("application/x-protobuf", "")
    if not known_type or message not in (_MESSAGE_V1, _MESSAGE_V2):
        reason = f"must be application/x-protobuf, with proto={_MESSAGE_V1} or {_MESSAGE_V2}"
        raise Problem(415, "unsupported", reason, field="Content-Type")
    return message == _MESSAGE_V2


class Request:
    """A decompressed request. Its counts are complete once `samples` has been called.

    Attributes:
        histograms: Native histograms, stale ones included.
        distributions: The buckets of those, beside the means that `samples` gives.
        stale_markers: These are not yielded, but the sender counts them among what it wrote.
    """

    def __init__(self, body: bytes, version_2: bool) -> None:
        self.histograms = 0
        self.distributions: list[Sample[DistributionKey]] = []
        self.stale_markers = 0
        self._body = body
        self._version_2 = version_2

    def samples(self, limit: int) -> Samples:
        is_usual = not self._version_2 and len(self._body) <= MAX_UNCOUNTED_BYTES
        if is_usual and (scrape := decode_scrape(self._body, limit)):
            samples, self.stale_markers = scrape
            return samples
        return Samples.collect(self._decode_each_series(), limit)

    def _decode_each_series(self) -> Iterator[Sample[Key]]:
        for key, series in (_series_v2 if self._version_2 else _series_v1)(self._body):
            for sample in series.samples[:]:
                value = sample.value
                if value == value or not _is_stale_marker(value):
                    yield key, sample.timestamp * NANOSECONDS_PER_MS, value
                else:
                    self.stale_markers += 1
            for histogram in series.histograms[:]:
                self.histograms += 1
                if _is_stale_marker(histogram.sum):
                    self.stale_markers += 1
                else:
                    self.distributions += _distribution(key, histogram)
                    yield _histogram_mean(key, histogram)


def describe(key: Key) -> Series | Refusal:
    """Parse the labels of a series, and tell a counter by its name if the request did not."""
    if isinstance(key, bytes) and len(key) > MAX_UNCOUNTED_BYTES:
        return OVERSIZED
    kind, unit = (None, "") if isinstance(key, bytes) else key[::2]
    try:
        pairs = _parse_labels(key) if isinstance(key, bytes) else _label_pairs(key[1])
    except DecodeError:
        return Refusal("invalid", "a series has a malformed label")
    labels = dict(pairs)
    if len(labels) < len(pairs):
        return Refusal("invalid", "a series has the same label twice")
    return series_of(labels, kind, unit)


def series_of(labels: dict[str, str], kind: Kind | None = None, unit: str = "") -> Series:
    name = labels.get(NAME_LABEL, "")
    is_bucket = name.endswith("_bucket") and ("le" in labels or "vmrange" in labels)
    return Series(labels, kind or kind_by_name(name), is_bucket, unit=unit)


def describe_distribution(key: DistributionKey) -> Series | Refusal:
    series = describe(key[0])
    if isinstance(series, Refusal):
        return series
    return Series(series.labels, Kind.HISTOGRAM, is_delta=key[1], unit=series.unit)


def _parse_labels(series: bytes) -> list[tuple[str, str]]:
    labels = LabelledSeries.FromString(series).labels[: MAX_SERIES_LABELS + 1]
    return [(label.name, label.value) for label in labels]


def _series_v1(body: bytes) -> Iterator[tuple[_ParsedKey | Refusal, Any]]:
    for series in parse_binary(WriteRequest, body).timeseries:
        labels = series.labels[:]
        if len(labels) > MAX_SERIES_LABELS:
            yield OVERSIZED, series
        else:
            yield (None, _BETWEEN_LABELS.join(labels), ""), series


def _series_v2(body: bytes) -> Iterator[tuple[_ParsedKey | Refusal, Any]]:
    request = parse_binary(RequestV2, body)
    symbols = request.symbols[:]
    for series in request.timeseries:
        references = series.labels_refs
        if len(references) > 2 * MAX_SERIES_LABELS:
            yield OVERSIZED, series
        else:
            labels = _look_up(references[:], symbols)
            metadata = series.metadata
            unit = symbols[metadata.unit_ref] if 0 < metadata.unit_ref < len(symbols) else ""
            yield (_KIND_OF_TYPE.get(metadata.type), labels, unit[:MAX_UNIT_LENGTH]), series


def _look_up(references: list[int], symbols: list[str]) -> tuple[str, ...]:
    if len(references) % 2:
        raise malformed("a series has an odd number of label references")
    try:
        return tuple([symbols[reference] for reference in references])
    except IndexError:
        raise malformed("a series refers to a symbol that the request lacks") from None


def _histogram_mean(key: _ParsedKey | Refusal, histogram: Any) -> Sample[Key]:
    time = histogram.timestamp * NANOSECONDS_PER_MS
    totals = Totals(histogram.sum, histogram.count_float or float(histogram.count_int))
    if isinstance(key, Refusal):
        return key, time, totals
    if histogram.reset_hint == _GAUGE_HISTOGRAM_HINT:
        return (Kind.GAUGE, *key[1:]), time, mean(*totals)
    return (Kind.MEAN, *key[1:]), time, totals


def _distribution(key: _ParsedKey | Refusal, histogram: Any) -> list[Sample[DistributionKey]]:
    """One sample, or none if the buckets cannot be used."""
    above, below = (
        _indexed_counts(*(getattr(histogram, f"{side}_{part}") for part in _BUCKET_FIELDS))
        for side in ("positive", "negative")
    )
    if isinstance(key, Refusal) or len(above) + len(below) > histograms.MAX_BUCKETS:
        return []
    if histogram.schema == _CUSTOM_BOUNDS_SCHEMA:
        found = histograms.explicit_buckets(histogram.custom_values[:], above)
    else:
        zeros = histogram.zero_count_float or float(histogram.zero_count_int)
        found = histograms.usable([(0.0, 0.0, zeros)])
        found += histograms.exponential_buckets(histogram.schema, above, 1)
        found += histograms.exponential_buckets(histogram.schema, below, -1)
    is_gauge = histogram.reset_hint == _GAUGE_HISTOGRAM_HINT
    return [((key, is_gauge), histogram.timestamp * NANOSECONDS_PER_MS, found)]


def _indexed_counts(spans: Any, deltas: Any, counts: Any) -> list[tuple[int, float]]:
    """Each span's offset counts from the end of the one before. Whole counts come as deltas."""
    most = slice(histograms.MAX_BUCKETS + 1)
    values = counts[most] or map(float, accumulate(deltas[most]))
    runs, end = [], 0
    for span in spans[most]:
        runs.append(range(end + span.offset, end := end + span.offset + span.length))
    return list(zip(chain(*runs), values, strict=False))


def _is_stale_marker(value: float) -> bool:
    """One particular NaN says that a series ended. It is no sample, not even a missing one."""
    return struct.pack("<d", value) == _STALE_MARKER


def _label_pairs(raw: _RawLabels) -> list[tuple[str, str]]:
    if isinstance(raw, bytes):
        labels = map(Label.FromString, raw.split(_BETWEEN_LABELS, MAX_SERIES_LABELS))
        return [(label.name, label.value) for label in labels]
    return list(zip(raw[::2], raw[1::2], strict=True))
