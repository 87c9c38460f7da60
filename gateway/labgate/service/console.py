"""The way from a command on this machine to the running service: one line of JSON each way, on a local socket.

The socket has no file, so a crash leaves none behind. The kernel tells each end who the other is.
"""

import hashlib
import json
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from labgate.errors import UserError

TIMEOUT = 15.0
MAX_REQUEST = 100_000

Request = Callable[..., Awaitable[Any]]
"""Takes the name of the user who asks, and the request's arguments by name. It may raise UserError."""


class NotRunning(UserError):
    pass


def address_of(state_dir: Path) -> bytes:
    return b"\0labgate-" + hashlib.sha256(os.fsencode(os.path.realpath(state_dir))).hexdigest()[:32].encode()


def ask(state_dir: Path, request: str, **arguments: Any) -> Any:
    """Raises UserError."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(TIMEOUT)
        try:
            connection.connect(address_of(state_dir))
            if peer_of(connection) not in (0, os.getuid(), state_dir.stat().st_uid):
                raise UserError(f"what answers for {state_dir} does not run as the owner of that folder")
            connection.sendall(json.dumps({"request": request, "arguments": arguments}).encode() + b"\n")
            answer = json.loads(connection.makefile("rb").readline())
        except (ConnectionRefusedError, FileNotFoundError):
            raise NotRunning(f"labgate is not running on {state_dir}") from None
        except (OSError, ValueError):
            raise UserError(
                "labgate did not answer, so it is not known whether it has done this: see its log"
            ) from None
    if "error" in answer:
        raise UserError(answer["error"])
    return answer["result"]


def peer_of(connection: Any) -> int:
    """The other end's user id."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    return int(struct.unpack("3i", credentials)[1])
