"""Keeps replies that bear no name in step with their queries."""

import re
from typing import Any

from labgate.sdk import Garbled, InstrumentError, LineLink, NoReply
from labgate_drivers.julabo import protocol

_UNKNOWN_AFTER = 0.5
_ADDRESSED = re.compile(r"[Aa]([0-9]{3})_(.*)")


class JulaboLink(LineLink):
    terminator, reply_end = "\r", "\n"
    timeout = 2.0
    pause = 0.3
    """The unit needs 250 ms from the end of a write, which itself takes 40 ms at 4800 baud."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.gap = self.setup.options.gap
        self.has_choice_of_setpoint = False
        self.arrivals: list[float] = []
        """When each reply of the latest query came."""
        self._version = ""
        self._replies = 0

    def wrap(self, command: str) -> bytes:
        prefix = f"A{self.setup.address:03}_" if self.setup.address else ""
        return super().wrap(prefix + (command.lower() if self.setup.options.lower_case else command))

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        lines, rest = super().split(received)
        replies = [reply for line in lines if (reply := self._own_part(line).strip())]
        self._replies += len(replies)
        return replies, rest

    async def synchronise(self) -> str:
        """Passes over late replies, none of which looks like the version that this returns."""
        if self.is_shared and not self.setup.address:
            raise InstrumentError("a unit that shares its port needs an `address`")
        self._version = await self.ask("VERSION", lambda line: line if protocol.is_version(line) else None)
        return self._version

    async def answers(self, query: str) -> bool:
        """An unknown query gets silence, and a reply that was only slow must not answer the next."""
        try:
            await self.ask(query, str, timeout=_UNKNOWN_AFTER)
        except NoReply:
            await self.synchronise()
            return False
        return True

    async def query(self, *commands: str) -> tuple[list[str], protocol.Status]:
        """One reply for each command, and the status. That comes last, to prove that none of them has slipped."""
        before = self._replies
        answers = [(await self.ask(command, str), self.arrived) for command in (*commands, "STATUS")]
        (*replies, last), self.arrivals = [line for line, _ in answers], [at for _, at in answers]
        if self._replies - before != len(commands) + 1 or last == self._version or not protocol.is_words(last):
            raise Garbled(f"the replies to {', '.join(commands)} and STATUS are out of step: {[*replies, last]}")
        return replies, protocol.Status(last)

    def _own_part(self, line: str) -> str:
        if not self.setup.address:
            return line
        match = _ADDRESSED.fullmatch(line)
        if match is None and line.strip():
            self.on_fragment(line)
        return match[2] if match and int(match[1]) == self.setup.address else ""
