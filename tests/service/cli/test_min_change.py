"""A `min_change` that was probably meant as a percentage is taken, with a warning."""

import pytest

import shiftwatch as sw
from tests.support import series

ADVICE = "is a share of the level, so 20 ignores changes of under 2,000%. For 20%, give 0.2"
VALUES = series.stepped(500)


@pytest.mark.parametrize("command", [["detect"], ["detect", "--offline"], ["incidents"]])
def test_a_command_warns_once(run, save, command):
    outcome = run(*command, save(VALUES), "--min-change", 20)
    assert outcome.status == 0
    assert outcome.err.count(ADVICE) == 1
    assert f"Warning: --min-change {ADVICE}." in outcome.err
    assert "Warning" not in run(*command, save(VALUES), "--min-change", 0.2).err


def test_check_config_names_the_rule(run, tmp_path):
    (config := tmp_path / "rules.toml").write_text("[[rules]]\nmin_change = 20")
    outcome = run("check-config", config)
    assert outcome.status == 0
    assert f"Warning: rule 1: min_change {ADVICE}." in outcome.err


def test_the_api_warns_in_its_replies(client):
    stream = client.put("/v1/streams/a", json={"min_change": 20}).json()
    found = client.post("/v1/detect", json={"values": [1], "min_change": 20}).json()
    assert stream["settings"]["min_change"] == 20
    assert stream["warnings"] == found["warnings"] == [f"min_change {ADVICE}"]
    assert "warnings" not in client.put("/v1/streams/a", json={"min_change": 0.2}).json()


@pytest.mark.parametrize(
    "give",
    [
        lambda: sw.Detector(min_change=20),
        lambda: sw.Detector().tune(min_change=20),
        lambda: sw.detect(VALUES, min_change=20),
        lambda: sw.find_incidents({"a": VALUES[:, 0]}, series.seconds(500), min_change=20),
    ],
)
def test_the_library_warns_once(give):
    with pytest.warns(UserWarning, match=ADVICE) as caught:
        give()
    assert len(caught) == 1
