"""Numbers that come as 16-bit words."""


def signed(*words: int) -> int:
    """Two's complement, high word first."""
    return int.from_bytes(b"".join(word.to_bytes(2) for word in words), signed=True)
