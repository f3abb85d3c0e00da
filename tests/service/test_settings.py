import re
from datetime import timedelta
from pathlib import Path

import pytest

from shiftwatch_service.config.settings import ConfigurationError, ServiceSettings, load_settings


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "shiftwatch.toml").write_text(text)
        return tmp_path / "shiftwatch.toml"

    return write


def test_a_flag_beats_a_variable_which_beats_the_file(config, monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_PORT", "2")
    monkeypatch.setenv("SHIFTWATCH_WORKERS", "2")
    settings = load_settings(config("port = 1\nworkers = 1\nhistory = 101"), port=3, workers=None)
    assert (settings.port, settings.workers, settings.history) == (3, 2, 101)


def test_sizes_and_durations_take_units(config):
    text = 'cache_bytes = "1GiB"\nevent_retention = "2d"\nredis_timeout = 0.5'
    settings = load_settings(config(text))
    assert (settings.cache_bytes, settings.event_retention) == (2**30, timedelta(days=2))
    assert settings.redis_timeout == timedelta(milliseconds=500)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prot = 1", "unknown setting 'prot'"),
        ("port = ", "not valid TOML"),
        ("port = 70000", "port: "),
        ('event_retention = "soon"', "event_retention: must be a number of seconds"),
        ('max_body_bytes = "1GiB"', "max_pending_bytes"),
        ('redis_url = "http://:hunter2@127.0.0.1"', "redis_url: must start with"),
        ('redis_url = "redis+sentinel://:hunter2@127.0.0.1"', "MASTER-NAME"),
        ('redis_url = "redis+cluster://:hunter2@127.0.0.1/3"', "database"),
        ('redis_url = "redis://user:hunter2/x@127.0.0.1"', "redis_url"),
    ],
)
def test_a_mistake_is_named_without_showing_a_secret(config, text, cause):
    with pytest.raises(ConfigurationError, match=cause) as error:
        load_settings(config(text))
    assert "hunter2" not in str(error.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigurationError, match=r"cannot read .*absent\.toml"):
        load_settings(tmp_path / "absent.toml")


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    assert ServiceSettings.model_fields.keys() <= set(re.findall(r"`(\w+)`", page))


def test_the_port_that_kubernetes_sets_for_a_service_is_not_a_setting(config, monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_PORT", "tcp://127.0.0.1:80")
    assert (load_settings().port, ServiceSettings().port) == (8000, 8000)
    assert load_settings(config("port = 1")).port == 1
