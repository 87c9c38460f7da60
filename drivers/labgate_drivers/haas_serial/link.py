"""The one serial line of a control, which carries queries, or a program in either direction."""

import time
from collections.abc import Callable

import anyio
from pydantic import Field

from labgate.sdk import Garbled, LineLink, Nameplate, NoReply, Options, Polling, Refused
from labgate_drivers.haas_serial import protocol
from labgate_drivers.haas_serial.protocol import Fields, Query, Tape

PIECE = 32
"""Bytes to a write. Adapters and device servers go on sending what they have, whatever XOFF says."""
SETTLE = 0.2
"""Seconds in which an objection to what has been sent can arrive."""
MAX_PROGRAM_BYTES = 16 * 1024 * 1024
_LONGEST_EXCHANGE = 60
_MARK_LINE = b"%\r\n"
_LOOK_EVERY = 0.02


class HaasOptions(Options):
    stall_timeout: float = Field(30, gt=0, le=3600)
    operator_timeout: float = Field(300, gt=0, le=3600)


class HaasLink(LineLink):
    gap = 0.05
    nameplate = Nameplate()
    nameplate_is_owed = True
    nameplate_has_gaps = False
    identified_at = float("-inf")
    _held = _has_replied = False
    _tape: Tape | None = None
    _lost: Exception | None = None

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        frames, rest = protocol.split(received)
        self._has_replied |= any(map(protocol.reply, frames))
        return frames, rest

    def feed(self, data: bytes) -> None:
        """XON and XOFF get this far only if the port does not act on them itself."""
        self._held = protocol.holds_back(data, self._held)
        if self._tape:
            self._tape.feed(data)
        super().feed(data)

    def fail(self, error: Exception) -> None:
        self._lost = error
        super().fail(error)

    async def query(self, query: Query, extra_time: float = 0) -> Fields:
        """Returns once the prompt has come."""
        return await self.ask(query.value, protocol.reply, timeout=self._reply_time + extra_time)

    async def query_optional(self, query: Query) -> Fields | None:
        """It gets the full time too, since a request that overtakes the prompt can hang the control."""
        return await self.ask_optional(query.value, protocol.reply, timeout=self._reply_time)

    async def send_program(self, body: bytes, progress: Callable[[float], None]) -> None:
        """The closing mark makes the control keep what it has, so it goes only after all the rest."""
        self._has_replied = False
        await self._send_piece(_MARK_LINE)
        await anyio.sleep(SETTLE)
        for at in range(0, len(body), PIECE):
            progress(at / len(body))
            await self._send_piece(body[at : at + PIECE])
        await anyio.sleep(SETTLE)
        await self._clear_to_send()
        progress(1)
        await self._send_piece(_MARK_LINE)

    async def receive_program(self, progress: Callable[[int], None]) -> bytes:
        options, size = self.setup.options, 0
        tape = self._tape = Tape()

        def has_grown() -> bool:
            return tape.is_whole or tape.size != size

        try:
            await self._until(lambda: tape.size > len(_MARK_LINE), options.operator_timeout, "no program came within")
            while not tape.is_whole:
                if (size := tape.size) > MAX_PROGRAM_BYTES:
                    raise Garbled("the program is larger than the limit of 16 MB")
                progress(size)
                await self._until(
                    has_grown, options.stall_timeout, "before the closing %, the control sent nothing for"
                )
        finally:
            self._tape = None
        if b"\0" in tape.program:
            raise Garbled("a character was damaged on the line: check the parity and the cable")
        return tape.program

    async def _send_piece(self, piece: bytes) -> None:
        await self._clear_to_send()
        due = time.monotonic() + self._seconds_for(len(piece))
        await self.send_bytes(piece, self.setup.options.stall_timeout)
        await anyio.sleep(max(0, due - time.monotonic()))

    async def _clear_to_send(self) -> None:
        await self._until(lambda: not self._held, self.setup.options.stall_timeout, "the control held XOFF for")
        if self._has_replied:
            raise Refused("the control answers as it does to a query, so it is not waiting for a program")
        await anyio.lowlevel.checkpoint_if_cancelled()  # A write that need not wait would not notice a Stop.

    async def _until(self, condition: Callable[[], bool], seconds: float, complaint: str) -> None:
        async for _ in Polling(seconds, _LOOK_EVERY):
            if condition():
                return
            if self._lost:
                raise self._lost
        raise NoReply(f"{complaint} {seconds:g} s")

    @property
    def _reply_time(self) -> float:
        return self.timeout + self._seconds_for(_LONGEST_EXCHANGE)

    def _seconds_for(self, characters: int) -> float:
        data, parity, stop = list(self.setup.line.framing)
        return characters * (1 + int(data) + (parity != "N") + int(stop)) / self.setup.line.baud
