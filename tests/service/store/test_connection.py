"""Each kind of URL, with a password and over TLS."""

import subprocess
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import StoreError
from shiftwatch_service.store.keys import Keys
from tests.support.programs import require
from tests.support.servers import RedisServer, free_port, wait_until

pytestmark = pytest.mark.anyio

PASSWORD = "p@ss/w:rd?"
ACCOUNT = ("ACL", "SETUSER", "app", "on", f">{PASSWORD}", "~*", "&*", "+@all")


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A file with a self-signed certificate for loopback, and its key."""
    path = tmp_path_factory.mktemp("tls") / "loopback.pem"
    command = [require("openssl"), "req", "-x509", "-nodes", "-keyout", path, "-out", path]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, check=True, capture_output=True)
    return path


@pytest.fixture
def start(tmp_path, certificate):
    """Start a server that also listens with TLS, and return it with that port."""
    with ExitStack() as stack:

        def start(*options, config_file=None):
            port, binary = free_port(), require("redis-server")
            options += ("--tls-port", port, "--tls-replication", "yes")
            for name in ("cert", "key", "ca-cert"):
                options += (f"--tls-{name}-file", certificate)
            server = RedisServer(tmp_path, *options, binary=binary, config_file=config_file)
            stack.enter_context(server).call(*ACCOUNT)
            return server, port

        yield start


def single(start, _):
    return f"rediss://app:PASSWORD@127.0.0.1:{start()[1]}/1?"


def cluster(start, _):
    options = "--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-port", free_port()
    node, port = start(*options, "--cluster-announce-ip", "127.0.0.1")
    node.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_until(lambda: b"cluster_state:ok" in node.call("CLUSTER", "INFO"))
    return f"rediss+cluster://app:PASSWORD@127.0.0.1:{port}?"


def sentinel(start, directory):
    (config := directory / "sentinel.conf").write_text(
        f"sentinel monitor main 127.0.0.1 {start()[1]} 1\n"
    )
    _, port = start("--sentinel", config_file=config)
    account = f"sentinel_username=app&sentinel_password={quote(PASSWORD, safe='')}"
    return f"rediss+sentinel://app:PASSWORD@127.0.0.1:{port}/main/1?{account}&"


@pytest.mark.parametrize("kind", [single, cluster, sentinel])
async def test_the_right_password_and_certificate_are_needed(kind, start, certificate, tmp_path):
    url = kind(start, tmp_path)

    async def check(password, *options):
        query = "&".join(f"ssl_{option}={certificate}" for option in options)
        whole = url.replace("PASSWORD", quote(password, safe="")) + query
        database = Database(whole, Keys("p", 4), timeout=30)
        try:
            await database.inspect_servers()
            await database.check()
        finally:
            await database.close()

    await check(PASSWORD, "ca_certs", "certfile", "keyfile")
    with pytest.raises(StoreError, match="credentials"):
        await check("wrong", "ca_certs", "certfile", "keyfile")
    with pytest.raises(StoreError, match="cannot be reached"):
        await check(PASSWORD, "certfile", "keyfile")
