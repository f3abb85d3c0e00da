"""How a command tells the user that it cannot go on."""

import typer


class CommandError(Exception):
    """Ends the command with `Error: <message>` and exit status 1, and no traceback."""


def printable(text: str) -> str:
    """Escape control characters, so that a column's name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    """Write to standard error, which leaves standard output to the results."""
    typer.echo(printable(message), err=True)
