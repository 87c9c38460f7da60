"""The MT-SICS driver. It never sends `@`, which clears the tare on many balances."""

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
    Notice,
    OutOfRange,
    Refused,
    Scale,
    Weight,
)
from labgate_drivers.mt_sics.protocol import Reply, is_power_up, meaning, model_and_capacity, parse


def _reply_to(command_id: str, line: str) -> Reply | None:
    """Replies come mixed in with a stream, and are told apart by their id."""
    reply = parse(line)
    return reply if reply and reply.id in (command_id, "") else None


async def _ask(link: LineLink, command: str, timeout: float | None = None) -> Reply:
    return await link.ask(command, lambda line: _reply_to(command.split()[0], line), timeout=timeout)


async def identify(link: LineLink) -> Nameplate:
    serial = await _ask(link, "I4")
    if not serial.id:  # Half a command, left in the balance's buffer, spoils the first one.
        serial = await _ask(link, "I4")
    model, capacity = model_and_capacity((await _ask(link, "I2")).text)
    software = await _ask(link, "I3")
    return Nameplate(model=model, serial_number=serial.text, software=software.text, capacity=capacity)


class Balance(Scale[LineLink]):
    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        if is_power_up(frame):  # First, since it can follow a weight line that the power cut left unfinished.
            return Notice.RESTARTED
        reply = parse(frame)
        if reply and reply.id in ("S", ""):
            return meaning(reply)
        return Notice.IGNORED if reply else None

    async def request(self) -> None:
        await self.link.prompt("SI", lambda line: _reply_to("S", line))

    async def stream(self) -> None:
        await self.link.prompt("SIR", lambda line: _reply_to("S", line))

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
    identify=identify,
    acquire=(Acquire.STREAM, Acquire.POLL, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    simulator="labgate_drivers.mt_sics.simulator:SicsSimulator",
)
