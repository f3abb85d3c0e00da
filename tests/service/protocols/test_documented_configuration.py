"""What docs/integrations.md gives to paste must be accepted where it is pasted."""

import re
import subprocess
from pathlib import Path

import pytest

from shiftwatch_service.config.settings import load_settings
from tests.support.programs import for_installed_prometheus, require

DOCS = Path(__file__).parents[3] / "docs"
TEXT = "".join((DOCS / name).read_text("utf-8") for name in ("integrations.md", "services.md"))


def blocks(containing):
    found = re.findall(r"```\w+\n(.*?)```", TEXT, re.DOTALL)
    return [block for block in found if containing in block]


@pytest.mark.parametrize("table", ["rules", "sinks"])
def test_the_service_accepts_its_examples(table, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", "whsec_" + "A" * 44)
    monkeypatch.setenv("SLACK_WEBHOOK_URL", "https://example.org/hook")
    monkeypatch.setenv("GRAFANA_TOKEN", "glsa_token")
    monkeypatch.setenv("PAGERDUTY_KEY", "0" * 32)
    examples = blocks(f"[[{table}]]")
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        settings = load_settings(tmp_path / "example.toml")
        assert len(getattr(settings, table)) == example.count(f"[[{table}]]")


def test_alertmanager_routes_changes_by_its_example(tmp_path):
    (example,) = blocks("group_by:")
    receivers = "  receiver: other\nreceivers: [{name: other}, {name: your-receiver}]\n"
    (tmp_path / "alertmanager.yml").write_text(example + receivers)
    command = [require("amtool"), "config", "routes", "test", "alertname=ChangeDetected"]
    command.append(f"--config.file={tmp_path / 'alertmanager.yml'}")
    assert subprocess.check_output(command, text=True).split() == ["your-receiver"]


def test_prometheus_accepts_its_example(tmp_path):
    (example,) = blocks("remote_write:")
    (tmp_path / "prometheus.yml").write_text(for_installed_prometheus(example))
    command = [require("promtool"), "check", "config", tmp_path / "prometheus.yml"]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
