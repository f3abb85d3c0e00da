"""The parts of the remote-write messages that are read, built without a protobuf compiler.

A 1.0 series keeps its labels as raw bytes. Most series have been seen before, and those bytes
find the stream without the labels being parsed.
"""

from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

_PACKAGE = "prometheus"

# Message -> field -> (number, type). A type in a list is repeated.
_MESSAGES: dict[str, dict[str, tuple[int, str | list[str]]]] = {
    "Label": {"name": (1, "string"), "value": (2, "string")},
    "Sample": {"value": (1, "double"), "timestamp": (2, "int64")},
    "BucketSpan": {"offset": (1, "sint32"), "length": (2, "uint32")},
    "Histogram": {
        "count_int": (1, "uint64"),
        "count_float": (2, "double"),
        "sum": (3, "double"),
        "schema": (4, "sint32"),
        "zero_count_int": (6, "uint64"),
        "zero_count_float": (7, "double"),
        "negative_spans": (8, ["BucketSpan"]),
        "negative_deltas": (9, ["sint64"]),
        "negative_counts": (10, ["double"]),
        "positive_spans": (11, ["BucketSpan"]),
        "positive_deltas": (12, ["sint64"]),
        "positive_counts": (13, ["double"]),
        "reset_hint": (14, "int32"),
        "timestamp": (15, "int64"),
        "custom_values": (16, ["double"]),
    },
    "TimeSeries": {
        "labels": (1, ["bytes"]),
        "samples": (2, ["Sample"]),
        "histograms": (4, ["Histogram"]),
    },
    "WriteRequest": {"timeseries": (1, ["TimeSeries"])},
    "LabelledSeries": {"labels": (1, ["Label"])},
    "Metadata": {"type": (1, "int32"), "unit_ref": (4, "uint32")},
    "TimeSeriesV2": {
        "labels_refs": (1, ["uint32"]),
        "samples": (2, ["Sample"]),
        "histograms": (3, ["Histogram"]),
        "metadata": (5, "Metadata"),
    },
    "RequestV2": {"symbols": (4, ["string"]), "timeseries": (5, ["TimeSeriesV2"])},
}


def _field(name: str, number: int, declared: str | list[str]) -> FieldDescriptorProto:
    field = FieldDescriptorProto(name=name, number=number)
    field.label = field.LABEL_REPEATED if isinstance(declared, list) else field.LABEL_OPTIONAL
    type_name = declared[0] if isinstance(declared, list) else declared
    if type_name in _MESSAGES:
        field.type, field.type_name = field.TYPE_MESSAGE, f".{_PACKAGE}.{type_name}"
    else:
        field.type = FieldDescriptorProto.Type.Value(f"TYPE_{type_name.upper()}")
    return field


def _message_classes() -> dict[str, Any]:
    file = FileDescriptorProto(name="remote_write.proto", package=_PACKAGE, syntax="proto3")
    for message, fields in _MESSAGES.items():
        file.message_type.add(name=message, field=[_field(n, *spec) for n, spec in fields.items()])
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


_CLASSES = _message_classes()
Label = _CLASSES[f"{_PACKAGE}.Label"]
WriteRequest = _CLASSES[f"{_PACKAGE}.WriteRequest"]
RequestV2 = _CLASSES[f"{_PACKAGE}.RequestV2"]
LabelledSeries = _CLASSES[f"{_PACKAGE}.LabelledSeries"]
