"""Each command returns its page's ticket, which shows that it comes from there, is new, and is on time."""

import hmac
import secrets
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

import anyio

T = TypeVar("T")

LIFETIME = 5.0
"""An open page gets a new one twice a second."""
TIME_TO_CONFIRM = 20.0
"""For a page that asks a question and has no script to renew its ticket."""
REMEMBERED = 2000


class Tickets(Generic[T]):
    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._key = now, secrets.token_bytes(32)
        self._used: OrderedDict[tuple[str, bytes], tuple[anyio.Event, list[T]]] = OrderedDict()
        self._forgotten_until = 0.0

    def issue(self, holder: str, lifetime: float = LIFETIME) -> str:
        body = f"{self._now() + lifetime:.3f}_{secrets.token_hex(6)}"
        return f"{body}_{self._signature(body, holder)}"

    def expiry(self, ticket: str, holder: str) -> float | None:
        """None unless this process gave it to that holder, and still knows whether it was used."""
        body, _, signature = ticket.rpartition("_")
        if not ticket.isascii() or not hmac.compare_digest(signature, self._signature(body, holder)):
            return None
        return _expiry(ticket) if _expiry(ticket) > self._forgotten_until else None

    async def once(self, ticket: str, request: bytes, carry_out: Callable[[], Awaitable[T]]) -> tuple[T | None, bool]:
        """The outcome, unless it was cut off, and whether this is a repeat. A repeat waits for the first."""
        if earlier := self._used.get((ticket, request)):
            await earlier[0].wait()
            return next(iter(earlier[1]), None), True
        done, outcome = self._used[ticket, request] = anyio.Event(), []
        if len(self._used) > REMEMBERED:
            (forgotten, _), _ = self._used.popitem(last=False)
            self._forgotten_until = max(self._forgotten_until, _expiry(forgotten))
        try:
            outcome.append(await carry_out())
        finally:
            done.set()
        return outcome[0], False

    def _signature(self, body: str, holder: str) -> str:
        return hmac.digest(self._key, f"{body} {holder}".encode(), "sha256")[:16].hex()


def _expiry(ticket: str) -> float:
    return float(ticket.partition("_")[0])
