import os
import signal
import subprocess
import sys

import pytest

from tests.support import monitoring
from tests.support.incidents import faulty, send
from tests.support.receiver import Receiver
from tests.support.servers import LiveService, wait_until

STEP = faulty(220, (200, 220, 50))
# The console script, which gets a SIGHUP as soon as it imports anything slow.
HUNG_UP_SCRIPT = """
import os, signal, sys

def hang_up(event, arguments):
    if event == "import" and arguments[0] == "typer":
        os.kill(os.getpid(), signal.SIGHUP)

sys.addaudithook(hang_up)
from shiftwatch_service.cli import main
main()
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_sighup_reloads_rules_and_sinks_and_a_bad_file_changes_nothing(serve, workers):
    service = serve(config="[[rules]]\nmatch = 'a_v'\ndrop = true", workers=workers)
    path, client = service.log_file.with_name("shiftwatch.toml"), service.http

    def reload(text, result):
        path.write_text(text)
        service.process.send_signal(signal.SIGHUP)
        name = "shiftwatch_config_reloads_total"
        wait_until(lambda: monitoring.counted(client, name, result=result) == workers, "the reload")

    def watched(suffix):
        client.post("/write", content=f"a,n={suffix} v=1\nb,n={suffix} v=1").raise_for_status()
        found = client.get("/v1/streams", params={"label": f"n={suffix}"}).json()["streams"]
        return [each["labels"]["__name__"] for each in found]

    assert watched("first") == ["b_v"]
    send(client, "before", STEP)
    with Receiver() as receiver:
        sink = f'[[sinks]]\nname = "new"\ntype = "webhook"\nurl = "{receiver.url}"'
        reload(f"history = 500\n[[rules]]\nmatch = 'b_v'\ndrop = true\n{sink}", "accepted")
        assert watched("first") == ["a_v", "b_v"]
        reload("[[rules]]\nmatch = 'a{'", "refused")
        if workers > 1:  # their replacements have the last good file
            for pid in service.ready_workers():
                os.kill(pid, signal.SIGKILL)
            wait_until(lambda: len(service.ready_workers()) == 2 * workers, "new workers")
            wait_until(service.answers)
        assert watched("second") == ["a_v"]
        send(client, "after", STEP)
        assert [each.json()["data"]["stream"] for each in receiver.wait_for(1)] == ["after"]
    assert "is not a selector" in service.log
    assert '"settings": "history"' in service.log


@pytest.mark.parametrize("workers", [1, 2])
def test_sighup_waits_during_the_start_and_is_ignored_during_the_stop(tmp_path, workers):
    service = LiveService(tmp_path, workers=workers)
    service.command[:1] = [sys.executable, "-c", HUNG_UP_SCRIPT]

    def has_ended():
        service.process.send_signal(signal.SIGHUP)
        return service.process.poll() is not None

    with service:
        wait_until(lambda: service.log.count("Reloaded the rules") == workers, "the reload")
        service.process.terminate()
        wait_until(has_ended, "the service to stop")
    assert service.process.returncode == 0


def test_a_hangup_ends_any_other_command():
    done = subprocess.run([sys.executable, "-c", HUNG_UP_SCRIPT, "detect", "serve"])
    assert done.returncode == -signal.SIGHUP


def test_a_min_change_that_looks_like_a_percentage_is_logged(serve):
    service = serve(config="[[rules]]\nmin_change = 20")
    assert "For 20%, give 0.2" in service.log
