"""Sinks and their filters in the configuration."""

import pickle

import pytest

from shiftwatch_service.config.filters import EventFilter
from shiftwatch_service.config.settings import ConfigurationError, load_settings
from tests.support.outbox import make_event

HOOK = 'name = "hook"\ntype = "webhook"\n'
VALID = HOOK + 'url = "https://example.com/private"\n'


@pytest.fixture
def load(tmp_path):
    def load(*tables):
        path = tmp_path / "shiftwatch.toml"
        path.write_text("".join(f"[[sinks]]\n{table}\n" for table in tables))
        return load_settings(path).sinks

    return load


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('name = "a"\ntype = "slack"', 'type: must be .* format = "slack"'),
        (HOOK, "url: is required"),
        (HOOK + 'url = "example.com/private"', "url: must be an http"),
        (HOOK + 'url = "http://example.com:private/"', "url: must be an http"),
        (HOOK + 'url = "http://example.com:99999/private"', "url: must be an http"),
        (HOOK + 'url = { env = "NOT_SET_ANYWHERE" }', "NOT_SET_ANYWHERE is not set"),
        (HOOK + 'url = { file = "absent.txt" }', "cannot read absent.txt"),
        (HOOK + 'url = { vault = "private" }', "must be text"),
        (VALID + 'secret = "whsec_private"', "secret.*at least 24 bytes"),
        (VALID + 'secret = "private, and long enough, but not base64"', "secret.*base64"),
        (VALID + 'headers = { X-Key = "private\\r\\nHost: x" }', "on one line"),
        (VALID + 'timeout = "soon"', "timeout: must be a number of seconds"),
        (VALID + "timeout = 0", "timeout: .*greater than"),
        (VALID + 'max_backoff = "2h"', "max_backoff: .*less than"),
        (VALID + 'secrte = "private"', "secrte: unknown key; the keys are name, .*secret"),
        (VALID + 'min_backoff = "5m"', "min_backoff is longer than max_backoff, 60s"),
        (VALID + 'filter = "level"', "filter: must be a table"),
        (VALID + 'filter.kind = "level"', "filter: kind: unknown key; the keys are match, kinds"),
        (VALID + 'filter = { kinds = ["mean"] }', "kinds.*'level'"),
        (VALID + "filter = { match = '{job=node}' }", "match: expected label"),
        (VALID.replace('"hook"', '"a{b}"'), "name: .*pattern"),
        ('name = "a"\ntype = "alertmanager"\nurl = []', "url: .*at least 1"),
        ('name = "a"\ntype = "alertmanager"\nurl = "http://a"\nlabels."a.b" = "c"', "labels"),
    ],
)
def test_a_bad_sink_is_named_and_its_secrets_are_not(load, table, message):
    with pytest.raises(ConfigurationError, match=rf"sink 1 \('.+'\): .*{message}") as raised:
        load(table)
    assert "private" not in str(raised.value)


def test_two_sinks_cannot_share_a_name(load):
    with pytest.raises(ConfigurationError, match=r"sink 2 \('hook'\): .* the same name"):
        load(VALID, VALID)


def test_secrets_can_come_from_variables_and_files(load, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_URL", "https://example.com/private")
    (tmp_path / "key").write_text("Bearer private\n")
    (sink,) = load(
        HOOK + f"url = {{ env = 'HOOK_URL' }}\nheaders.Authorization.file = '{tmp_path}/key'"
    )
    assert sink.url.get_secret_value() == "https://example.com/private"
    assert sink.headers["authorization"].get_secret_value() == "Bearer private"
    assert "private" not in repr(sink)


def test_sinks_reach_workers_intact(load):
    sinks = load(VALID + """filter.match = 'up{job=~"a.*"}'""")
    assert pickle.loads(pickle.dumps(sinks)) == sinks


@pytest.mark.parametrize(
    ("conditions", "fields", "accepted"),
    [
        ({}, {}, True),
        ({"match": "checkout.*"}, {}, True),
        ({"match": "checkout"}, {}, False),
        ({"match": "node_*"}, {"labels": {"__name__": "node_load1"}}, True),
        ({"match": '{region=~"eu|us"}'}, {}, True),
        ({"match": '{region!="eu"}'}, {}, False),
        ({"match": '{team="db"}'}, {}, False),
        ({"match": ["cart.*", "checkout.*"]}, {}, True),
        ({"match": ["cart.*", "search.*"]}, {}, False),
        ({"kinds": "level"}, {}, True),
        ({"kinds": ["level", "trend"]}, {}, True),
        ({"kinds": ["spread"]}, {}, False),
        ({"direction": "down"}, {}, False),
        ({"min_effect": 2.9}, {}, True),
        ({"min_effect": 3}, {}, False),
        ({"min_effect": 3, "direction": "down"}, {"effect": -4, "direction": "down"}, True),
        ({"match": '{region="eu"}', "kinds": ["shape"]}, {}, False),
    ],
)
def test_a_filter_needs_all_its_conditions_to_hold(conditions, fields, accepted):
    assert EventFilter(**conditions).accepts(make_event(**fields)) is accepted
