"""Tells systemd how the service is. Without NOTIFY_SOCKET all of it does nothing."""

import os
import socket
from contextlib import suppress

import anyio


def notify(*fields: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            message = "\n".join(" ".join(field.split()) for field in fields).encode(errors="replace")
            sender.sendto(message, "\0" + address[1:] if address.startswith("@") else address)


async def feed_watchdog() -> None:
    """From the event loop, so that a loop that is stuck gets the service restarted."""
    period, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if period.isdecimal() and int(period) and os.environ.get("WATCHDOG_PID", pid) == pid:
        while True:
            notify("WATCHDOG=1")
            await anyio.sleep(int(period) / 3e6)
