import json
import re
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from html import unescape
from http.client import HTTPConnection
from urllib.parse import urlsplit

import anyio

from labgate.config.mapping import WebConfig
from labgate.runtime.attention import Attention
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Live
from labgate.store import Database
from labgate.web.address import look_up
from labgate.web.listener import serving
from labgate.web.source import Site
from tests.cli.support import invoke

MARKUP = "<img src=x onerror=\"document.title='ran'\">"


@dataclass
class Reply:
    status: int
    headers: object
    body: bytes

    @property
    def text(self):
        """What a reader sees."""
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", self.body.decode())).split())

    @property
    def json(self):
        return json.loads(self.body)

    def links(self, start):
        return [unescape(each) for each in re.findall(rf'href="({re.escape(start)}[^"]*)"', self.body.decode())]


async def get(page, path, method="GET", **headers):
    def ask():
        with closing(HTTPConnection(urlsplit(page).netloc, timeout=30)) as connection:
            connection.request(method, path, headers={key.replace("_", "-"): each for key, each in headers.items()})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    return await anyio.to_thread.run_sync(ask)


async def status(mapping, *flags):
    return await anyio.to_thread.run_sync(invoke, "status", "-c", mapping, *flags)


@asynccontextmanager
async def page_on(folder, instruments=list, **config):
    """The page alone, in this process."""
    with closing(Database(folder)) as store:
        attention = Attention(store, Clock())
        async with serving(
            Site(WebConfig(**{"port": 0} | config), instruments, store, False, folder, Live(None), attention)
        ):
            yield look_up(folder)
