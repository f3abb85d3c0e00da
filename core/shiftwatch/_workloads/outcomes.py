"""Tell from a series' labels how the requests that it counts have ended."""

import re
from enum import StrEnum

from shiftwatch._wording.series import Labels
from shiftwatch._workloads.places import spellings


class Outcome(StrEnum):
    UNKNOWN = ""
    OK = "ok"  # or the caller's own mistake, as with a 404
    ERROR = "error"
    PASSED_ON = "passed_on"  # an error that points to a service further down


_GRPC_NUMBER = spellings("rpc.grpc.status_code", "grpc_response_status")
OUTCOME_LABELS = (
    *spellings("http.response.status_code", "http.status_code", "status.code"),
    *("code", "status", "response_code", "http_status", "http_code", "status_class", "grpc_code"),
    *("grpc_status", "outcome", "result", "classification", *_GRPC_NUMBER),
)
# gRPC's faults of the server, by number.
_GRPC_FAULTS = {
    "2": "unknown",
    "4": "deadline_exceeded",
    "12": "unimplemented",
    "13": "internal",
    "14": "unavailable",
    "15": "data_loss",
}
_PASSED_ON = re.compile(r"50[234]|unavailable|deadline_?exceeded")
_ERROR = re.compile(
    r"5\d\d|5xx|(server_|status_code_)?error|fail(ed|ure)?|unimplemented|internal|data_?loss"
)


def outcome_of(labels: Labels) -> Outcome:
    """gRPC's errors come with the HTTP status 200, so every label has its say."""
    found = Outcome.UNKNOWN
    for name in OUTCOME_LABELS:
        if not (value := labels.get(name, "").lower()):
            continue
        value = _GRPC_FAULTS.get(value, "") if name in _GRPC_NUMBER else value
        if _PASSED_ON.fullmatch(value):
            return Outcome.PASSED_ON
        if _ERROR.fullmatch(value) or (value == "unknown" and "grpc" in name):
            return Outcome.ERROR
        found = Outcome.OK
    return found
