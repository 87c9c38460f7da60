"""What one instrument's page adds to the overview."""

import statistics
import time
from dataclasses import dataclass
from datetime import datetime

from labgate.links import Direction
from labgate.runtime.instrument import Instrument
from labgate.web.values import node_id, unit_path, values_of

WIRE_LINES, LINE_BYTES = 16, 200
SAME_FRAME = 0.05
"""A serial port hands over a reply in pieces, which come at most this far apart."""


@dataclass(frozen=True)
class WireLine:
    at: datetime
    sent: bool
    text: str


def wire_lines(instrument: Instrument) -> list[WireLine]:
    """The newest first."""
    frames: list[tuple[float, Direction, bytes]] = []
    for at, direction, data in instrument.health.traffic.pieces:
        if frames:
            last_at, last_direction, last = frames[-1]
            if direction is last_direction and at - last_at < SAME_FRAME and not last.endswith(b"\n"):
                data = frames.pop()[2] + data
        frames.append((at, direction, data))
    is_binary, epoch = instrument.config.driver.link.bus == "modbus", time.time() - time.monotonic()
    return [
        WireLine(datetime.fromtimestamp(epoch + at), direction is Direction.SENT, _spelled(data, is_binary))
        for at, direction, data in reversed(frames[-WIRE_LINES:])
    ]


def waits(instrument: Instrument) -> dict[str, float]:
    """In seconds, over the latest readings."""
    recent = instrument.health.tally.waits
    return {"last": recent[-1], "median": statistics.median(recent), "longest": max(recent)} if recent else {}


def node_ids(instrument: Instrument) -> dict[str, str]:
    device, unit = ("DeviceSet", instrument.name), unit_path(instrument)
    found = {each.name: each.node_id for each in values_of(instrument)}
    found |= {
        "Device": node_id(*device),
        "Health": node_id(*device, "DeviceHealth"),
        "Run state": node_id(*unit, "FunctionalUnitState", "CurrentState"),
        "Programs and results": node_id(*unit, "ProgramManager"),
    }
    if instrument.model:
        found[instrument.model] = node_id("Machines", instrument.name)
    return found


def _spelled(data: bytes, is_binary: bool) -> str:
    shown = data[-LINE_BYTES:]
    text = shown.hex(" ") if is_binary else shown.decode("latin-1").encode("unicode_escape").decode()
    return "…" * (len(data) > LINE_BYTES) + text
