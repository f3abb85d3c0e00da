"""`shiftwatch compare`: a verdict on a canary, as an exit status."""

import json
from typing import Annotated, Any

import typer
from typer import Argument, Option

from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.options import READER, AsJson, Given, ReadToken, with_groups

# 2 is for an error, as with diff.
_STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}


@with_groups(reading={name: each for name, each in READER.items() if name != "order"})
def compare(
    baseline: Annotated[str, Argument(help="A file of its series; with --url, a selector.")],
    canary: Annotated[str, Argument(help="The same for the canary.")],
    *,
    url: Annotated[
        str | None, Option(metavar="URL", help="Ask this service, in place of reading files.")
    ] = None,
    token: ReadToken = None,
    window: Annotated[
        str | None, Option(metavar="DURATION", help="With --url, how far back.  [default: 10m]")
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="SHARE", help="How much slower the canary may be.")
    ] = 0.1,
    error_tolerance: Annotated[
        float, Option(metavar="SHARE", help="How much larger its share of errors may be.")
    ] = 0.01,
    as_json: AsJson = False,
    reading: Given,
) -> None:
    """Say whether a canary is worse than its baseline.

    The exit status is 0 for a pass, 1 for a failure, 3 if it is inconclusive, and 2 for an error.
    """
    tolerances = {"tolerance": tolerance, "error_tolerance": error_tolerance}
    try:
        if url:
            found = _ask_service(url, token, (baseline, canary), window or "10m", tolerances)
        elif window:
            raise CommandError("--window goes with --url: a file is compared whole")
        else:
            found = _compare_files((baseline, canary), reading, tolerances)
    except (CommandError, OSError) as error:
        tell(f"Error: {error}")
        raise typer.Exit(2) from None
    typer.echo(json.dumps(found) if as_json else _report(found))
    raise typer.Exit(_STATUS[found["verdict"]])


def _ask_service(
    url: str, token: str | None, sides: tuple[str, str], window: str, tolerances: dict[str, Any]
) -> dict[str, Any]:
    from shiftwatch_service.cli.remote import connect, explained

    with connect(url, token, retry_for=10) as client, explained():
        return client.compare(*sides, window=window, **tolerances)


def _compare_files(
    names: tuple[str, str], reading: Given, tolerances: dict[str, Any]
) -> dict[str, Any]:
    import shiftwatch as sw
    from shiftwatch_service.cli.files import load_columns

    try:
        return sw.compare(*(load_columns(each, reading) for each in names), **tolerances).to_dict()
    except sw.InputError as error:
        raise CommandError(f"--{error.field.replace('_', '-')} {error.reason}") from None


def _report(found: dict[str, Any]) -> str:
    verdict, signals = found["verdict"], found["signals"]
    lines = [typer.style(verdict, fg=_COLOURS[verdict], bold=True)]
    if not any(each["is_judged"] and each["verdict"] == verdict for each in signals):
        lines[0] += f": {printable(found['summary'])}"
    for each in signals:
        own = each["verdict"] if each["is_judged"] else "not judged"
        lines.append(f"  {own:14}{printable(' '.join(each['summary'].split()))}")
    return "\n".join(lines)
