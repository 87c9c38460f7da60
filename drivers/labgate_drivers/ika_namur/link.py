"""Keeps apart the replies of a hotplate, which name their channel and not their question."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

from labgate.sdk import InstrumentError, LineLink, OptionalQuestions, Refused
from labgate_drivers.ika_namur import protocol
from labgate_drivers.ika_namur.protocol import PLATE, PROBE

T = TypeVar("T")


class IkaLink(LineLink):
    pause = 0.1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.name, self.model = "", protocol.Model(may_have_plate_setpoint=False)
        self._questions, self._has_plate_setpoint = OptionalQuestions(self, self.synchronise), False
        self._last_channel: int | None = None

    def wrap(self, command: str) -> bytes:
        return f"{command} \r \n".encode() if self.setup.options.spaced_terminator else super().wrap(command)

    async def identify(self) -> None:
        name = await self.query("IN_NAME", protocol.name_in)
        if name != self.name:
            self._questions, self._has_plate_setpoint = OptionalQuestions(self, self.synchronise), False
        self.name, self.model, self._last_channel = name, protocol.model_of(name), None

    async def heater_setpoint(self) -> int:
        """The channel of the heater's setpoint. A RET has one each for plate and probe; others use 1 for both."""
        if self.setup.options.probe or not self.model.may_have_plate_setpoint:
            return PROBE
        if not self._has_plate_setpoint:
            self._has_plate_setpoint = await self._questions.ask(PLATE, lambda: self.value("SP", PLATE)) is not None
        return PLATE if self._has_plate_setpoint else PROBE

    async def synchronise(self) -> None:
        """Passes over whatever is still on its way."""
        await self.query("IN_NAME", lambda line: line if line.strip() == self.name or not self.name else None)
        self._last_channel = None

    async def query(self, command: str, meaning: Callable[[str], T | None]) -> T:
        def accept(line: str) -> T | None:
            if protocol.is_stirrer_query(line):
                raise InstrumentError("the hotplate is set up to drive a Eurostar stirrer: turn that off in its menu")
            return meaning(line)

        return await self.ask(command, accept)

    async def value(self, kind: str, channel: int) -> Decimal:
        def meaning(line: str) -> Decimal | None:
            if line.strip() != self.name and protocol.is_status(line):
                raise Refused(f"IN_{kind}_{channel} was answered with {line.strip()!r}")
            return protocol.value_on(channel, line)

        if channel == self._last_channel:  # A speed that came twice would pass for its setpoint.
            await self.synchronise()
        self._last_channel = channel
        return await self.query(f"IN_{kind}_{channel}", meaning)
