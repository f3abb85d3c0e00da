"""`shiftwatch send`: replay a file into a running service."""

from typing import Annotated

from typer import Option

from shiftwatch_service.cli.failure import tell
from shiftwatch_service.cli.options import (
    DETECTOR,
    READER,
    AsJson,
    Given,
    SeriesFile,
    ServiceToken,
    ServiceUrl,
    with_groups,
    with_timezone,
)
from shiftwatch_service.cli.report import print_events


@with_groups(settings=DETECTOR, reading=READER)
def send(
    file: SeriesFile,
    *,
    stream: Annotated[str, Option(metavar="ID", help="The stream, which is made if it is new.")],
    url: ServiceUrl = "http://127.0.0.1:8000",
    token: ServiceToken = None,
    offset: Annotated[
        int | None, Option(min=0, metavar="N", help="The stream's index for the first point.")
    ] = None,
    batch: Annotated[int, Option(min=1, metavar="POINTS", help="Points in a request.")] = 1000,
    retry_for: Annotated[
        float, Option(min=0, metavar="SECONDS", help="How long to retry a broken connection.")
    ] = 60,
    as_json: AsJson = False,
    settings: Given,
    reading: Given,
) -> None:
    """Send a file to a service, and print the changes that it finds.

    It resumes where the stream left off, after a broken connection or when run again.
    """
    from shiftwatch_service.cli.files import detector_settings, open_series
    from shiftwatch_service.cli.progress import progress
    from shiftwatch_service.cli.remote import connect, explained
    from shiftwatch_service.cli.transfer import Transfer, check_stream

    check_stream(stream)
    settings = with_timezone(settings)  # the zone of one file must not replace that of a stream
    # The transfer does the retrying, since it compares the stream with the file before each.
    client = connect(url, token, retry_for=0)
    with client, explained(), open_series(file, reading) as series:
        detector_settings(series, settings)
        transfer = Transfer(series, client, stream, settings, offset=offset, batch=batch)
        with progress("Sending", len(series)) as advance:
            events = transfer.run(retry_for, advance)
    page = f"{client.url}#/streams/{stream}"
    held = f"; it already had {transfer.already_held:,}" if transfer.already_held else ""
    tell(f"Sent {len(series) - transfer.already_held:,} points to {page}{held}")
    if transfer.already_held < len(series):
        print_events(events, as_json=as_json)
