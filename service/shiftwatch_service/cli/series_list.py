"""Reading the names and labels of series, in the forms in which people have them."""

import json
import re
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from shiftwatch_service.cli.failure import CommandError
from shiftwatch_service.cli.files import file_label
from shiftwatch_service.config.labels import NAME_LABEL

# A series, and then whatever a /metrics page has after it.
_LINE = re.compile(r"""([^\s{}]*)\s*(\{(?:[^"}]|"(?:\\.|[^"\\])*")*\})?(?:\s+[-+.\dNI].*)?""")


def read_series_list(name: str) -> list[dict[str, str]]:
    try:
        content = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        text = content.decode("utf-8-sig").strip()
        is_json = re.match(r'\[|\{\s*"[^"]*"\s*:', text)
        series = _from_json(text) if is_json else _from_lines(text)
    except OSError as error:
        raise CommandError(f"cannot read {file_label(name)}: {error.strerror}") from None
    except ValueError as error:
        raise CommandError(f"{file_label(name)}: {error}") from None
    if not series:
        raise CommandError(f"{file_label(name)} holds no series")
    return series


def series_text(labels: dict[str, str]) -> str:
    pairs = [
        f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in labels.items() if k != NAME_LABEL
    ]
    return labels.get(NAME_LABEL, "") + (f"{{{','.join(pairs)}}}" if pairs else "")


def _from_json(text: str) -> list[dict[str, str]]:
    document = json.loads(text)
    series = document.get("data") if isinstance(document, dict) else document
    if not isinstance(series, list) or not all(
        isinstance(each, dict) and all(isinstance(value, str) for value in each.values())
        for each in series
    ):
        raise ValueError("JSON must be a list of label sets, as /api/v1/series gives")
    return series


def _from_lines(text: str) -> list[dict[str, str]]:
    series = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        try:
            if not (parts := _LINE.fullmatch(line)):
                raise ValueError
            [family] = text_string_to_metric_families(f"series{parts[2] or ''} 0\n")
        except ValueError:
            reason = f'line {number} is not a series such as up{{job="node"}}: {line[:60]!r}'
            raise ValueError(reason) from None
        series.append({NAME_LABEL: parts[1], **family.samples[0].labels})
    return series
