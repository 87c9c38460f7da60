"""Keys that mappings and profiles both have."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from labgate.yamlfile.sections import Section, spelled

Seconds = Annotated[float, Field(ge=0.01, le=86_400)]


def _framing(value: str) -> str:
    if not re.fullmatch(r"[5-8][NEOMS][12]", value):
        raise ValueError(f"{value!r} is not data bits, parity and stop bits, such as 8N1 or 7E2")
    return value


class LineConfig(Section):
    baud: Annotated[int, Field(ge=50, le=4_000_000)] | None = None
    """The baud rate."""
    framing: (
        Annotated[str, spelled(lambda text: re.sub("[-, ]", "", text.upper())), AfterValidator(_framing)] | None
    ) = None
    """Data bits (5 to 8), parity (`N`, `E`, `O`, `M` or `S`) and stop bits (1 or 2), as in `8N1`."""
    flow: (
        Annotated[Literal["none", "xonxoff", "rtscts"], spelled(lambda text: re.sub("[-/_]", "", text.lower()))] | None
    ) = None
    """The flow control."""
