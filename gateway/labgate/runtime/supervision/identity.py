"""Which instrument is on a link, as far as it says so."""

from dataclasses import astuple, dataclass

from labgate.sdk import Nameplate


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
