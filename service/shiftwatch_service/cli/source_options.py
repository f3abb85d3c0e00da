"""The options of the commands that read history from a Prometheus."""

from typing import Annotated, NamedTuple

from typer import Option

Url = Annotated[str, Option(metavar="URL", help="Prometheus, or a server with its query API.")]
Selectors = Annotated[
    list[str] | None,
    Option(metavar="SELECTOR", help="The series to read. May be repeated.  [default: all]"),
]
Since = Annotated[str, Option(metavar="DURATION", help="How far to go back.")]
Token = Annotated[
    str | None,
    Option(metavar="TEXT", envvar="PROMETHEUS_TOKEN", help="A bearer token for Prometheus."),
]
Headers = Annotated[
    list[str] | None, Option(metavar="NAME:VALUE", help="Also send this to Prometheus.")
]
AddedLabels = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="A label that remote write adds.  [default: Prometheus's external labels]",
    ),
]
DroppedLabels = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="A label that remote write lacks.  [default: those that Thanos Receive adds]",
    ),
]


class SourceOptions(NamedTuple):
    """As the user gave them."""

    url: str
    token: str | None
    headers: list[str]
    selectors: list[str]
    since: str
    labels: list[str]
    dropped_labels: list[str]
