"""The examples that are not run, each with its reason. Any other example must run, or fail.

An exempt command is still checked: its shiftwatch options, Python modules, make targets and
repository files must exist. An exempt configuration must still be valid YAML or TOML.
"""

import re

# A pattern for the start of a call. One such call exempts its whole command line.
COMMANDS = {
    r"docker |kubectl |systemctl ": "needs a container engine, a cluster or systemd",
    r"(\S*/)?pip |install ": "changes the machine; tests/deploy installs the package",
    r"make ": "builds a virtualenv, runs these tests, or serves until it is stopped",
    r"shiftwatch serve\b": "serves on the default port until it is stopped",
    r"python3? -m (benchmarks|loadtest|tables)\b": "takes minutes, or needs the recordings",
    r"ulimit ": "sleeps for minutes; tests/e2e/test_tutorial.py runs it",
    r"redis-cli |cp backup\.rdb ": "reads the user's store; tests/e2e/test_serve.py does likewise",
}
# A configuration's top-level key.
CONFIGURATIONS = {
    "exporters": "the OpenTelemetry Collector is not installed",
    "outputs": "Telegraf is not installed",
}
# The languages of blocks that hold nothing to run.
ILLUSTRATIONS = {"text", "mermaid"}


def is_exempt(command):
    return any(re.match(each, " ".join(call)) for call in command.calls for each in COMMANDS)
