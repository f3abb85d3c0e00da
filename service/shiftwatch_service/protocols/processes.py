"""Giving an OpenTelemetry process an identity that outlasts a restart.

A process id tells the workers of a host apart, but changes whenever one restarts. So it is replaced
by a slot number: processes that report at the same time get different slots, and a new one takes
the slot of one that has stopped.
"""

import hashlib
import re

import orjson

from shiftwatch_service.config.labels import COMMAND_LINE_LABELS
from shiftwatch_service.errors import too_large
from shiftwatch_service.protocols.otlp import Attributes, Export
from shiftwatch_service.store.identities import IdentityStore, ProcessReport

SLOT_LABEL = "process.slot"

_MAX_PROCESSES = 10_000  # in a request; each costs a call of a script
_COMMAND_DIGEST_CHARACTERS = 4  # too few to confirm a guess at a password in the command line
_PID = "process.pid"
_CHANGE_AT_A_RESTART = frozenset(
    {
        _PID,
        "process.parent_pid",
        "process.vpid",
        "process.group_leader.pid",
        "process.session_leader.pid",
        "process.creation.time",
        "process.args_count",
        "process.title",
        *COMMAND_LINE_LABELS,
    }
)
# What an SDK makes up for `service.instance.id` when it is given none: a version 4 UUID.
_RANDOM_UUID = re.compile(r"[0-9a-f]{8}(-?)[0-9a-f]{4}\1?4[0-9a-f]{3}\1?[0-9a-f]{4}\1?[0-9a-f]{12}")


async def assign_slots(export: Export, identities: IdentityStore) -> None:
    """In the resources that name a process, replace all that a restart changes with a slot."""
    lasting, reports = {}, []
    for position, resource in enumerate(export.resources):
        if not any(name == _PID for name, _ in resource):
            continue
        lasting[position] = tuple(pair for pair in resource if not _changes_at_a_restart(*pair))
        if len(lasting) > _MAX_PROCESSES:
            raise too_large("body", f"has more than {_MAX_PROCESSES:,} processes; send fewer")
        time, start = export.period(position)
        command = tuple(pair for pair in resource if pair[0] in COMMAND_LINE_LABELS)
        reports.append(
            ProcessReport(
                group=_digest(lasting[position]),
                process=_digest(tuple(pair for pair in resource if _tells_process(*pair))),
                command=_digest(command)[:_COMMAND_DIGEST_CHARACTERS],
                time_ms=time // 10**6,
                start_ms=start // 10**6,
            )
        )
    slots = await identities.process_slots(reports) if reports else []
    for (position, resource), slot in zip(lasting.items(), slots, strict=True):
        export.resources[position] = (*resource, (SLOT_LABEL, str(slot))) if slot else resource


def _changes_at_a_restart(name: str, value: str) -> bool:
    return name in _CHANGE_AT_A_RESTART or _tells_process(name, value)


def _tells_process(name: str, value: str) -> bool:
    return name == _PID or (name == "service.instance.id" and bool(_RANDOM_UUID.fullmatch(value)))


def _digest(attributes: Attributes) -> str:
    return hashlib.blake2b(orjson.dumps(sorted(attributes)), digest_size=8).hexdigest()
