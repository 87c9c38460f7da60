"""Who is answered, and what they may see. The page has no login."""

import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labgate.config.mapping import WebConfig

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+?)\.?)(?::[0-9]+)?")


class Guard:
    """Refuses a Host that is not ours: another site could point its own name here, and read through a browser."""

    def __init__(self, app: ASGIApp, config: WebConfig) -> None:
        own = socket.gethostname()
        self._app = app
        names = "localhost", own, f"{own}.local", config.host, *config.hostnames
        self._names = {_as_browsers_send(each) for each in names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        host = _host(Headers(scope=scope))
        if host in self._names or _address(host):
            await self._app(scope, receive, send_guarded)
        else:
            refusal = "This gateway does not answer to that name. Use its IP address, or list it in web.hostnames.\n"
            await PlainTextResponse(refusal, 400)(scope, receive, send_guarded)


def may_see_records(request: HTTPConnection, config: WebConfig) -> bool:
    """Results and wire bytes. A proxy on this machine also comes from loopback, so its marks are looked for."""
    is_proxied = any(name in request.headers for name in _PROXY_HEADERS)
    peer, host = request.client.host if request.client else "", _host(request.headers)
    is_local = _is_loopback(peer) and (_is_loopback(host) or host in ("localhost", "0.0.0.0"))
    return config.share_records or (is_local and not is_proxied)


def _as_browsers_send(name: str) -> str:
    return (name if name.isascii() else name.encode("idna").decode()).lower().removesuffix(".")


def _host(headers: Headers) -> str:
    match = _HOST.fullmatch(headers.get("host", "").lower())
    return match[1] or match[2] if match else ""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _is_loopback(text: str) -> bool:
    address = _address(text)
    return address is not None and address.is_loopback
