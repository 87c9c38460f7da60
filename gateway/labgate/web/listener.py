"""Holds the page's port from the start, and loads the web server only when somebody comes."""

from __future__ import annotations

import errno
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import TYPE_CHECKING

import anyio

from labgate.runtime.attention import Entry, Item
from labgate.runtime.core.events import Severity
from labgate.security import SecurityError
from labgate.web.address import Publication, url_of
from labgate.web.source import Site

if TYPE_CHECKING:
    from labgate.config.mapping import WebConfig
    from labgate.runtime.core.observable import Live
    from labgate.runtime.store_watch import StoreTrouble
    from labgate.web.server import WebServer
    from labgate.web.tls import Tls

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(site: Site) -> AsyncIterator[None]:
    """No trouble of the page's is raised: the gateway goes on without it."""
    config, state_dir, store_trouble = site.config, site.state_dir, site.store_trouble
    try:
        tls = _tls(config)
        listener = _listen(config)
    except SecurityError as error:
        listener = f"there is no status page: {error}"
    if isinstance(listener, str):
        log.error("%s", listener)
        site.attention.sources.append(lambda: [Item(Entry("page", "", Severity.WARNING, listener, ""))])
        async with _published(state_dir, listener, store_trouble):
            yield
        return
    url = url_of(*listener.getsockname()[:2], is_secure=bool(tls))
    if tls:
        site.attention.sources.append(tls.items)
    with listener:
        async with _published(state_dir, url, store_trouble), anyio.create_task_group() as tasks:
            log.info("the status page is at %s", url)
            tasks.start_soon(_serve, listener, site, tls)
            yield
            tasks.cancel_scope.cancel()


@asynccontextmanager
async def _published(folder: Path, text: str, store_trouble: Live[StoreTrouble | None]) -> AsyncIterator[None]:
    async def renew() -> None:
        """The folder may have been deleted, and the file with it."""
        while True:
            await store_trouble.until(bool)
            publication.renew()
            await anyio.sleep(0.5)

    with closing(Publication(folder, text)) as publication:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(renew)
            yield
            tasks.cancel_scope.cancel()


def _tls(config: WebConfig) -> Tls | None:
    if not config.tls:
        return None
    from labgate.web.tls import Tls

    return Tls(config.tls)


def _listen(config: WebConfig) -> socket.socket | str:
    """The socket, or why there is none."""
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        return socket.create_server((config.host, config.port), family=family, dualstack_ipv6=config.host == "::")
    except (OSError, ValueError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "it is no address of this machine"
        key = "web.port" if number in (errno.EADDRINUSE, errno.EACCES) else "web.host"
        return f"there is no status page, since {config.host}:{config.port} cannot be used ({cause}): change {key}"


async def _serve(listener: socket.socket, site: Site, tls: Tls | None) -> None:
    try:
        await anyio.wait_readable(listener)
        server = await anyio.to_thread.run_sync(_load, site, tls, abandon_on_cancel=True)
        await server.serve([listener])
    except Exception:
        log.exception("the status page has failed, and stays off until the next start")
        listener.close()


def _load(site: Site, tls: Tls | None) -> WebServer:
    from labgate.web.routes import application
    from labgate.web.server import WebServer

    return WebServer(application(site), tls.context if tls else None)
