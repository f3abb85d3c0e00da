"""Prints change events, as a table or as JSON lines."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import typer

from shiftwatch_service.cli.failure import printable

Event = Mapping[str, Any]

_RIGHT_ALIGNED = {"index", "detected", "effect"}
_COLOURS = {"up": "red", "down": "blue"}


def print_events(
    events: Sequence[Event], *, as_json: bool, if_none: str = "No changes found."
) -> None:
    if as_json:
        for event in events:
            typer.echo(json.dumps(event))
    elif events:
        _print_table(events)
    else:
        typer.echo(if_none)


def _print_table(events: Sequence[Event]) -> None:
    """One line for each event, never wrapped or cut, so that it can be searched."""
    rows = [_cells(event) for event in events]
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    if all(row["detected"] == row["index"] for row in rows):  # a finished series has no delay
        del widths["detected"]

    def pad(name: str, cell: str) -> str:
        return cell.rjust(widths[name]) if name in _RIGHT_ALIGNED else cell.ljust(widths[name])

    typer.secho("  ".join(pad(name, name) for name in widths).rstrip(), bold=True)
    for event, row in zip(events, rows, strict=True):
        cells = {name: pad(name, row[name]) for name in widths}
        cells["change"] = typer.style(cells["change"], fg=_COLOURS[event["direction"]])
        typer.echo("  ".join(cells.values()).rstrip())


def _cells(event: Event) -> dict[str, str]:
    time = {"time (UTC)": event["time"][:19].replace("T", " ")} if event["time"] else {}
    routine = " (routine)" if event.get("routine") else ""
    series = {"series": printable(" ".join(event["series"].split()))} if "series" in event else {}
    return {
        **series,
        "index": str(event["index"]),
        **time,
        "detected": str(event["detected_index"]),
        "change": f"{event['kind']} {event['direction']}",
        "effect": f"{event['effect']:.3g}" if event["effect"] < 1000 else ">999",
        "summary": printable(event["summary"].replace("\n", " ")) + routine,
    }
