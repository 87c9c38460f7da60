"""All that the probe ever sends: the drivers' own queries, each once, in an order that lets each be understood."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from labgate.cli.commands.probing.harmless import harm_in, is_modbus
from labgate.config import find_driver, installed_drivers
from labgate.sdk import Driver, Line, Probe
from labgate.sdk.simulation.modbus import with_crc

_ENDINGS = (b"\r\n", b"\r", b"\n", b"")


@dataclass(frozen=True, eq=False)
class Query:
    data: bytes
    probes: dict[str, Probe]
    """By the names of the drivers that share it."""
    factory_lines: list[Line]

    @property
    def is_modbus(self) -> bool:
        return is_modbus(self.data)

    @property
    def ending(self) -> bytes:
        return b"" if self.is_modbus else next(each for each in _ENDINGS if self.data.endswith(each))

    @property
    def stands_apart(self) -> bool:
        """ESC or a pause marks its start, so what is left in an instrument's buffer does not spoil it."""
        return self.is_modbus or self.data.startswith(b"\x1b")

    @property
    def says_little(self) -> bool:
        """Empty registers would fit, and many a Modbus unit has those at any address."""
        size = 2 * int.from_bytes(self.data[4:6]) % 256
        return self.is_modbus and bool(self.drivers_for(with_crc(self.data[:2] + bytes([size]) + bytes(size))))

    def drivers_for(self, reply: bytes) -> tuple[str, ...]:
        text = reply if self.is_modbus else reply.translate(None, b"\x11\x13")
        patterns = {name: each.reply for name, each in self.probes.items() if each.reply}
        return tuple(name for name, pattern in patterns.items() if re.fullmatch(pattern, text, re.DOTALL))


def installed_queries(*also: Driver) -> tuple[list[Query], dict[str, str]]:
    return queries_of([*map(find_driver, installed_drivers()), *also])


def queries_of(drivers: Iterable[Driver]) -> tuple[list[Query], dict[str, str]]:
    """Also gives the drivers whose query is left out, each with the reason."""
    queries: dict[bytes, Query] = {}
    left_out = {}
    for driver in drivers:
        if driver.probe is None:
            continue
        if fault := _fault_in(driver.probe):
            left_out[driver.name] = fault
            continue
        query = queries.setdefault(driver.probe.query, Query(driver.probe.query, {}, []))
        query.probes[driver.name] = driver.probe
        query.factory_lines.append(driver.line)
    return sorted(queries.values(), key=_place), left_out


def _fault_in(probe: object) -> str:
    if not (isinstance(probe, Probe) and isinstance(probe.query, bytes) and isinstance(probe.reply, bytes | None)):
        return "it is not a Probe whose query and reply are bytes"
    try:
        re.compile(probe.reply or b"")
    except re.error as error:
        return f"its reply is no regular expression ({error})"
    return harm_in(probe.query)


def _place(query: Query) -> tuple[object, ...]:
    """Those with one ending go together, since each clears the way for the next. Modbus clears nothing, so is last."""
    size = query.data[4:6] if query.is_modbus else len(query.data)
    return query.is_modbus, _ENDINGS.index(query.ending), not query.stands_apart, query.says_little, size, query.data
