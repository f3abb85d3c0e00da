"""Running the service: the listening socket, the embedded server and the worker processes."""

import asyncio
import gc
import logging
import signal
import socket
from contextlib import ExitStack, suppress
from datetime import timedelta
from functools import partial

from pydantic import SecretStr

from shiftwatch_service.config.redis_url import passwords_in
from shiftwatch_service.config.settings import ConfigurationError, ServiceSettings
from shiftwatch_service.server.embedded import embedded_server
from shiftwatch_service.server.hangups import hold_hangups
from shiftwatch_service.server.reloading import Loader, Reloader, warn_of_rules
from shiftwatch_service.server.supervisor import supervise
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import IncompatibleStoreError, StoreError
from shiftwatch_service.telemetry.exposition import shared_across_workers
from shiftwatch_service.telemetry.logs import configure_logging
from shiftwatch_service.telemetry.redaction import keep_secret

log = logging.getLogger(__name__)


def run(settings: ServiceSettings, load: Loader | None = None) -> None:
    """Serve until SIGTERM or Ctrl-C. On SIGHUP, `load` gives new rules and sinks."""
    _prepare_process(settings)
    warn_of_rules(settings)
    reloader = Reloader(settings, load)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        listener = stack.enter_context(_bind(settings.host, settings.port))
        _drop_stalled_clients(listener, settings.client_timeout)
        reloader.complete(port=listener.getsockname()[1])
        if settings.redis_url is None:
            server = embedded_server(
                settings.data_dir, settings.fsync, settings.embedded_max_memory
            )
            url = stack.enter_context(server)
            reloader.complete(redis_url=SecretStr(url))
            log.info("Started the embedded server", extra={"data_dir": settings.data_dir})
        asyncio.run(_check_store(reloader.settings))
        log.info("Starting; the first start compiles the detector, which may take a minute")
        if settings.workers == 1:
            _work(reloader, listener)
        else:
            gc.enable()
            stack.enter_context(shared_across_workers())
            work = partial(_work_as_child, reloader, listener)
            supervise(work, settings.workers, on_stop=listener.close, on_hangup=reloader.reload)


def _prepare_process(settings: ServiceSettings) -> None:
    configure_logging(settings.log_level, settings.log_format)
    if settings.redis_url:
        keep_secret(*passwords_in(settings.redis_url.get_secret_value()))
    signal.signal(signal.SIGTERM, _unwind)
    hold_hangups()


def _unwind(*_: object) -> None:
    """As Ctrl-C does, but once. A supervisor repeats its signal, which would cut clean-up short."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


def _bind(host: str, port: int) -> socket.socket:
    """Take the address now, so that a clash shows at once. A worker listens when it is ready."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise ConfigurationError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    return listener


def _drop_stalled_clients(listener: socket.socket, timeout: timedelta) -> None:
    """Have Linux end a connection whose client takes none of what is waiting for it."""
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):
        listener.setsockopt(socket.IPPROTO_TCP, option, round(1000 * timeout.total_seconds()))


async def _check_store(settings: ServiceSettings) -> None:
    """Refuse a store that cannot work. One that is down is logged, and may come up later."""
    database = Database.from_settings(settings)
    try:
        await database.inspect_servers()
        await database.check()
    except IncompatibleStoreError as error:
        raise ConfigurationError(str(error)) from None
    except StoreError:
        pass
    finally:
        await database.close()


def _work(reloader: Reloader, listener: socket.socket) -> None:
    from shiftwatch_service.server.worker import (
        run_worker,  # a supervisor need not load the application
    )

    run_worker(reloader, listener)


def _work_as_child(reloader: Reloader, listener: socket.socket) -> None:
    _prepare_process(reloader.settings)
    with suppress(KeyboardInterrupt):
        _work(reloader, listener)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
