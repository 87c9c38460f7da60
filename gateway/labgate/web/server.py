"""uvicorn as a guest on the gateway's event loop."""

import asyncio
import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager

import anyio
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 128


class _HttpConnection(H11Protocol):
    """The quietest connection makes room for a new one, so the page can never use up the instruments' descriptors."""

    active_at = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if len(self.connections) >= MAX_CONNECTIONS:
            quietest = min(self.connections, key=lambda each: getattr(each, "active_at", 0.0))
            self.connections.discard(quietest)
            quietest.transport.abort()
        self.active_at = time.monotonic()
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self.active_at = time.monotonic()
        super().data_received(data)


class WebServer(uvicorn.Server):
    """Serves until it is cancelled."""

    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None) -> None:
        logging.getLogger("uvicorn").setLevel(logging.CRITICAL)  # It would log only the mistakes of clients.
        config = uvicorn.Config(
            app,
            http=_HttpConnection,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            backlog=MAX_CONNECTIONS,
        )
        config.load()
        config.ssl = tls
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The gateway handles the signals, so uvicorn must not."""
        yield

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second, and waits for slow clients at the end."""
        try:
            await anyio.sleep_forever()
        finally:
            for server in self.servers:
                server.close()
            for connection in list(self.server_state.connections):
                connection.transport.abort()
            for task in self.server_state.tasks:
                task.cancel()
