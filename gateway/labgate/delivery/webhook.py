"""A receiver of Standard Webhooks."""

import base64
import hmac
import json
import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import httpx

from labgate import __version__
from labgate.config.delivery import DestinationConfig, Url
from labgate.delivery.parcels import Parcel, Undelivered
from labgate.runtime.runs.exports import as_record
from labgate.sdk.text import statements
from labgate.security import SecurityError
from labgate.security.certificates import der, read_certificates, read_file
from labgate.store.codec import plain
from labgate.store.deliveries import Position

logging.getLogger("httpx").setLevel(logging.WARNING)  # It would log each URL, with its query.

TIMEOUT = 20.0
LONGEST_WAIT = 3600.0
MIN_KEY_BYTES = 16
_REFUSED_FOR_GOOD = (400, 413, 422)
_REMEDIES = {
    401: "Check that the receiver has the same secret, and that both clocks are right",
    403: "Check that the receiver has the same secret, and that both clocks are right",
    404: "Check the webhook's URL",
    405: "Check the webhook's URL",
    410: "Check the webhook's URL",
}


class Webhook:
    batch = 1

    def __init__(self, url: Url, config: DestinationConfig) -> None:
        self._url, self._config = url, config
        self._keys: list[bytes] = []
        self._trust: ssl.SSLContext | None = None

    def find(self, position: Position) -> tuple[Position, str]:
        """A new secret is used at once, and a new authority after the first failure."""
        assert self._config.secret_file
        try:
            self._keys = read_keys(self._config.secret_file)
            self._trust = self._trust or trusting(self._config.ca_file)
        except SecurityError as error:
            raise Undelivered(str(error), "Correct that file") from None
        return position, ""

    def send(self, parcels: Sequence[Parcel]) -> dict[int, str]:
        refused = {}
        for each in parcels:
            reply = self._post(each)
            status = reply.status_code
            answer = f"{self._url.host} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            if status in _REFUSED_FOR_GOOD:
                refused[each.result.seq] = answer
            elif reply.is_redirect:
                raise Undelivered(f"{answer}, and no redirect is followed", "Put the final URL in the mapping")
            elif not reply.is_success:
                wait = _seconds(reply.headers.get("retry-after", ""))
                raise Undelivered(answer, _REMEDIES.get(status, "Look at the receiver's log"), wait)
        return refused

    def _post(self, parcel: Parcel) -> httpx.Response:
        result, now = parcel.result, str(int(time.time()))
        message = {"type": "result.stored", "timestamp": result.stopped, "data": as_record(result, parcel.hash)}
        body = json.dumps(message, default=plain).encode()
        signatures = (hmac.digest(key, f"{result.start.id}.{now}.".encode() + body, "sha256") for key in self._keys)
        headers = {
            "content-type": "application/json",
            "user-agent": f"labgate/{__version__}",
            "connection": "close",
            "webhook-id": result.start.id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{base64.b64encode(each).decode()}" for each in signatures),
        }
        began = time.monotonic()
        try:
            with (
                httpx.Client(
                    verify=self._trust or True, timeout=TIMEOUT, trust_env=not self._url.is_loopback
                ) as client,
                _deadline() as trace,
                client.stream(
                    "POST", self._url.whole, content=body, headers=headers, extensions={"trace": trace}
                ) as reply,
            ):
                with suppress(httpx.HTTPError):  # The status counts. A receiver may mind being cut off, though.
                    next(reply.iter_raw(65_536), None)
                return reply
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            self._trust = None
            raise self._explained(error, time.monotonic() - began) from None

    def _explained(self, error: Exception, seconds: float) -> Undelivered:
        """Never in httpx's words, which may quote the URL or the receiver."""
        host, remedy = self._url.host, "Check that the receiver is running, and can be reached"
        if seconds >= TIMEOUT or isinstance(error, httpx.TimeoutException):
            return Undelivered(f"{host} did not answer within {TIMEOUT:g} s", remedy)
        cause: BaseException | None = error
        while cause and not isinstance(cause, OSError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = "Check the receiver's certificate, and give the site's own authority as 'ca_file'"
            return Undelivered(f"the certificate of {host} is not trusted ({cause.verify_message})", remedy)
        if isinstance(cause, ssl.SSLError):
            return Undelivered(f"TLS with {host} failed ({cause.reason})", "Check that this port serves https")
        if isinstance(cause, OSError):
            return Undelivered(f"{host} cannot be reached ({cause.strerror})", remedy)
        return Undelivered(f"{host} gave no valid answer ({type(error).__name__})", remedy)


def read_keys(path: Path) -> list[bytes]:
    """One on each line, so that there can be two while a secret is changed. Raises SecurityError."""
    keys = []
    for line, text in statements(read_file(path), "#"):
        try:
            digits = text.removeprefix("whsec_").rstrip("=")
            keys.append(base64.b64decode(digits + "=" * (-len(digits) % 4), validate=True))
        except ValueError:
            raise SecurityError(f"{path}:{line}: expected a secret as whsec_ and then base64") from None
        if len(keys[-1]) < MIN_KEY_BYTES:
            raise SecurityError(f"{path}:{line}: the secret has fewer than {MIN_KEY_BYTES} bytes; use 24 to 64")
    if not keys:
        raise SecurityError(f"{path} holds no secret")
    return keys


def trusting(ca_file: Path | None) -> ssl.SSLContext:
    """Those authorities alone, or else this PC's. Raises SecurityError."""
    context = ssl.create_default_context(cadata=b"".join(map(der, read_certificates(ca_file))) if ca_file else None)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


@contextmanager
def _deadline() -> Iterator[Callable[[str, dict[str, Any]], None]]:
    """httpx times each read alone, so a receiver could drip for ever. This gives a trace that cuts the connection."""

    def cut(connection: socket.socket) -> None:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def trace(event: str, details: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            connection = held.enter_context(details["return_value"].get_extra_info("socket").dup())
            timer = threading.Timer(TIMEOUT, cut, [connection])
            timer.daemon = True
            timer.start()
            held.callback(timer.join)
            held.callback(timer.cancel)

    with ExitStack() as held:
        yield trace


def _seconds(retry_after: str) -> float:
    try:
        if retry_after.isdecimal():
            return min(int(retry_after), LONGEST_WAIT)
        return min(parsedate_to_datetime(retry_after).timestamp() - time.time(), LONGEST_WAIT)
    except (ValueError, OverflowError):
        return 0
