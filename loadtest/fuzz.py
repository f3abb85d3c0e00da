"""Run Schemathesis on the OpenAPI document of a service of its own, and look for a 5xx."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from loadtest import measure
from tests.support.servers import LiveService
from tests.support.tokens import TOKENS

_ROOT = Path(__file__).parents[1]
_CHECKS = "not_a_server_error,response_schema_conformance"
# The live feeds never end. Their parameters are those of the lists.
_ENDLESS = "/live$"


def fuzz(service: LiveService, *options: str) -> int:
    """Fuzz a service whose `token` is the admin's. Returns Schemathesis's exit status."""
    command = [
        *(str(Path(sys.executable).with_name("schemathesis")), "run"),
        f"{service.url}/openapi.json",
        f"--header=Authorization: Bearer {TOKENS['admin']}",
        f"--checks={_CHECKS}",
        f"--exclude-path-regex={_ENDLESS}",
        "--request-timeout=120",
        "--suppress-health-check=all",
        "--generation-database=none",
        *options,
    ]
    hooks = {"SCHEMATHESIS_HOOKS": "loadtest.fuzz_hooks", "PYTHONPATH": str(_ROOT)}
    return subprocess.call(command, cwd=service.log_file.parent, env=os.environ | hooks)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m loadtest.fuzz", description=__doc__)
    parser.add_argument("--examples", type=int, default=300, help="for each operation")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory, redis_url=redis.url, token=TOKENS["admin"]) as service,
    ):
        options = f"--max-examples={arguments.examples}", f"--seed={arguments.seed}"
        status = fuzz(service, *options)
        for line in service.log.splitlines():
            if '"level": "error"' in line:
                print(line)
    sys.exit(status)


if __name__ == "__main__":
    main()
