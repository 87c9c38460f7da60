"""MT-SICS questions and commands."""

from functools import partial
from typing import Any

from labgate.sdk import Busy, Fault, Garbled, LineLink, NoReading, OutOfRange, Refused, Setup
from labgate_drivers.mt_sics.protocol import Reply, is_power_up, meaning, reply_to


class SicsLink(LineLink):
    def __init__(self, wire: Any, setup: Setup) -> None:
        super().__init__(wire, setup)
        self.answers: dict[str, bool] = {}
        """Which of the identity questions the balance answers."""
        self.after_adjustment: Reply | None = None
        """The last reply to `C3`, which comes minutes after the first, or the power-up that came in its place."""

    def overhear(self, line: str) -> None:
        reply = Reply("I4", "A") if is_power_up(line) else reply_to("C3", line)
        if reply and reply.status != "B":
            self.after_adjustment = self.after_adjustment or reply

    async def reply(self, command: str, timeout: float | None = None) -> Reply:
        return await self.ask(command, partial(reply_to, command.split()[0]), timeout=timeout)

    async def query(self, command: str) -> Reply | None:
        """A question that has never been answered gets little time, so that reconnecting is quick."""
        ask = partial(self.ask_optional, command, partial(reply_to, command))
        reply = await (ask(timeout=None) if self.answers.get(command, True) else ask())
        self.answers[command] = self.answers.get(command, False) or reply is not None
        return reply

    async def command(self, command: str, done: str, timeout: float = 3.0, if_lacking: Refused | None = None) -> None:
        reply = await self.reply(command, timeout)
        answer = meaning(reply)
        if if_lacking and reply.is_lacking:
            raise if_lacking
        if reply.status in ("+", "-"):
            raise OutOfRange(f"the load is outside the range for {command!r}")
        if isinstance(answer, NoReading):
            if answer.fault is Fault.BUSY:
                raise Busy(f"the balance is busy, or did not settle for {command!r}")
            raise Refused(f"the balance refused {command!r}: {answer.detail}")
        if reply.status != done:
            raise Garbled(f"{command!r} was answered with status {reply.status!r}")
