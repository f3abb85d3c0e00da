import pickle

import pytest

from shiftwatch_service.config.rules import parse_rules
from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.config.settings import ConfigurationError, load_settings
from tests.support.monitoring import rules

LABELS = {"__name__": "node_load1", "job": "node", "service.name": 'a "b", {c}', "odd one": "1"}


@pytest.mark.parametrize(
    ("selector", "matches"),
    [
        ("node_load1", True),
        ("node_load", False),
        ("node.load1", False),
        ("*load*", True),
        ("node_*{}", True),
        ('{job="node"}', True),
        ("{job='nod'}", False),
        (' node_* { job != "node" } ', False),
        ('{job=~"no.*|x", absent="",}', True),
        ('{job=~"no"}', False),
        ('{job!~"no.*"}', False),
        (r'{__name__=~"node_load\d"}', True),
        (r'{__name__=~"node_load\\d"}', True),
        (r'{service.name="a \"b\", {c}"}', True),
        ('{"odd one"="1"}', True),
    ],
)
def test_selectors(selector, matches):
    assert Selector.parse(selector).matches(LABELS) is matches


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("arl = 5", "arl: must be from 100"),
        ('arl = "high"', "arl: "),
        ('method = "magic"', "method: must be 'adaptive' or 'gpw'"),
        ("season = 1.5", "season: "),
        ('drop = "yes"', "drop: "),
        ("mach = 'up'", "mach: unknown key; the keys are name, match, "),
        ("match = 'up{job=node}'", "match: expected label=.* at 'job=node'"),
        ("match = 'up{job=\"a\"'", "match: .* is not a selector"),
        ("match = '{job=~\"(\"}'", "match: '\\(' is not a regular expression"),
        ("match = 'node_.*'", "match: 'node_.\\*' looks like a regular expression"),
        ("match = 'up|load'", "match: 'up\\|load' looks like a regular expression"),
        ("match = ''", "match: '' is not a selector"),
        ("match = 3", "match: 3 is not a selector"),
        ("match = []", "match: "),
        ("drop = true\narl = 1000", "arl has no effect with drop"),
        ("by = ['a']\nwithout = ['b']", "give by or without"),
        ("step = '15s'", "step has no effect without join"),
        ("join = ['a']", "a join needs at least two"),
        ("join = ['a', 'a']", "join: a member is listed twice"),
        ("join = {x = 'a', y = 'a'}", "two members .* same selector"),
        ("join = ['a', 'b{']", "join: 'b{' is not a selector"),
        ("join = 'a'", "join: "),
        (f"join = {[f'm{i}' for i in range(65)]}", "dim: must be from 1 to 64"),
        ("join = ['a', 'b']\ncounters = ['c']", "counters: 'c' is not one of"),
        ("join = ['a', 'b']\nwait = 'long'", "wait: must be a number of seconds"),
        ("join = ['a', 'b']\nstep = 0", "step: "),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_rule_is_named_with_its_fault(body, complaint):
    tables = rules(f"[[rules]]\nmatch = 'fine'\n[[rules]]\nname = 'mine'\n{body}")
    with pytest.raises(ValueError, match=rf"^rule 2 \('mine'\): {complaint}"):
        parse_rules(tables)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ([{"join": ["a", "b"]}], "rule 1: a join needs a name"),
        ([{"name": "x", "match": "a"}, {"name": "x"}], "rule 2 .* the same name"),
        ([{"arl": 1000}, {"match": "a", "drop": True}], "rule 2: it is never reached"),
        (["up"], "rule 1: "),
        ({"match": "a"}, r"\[\[rules\]\]"),
    ],
)
def test_faults_of_the_list(tables, complaint):
    with pytest.raises(ValueError, match=complaint):
        parse_rules(tables)


def test_a_bad_rule_stops_start_up(tmp_path):
    (tmp_path / "c.toml").write_text("[[rules]]\nname = 'disks'\nmin_effect = -1")
    with pytest.raises(ConfigurationError, match=r"rule 1 \('disks'\): min_effect"):
        load_settings(tmp_path / "c.toml")


def test_durations_are_seconds_or_have_a_unit():
    (rule,) = parse_rules([{"name": "j", "join": ["a", "b"], "step": 0.25, "wait": "2m"}])
    assert (rule.step_nanoseconds, rule.max_wait_seconds) == (250_000_000, 120.25)


def test_rules_survive_the_journey_to_a_worker():
    parsed = parse_rules([{"name": "j", "match": '{job=~"a.*"}', "join": ["a", "b"], "arl": 1e6}])
    (rule,) = parse_rules(pickle.loads(pickle.dumps(parsed)))
    assert rule.takes({"__name__": "b", "job": "api"})
    assert rule.detector_settings == {"arl": 1e6}
