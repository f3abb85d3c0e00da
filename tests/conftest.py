"""Fixtures that give tests a real Valkey server and a real service.

Imports are inside the fixtures, so that the library's tests do not load the service.
"""

import gc
import os
import sys
import uuid
from collections import Counter
from contextlib import ExitStack

import pytest

# Test processes share the cores, on which BLAS's threads would spin. NumPy is not loaded yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# `make dev` does not install the benchmarks' peers, so importing one must fail on every machine.
sys.modules.update(dict.fromkeys(["changepoint_online", "otava", "river", "ruptures"]))


def pytest_collection_finish():
    """Spare each later garbage collection the imported modules and the collected tests."""
    gc.freeze()


def _unique():
    return uuid.uuid4().hex[:12]


@pytest.fixture(scope="session")
def anyio_backend():
    """Run tests that are marked `anyio` on asyncio."""
    return "asyncio"


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    """One server for the whole run. Keep to a key prefix, and never flush or stop it."""
    from tests.support.servers import RedisServer

    with RedisServer(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture
async def database(redis_server):
    """An empty store on the shared server."""
    from shiftwatch_service.store.database import Database
    from shiftwatch_service.store.keys import Keys

    database = Database(redis_server.url, Keys(_unique(), partitions=4), timeout=30)
    yield database
    await database.close()


@pytest.fixture
def make_client(redis_server):
    """Start the whole app in this process, on an empty store: `make_client(max_streams=2)`.

    A client's `stop()` ends its app, so that the next on the same store must load all from there.
    """
    from starlette.testclient import TestClient

    from shiftwatch_service.app import create_app
    from shiftwatch_service.settings import ServiceSettings

    with ExitStack() as stack:

        def make(**settings):
            defaults = {"redis_url": redis_server.url, "key_prefix": _unique(), "redis_timeout": 30}
            app = create_app(ServiceSettings(**defaults | settings))
            own = stack.enter_context(ExitStack())
            client = own.enter_context(TestClient(app, base_url="http://127.0.0.1:8000"))
            client.stop = own.close
            return client

        yield make


@pytest.fixture
def prefix():
    """A key prefix, for several workers to share a store."""
    return _unique()


@pytest.fixture
def refusal_log(caplog, monkeypatch):
    """Call it for the log's lines about what was not stored, free of earlier tests' rate limits."""
    from shiftwatch_service.telemetry import refusals

    monkeypatch.setattr(refusals, "_next_line", {})
    monkeypatch.setattr(refusals, "_unlogged", Counter())
    caplog.set_level("INFO", refusals.log.name)
    return lambda: [record for record in caplog.records if record.name == refusals.log.name]


@pytest.fixture
def client(make_client):
    """The app in this process, with default settings."""
    return make_client()


@pytest.fixture
def serve(tmp_path, redis_server):
    """Start `shiftwatch serve` on an empty store, or with `redis_url=None` on an embedded one."""
    from tests.support.servers import LiveService

    with ExitStack() as stack:

        def start(*flags, **settings):
            defaults = {"redis_url": redis_server.url, "key_prefix": _unique()}
            service = LiveService(tmp_path / _unique(), *flags, **defaults | settings)
            return stack.enter_context(service)

        yield start


@pytest.fixture(scope="session")
def live_service(tmp_path_factory, redis_server):
    """One `shiftwatch serve` with default settings for the whole run. Use unique stream ids."""
    from tests.support.servers import LiveService

    directory = tmp_path_factory.mktemp("service")
    with LiveService(directory, redis_url=redis_server.url, key_prefix=_unique()) as service:
        yield service
