"""The MT-SICS driver. It never sends `@`, which clears the tare on many balances."""

from functools import partial

from labgate.sdk import (
    Acquire,
    Driver,
    Line,
    Mass,
    Nameplate,
    NoReading,
    NoReply,
    Notice,
    Probe,
    Scale,
    Weight,
)
from labgate_drivers.mt_sics.adjustment import InternalAdjustment
from labgate_drivers.mt_sics.doors import Doors
from labgate_drivers.mt_sics.link import SicsLink
from labgate_drivers.mt_sics.protocol import Reply, meaning, model_and_capacity, reply_to, unasked


async def _serial_number(link: SicsLink) -> str:
    reply = await link.query("I4")
    if reply is None:
        # Replies come in order, so a balance that has `I4` may still be at work on an earlier command.
        if link.answers["I4"]:
            raise NoReply("no reply to 'I4'")
        await link.prompt("SI", partial(reply_to, "S"))
    # It may have been switched on meanwhile. And half a command, left in its buffer, spoils the first one.
    if reply is None or not reply.id:
        reply = await link.query("I4")
    return reply.text if reply else ""


async def identify(link: SicsLink) -> Nameplate:
    serial = await _serial_number(link)
    kind, software = [reply.text if reply else "" for reply in (await link.query("I2"), await link.query("I3"))]
    model, capacity = model_and_capacity(kind)
    return Nameplate(model=model, serial_number=serial, software=software, capacity=capacity)


class Balance(Scale[SicsLink]):
    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        said = unasked(frame)
        if isinstance(said, Notice):
            self.link.overhear(frame)
        return said

    async def request(self) -> None:
        await self.link.prompt("SI", partial(reply_to, "S"))

    async def stream(self) -> bool:
        replies: list[Reply | None] = []

        def is_answer(line: str) -> bool:
            replies.append(reply_to("S", line))
            return replies[-1] is not None

        try:
            await self.link.prompt("SIR", is_answer)
        except NoReply:
            await self.request()
            return False
        return replies[-1] != Reply("", "ES")

    async def read_tare(self) -> Mass | None:
        tare = meaning(await self.link.reply("TA"))
        return Mass(tare.value, tare.unit) if isinstance(tare, Weight) and tare.unit else None

    async def tare(self) -> None:
        await self.link.command("T", done="S", timeout=self.link.setup.settle_timeout)

    async def zero(self) -> None:
        await self.link.command("Z", done="A", timeout=self.link.setup.settle_timeout)

    async def clear_tare(self) -> None:
        await self.link.command("TAC", done="A")

    async def preset_tare(self, tare: Mass) -> None:
        await self.link.command(f"TA {tare.value:f} {tare.unit}", done="A")


DRIVER = Driver(
    name="mt-sics",
    summary="Mettler Toledo balances (MT-SICS), Kern (KCP) and others that speak it",
    capabilities={"CurrentWeight": Balance, "DraftShield": Doors, "Adjust": InternalAdjustment},
    line=Line(9600, "8N1", "xonxoff"),
    link=SicsLink,
    identify=identify,
    acquire=(Acquire.STREAM, Acquire.POLL, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    simulator="labgate_drivers.mt_sics.simulator:SicsSimulator",
    basis="manuals, captures, other drivers",
    probe=Probe(b"I4\r\n", "reads the serial number"),
)
