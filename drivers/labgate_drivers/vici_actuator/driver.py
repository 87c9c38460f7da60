"""A valve on a VICI actuator. How it names its position shows its mode, and so which command moves it."""

import re
import string
from contextlib import suppress

from pydantic import Field

from labgate.sdk import (
    Capabilities,
    Driver,
    Fault,
    Garbled,
    Line,
    LineLink,
    Nameplate,
    NoReading,
    NoReply,
    Options,
    OutOfRange,
    Selector,
)

LONGEST_MOVE = 4.5
SIDES = ("A", "B")

_POSITION = re.compile(r'(?:CP|(?:[A-Za-z]+ )?[Pp]osition(?: is)?) *=? *"?([0-9]{1,2}|[AB])"?')
_COUNT = re.compile(r"(?:NP|[A-Za-z ]*[Pp]ositions) *=? *([0-9]{1,2})")


class ViciOptions(Options):
    positions: int = Field(6, ge=2, le=40, description="How many positions the valve has")
    rs485: bool = Field(False, description="Whether each command needs / and the ID, which is Z unless it is given")


class ViciLink(LineLink):
    terminator = "\r"
    pause = 0.1

    def wrap(self, command: str) -> bytes:
        return super().wrap(self._prefix + command)

    async def position(self, timeout: float | None = None) -> str:
        """A or B in the two-position modes, and else a number."""
        said = await self.ask("CP", lambda line: self._found(_POSITION, line), timeout=timeout)
        # Replies carry no ID, so a neighbour's answer to its move can pass for this one.
        if self.is_shared and said != await self.ask("CP", lambda line: self._found(_POSITION, line)):
            raise Garbled("two different positions came, one directly after the other")
        return said

    async def count(self) -> int | None:
        said = await self.ask_optional("NP", lambda line: self._found(_COUNT, line))
        return int(said) if said else None

    @property
    def _prefix(self) -> str:
        address = self.setup.address or ""
        return f"/{address or 'Z'}" if self.setup.options.rs485 else address

    def _found(self, form: re.Pattern[str], line: str) -> str | None:
        """Other lines are passed over, since the answers to moves are a setting and have no documented form."""
        line = line.strip("\0 ")
        found = form.fullmatch(line) or form.fullmatch(line.removeprefix(self._prefix))
        return found[1] if found else None


class Valve(Selector[ViciLink]):
    async def read(self) -> int | NoReading:
        said = await self.link.position()
        index = SIDES.index(said) if said in SIDES else int(said) - 1
        if index < 0:
            return NoReading(Fault.BUSY, "it is at no position")
        if index >= len(self.states):
            return NoReading(Fault.ERROR, f"it is at position {index + 1}, but 'positions' is {len(self.states)}")
        return index

    async def select(self, index: int) -> None:
        has_sides = await self.link.position() in SIDES
        count = len(SIDES) if has_sides else await self.link.count()
        if count and index >= count:
            raise OutOfRange(f"nothing was sent, since the actuator is set to {count} positions")
        await self.link.send(f"GO{SIDES[index] if has_sides else index + 1}")
        with suppress(NoReply, Garbled):  # It may answer only once it is there, which must not pass for a lost link.
            await self.link.position(LONGEST_MOVE)


def capabilities(options: ViciOptions) -> Capabilities:
    class Position(Valve):
        states = tuple(str(each + 1) for each in range(options.positions))

    return {"Position": Position}


async def identify(link: ViciLink) -> Nameplate:
    await link.position()
    return Nameplate(manufacturer="VICI Valco")


DRIVER = Driver(
    name="vici-actuator",
    summary="VICI Valco universal valve actuators, with two or many positions",
    capabilities=capabilities,
    line=Line(9600, "8N1"),
    link=ViciLink,
    identify=identify,
    addresses=(None, *string.digits, *string.ascii_uppercase),
    options=ViciOptions,
    simulator="labgate_drivers.vici_actuator.simulator:ViciSimulator",
    basis="a manual, other drivers",
)
