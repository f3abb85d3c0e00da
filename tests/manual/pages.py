"""Reading the manual: its blocks, the commands in them, its links and its anchors."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCED = re.compile(
    r"^(?P<indent> *)(?P<fence>```+|~~~+)(?P<language>.*)\n(?P<text>(?s:.*?))^ *(?P=fence)$", re.M
)
_OPERATORS = {"|", "||", "&", "&&", ";"}


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    text: str

    @property
    def place(self):
        return f"{self.page.name}:{self.line}"


@dataclass
class Command:
    """One command line of a shell block, and the output that a console block shows for it."""

    text: str
    shown: str = ""

    @property
    def calls(self):
        """The words of each program in a pipeline or a list, without a virtualenv's path."""
        lexer = shlex.shlex(self.text.replace("\\\n", ""), posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        calls = [[]]
        for word in lexer:
            if word in _OPERATORS:
                calls.append([])
            else:
                calls[-1].append(word.removeprefix(".venv/bin/"))
        return [call for call in calls if call]

    @property
    def is_complete(self):
        try:
            return bool(self.calls) and not self.text.rstrip().endswith(("\\", "|", "&&"))
        except ValueError:  # a quotation is still open
            return False


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            page,
            text.count("\n", 0, found.start()) + 1,
            found["language"].strip(),
            re.sub(f"(?m)^{found['indent']}", "", found["text"]),
        )
        for found in _FENCED.finditer(text)
    ]


def commands_of(block):
    """In a console block a command begins with `$ `, and the other lines are its output."""
    commands = []
    for line in block.text.splitlines():
        if commands and not commands[-1].is_complete:
            commands[-1].text += f"\n{line}"
        elif block.language != "console" or line.startswith("$ "):
            if line.strip() and not line.startswith("#"):
                commands.append(Command(line.removeprefix("$ ")))
        else:
            assert commands, "a console block must begin with a command"
            commands[-1].shown += f"{line}\n"
    return commands


def prose_of(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def code_spans_of(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose_of(page))]


def links_of(page):
    """Those to files of the repository."""
    targets = re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`]+`", "", prose_of(page)))
    return [target for target in targets if "://" not in target]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
