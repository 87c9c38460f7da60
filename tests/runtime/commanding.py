"""For tests of a command's order and age: calls that are sent now and judged later, and what can delay them."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import urlsplit

from asyncua import ua

from tests.harness import BadStatus

NULL_TIME = datetime(1601, 1, 1, tzinfo=UTC)


async def method(browser, path, *arguments):
    """A call whose nodes have been found already, so that it is a single request."""
    owner = await browser.node(path.rpartition("/")[0])
    return partial(owner.call_method, await browser.node(path), *arguments)


async def writing(browser, path, value):
    """The same for a write."""
    return partial((await browser.node(path)).write_attribute, ua.AttributeIds.Value, ua.DataValue(value))


async def status_of(command):
    try:
        await command()
    except BadStatus as error:
        return ua.StatusCode(error.code).name
    return "Good"


def send(command):
    """Does not wait for the answer. The task gives the name of its status."""
    return asyncio.create_task(status_of(command))


@contextmanager
def store_locked(lab):
    """This process holds SQLite's write lock, so the gateway's commits wait as they would for a slow disk."""
    with closing(sqlite3.connect(lab.state / "labgate.sqlite", timeout=10, isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        yield


@dataclass
class Headers:
    """What a client says in each request. Give `install` to `lab.connect` as `prepare`."""

    clock_error: float | None = 0
    """In seconds. With None it sends no timestamp."""
    hint: float = 30
    """The TimeoutHint in seconds, or 0 for none. The client waits beyond it, so that the test sees the answer."""

    async def install(self, client):
        make_protocol = client.uaclient._make_protocol

        def make():
            protocol = make_protocol()
            protocol._setup_request_header = partial(self._fill, protocol._setup_request_header)
            return protocol

        client.uaclient._make_protocol = make

    def _fill(self, fill_as_usual, header, timeout):
        fill_as_usual(header, self.hint)
        has_clock = self.clock_error is not None
        header.Timestamp = datetime.now(UTC) + timedelta(seconds=self.clock_error) if has_clock else NULL_TIME


class Proxy:
    """A network between a client and the gateway, which can keep the client's bytes back."""

    def __init__(self, url):
        self._gateway = urlsplit(url)
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._join, "127.0.0.1", 0)
        self.url = self._gateway._replace(netloc=f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}").geturl()
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.close()

    @asynccontextmanager
    async def holding(self):
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    async def _join(self, from_client, to_client):
        from_gateway, to_gateway = await asyncio.open_connection(self._gateway.hostname, self._gateway.port)
        self._writers += [to_client, to_gateway]
        await asyncio.gather(self._copy(from_client, to_gateway, self._flowing), self._copy(from_gateway, to_client))

    @staticmethod
    async def _copy(reader, writer, flowing=None):
        with closing(writer), suppress(ConnectionError):
            while data := await reader.read(65536):
                if flowing:
                    await flowing.wait()
                writer.write(data)
