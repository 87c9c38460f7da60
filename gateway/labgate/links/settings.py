"""A line's settings one by one, so that a message can name those that a port lacks."""

from typing import NamedTuple

from labgate.sdk import Line
from labgate.sdk.errors import LinkDown


class LineRefused(LinkDown):
    """The port is there, and may work with other settings."""


class LineInWords(NamedTuple):
    """Each setting, as a message names it."""

    baud: str
    data_bits: str
    parity: str
    stop_bits: str
    flow: str


def in_words(line: Line) -> LineInWords:
    bits, parity, stop = list(line.framing)
    stop_bits = "1 stop bit" if stop == "1" else f"{stop} stop bits"
    return LineInWords(f"{line.baud} baud", f"{bits} data bits", f"parity {parity}", stop_bits, f"flow {line.flow}")
