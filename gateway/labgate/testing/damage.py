"""What a bad line makes of a reply."""

import itertools
import re

_NOISE = b"\xfe7?\x9cz"
_PIECES = 6


def with_parity_error(reply: bytes) -> bytes:
    """A damaged character arrives as NUL. It strikes where it matters most: the first digit of the longest number."""
    numbers = re.finditer(rb"[0.]*([1-9])[0-9.]*", reply)
    longest = max(numbers, key=lambda number: len(number[0]), default=None)
    at = longest.start(1) if longest else len(reply.rstrip(b"\r\n")) // 2
    return reply[:at] + (b"\0" if reply[at] else b"\xff") + reply[at + 1 :]


def as_noise(reply: bytes) -> bytes:
    """Control characters stay, so that the noise is framed as the reply was and reaches the parser."""
    noise = itertools.cycle(_NOISE)
    return bytes(byte if 0 < byte < 0x20 else next(noise) for byte in reply)


def in_pieces(reply: bytes) -> list[bytes]:
    """Cut evenly, and also around the bytes that start and end it."""
    size = len(reply)
    cuts = sorted({1, max(size - 2, 0), size - 1, size, *range(0, size, size // _PIECES + 1)})
    return [reply[start:end] for start, end in itertools.pairwise(cuts)]
