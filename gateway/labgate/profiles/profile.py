"""A profile's checked keys, for one choice of its options."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from labgate.profiles.capabilities import CapabilityKeys
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import ANY_NUMBER, LineValue
from labgate.profiles.options import AddressKeys
from labgate.profiles.registers import ModbusSettings
from labgate.profiles.values import Value


class Request(NamedTuple):
    """What holds for all values that share a reply."""

    lines: int
    timeout: float | None
    optional: bool


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    summary: str
    basis: str
    period: float
    link: LineSettings | ModbusSettings
    addresses: AddressKeys
    nameplate: Mapping[str, str]
    identify: tuple[Value, ...]
    probe: Value | None
    setup: tuple[Value, ...]
    take_control: tuple[Value, ...]
    release_control: tuple[Value, ...]
    watchdog: Value | None
    watchdog_seconds: range
    refused_if: tuple[Value, ...]
    alarms: tuple[Value, ...]
    unasked: tuple[Value, ...]
    capabilities: dict[str, CapabilityKeys]

    @cached_property
    def polled(self) -> list[Value]:
        own = (value for each in self.capabilities.values() for value in each.polled)
        return [*(each for value in own for each in (value, *value.qualifiers)), *self.alarms]

    @property
    def only_listens(self) -> bool:
        """Between its runs, since it has nothing but records."""
        return not (self.polled or self.identify) and all(each.kind == "records" for each in self.capabilities.values())

    def values(self) -> Iterator[Value]:
        """All that it has, at any depth."""
        own = (
            self.identify,
            self.setup,
            self.take_control,
            self.release_control,
            self.refused_if,
            self.alarms,
            self.unasked,
        )
        for value in filter(None, (*(each for values in own for each in values), self.watchdog, self.probe)):
            yield from value.parts()
        for keys in self.capabilities.values():
            yield from keys.values()

    @cached_property
    def requests(self) -> dict[str, Request]:
        sharing: dict[str, list[LineValue]] = {}
        for value in self.values():
            if isinstance(value, LineValue) and value.is_readable:
                sharing.setdefault(value.source, []).append(value)
        return {source: _request(values) for source, values in sharing.items()}


def _request(values: list[LineValue]) -> Request:
    counts = [each.reply.line_count if each.lines is None else each.lines for each in values]
    # The timeout of a value that is also written is that of its command.
    timeouts = [each.timeout for each in values if each.timeout and not each.is_writable]
    return Request(
        ANY_NUMBER if ANY_NUMBER in counts else max(counts),
        max(timeouts, default=None),
        any(each.optional for each in values),
    )
