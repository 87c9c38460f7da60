"""A file in the state folder that says where the page is. It counts only while the service holds its lock."""

import fcntl
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

FILE_NAME = "web-address"
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def url_of(host: str, port: int, *, is_secure: bool = False) -> str:
    """As seen from this machine."""
    host = _LOOPBACK_OF.get(host, host)
    return f"http{'s' * is_secure}://{f'[{host}]' if ':' in host else host}:{port}/"


def is_url(text: str) -> bool:
    return text.startswith(("http://", "https://"))


class Publication:
    def __init__(self, folder: Path, text: str) -> None:
        """`text` is the URL, or why there is none."""
        self._path, self._text, self._held = folder / FILE_NAME, text, ExitStack()
        self.renew()

    def renew(self) -> None:
        """Writes the file unless it is up to date. If it cannot be written, the gateway goes on without it."""
        with suppress(OSError):
            if look_up(self._path.parent) == self._text:
                return
            self.close()
            file = self._held.enter_context(self._path.open("wb", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX)
            try:
                file.write(self._text.encode())
            except OSError:  # A full disk has no room for its content, but the file's length can be the port.
                file.truncate(urlsplit(self._text).port if is_url(self._text) else 0)

    def close(self) -> None:
        self._held.close()


def look_up(folder: Path, host: str = "127.0.0.1", is_secure: bool = False) -> str | None:
    """What the running service has published, or None if none runs. Raises OSError if that cannot be told.

    `host` and `is_secure` are used if there was room for the port alone.
    """
    with suppress(FileNotFoundError), (folder / FILE_NAME).open(encoding="utf-8", errors="replace") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            text = file.read()
            return url_of(host, len(text), is_secure=is_secure) if text.startswith("\0") else text
    return None
