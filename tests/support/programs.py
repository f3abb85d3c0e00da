"""The outside programs that tests run."""

import os
import re
import shutil
import subprocess
from functools import cache

import httpx
import pytest

from tests.support.servers import Process, free_port


def require(name):
    """The path of a program. Without it the test skips, or fails where no skip is allowed."""
    if path := shutil.which(name):
        return path
    if os.environ.get("SHIFTWATCH_TEST_NO_SKIPS") == "1":
        pytest.fail(f"{name} is not installed, and SHIFTWATCH_TEST_NO_SKIPS is set")
    pytest.skip(f"{name} is not installed")


@cache
def has_prometheus_3():
    text = subprocess.check_output([require("prometheus"), "--version"], stderr=subprocess.STDOUT)
    return int(re.search(rb"version (\d+)", text)[1]) >= 3


def for_installed_prometheus(config):
    """Follow the manual, which says to leave this line out for Prometheus 2."""
    return config if has_prometheus_3() else re.sub(r".*protobuf_message:.*\n", "", config)


class PrometheusProgram(Process):
    """A program of the Prometheus project, on a loopback port of its own. Use it in `with`."""

    ready_path, address_flag = "/-/ready", "--web.listen-address"

    def __init__(self, name, directory, *options):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        command = [require(name), *options, f"{self.address_flag}={self.address}"]
        super().__init__(command, directory / f"{name}.log")

    def answers(self) -> bool:
        try:
            return httpx.get(self.url + self.ready_path, trust_env=False).status_code == 200
        except httpx.TransportError:
            return False
