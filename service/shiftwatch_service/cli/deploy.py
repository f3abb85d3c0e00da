"""`shiftwatch deploy`: tell a service that a release is going out."""

import json
from typing import Annotated

import typer
from typer import Argument, Option

from shiftwatch_service.cli.failure import printable
from shiftwatch_service.cli.options import AsJson, ServiceToken, ServiceUrl


def deploy(
    selector: Annotated[str, Argument(help='A workload\'s name, or like {job="checkout"}.')],
    *,
    version: Annotated[str, Option(metavar="TEXT", help="Such as 1.2.0, or a commit's hash.")],
    time: Annotated[
        str | None, Option(metavar="TIME", help="RFC 3339, or a Unix time.  [default: now]")
    ] = None,
    link: Annotated[str | None, Option(metavar="URL", help="To its build or its changes.")] = None,
    url: ServiceUrl = "http://127.0.0.1:8000",
    token: ServiceToken = None,
    as_json: AsJson = False,
) -> None:
    """Announce a deploy as it begins, so that an incident that follows it names it."""
    from shiftwatch_service.cli.remote import connect, explained

    with connect(url, token, retry_for=10) as client, explained():
        stored = client.announce_deploy(selector, version, time=time, link=link)
    text = f"Noted the deploy of {stored['version']} to {stored['selector']} at {stored['time']}."
    typer.echo(json.dumps(stored) if as_json else printable(text))
