"""Checking that what the manual names exists, without running anything."""

import re
from functools import cache

import typer

from shiftwatch_service.app import create_app
from shiftwatch_service.cli import app
from shiftwatch_service.settings import ServiceSettings
from tests.manual.pages import ROOT, Command, anchors_of, code_spans_of, links_of

_REPOSITORY_PATH = re.compile(r"(benchmarks|core|deploy|docs|loadtest|service|tests)/[\w./-]+")
_ROUTE = re.compile(r"(?:(GET|POST|PUT|DELETE) )?(/v1/[^\s?…]+)(\?\S*)?")


def check_call(words):
    """The repository files, make target, Python module and shiftwatch options of one call."""
    for word in filter(_REPOSITORY_PATH.fullmatch, words):
        assert (ROOT / word).exists() or "-N." in word, f"there is no {word}"  # N: any format
    match words:
        case ["make", target, *_]:
            makefile = (ROOT / "Makefile").read_text()
            assert f"\n{target}:" in makefile, f"there is no make target {target}"
        case ["python" | "python3", "-m", module, *_] if module != "venv":
            path = ROOT / module.replace(".", "/")
            found = path.with_suffix(".py").exists() or (path / "__main__.py").exists()
            assert found, f"there is no module {module}"
        case ["shiftwatch", name, *arguments] if name != "COMMAND":
            command = typer.main.get_command(app).commands.get(name)
            assert command, f"there is no command {name}"
            known = {flag for each in command.params for flag in each.opts + each.secondary_opts}
            used = {each.partition("=")[0] for each in arguments if each.startswith("--")}
            unknown = used - known - {"--help"}
            assert not unknown, f"shiftwatch {name} has no option {unknown}"


def check_prose(page):
    """Its links, and the commands, files and routes in its code spans."""
    for link in links_of(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), f"there is no file for the link {link}"
        assert not anchor or anchor in anchors_of(target), f"there is no heading for {link}"
    for span in code_spans_of(page):
        if route := _ROUTE.fullmatch(span):
            assert _is_served(route[1], route[2]), f"there is no route {span}"
        elif (command := Command(span)).is_complete:
            check_call(command.calls[0])


def _is_served(method, path):
    return any(
        re.fullmatch(pattern, path) and (not method or method.lower() in methods)
        for pattern, methods in _routes()
    )


@cache
def _routes():
    """The app is never started, so it needs no server at that socket."""
    paths = create_app(ServiceSettings(redis_url="unix:///nonexistent")).openapi()["paths"]
    paths = paths | {"/v1/ws": {}}  # OpenAPI has no WebSockets
    return [(re.sub(r"\{\w+\}", "[^/]+", path), methods) for path, methods in paths.items()]
