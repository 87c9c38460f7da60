"""The line to an Ohaus balance, whose answer to one request can be a printout of many lines."""

from typing import Literal

from labgate.sdk import LineLink, NoReading, Notice, Options, Polling, Weight, is_weight_reply
from labgate_drivers.ohaus.protocol import REFUSED, parse

PRINTOUT_GAP = 0.08


class OhausOptions(Options):
    numeric_only: Literal["g", "kg", "mg", "ct", "lb", "oz", "ozt", "dwt"] | None = None
    """The display's unit, for a balance that is set to print none."""


class OhausLink(LineLink):
    """Knows which generation of commands the balance takes."""

    is_current = True
    """Whether it takes `IP`. A current model that is legal for trade refuses it."""
    is_older = False
    """It ignores `IP`, as it does all else that it does not know."""

    def parse(self, line: str) -> Weight | NoReading | Notice | None:
        return parse(line, self.setup.options.numeric_only)

    def is_reading(self, line: str) -> bool:
        return is_weight_reply(self.parse(line))

    async def probe(self, command: str, timeout: float = 0) -> bool | None:
        """True if a reading follows, False if the command is refused, and None if it is ignored."""
        reply = await self.ask_optional(command, lambda line: line if self.is_reading(line) else None, timeout=timeout)
        if reply is None:
            return None
        await self.end_of_printout()  # Its other lines must not answer the next command.
        return reply.strip() != REFUSED

    async def end_of_printout(self) -> None:
        """Waits only briefly, since a stream may never pause."""
        async for _ in Polling(self.brief_timeout, every=PRINTOUT_GAP / 2):
            if self.quiet_for >= PRINTOUT_GAP:
                return
