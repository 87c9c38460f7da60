"""Keeps replies that bear no name in step with their queries."""

import re
from functools import partial
from typing import Any

from labgate.sdk import Busy, Garbled, InstrumentError, LineLink, NoReply, OptionalQuestions
from labgate_drivers.julabo import protocol

_ADDRESSED = re.compile(r"[Aa]([0-9]{3})_(.*)")


class JulaboLink(LineLink):
    terminator, reply_end = "\r", "\n"
    timeout = 2.0
    pause = 0.3
    """The unit needs 250 ms from the end of a write, which itself takes 40 ms at 4800 baud."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.gap = self.setup.options.gap
        self.settings: dict[str, str | None] = {}
        """The latest reply to each query for a panel setting that the unit knows. None if it failed to answer."""
        self.unanswered: list[str] = []
        """The optional queries that it has never answered."""
        self.arrivals: list[float] = []
        """When each reply of the latest query came."""
        self._questions = OptionalQuestions(self, self._recover)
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

    async def identify(self) -> str:
        """Passes over late replies, none of which looks like the version that this returns."""
        if self.is_shared and not self.setup.address:
            raise InstrumentError("a unit that shares its port needs an `address`")
        version = await self.ask("VERSION", lambda line: line if protocol.is_version(line) else None)
        if version != self._version:
            modes = [protocol.CONTROL_SENSOR, protocol.EXTERNAL_PROBE] * self.setup.options.has_modes
            self.settings, self.unanswered = {}, list(dict.fromkeys([*protocol.settings_of(version), *modes]))
            self._version, self._questions = version, OptionalQuestions(self, self._recover)
        await self.discover()
        return version

    async def discover(self) -> None:
        """Finds out which optional queries the unit knows. Mostly there is nothing to ask."""
        for query in tuple(self.unanswered):
            reply = await self._questions.ask(query, partial(self.ask, query, self._answer))
            if reply is not None:
                await self._synchronise()
                self.unanswered.remove(query)
                if query in protocol.settings_of(self._version) and not protocol.is_temperature(reply):
                    self.settings[query] = reply

    async def look(self, *commands: str) -> tuple[list[str], protocol.Status]:
        """Like `query`. The panel's settings give the replies their meaning, so they must be the same as before."""
        for _ in range(3):
            before = dict(self.settings)
            found = await self.query(*commands, with_settings=True)
            if self.settings == before:
                return found
        raise Busy("the settings of its panel keep changing")

    async def query(self, *commands: str, with_settings: bool = False) -> tuple[list[str], protocol.Status]:
        """One reply for each command, and the status. That comes last, to prove that none of them has slipped."""
        before = self._replies
        answers = [(await self.ask(command, str), self.arrived) for command in commands]
        settings = {each: await self._setting(each) for each in self.settings if with_settings}
        status = await self.ask("STATUS", str)
        lines = [*(line for line, _ in answers), *filter(None, settings.values()), status]
        if is_bare := protocol.is_bare_code(status):  # It could be a late value, so the version has to be the proof.
            lines.append(await self._synchronise())
        if (
            self._replies - before != len(lines)
            or status == self._version
            or not (is_bare or protocol.is_words(status))
        ):
            raise Garbled(f"the replies to {', '.join([*commands, *settings])} and STATUS are out of step: {lines}")
        self.settings |= settings
        self.arrivals = [at for _, at in answers]
        return lines[: len(commands)], protocol.Status(status)

    async def _setting(self, query: str) -> str | None:
        ask = partial(self.ask_optional, query, str)
        return await ask() or await ask()

    def _answer(self, line: str) -> str | None:
        if line == self._version:
            return None
        if not protocol.is_answer(line):
            raise NoReply(line)
        return line

    async def _recover(self) -> None:
        """An unknown query leaves an error in the status, where it could hide an alarm."""
        await self.ask("STATUS", str)
        await self._synchronise()

    async def _synchronise(self) -> str:
        return await self.ask("VERSION", lambda line: line if line == self._version else None)

    def _own_part(self, line: str) -> str:
        if not self.setup.address:
            return line
        match = _ADDRESSED.fullmatch(line)
        if match is None and line.strip():
            self.on_fragment(line)
        return match[2] if match and int(match[1]) == self.setup.address else ""
