"""Running a page's examples in order, as its reader would."""

import doctest
import io
import json
import os
import re
import subprocess
import sys
import tomllib
from contextlib import chdir, redirect_stderr, redirect_stdout
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml

from shiftwatch_service.cli import main
from shiftwatch_service.client import Client
from shiftwatch_service.config.settings import load_settings
from tests.manual import exemptions
from tests.manual.pages import Command, blocks_of, commands_of
from tests.manual.references import check_call
from tests.manual.surroundings import HOOK_SECRET, SECRETS
from tests.support.programs import for_installed_prometheus, require

# A command with any other program must be exempt.
_PROGRAMS = {"curl", "export", "grep", "python3", "shiftwatch"}
_SERVICE_COMMANDS = {"backfill", "deploy", "send"}  # their default URL is the usual service
_DATE_OR_TIME = re.compile(r"\b(\d{4}-\d\d-\d\d|\d\d:\d\d)\b")
_PROGRESS = re.compile(r"(?m)^\w+ history: \d+ of \d+$")  # printed every so many seconds


def is_shown(shown, output):
    """Whether the output is what the manual shows. `…` is any text, and spaces do not count."""
    parts = "".join(shown.split()).split("…")
    return bool(re.fullmatch(".*".join(map(re.escape, parts)), "".join(output.split())))


class _Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return is_shown(want, got)


class Runner:
    """Python names and exported variables last from one block of a page to the next."""

    def __init__(self, servers, directory):
        self._servers, self._directory = servers, directory
        self._names, self._exports = {}, []

    def run_page(self, page):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("SHIFTWATCH_")}
        variables = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "XDG_CACHE_HOME": str(self._directory),
            "CURL_HOME": str(self._directory),
            "no_proxy": "*",
        }
        environment = patch.dict(os.environ, inherited | SECRETS | variables, clear=True)
        with environment, chdir(self._directory):
            for block in blocks_of(page):
                try:
                    self._run_block(block)
                except Exception as error:
                    raise AssertionError(f"{block.place}: {error}") from error

    def _run_block(self, block):
        match block.language:
            case "sh" | "console":
                for command in commands_of(block):
                    self._run_command(command)
            case "python":
                self._run_python(block)
            case "pycon":
                self._run_pycon(block)
            case "toml":
                Path("shiftwatch.toml").write_text(block.text, encoding="utf-8")
                if not tomllib.loads(block.text).keys() & exemptions.CONFIGURATIONS.keys():
                    load_settings(Path("shiftwatch.toml"))
            case "yaml":
                _check_yaml(block.text)
            case "json":
                json.loads(block.text)
            case language:
                assert language in exemptions.ILLUSTRATIONS, f"cannot run {language!r} blocks"

    def _run_python(self, block):
        """Two examples are fragments, whose surrounding program is supplied here."""
        code = compile(self._servers.localize(block.text), block.place, "exec")
        if "Webhook(secret)" in block.text:
            assert self._servers.incident
            request = self._servers.receiver.wait_for(1)[0]
            self._names |= {"secret": HOOK_SECRET, "body": request.body, "headers": request.headers}
        if "saved_cursor" in block.text:
            assert self._servers.incident
            with _FirstUpdateClient(self._servers.service.url) as client:
                exec(code, {"client": client, "saved_cursor": "0-0"})
        else:
            exec(code, self._names)

    def _run_pycon(self, block):
        text, report = self._servers.localize(block.text), io.StringIO()
        test = doctest.DocTestParser().get_doctest(text, self._names, block.place, None, 0)
        runner = doctest.DocTestRunner(_Checker(), verbose=False)
        outcome = runner.run(test, out=report.write, clear_globs=False)
        assert outcome.attempted, "it has no example"
        assert not outcome.failed, report.getvalue()
        self._names = test.globs

    def _run_command(self, command):
        """A command may fail only if the manual shows what it then prints."""
        for call in command.calls:
            check_call(call)
        if exemptions.is_exempt(command):
            return
        unknown = {call[0] for call in command.calls} - _PROGRAMS
        assert not unknown, f"cannot run {unknown}, and it is not exempt"
        status, output = self._execute(command)
        shown = command.shown
        if "--prometheus" in command.text:  # its history ends now
            shown, output = _DATE_OR_TIME.sub("…", shown), _PROGRESS.sub("", output)
        if shown:
            assert is_shown(shown, output), f"{command.text}\nprints:\n{output}\nnot:\n{shown}"
        else:
            assert status == 0, f"{command.text}\nexits with {status}:\n{output}"

    def _execute(self, command):
        local = Command(self._servers.localize(command.text).replace(".venv/bin/", ""))
        for program, *arguments in local.calls:
            if program == "curl":
                require("curl")
                # A mistyped host must not be contacted: every connection goes to the service.
                only = f"connect-to = ::127.0.0.1:{self._servers.service.port}"
                Path(".curlrc").write_text(f"silent\nfail-with-body\n{only}\n")
            elif program == "shiftwatch" and _SERVICE_COMMANDS & {*arguments[:1]}:
                os.environ["SHIFTWATCH_URL"] = self._servers.service.url
        if "$ID" in local.text:
            os.environ["ID"] = self._servers.incident["id"]
        match local.calls:
            case [["shiftwatch", *arguments]] if not re.search(r"[$<>]", local.text):
                return _run_shiftwatch(arguments)
        script = "\n".join([*self._exports, local.text])
        if local.calls[0][0] == "export":
            self._exports.append(local.text)
        return _run(["bash", "-e", "-o", "pipefail", "-c", script])


class _FirstUpdateClient(Client):
    """Its live feed ends after one update, so that an example's loop does."""

    def follow_incidents(self, **options):
        return islice(super().follow_incidents(**options), 1)


def _run(command):
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=120,
    )
    return done.returncode, done.stdout


def _run_shiftwatch(arguments):
    """In this process, which saves loading the detector for each command."""
    output = io.StringIO()
    with (
        patch.object(sys, "argv", ["shiftwatch", *arguments]),
        patch.object(sys, "excepthook", sys.excepthook),  # Typer replaces it
        redirect_stdout(output),
        redirect_stderr(output),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code or 0, output.getvalue()


def _check_yaml(text):
    """Its top-level key tells which program it is for."""
    document, file = yaml.safe_load(text), Path("example.yml")
    if "remote_write" in document:
        file.write_text(for_installed_prometheus(text))
        status, output = _run([require("promtool"), "check", "config", file])
        assert status == 0, output
    elif "route" in document:
        _check_routes(document["route"], file)
    else:
        is_exempt = document.keys() & exemptions.CONFIGURATIONS.keys()
        assert is_exempt, f"no program is known to read {list(document)}"


def _check_routes(route, file):
    """Alertmanager must send the alerts of incidents and of events to the example's receiver."""
    receivers = [{"name": "other"}, {"name": "your-receiver"}]
    file.write_text(json.dumps({"route": {"receiver": "other"} | route, "receivers": receivers}))
    for name in ("Incident", "ChangeDetected"):
        test = ["config", "routes", "test", f"--config.file={file}", f"alertname={name}"]
        _, output = _run([require("amtool"), *test])
        verdict = output.splitlines()[-1]  # after a warning
        assert verdict == "your-receiver", f"{name} goes to {verdict}"
