"""A file in the state folder that says where the page is. It is locked while it is true, so a crash leaves no lie."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

FILE_NAME = "web-address"
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def url_of(host: str, port: int) -> str:
    """As seen from this machine."""
    host = _LOOPBACK_OF.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


@contextmanager
def published(folder: Path, text: str) -> Iterator[None]:
    """`text` is the URL, or why there is none."""
    with ExitStack() as resources:
        with suppress(OSError):  # On a full disk it stays empty, and the gateway goes on.
            file = resources.enter_context((folder / FILE_NAME).open("wb", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX)
            file.write(text.encode())
        yield


def look_up(folder: Path) -> str | None:
    """What the running service has published, or None if none runs. Raises OSError if that cannot be told."""
    with suppress(FileNotFoundError), (folder / FILE_NAME).open(encoding="utf-8", errors="replace") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read()
    return None
