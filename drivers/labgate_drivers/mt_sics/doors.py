"""The motor-driven draft shield: `WS`."""

from functools import partial

from labgate.sdk import Busy, CoverState, Door, DraftShield, Fault, Garbled, NoReading, NoReply, Recheck, Unsupported
from labgate_drivers.mt_sics.link import SicsLink
from labgate_drivers.mt_sics.protocol import reply_to

SHUT, FAULTY, BETWEEN = "0", "8", "9"
_OPENING = {Door.RIGHT: "1", Door.LEFT: "2", Door.ALL: "5"}
_CLOSED_AT = {
    SHUT: dict.fromkeys(Door.ALL.each, True),
    "1": {Door.RIGHT: False, Door.LEFT: True},
    "2": {Door.RIGHT: True, Door.LEFT: False},
    "5": dict.fromkeys(Door.ALL.each, False),
}
_LACKS = "this balance has no motor-driven draft shield"


class Doors(DraftShield[SicsLink]):
    def __init__(self, link: SicsLink) -> None:
        super().__init__(link)
        self._has_answered = self._was_silent = False
        self._goal: str | None = None
        self._giving_up = Recheck(2 * self.travel_time)

    async def read(self) -> CoverState | NoReading:
        position = await self._position()
        self.closed = _CLOSED_AT.get(position or "", {})
        if position == self._goal or self._giving_up.is_due():
            self._goal = None
        if position is None:
            return NoReading(Fault.BUSY)
        if position == BETWEEN and self._goal:
            return CoverState.CLOSING if self._goal == SHUT else CoverState.OPENING
        return {SHUT: CoverState.CLOSED, FAULTY: CoverState.ERROR}.get(position, CoverState.OPENED)

    async def open(self) -> None:
        """A door that is open already stays so."""
        if await self._known_position() in (SHUT, FAULTY, BETWEEN):
            await self._go(_OPENING[Door.RIGHT])

    async def close(self) -> None:
        await self.move_door(Door.ALL, opens=False)

    async def move_door(self, door: Door, opens: bool) -> None:
        position = await self._known_position()
        if opens and door not in _OPENING:
            raise Unsupported("the driver mt-sics has no command that opens the top door alone")
        if opens or not _CLOSED_AT.get(position, {}).get(door):
            await self._go(_OPENING[door] if opens else SHUT)

    async def _go(self, position: str) -> None:
        lack = Unsupported(f"this balance cannot move its doors in that way: it declines 'WS {position}'")
        await self.link.command(f"WS {position}", done="A", timeout=8, if_lacking=lack)
        self._goal = position
        self._giving_up.done()

    async def _known_position(self) -> str:
        """Nothing is moved on a balance that has not just shown that it has doors."""
        if position := await self._position():
            return position
        raise Busy("the balance does not say where its doors are; they were not moved")

    async def _position(self) -> str | None:
        """None if the balance cannot say now. One lost or spoilt reply does not show that it has no doors."""
        had_answered, self._has_answered = self._has_answered, False
        timeout = None if had_answered else self.link.brief_timeout
        reply = await self.link.ask_optional("WS", partial(reply_to, "WS"), timeout=timeout)
        was_silent, self._was_silent = self._was_silent, reply is None
        if reply is None:
            if had_answered:
                raise NoReply("no reply to 'WS'")
            if was_silent:
                raise Unsupported(f"{_LACKS}: it does not answer 'WS'")
            return None
        if reply.is_lacking and not had_answered:
            raise Unsupported(f"{_LACKS}: it answers {reply.status} to 'WS'")
        if reply.status != "A":
            return None
        if len(reply.fields) != 1 or not reply.fields.isdecimal():
            raise Garbled(f"'WS' was answered with the position {reply.fields!r}")
        self._has_answered = True
        return reply.fields
