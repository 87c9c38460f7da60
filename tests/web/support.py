import json
import re
import ssl
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from html import unescape
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import urlencode, urlsplit

import anyio
from cryptography.hazmat.primitives import serialization

from labgate.config.mapping import WebConfig
from labgate.runtime.attention import Attention
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Live
from labgate.store import Database
from labgate.web.address import look_up
from labgate.web.listener import serving
from labgate.web.source import Site
from tests.cli.support import invoke
from tests.security import pki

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


async def get(page, path, method="GET", body=None, **headers):
    def ask():
        place, context = urlsplit(page), ssl._create_unverified_context() if page.startswith("https") else None
        kind = partial(HTTPSConnection, context=context) if context else HTTPConnection
        with closing(kind(place.netloc, timeout=30)) as connection:
            connection.request(method, path, body, {key.replace("_", "-"): each for key, each in headers.items()})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    return await anyio.to_thread.run_sync(ask)


class Visitor:
    """A browser with no script, unless it says so."""

    def __init__(self, lab, **headers):
        self.lab, self.headers = lab, headers

    async def get(self, path, **headers):
        return await get(self.lab.page, path, **self.headers | headers)

    async def post(self, path, fields, **headers):
        form = {"Content_Type": "application/x-www-form-urlencoded"}
        return await get(self.lab.page, path, "POST", urlencode(fields), **form | self.headers | headers)

    async def log_in(self, name, password):
        reply = await self.post("/login", {"name": name, "password": password})
        self.headers["Cookie"] = reply.headers.get("Set-Cookie", "").partition(";")[0]
        return reply

    async def ticket(self):
        return re.search(r'data-ticket="([^"]*)"', (await self.get("/frame")).body.decode())[1]

    async def command(self, action, instrument="b", headers=(), **fields):
        """As the page's script sends it."""
        form = {"ticket": await self.ticket(), "action": action, "instrument": instrument} | fields
        return await self.post("/commands", form, Labgate_Script="1", **dict(headers))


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


def secure(lab):
    """Lets people log in and operate, over TLS."""
    holder = pki.certify("page", pki.key("page"), hosts=["localhost"])
    pem = serialization.Encoding.PEM
    (lab.folder / "page.pem").write_bytes(holder.certificate.public_bytes(pem))
    (lab.folder / "page.key").write_bytes(
        holder.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    lab.mapping["web"] |= {"operate": True, "tls": {"certificate": "./page.pem", "key": "./page.key"}}
