"""The MT-SICS driver. It never sends `@`, which clears the tare on many balances."""

from functools import partial
from typing import Any

from labgate.sdk import (
    Acquire,
    Busy,
    Driver,
    Fault,
    Garbled,
    Line,
    LineLink,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    OutOfRange,
    Probe,
    Refused,
    Scale,
    Setup,
    Weight,
)
from labgate_drivers.mt_sics.protocol import Reply, meaning, model_and_capacity, parse, unasked


def _reply_to(command_id: str, line: str) -> Reply | None:
    """Replies come mixed in with a stream, and are told apart by their id."""
    reply = parse(line)
    return reply if reply and reply.id in (command_id, "") else None


async def _ask(link: LineLink, command: str, timeout: float | None = None) -> Reply:
    return await link.ask(command, lambda line: _reply_to(command.split()[0], line), timeout=timeout)


class SicsLink(LineLink):
    """Knows which of the identity questions the balance answers."""

    def __init__(self, wire: Any, setup: Setup) -> None:
        super().__init__(wire, setup)
        self.answers: dict[str, bool] = {}

    async def query(self, command: str) -> Reply | None:
        """One that has gone unanswered gets little time, so that connecting again makes no long silence."""
        ask = partial(self.ask_optional, command, partial(_reply_to, command))
        reply = await (ask(timeout=None) if self.answers.get(command, True) else ask())
        self.answers[command] = self.answers.get(command, False) or reply is not None
        return reply


async def _serial_number(link: SicsLink) -> str:
    reply = await link.query("I4")
    if reply is None:
        # Replies come in order, so a balance that has `I4` may still be at work on an earlier command.
        if link.answers["I4"]:
            raise NoReply("no reply to 'I4'")
        await link.prompt("SI", partial(_reply_to, "S"))
    # It may have been switched on meanwhile. And half a command, left in its buffer, spoils the first one.
    if reply is None or not reply.id:
        reply = await link.query("I4")
    return reply.text if reply else ""


async def identify(link: SicsLink) -> Nameplate:
    serial = await _serial_number(link)
    kind, software = [reply.text if reply else "" for reply in (await link.query("I2"), await link.query("I3"))]
    model, capacity = model_and_capacity(kind)
    return Nameplate(model=model, serial_number=serial, software=software, capacity=capacity)


class Balance(Scale[LineLink]):
    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        return unasked(frame)

    async def request(self) -> None:
        await self.link.prompt("SI", partial(_reply_to, "S"))

    async def stream(self) -> bool:
        replies: list[Reply | None] = []

        def is_answer(line: str) -> bool:
            replies.append(_reply_to("S", line))
            return replies[-1] is not None

        try:
            await self.link.prompt("SIR", is_answer)
        except NoReply:
            await self.request()
            return False
        return replies[-1] != Reply("", "ES")

    async def read_tare(self) -> Mass | None:
        tare = meaning(await _ask(self.link, "TA"))
        return Mass(tare.value, tare.unit) if isinstance(tare, Weight) and tare.unit else None

    async def tare(self) -> None:
        await self._command("T", done="S", timeout=self.link.setup.settle_timeout)

    async def zero(self) -> None:
        await self._command("Z", done="A", timeout=self.link.setup.settle_timeout)

    async def clear_tare(self) -> None:
        await self._command("TAC", done="A")

    async def preset_tare(self, tare: Mass) -> None:
        await self._command(f"TA {tare.value:f} {tare.unit}", done="A")

    async def _command(self, command: str, done: str, timeout: float = 3.0) -> None:
        reply = await _ask(self.link, command, timeout)
        answer = meaning(reply)
        if reply.status in ("+", "-"):
            raise OutOfRange(f"the load is outside the range for {command!r}")
        if isinstance(answer, NoReading):
            if answer.fault is Fault.BUSY:
                raise Busy(f"the balance is busy, or did not settle for {command!r}")
            raise Refused(f"the balance refused {command!r}: {answer.detail}")
        if reply.status != done:
            raise Garbled(f"{command!r} was answered with status {reply.status!r}")


DRIVER = Driver(
    name="mt-sics",
    summary="Mettler Toledo balances (MT-SICS), Kern (KCP) and others that speak it",
    capabilities={"CurrentWeight": Balance},
    line=Line(9600, "8N1", "xonxoff"),
    link=SicsLink,
    identify=identify,
    acquire=(Acquire.STREAM, Acquire.POLL, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    simulator="labgate_drivers.mt_sics.simulator:SicsSimulator",
    basis="manuals, captures, other drivers",
    probe=Probe(b"I4\r\n", "reads the serial number"),
)
