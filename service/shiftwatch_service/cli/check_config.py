"""`shiftwatch check-config`: is a file valid, and which rule takes which series?"""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from shiftwatch_service.cli.failure import CommandError, printable, tell

if TYPE_CHECKING:
    from shiftwatch_service.config.rules import Rule
    from shiftwatch_service.config.settings import ServiceSettings

_NO_RULE = "no rule"


def check_config(
    file: Annotated[Path, Argument(metavar="FILE", help="The TOML file of `serve --config`.")],
    series: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Show what becomes of these: a /metrics page, a series on each line, or the "
            "reply of Prometheus's /api/v1/series; - for standard input.",
        ),
    ] = None,
) -> None:
    """Check a configuration, and show which rule takes which series."""
    from shiftwatch_service.cli.series_list import read_series_list
    from shiftwatch_service.config.rules import rule_warnings
    from shiftwatch_service.config.settings import ConfigurationError, load_settings

    try:
        settings = load_settings(file)
    except ConfigurationError as error:
        raise CommandError(str(error)) from None
    if series is None:
        _list_tables(settings)
    else:
        _show_routes(read_series_list(series), settings)
    for warning in rule_warnings(settings.rules):
        tell(f"Warning: {warning}.")
    tell(f"{file} is valid.")


def _list_tables(settings: "ServiceSettings") -> None:
    if settings.timezone or settings.holidays:
        days = settings.holidays
        holidays = f"holidays from {days[0]} to {days[-1]}" if days else "no holidays"
        _echo(f"calendar: {settings.timezone or 'UTC'}, with {holidays}")
    for number, rule in enumerate(settings.rules, 1):
        given = rule.model_dump(exclude_unset=True, exclude={"name", "match"}, mode="json")
        taken = " or ".join(each.text for each in rule.match) or "every series"
        effect = (
            ", ".join(f"{key} = {json.dumps(value)}" for key, value in given.items())
            or "the defaults"
        )
        _echo(f"{_title(number, rule)}: {taken} → {effect}")
    for sink in settings.sinks:
        _echo(f"sink {sink.name}: {sink.send} → {sink.type}")


def _show_routes(series: list[dict[str, str]], settings: "ServiceSettings") -> None:
    from shiftwatch_service.cli.series_list import series_text
    from shiftwatch_service.config.patterns import UndecidedError
    from shiftwatch_service.config.rules import rule_for
    from shiftwatch_service.protocols.feeds import describe_feeds, feeds_of
    from shiftwatch_service.protocols.remote_write import series_of
    from shiftwatch_service.protocols.routing import describe_route, route_series

    titles = [_title(number, rule) for number, rule in enumerate(settings.rules, 1)]
    counts = Counter(dict.fromkeys([*titles, _NO_RULE], 0))
    for labels in series:
        try:
            rule = rule_for(labels, settings.rules)
        except UndecidedError as error:
            _echo(f"{series_text(labels)}  →  refused: {error}")
            continue
        title = next(
            (t for t, r in zip(titles, settings.rules, strict=True) if r is rule), _NO_RULE
        )
        counts[title] += 1
        route = route_series(series_of(labels), settings.rules, settings.replica_label)
        feeds = feeds_of(series_of(labels), route, settings.rules, settings.replica_label)
        _echo(f"{series_text(labels)}  →  {title}: {describe_route(route)}{describe_feeds(feeds)}")
    typer.echo()
    for title, count in counts.items():
        _echo(f"{title}: {f'{count:,} series' if count else 'none of these series'}")


def _title(number: int, rule: "Rule") -> str:
    return f"rule {number} ({rule.name})" if rule.name else f"rule {number}"


def _echo(line: str) -> None:
    typer.echo(printable(line.replace("\n", " ")))
