"""`shiftwatch serve`."""

import gc
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftwatch_service.cli.failure import CommandError


def _option(*names: str, metavar: str | None = None, meaning: str) -> Any:
    """An option whose default is left to the settings, so that a variable or the file can speak."""
    return typer.Option(*names, metavar=metavar, help=meaning, show_default=False)


def serve(
    host: Annotated[
        str | None, _option(metavar="ADDRESS", meaning="Where to listen.  [default: 127.0.0.1]")
    ] = None,
    port: Annotated[int | None, _option(metavar="N", meaning="The port.  [default: 8000]")] = None,
    redis_url: Annotated[
        str | None,
        _option(
            metavar="URL",
            meaning="redis://, rediss://, unix://, redis+cluster:// or redis+sentinel://."
            " Without it, an embedded Valkey server is started.",
        ),
    ] = None,
    data_dir: Annotated[
        Path | None,
        _option(
            metavar="DIR",
            meaning="For the embedded server's data.  [default: ~/.local/share/shiftwatch]",
        ),
    ] = None,
    workers: Annotated[
        int | None, _option(metavar="N", meaning="Worker processes.  [default: 1]")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="SHIFTWATCH_CONFIG", help="A TOML file of settings."),
    ] = None,
    demo: Annotated[
        bool | None,
        _option("--demo", meaning="Play an incident across a few generated services."),
    ] = None,
    token: Annotated[
        str | None,
        _option(
            metavar="TEXT",
            meaning="Require this bearer token. SHIFTWATCH_TOKEN keeps it out of the process list.",
        ),
    ] = None,
    no_auth: Annotated[
        bool | None,
        _option("--no-auth", meaning="Allow a --host other than loopback without a token."),
    ] = None,
) -> None:
    """Run the service.

    Each option is also a SHIFTWATCH_... variable and a key of the TOML file, which have more
    settings besides. An option beats a variable, and a variable beats the file. SIGHUP reloads
    the file's rules, sinks, time zone and holidays.
    """
    gc.disable()  # starting makes many objects and no garbage; a worker turns it on when ready
    # Workers are the unit of parallelism. BLAS's threads would spin on the cores that they need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from shiftwatch_service.config.settings import ConfigurationError, load_settings
    from shiftwatch_service.server.run import run

    load = partial(
        load_settings,
        config,
        host=host,
        port=port,
        redis_url=redis_url,
        data_dir=data_dir,
        workers=workers,
        demo=demo,
        token=token,
        no_auth=no_auth,
    )
    try:
        run(load(), load)
    except ConfigurationError as error:
        raise CommandError(str(error)) from None
