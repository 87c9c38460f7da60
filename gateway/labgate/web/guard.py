"""Which requests are answered at all, and which come from this machine."""

import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labgate.config.mapping import WebConfig
from labgate.config.scalars import is_loopback

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+?)\.?)(?::[0-9]+)?")


class Guard:
    """Refuses a Host that is not ours: another site could point its own name here, and read through a browser."""

    def __init__(self, app: ASGIApp, config: WebConfig) -> None:
        own = socket.gethostname()
        self._app, self._takes_commands = app, config.operate
        names = "localhost", own, f"{own}.local", config.host, *config.hostnames
        self._names = {_as_browsers_send(each) for each in names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        if (host := _host(headers)) not in self._names and not _is_address(host):
            refusal = "This gateway does not answer to that name. Use its IP address, or list it in web.hostnames.\n"
            await PlainTextResponse(refusal, 400)(scope, receive, send_guarded)
        elif scope["method"] == "POST" and self._takes_commands and not _is_from_our_page(headers):
            await PlainTextResponse("Only the gateway's own page may send this.\n", 403)(scope, receive, send_guarded)
        else:
            await self._app(scope, receive, send_guarded)


def is_local(request: HTTPConnection) -> bool:
    """A proxy on this machine also comes from loopback, so its marks are looked for."""
    is_proxied = any(name in request.headers for name in _PROXY_HEADERS)
    peer, host = request.client.host if request.client else "", _host(request.headers)
    return is_loopback(peer) and (is_loopback(host) or host == "0.0.0.0") and not is_proxied


def _is_from_our_page(headers: Headers) -> bool:
    """A browser says where a request comes from, and no page can change that. Other programs have no visitor."""
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    if site not in (None, "same-origin", "none"):
        return False
    is_proxied = site == "same-origin" and any(name in headers for name in _PROXY_HEADERS)
    return origin is None or is_proxied or origin.lower().partition("://")[2] == headers["host"].lower()


def _as_browsers_send(name: str) -> str:
    return (name if name.isascii() else name.encode("idna").decode()).lower().removesuffix(".")


def _host(headers: Headers) -> str:
    match = _HOST.fullmatch(headers.get("host", "").lower())
    return match[1] or match[2] if match else ""


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
