"""Password hashes, and the limit on guesses."""

import time
import unicodedata
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from argon2 import PasswordHasher

MAX_PASSWORD_CHARACTERS = 1024
FREE_ATTEMPTS = 5
FIRST_PAUSE, LONGEST_PAUSE = 15.0, 900.0
_REMEMBERED = 10_000
_M_MMAP_THRESHOLD = -3


@cache
def _hasher() -> "PasswordHasher":
    from argon2 import PasswordHasher

    _return_large_blocks()
    # Argon2id at OWASP's 19 MiB: the library's own 64 MiB would nearly double the gateway's memory at each login.
    return PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def _return_large_blocks() -> None:
    """glibc would keep a hash's memory for the next one, and take as much again whenever a small block got into it."""
    import ctypes

    with suppress(AttributeError):  # Other C libraries return it anyway.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 4 * 1024 * 1024)


def _as_bytes(password: str) -> bytes:
    """An accent is the same password whether a keyboard sends it as one character or as two."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogatepass")


def hash_password(password: str) -> str:
    return _hasher().hash(_as_bytes(password))


def matches(stored: str | None, password: str) -> bool:
    """Slow on purpose, and as slow for a name that has no password."""
    from argon2.exceptions import InvalidHashError, VerificationError

    if stored is None:
        hash_password(password)
        return False
    try:
        return _hasher().verify(stored, _as_bytes(password))
    except (VerificationError, InvalidHashError):
        return False


class Attempts:
    """After a few wrong passwords in a row, each further one brings a pause that doubles."""

    def __init__(self) -> None:
        self._failures: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()

    def seconds_to_wait(self, key: Hashable) -> float:
        return max(0, self._failures.get(key, (0, 0))[1] - time.monotonic())

    def failed(self, key: Hashable) -> None:
        count = self._failures.pop(key, (0, 0))[0] + 1
        pause = min(FIRST_PAUSE * 2 ** min(count - FREE_ATTEMPTS, 10), LONGEST_PAUSE) if count >= FREE_ATTEMPTS else 0
        self._failures[key] = count, time.monotonic() + pause
        if len(self._failures) > _REMEMBERED:
            self._failures.popitem(last=False)

    def succeeded(self, key: Hashable) -> None:
        self._failures.pop(key, None)
