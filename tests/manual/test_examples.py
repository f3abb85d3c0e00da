"""Every page of the manual: its examples run, and what it names exists."""

import re
import shutil
import subprocess

import pytest

from tests.manual import exemptions
from tests.manual.pages import PAGES, ROOT, blocks_of, commands_of
from tests.manual.references import check_prose
from tests.manual.runner import Runner
from tests.manual.surroundings import Servers, write_files

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def servers(tmp_path_factory, redis_server):
    with Servers(tmp_path_factory.mktemp("servers"), redis_server.url) as started:
        yield started


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    write_files(directory := tmp_path_factory.mktemp("files"))
    return directory


@pytest.fixture
def runner(servers, files, tmp_path):
    servers.delete_streams()
    return Runner(servers, shutil.copytree(files, tmp_path / "reader"))


@every_page
def test_what_it_names_exists(page):
    check_prose(page)


@every_page
def test_its_examples_run(page, runner):
    runner.run_page(page)


def test_the_pages_that_the_code_names_exist():
    folders = ["benchmarks", "core", "deploy", "loadtest", "service", "docker-compose.yml"]
    search = ["grep", "-rIohE", r"docs/[a-z-]+\.md", *folders]
    named = set(subprocess.check_output(search, cwd=ROOT, text=True).split())
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("pattern", exemptions.COMMANDS)
def test_an_exemption_is_still_needed(pattern):
    blocks = [b for page in PAGES for b in blocks_of(page) if b.language in ("sh", "console")]
    calls = [call for block in blocks for command in commands_of(block) for call in command.calls]
    assert any(re.match(pattern, " ".join(call)) for call in calls)


@pytest.mark.parametrize(
    ("language", "example", "complaint"),
    [
        ("python", "import shiftwatch as sw\nsw.find_changes([1])", "no attribute 'find_changes'"),
        ("pycon", ">>> 1 + 1\n3", "Expected:"),
        ("console", "$ shiftwatch detect latency.csv\n… latency_ms fell …", "prints:"),
        ("console", '$ curl localhost:8000/healthz\n{"status": "fine"}', "prints:"),
        ("sh", "shiftwatch detect absent.csv", "exits with 1"),
        ("sh", "curl localhost:8000/v1/mutes -d '{}' | grep .", "exits with 22"),
        ("sh", "curl http://127.0.0.1:9093/api/v2/alerts", "no test server stands for"),
        ("sh", "helm install shiftwatch", "not exempt"),
        ("sh", "shiftwatch serve --threads 2", "no option {'--threads'}"),
        ("sh", ".venv/bin/python -m loadtest.absent", "no module"),
        ("sh", "make serve", "no make target"),
        ("sh", "kubectl apply -k deploy/k8s", "there is no deploy/k8s"),
        ("toml", "[[rules]]\nmin_size = 1", "min_size"),
        ("yaml", "remote_write: [{uri: http://a.example}]", "uri not found"),
        ("yaml", "route: {routes: [{matchers: [a=b], receiver: your-receiver}]}", "goes to other"),
        ("yaml", "kind: Pod", "no program is known"),
        ("json", "{'a': 1}", "double quotes"),
        ("", "shiftwatch detect latency.csv", "cannot run '' blocks"),
    ],
)
def test_a_wrong_example_fails(runner, tmp_path, language, example, complaint):
    (page := tmp_path / "page.md").write_text(f"# Page\n\n```{language}\n{example}\n```\n")
    with pytest.raises(AssertionError, match=f"(?s)^page.md:3: .*{re.escape(complaint)}"):
        runner.run_page(page)


@pytest.mark.parametrize(
    ("prose", "complaint"),
    [
        ("[a](absent.md)", "no file"),
        ("[a](#absent)", "no heading"),
        ("`shiftwatch detect\n--online`", "no option"),
        ("`DELETE /v1/events`", "no route"),
        ("`deploy/absent.yml`", "there is no deploy/absent.yml"),
    ],
)
def test_a_wrong_reference_fails(tmp_path, prose, complaint):
    (page := tmp_path / "page.md").write_text(f"# Page\n\nSee [this](#page), and {prose}.\n")
    with pytest.raises(AssertionError, match=complaint):
        check_prose(page)
