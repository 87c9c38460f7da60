"""What a plugin registers under the `labgate.drivers` entry point."""

import pkgutil
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from labgate.sdk.capability import Capability
from labgate.sdk.link import Line, LineLink, Options
from labgate.sdk.scale import Mass

if TYPE_CHECKING:
    from labgate.sdk.simulation import Simulator


class Acquire(StrEnum):
    """How values are obtained."""

    STREAM = "stream"
    POLL = "poll"
    LISTEN = "listen"
    PRINT = "print"

    @property
    def sends(self) -> bool:
        return self in (Acquire.STREAM, Acquire.POLL)


@dataclass(frozen=True)
class Nameplate:
    """What an instrument says of itself. A text that it does not give is empty."""

    manufacturer: str = ""
    model: str = ""
    serial_number: str = ""
    software: str = ""
    capacity: Mass | None = None


async def _unidentified(link: LineLink) -> Nameplate:
    return Nameplate()


@dataclass(frozen=True)
class Watchdog:
    """An instrument's own guard against a lost link. It is armed only if the mapping's `watchdog` asks for it."""

    seconds: range
    feed: Callable[[Any, int], Awaitable[None]]
    """Called with the link and the time, well before each expiry."""


@dataclass(frozen=True)
class Remote:
    """For an instrument that takes writes only once its panel is locked. Both are called with the link."""

    take: Callable[[Any], Awaitable[None]]
    """Before the first write, and again if the instrument may have been restarted since."""
    release: Callable[[Any], Awaitable[None]] | None = None
    """When the service lets go of an instrument that it has taken."""


@dataclass(frozen=True)
class Probe:
    """A query by which `labgate probe` can find the instrument. It reaches whatever is on the link."""

    query: bytes
    """As it goes on the wire, with its terminator or checksum."""
    why_harmless: str
    reply: bytes | None = None
    """A regular expression for the whole reply. It can be left out if the gateway knows the reply by its shape."""


Capabilities = Mapping[str, type[Capability[Any]]]


@dataclass(frozen=True, kw_only=True)
class Driver:
    name: str
    summary: str
    capabilities: Capabilities | Callable[[Any], Capabilities]
    """By the BrowseName of the function that each one becomes. A function is given the mapping's options."""
    line: Line
    """The instrument's factory settings."""
    link: type[LineLink] = LineLink
    identify: Callable[[Any], Awaitable[Nameplate]] = _unidentified
    """Called with the link after each connect and each timeout. It must change nothing in the instrument."""
    acquire: tuple[Acquire, ...] = (Acquire.POLL,)
    """The allowed modes, with the default first."""
    period: float = 0.5
    addresses: Sequence[int | str | None] | None = None
    """The numbers or letters on a shared bus, with the default first. None among them stands for using none."""
    options: type[Options] = Options
    watchdog: Watchdog | None = None
    simulator: "str | Callable[[], Simulator] | None" = None
    """Makes its simulator. As `module:name`, that is imported only when it is needed."""
    remote: Remote | None = None
    alarms: Callable[[Any], Awaitable[str]] | None = None
    """Called with the link in each poll. What it gives is shown in the health, and no value becomes Bad."""
    basis: str = ""
    """What it was written from and checked against, such as "a manual, captures"."""
    probe: Probe | None = None
    screen: Callable[[Any], Callable[[bytes], bytes] | None] | None = None
    """For private data. From the options it makes a filter, which gets each piece that comes and gives what traces
    and the page may show. The filter may hold bytes back, and must not raise."""

    def capabilities_for(self, options: Any) -> Capabilities:
        return self.capabilities(options) if callable(self.capabilities) else self.capabilities

    def make_simulator(self) -> "Simulator | None":
        make = pkgutil.resolve_name(self.simulator) if isinstance(self.simulator, str) else self.simulator
        return make() if make else None
