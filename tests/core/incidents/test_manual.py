import re
from pathlib import Path


def test_the_example_of_the_manual_finds_its_fault(capsys):
    page = (Path(__file__).parents[3] / "docs" / "incidents.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    [line] = capsys.readouterr().out.splitlines()
    assert line.startswith("db/reads_total rose from 100/s to ")
    assert line.endswith("at 15:00 UTC, with 1 related series returned")
