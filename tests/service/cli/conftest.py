import io
import json
import sys
from dataclasses import dataclass

import pytest

from shiftwatch_service.cli import main
from tests.support import series


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def error(self):
        assert self.status != 0
        return self.err.splitlines()[-1]


@pytest.fixture
def run(monkeypatch, capsys):
    """Run `shiftwatch` in this process, where a traceback would fail the test."""
    for name in ("SHIFTWATCH_URL", "SHIFTWATCH_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.

    def shiftwatch(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["shiftwatch", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return shiftwatch


@pytest.fixture
def save(tmp_path):
    """Write values of shape (n, d) as CSV, with the times of `series.seconds` from `first` on."""

    def write(values, name="series.csv", *, names="abcd", first=0, times=True):
        rows = [list(names[: values.shape[1]]), *values.tolist()]
        if times:
            stamps = ["time", *series.seconds(len(values), first)]
            rows = [[stamp, *row] for stamp, row in zip(stamps, rows, strict=True)]
        path = tmp_path / name
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        return path

    return write
