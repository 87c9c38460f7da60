"""The running service: the one place where store, runtime and server are wired together."""

import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Sequence
from contextlib import closing
from typing import Any

import anyio

from labgate import __version__
from labgate.cli.errors import UserError
from labgate.config import Mapping
from labgate.opcua.faces import address_space
from labgate.opcua.lads import state_tables
from labgate.opcua.server import ListenError, Server
from labgate.runtime.gateway import running_instruments
from labgate.runtime.instrument import Instrument
from labgate.store import Database

log = logging.getLogger("labgate")

Companion = Callable[[Sequence[Instrument]], Coroutine[Any, Any, None]]
MAX_LOG_LINE = 1000


class OneLine(logging.Formatter):
    """Text from a client or an instrument cannot start a line of its own, or steer the terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        text = record.message[:MAX_LOG_LINE]
        record.message = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
        return super().formatMessage(record)


def run(mapping: Mapping, companion: Companion | None = None) -> None:
    """Returns after SIGTERM or SIGINT. A companion runs beside the service for as long as it does."""
    if not mapping.server.insecure:
        raise UserError(
            "this version has no secure endpoint: set `server: {insecure: true}` to accept that anyone who reaches "
            "the port can operate the instruments"
        )
    _start_logging()
    with closing(Database(mapping.state_dir)) as store:
        try:
            anyio.run(_serve, mapping, store, companion, backend_options={"use_uvloop": True})
        except* ListenError as errors:
            raise UserError(str(errors.exceptions[0])) from None
    log.info("stopped")


async def _serve(mapping: Mapping, store: Database, companion: Companion | None) -> None:
    application_uri = f"urn:{socket.gethostname()}:labgate"
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with running_instruments(mapping, store, state_tables(), application_uri) as instruments:
            server = Server(address_space(instruments), mapping.server, application_uri)
            async with server.listening() as url, anyio.create_task_group() as tasks:
                count = f"{len(instruments)} instrument" + "s" * (len(instruments) != 1)
                log.info("labgate %s serves %s at %s", __version__, count, url)
                log.info("results are stored in %s", mapping.state_dir)
                if mapping.server.insecure:
                    log.warning("insecure: anyone who reaches this port can operate the instruments")
                if companion:
                    tasks.start_soon(companion, instruments)
                gc.freeze()  # What exists now lives as long as the service, so no collection need look at it again.
                await anext(signals)
                tasks.cancel_scope.cancel()


def _start_logging() -> None:
    handler: logging.StreamHandler[Any] = logging.StreamHandler(sys.stderr)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    handler.setFormatter(OneLine(stamp + "%(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # What it would log, a client caused and is told.
