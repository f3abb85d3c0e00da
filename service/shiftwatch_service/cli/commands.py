"""The commands of `shiftwatch`.

Each command imports NumPy, numba and the web stack only when it runs, so that `--help` and
`--version` answer at once.
"""

import io
import sys
from typing import Annotated

import typer

from shiftwatch_service.cli.backfill import backfill
from shiftwatch_service.cli.check_config import check_config
from shiftwatch_service.cli.compare import compare
from shiftwatch_service.cli.deploy import deploy
from shiftwatch_service.cli.detect import detect
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.incidents import incidents
from shiftwatch_service.cli.replay import replay
from shiftwatch_service.cli.samples import fit, normality, two_sample
from shiftwatch_service.cli.scratch import ensure_writable_directories
from shiftwatch_service.cli.send import send
from shiftwatch_service.cli.serve import serve

app = typer.Typer(
    name="shiftwatch",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(serve)
app.command()(replay)
app.command()(backfill)
app.command()(check_config)
app.command()(detect)
app.command()(incidents)
app.command()(compare)
app.command()(deploy)
app.command()(send)
app.command("test")(two_sample)
app.command()(normality)
app.command()(fit)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"shiftwatch {version('shiftwatch')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Watch streams of numbers, and say when one changed, where, and how."""


def run() -> None:
    """Run the command that the arguments name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Summaries hold symbols and users' names that a legacy code page may lack.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        ensure_writable_directories()
        app()
    except (CommandError, OSError) as error:
        tell(f"Error: {error}")
        sys.exit(1)
