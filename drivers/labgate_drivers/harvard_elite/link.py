"""The pump's replies: any number of lines, and a prompt that tells its state. In poll mode, XON follows the prompt."""

import re
from decimal import Context, Decimal
from typing import NamedTuple

from labgate.sdk import LineLink, OutOfRange, Refused

_XON = b"\x11"
_AMOUNT = r"(?i)([0-9]{1,12}(?:\.[0-9]{0,15})?) *([munp]|\xc2?µ)l?"
_MILLILITRES = {"m": 0, "n": -6, "p": -9}
_MICRO, _FEMTO = -3, -12
_SECONDS = {"h": 3600, "m": 60, "s": 1}
_FLOW_DIGITS = Context(prec=6)
"""The pump counts whole femtolitres a second, so 1 ml/min would otherwise read as 1.00000000002."""


class Status(NamedTuple):
    flow: Decimal
    """In ml/min, and below zero while it withdraws."""
    volume: Decimal
    is_running: bool
    is_stalled: bool
    is_at_target: bool


class EliteLink(LineLink):
    terminator = "\r"
    has_own_target = False
    """Whether the pump's target volume is that of a Dispense, and not one from its panel."""

    def wrap(self, command: str) -> bytes:
        return super().wrap(f"{self.setup.address or ''}{command}")

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        *replies, rest = received.split(_XON)
        return [each.decode("latin-1") for each in replies], rest

    async def query(self, question: str, pattern: str) -> re.Match[str]:
        """Replies of another form are passed over, since they are late ones."""

        def accept(frame: str) -> re.Match[str] | None:
            matches = (re.fullmatch(pattern, each) for each in self._lines(question, frame) or ())
            return next(filter(None, matches), None)

        return await self.ask(question, accept)

    async def command(self, command: str, *, is_urgent: bool = False) -> None:
        """All acknowledgements look alike, so a question goes first, and takes any that is late or comes twice."""
        if not is_urgent:
            await self.status()
        await self.ask(command, lambda frame: self._lines(command, frame) == [] or None)

    async def status(self) -> Status:
        said = await self.query("status", r"([0-9]{1,20}) +[0-9]+ +([0-9]{1,20}) +([iwIW])\S([.S])\S\S([.T])")
        rate, volume, direction, stall, target = said.groups()
        flow = _FLOW_DIGITS.multiply(Decimal(rate).scaleb(_FEMTO), {"I": 60, "W": -60}.get(direction, 0))
        return Status(_plain(flow), Decimal(volume).scaleb(_FEMTO), direction.isupper(), stall == "S", target == "T")

    async def rate(self) -> Decimal:
        said = await self.query("irate", _AMOUNT + "/(h|hr|hour|m|min|s|sec)")
        return _plain(_FLOW_DIGITS.divide(_millilitres(said) * 60, _SECONDS[said[3][0].lower()]))

    async def diameter(self) -> Decimal:
        return Decimal((await self.query("diameter", r"([0-9]{1,3}(?:\.[0-9]{1,9})?) *mm"))[1])

    async def volume(self) -> Decimal:
        return _plain(_millilitres(await self.query("ivolume", _AMOUNT + "(?<=l)")))

    def _lines(self, command: str, frame: str) -> list[str] | None:
        """None if it is no reply of this pump. What stands before the first line feed is an echo."""
        digits, optional = f"{self.setup.address:02d}", "" if self.setup.address else "?"
        pieces = frame.split("\n")[1:]
        if not pieces or not re.fullmatch(rf"(?:{digits}){optional}(?:[:<>]|T?\*)", pieces[-1].strip()):
            return None
        lines = [each.removeprefix(f"{digits}:").strip() for each in pieces[:-1] if each.endswith("\r")]
        lines = [each for each in lines if each]
        if lines and lines[0].startswith(("Command error", "Argument error")):
            kind = OutOfRange if "range" in lines[-1].lower() else Refused
            raise kind(f"{command!r} was answered with {' '.join(lines)!r}")
        return lines


def _millilitres(said: re.Match[str]) -> Decimal:
    return Decimal(said[1]).scaleb(_MILLILITRES.get(said[2].lower(), _MICRO))


def _plain(number: Decimal) -> Decimal:
    """With no zeros after its last decimal. Adding 0 turns 1E+1 back into 10."""
    return number.normalize() + 0
