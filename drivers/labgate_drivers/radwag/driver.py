"""The Radwag driver. Its status `A` means only that a command has started."""

from decimal import Decimal
from functools import partial

from labgate.sdk import (
    Acquire,
    Basis,
    Busy,
    Driver,
    Garbled,
    Line,
    LineLink,
    Mass,
    Nameplate,
    NoReading,
    Notice,
    OutOfRange,
    Probe,
    Refused,
    Scale,
    Weight,
    WeightLines,
    is_weight_reply,
)
from labgate_drivers.radwag.protocol import Status, parse, status

_REFUSALS = {"I": Busy, "E": Busy, "^": OutOfRange, "v": OutOfRange}


class RadwagLink(LineLink):
    gap = 0.05
    """A streamed frame can pass for the answer to `SI`, and a command that overtakes the real one is lost."""


def _reply_to(command: str, line: str) -> Status | None:
    reply = status(line)
    return reply if reply and reply.command in (command.partition(" ")[0], "") else None


def _is_reading(line: str) -> bool:
    """`ES` and `S I` do not count, since a Mettler balance sends them too."""
    reply = status(line)
    return (reply is None or reply.command == "SI") and is_weight_reply(parse(line))


def _tare_reply(line: str) -> Weight | Status | None:
    reading, reply = parse(line), _reply_to("OT", line)
    if isinstance(reading, Weight) and reading.basis is Basis.TARE:
        return reading
    return reply if reply and reply.failure else None


async def identify(link: RadwagLink) -> Nameplate:
    await link.prompt("SI", _is_reading)
    said = dict.fromkeys(("NB", "BN", "RV"), "")
    for query in said:
        timeout = None if query == "NB" and link.setup.serial_number else link.brief_timeout
        reply = await link.ask_optional(query, partial(_reply_to, query), timeout=timeout)
        if reply is None:
            break
        said[query] = reply.text
    return Nameplate(serial_number=said["NB"], model=said["BN"], software=said["RV"])


class Balance(Scale[RadwagLink]):
    def __init__(self, link: RadwagLink) -> None:
        super().__init__(link)
        self._lines = WeightLines()
        self._tells_tare = False

    def decode(self, frame: str) -> Weight | NoReading | Notice | None:
        return self._lines.judge(frame, parse(frame), self.link.arrived)

    async def request(self) -> None:
        await self.link.prompt("SI", _is_reading)

    async def stream(self) -> bool:
        await self.request()  # `C1` starts an adjustment on a Mettler balance, so it only follows a Radwag reply.
        reply = await self.link.ask_optional("C1", partial(_reply_to, "C1"))
        return reply is not None and not reply.failure

    async def read_tare(self) -> Mass | None:
        tare = await self.link.ask("OT", _tare_reply, timeout=None if self._tells_tare else self.link.brief_timeout)
        self._tells_tare = True
        return Mass(tare.value, tare.unit) if isinstance(tare, Weight) and tare.unit else None

    async def tare(self) -> None:
        await self._carry_out("T")

    async def zero(self) -> None:
        await self._carry_out("Z")

    async def clear_tare(self) -> None:
        await self._store_tare("0")

    async def preset_tare(self, tare: Mass) -> None:
        # The command has no unit, and the last weight may have been printed in another than the tare's.
        stored = await self.read_tare()
        grams_per_unit = Mass(Decimal(1), stored.unit).grams if stored else None
        if tare.grams is None or grams_per_unit is None:
            raise Refused("the balance does not say which unit its tare is in; nothing was sent")
        await self._store_tare(f"{tare.grams / grams_per_unit:f}")

    async def _store_tare(self, number: str) -> None:
        command = f"UT {number}"
        _require("OK", command, await self.link.ask(command, partial(_reply_to, command), timeout=3))

    async def _carry_out(self, command: str) -> None:
        started = False

        def outcome(line: str) -> Status | None:
            nonlocal started
            reply = _reply_to(command, line)
            if reply is None or reply.failure:
                return reply
            started |= reply.code == "A"
            return reply if started and reply.code != "A" else None  # A `D` before the `A` ends an earlier command.

        _require("D", command, await self.link.ask(command, outcome, timeout=self.link.setup.settle_timeout))


def _require(code: str, command: str, reply: Status) -> None:
    if reply.failure:
        raise _REFUSALS.get(reply.code, Refused)(f"the balance refused {command!r}: {reply.failure}")
    if reply.code != code:
        raise Garbled(f"{command!r} was answered with status {reply.code!r}")


DRIVER = Driver(
    name="radwag",
    summary="Radwag balances and indicators (CBCP), Kern KLB",
    capabilities={"CurrentWeight": Balance},
    line=Line(9600, "8N1"),
    link=RadwagLink,
    identify=identify,
    acquire=(Acquire.STREAM, Acquire.POLL, Acquire.LISTEN, Acquire.PRINT),
    period=0.2,
    simulator="labgate_drivers.radwag.simulator:RadwagSimulator",
    basis="manuals",
    probe=Probe(b"NB\r\n", "reads the serial number"),
)
