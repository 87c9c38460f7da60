"""Which instrument is on a link, as far as it says so."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

from labgate.config import InstrumentConfig
from labgate.sdk import InstrumentError, Nameplate


class WrongInstrument(InstrumentError):
    pass


@dataclass(frozen=True)
class InstrumentIdentity:
    """What it has not said is empty."""

    serial_number: str = ""
    model: str = ""
    manufacturer: str = ""
    software: str = ""

    @classmethod
    def of(cls, said: Nameplate) -> "InstrumentIdentity":
        return cls(said.serial_number, said.model, said.manufacturer, said.software)

    def differs_from(self, other: "InstrumentIdentity") -> bool:
        """By the most telling thing that both have said."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        said = [(mine.casefold(), theirs.casefold()) for mine, theirs in pairs if mine and theirs]
        if (self.serial_number and other.serial_number) or (self.model and other.model):
            del said[1:]
        return any(mine != theirs for mine, theirs in said)

    def completed_by(self, earlier: "InstrumentIdentity") -> "InstrumentIdentity":
        """An optional question may go unanswered once."""
        return InstrumentIdentity(*(now or then for now, then in zip(astuple(self), astuple(earlier), strict=True)))

    def __str__(self) -> str:
        if self.serial_number:
            return f"serial number {self.serial_number!r}"
        return repr(self.model or self.software or self.manufacturer)


class Recognition:
    """What one connection has learnt from its handshakes."""

    def __init__(self, config: InstrumentConfig) -> None:
        self.identity = self.last_said = InstrumentIdentity()
        """`identity` also remembers what was said before the latest handshake."""
        self.is_exchanged = False
        self.is_guarded = bool(config.serial_number)
        """Whether it matters enough to ask again after each pause."""
        self.on_change: Callable[[InstrumentIdentity, InstrumentIdentity], None] = lambda before, now: None
        self._config = config

    def take(self, said: InstrumentIdentity) -> None:
        """Raises WrongInstrument if the mapping expects another."""
        before, self.last_said = self.identity, said
        if said.differs_from(before):
            self.identity, self.is_exchanged = said, True
        else:
            self.identity = said.completed_by(before)
        if self.identity != before:
            self.on_change(before, self.identity)
        link, expected = self._config.link, self._config.serial_number
        if expected and said.serial_number.casefold() != expected.casefold():
            found = f"has serial number {said.serial_number!r}" if said.serial_number else "gives no serial number"
            raise WrongInstrument(f"the instrument on {link} {found}, and the mapping expects {expected!r}")
