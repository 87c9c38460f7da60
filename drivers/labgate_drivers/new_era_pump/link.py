"""Exchanges with one pump on a daisy chain."""

import re
from contextlib import suppress

from pydantic import Field

from labgate.sdk import Busy, Garbled, LineLink, NoReply, Options, OutOfRange, Refused
from labgate_drivers.new_era_pump import protocol
from labgate_drivers.new_era_pump.protocol import ERRORS, Reply, alarm_text

_VERSION = re.compile(r"(.*[A-Z].*)V([0-9]+\.[0-9.]+)")


class PumpOptions(Options):
    safe_mode: bool = False
    link_timeout: int = Field(30, ge=1, le=255)


class Alarmed(Refused):
    """The pump answered with an alarm, and did not carry the command out."""


class Missed(Busy):
    """The pump did not carry the command out, for a reason that passes at once."""


class PumpLink(LineLink):
    alarm = ""
    """The pump tells an alarm only once, to whichever command comes next, so it is kept here until it is reported."""

    def wrap(self, command: str) -> bytes:
        frame = protocol.safe_frame if self.setup.options.safe_mode else protocol.basic_frame
        return frame(f"{self.setup.address}{command}")

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return protocol.split(received)

    def own_reply(self, frame: str) -> Reply | None:
        reply = protocol.parse(frame)
        if reply is None or reply.address != self.setup.address:
            return None
        if reply.alarm:
            self.alarm = self.alarm or alarm_text(reply.alarm)
        return reply

    async def command(self, command: str) -> Reply:
        def accept(frame: str) -> Reply | None:
            reply = self.own_reply(frame)
            return None if reply and _VERSION.fullmatch(reply.data) else reply  # That one is left over from `version`.

        reply = await self.ask(command, accept)
        if reply.alarm:
            await self.version()  # In Safe mode that may have been the unasked alarm, with the reply still to come.
            raise Alarmed(alarm_text(reply.alarm))
        if reply.data.startswith("?"):
            refusal = {"?OOR": OutOfRange, "?NA": Busy, "?IGN": Missed, "?COM": Missed}.get(reply.data, Refused)
            raise refusal(f"the pump refused {command!r}: {ERRORS.get(reply.data, reply.data)}")
        return reply

    async def query(self, command: str) -> Reply:
        """For what changes nothing, and so may be asked again."""
        for _ in range(2):
            with suppress(Alarmed, Missed):
                return await self.command(command)
        return await self.command(command)

    async def command_once(self, command: str) -> str:
        """For STP, which means something else the second time. A lost reply is settled by the status."""
        try:
            return (await self.command(command)).status
        except NoReply:
            return (await self.version())[0].status

    async def version(self) -> tuple[Reply, str, str]:
        """The reply, the model and the firmware. No other reply looks like this one, so late ones are passed over."""

        def accept(frame: str) -> Reply | None:
            reply = self.own_reply(frame)
            return reply if reply and (reply.alarm or _VERSION.fullmatch(reply.data)) else None

        for _ in range(3):
            reply = await self.ask("VER", accept)
            if match := _VERSION.fullmatch(reply.data):
                return reply, match[1], match[2]
        raise Garbled("the pump answers only with alarms")
