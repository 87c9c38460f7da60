"""The SpectraMax driver. It never sends `!NVRAM`, which reaches the calibration, or the unconfirmed `!CANCEL`."""

import time
from contextlib import suppress
from typing import ClassVar

import anyio

from labgate.sdk import (
    Activity,
    Busy,
    Driver,
    Ending,
    Garbled,
    Line,
    Nameplate,
    NoReply,
    Plan,
    Probe,
    ProgramRunner,
    Recipe,
    Refused,
    Report,
    ResultFile,
    RunState,
    Switch,
)
from labgate_drivers.spectramax import loading, protocol
from labgate_drivers.spectramax.endpoint import ENDPOINT, Read, read_blob
from labgate_drivers.spectramax.link import ReaderLink

START_GRACE, READ_TIMEOUT = 3.0, 600.0
SLOW_REPLY, MAX_LOST_TRANSFERS = 5.0, 3
DRAWER_TIMEOUT, DRAWER_POLL = 7.0, 0.2
_RUNNING, _IDLE = RunState(Activity.RUNNING), RunState(Activity.IDLE)


async def identify(link: ReaderLink) -> Nameplate:
    software = ""
    with suppress(Refused, NoReply):  # A reader that is measuring may decline.
        software = await link.fetch("!OPTION", protocol.firmware)
        link.is_plus = "PLUS" in software.upper()
    with suppress(Refused):  # If that refusal was a late one, this passes over the true reply.
        await link.status()
    return Nameplate(software=software)


async def _move_drawer(link: ReaderLink, to_open: bool) -> None:
    command = "!OPEN" if to_open else "!CLOSE"
    with anyio.move_on_after(DRAWER_TIMEOUT):
        await link.command(command, DRAWER_TIMEOUT)
        while True:
            with suppress(Busy):
                if await link.status() == protocol.Status(to_open, "IDLE"):
                    return
            await anyio.sleep(DRAWER_POLL)
    raise NoReply(f"the drawer had not finished {command!r} after {DRAWER_TIMEOUT:g} s")


class Drawer(Switch[ReaderLink]):
    states = ("Closed", "Open")

    async def read(self) -> bool | None:
        try:
            return (await self.link.status()).drawer_is_open
        except Busy:
            return None

    async def switch(self, on: bool) -> None:
        if await self.read() != on:
            await _move_drawer(self.link, to_open=on)


class Reader(ProgramRunner[ReaderLink]):
    recipes: ClassVar[dict[str, Recipe]] = {"Endpoint": ENDPOINT}
    file_name, mime_type = "program.txt", "text/plain"
    _is_reading = False

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        return Plan(read_blob(blob))

    async def load(self, plan: Plan) -> None:
        status = await self.link.status()
        if status.doing != "IDLE":
            raise Busy(f"the reader is not idle: {status.doing}")
        if status.drawer_is_open is not False:
            await _move_drawer(self.link, to_open=False)
        await loading.load(self.link, plan.content)

    async def start(self, plan: Plan) -> None:
        plan.content.started_at = time.monotonic()
        await self.link.command("!READ", SLOW_REPLY)

    async def state(self, plan: Plan | None) -> RunState:
        try:
            state = await self._state(plan.content if plan else None)
        except Refused as refusal:  # Between reads, the drawer's poll shows it in DeviceHealth.
            state = RunState(Activity.IDLE, alarm=str(refusal) if plan or self._is_reading else "")
        self._is_reading = state == _RUNNING
        return state

    def handle_unsolicited(self, frame: str) -> bool:
        return protocol.is_ok(frame)

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        return Ending(True, "" if plan else "the data of a read from the panel stay in the reader")

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        return plan.content.report() if plan else {}

    def files(self, plan: Plan | None) -> list[ResultFile]:
        return plan.content.files() if plan else []

    async def _state(self, read: Read | None) -> RunState:
        try:
            doing = (await self.link.status()).doing
        except Busy:
            doing = "BUSY"
        if read is None or read.started_at is None:  # Whatever data the reader holds are not provably ours.
            return _RUNNING if doing == "MEASURING" or (doing != "IDLE" and self._is_reading) else _IDLE
        age = time.monotonic() - read.started_at
        if age > READ_TIMEOUT:
            raise Refused(f"the read was not seen to finish in {READ_TIMEOUT:g} s")
        if doing != "IDLE":
            return _RUNNING
        try:
            await self._transfer(read)
        except Busy:
            return _RUNNING
        except protocol.NoData:
            if age > START_GRACE:
                raise
            return _RUNNING  # It may not have begun yet.
        return _IDLE

    async def _transfer(self, read: Read) -> None:
        try:
            read.raw = (await self.link.fetch("!TRANSFER", str, SLOW_REPLY)).removesuffix(">")
        except NoReply:
            read.lost_transfers += 1
            if read.lost_transfers < MAX_LOST_TRANSFERS:
                raise
            raise Refused(f"'!TRANSFER' went unanswered {MAX_LOST_TRANSFERS} times") from None
        try:
            read.plate = protocol.plate(read.raw, read.wavelength)
        except Garbled as error:
            raise Refused(f"the reader's text, kept in transfer.txt, is not understood: {error}") from None


DRIVER = Driver(
    name="spectramax",
    summary="Molecular Devices SpectraMax plate readers: absorbance endpoint (experimental)",
    capabilities={"Reader": Reader, "Drawer": Drawer},
    line=Line(9600, "8N1"),
    link=ReaderLink,
    identify=identify,
    period=1.0,
    simulator="labgate_drivers.spectramax.simulator:SpectraMaxSimulator",
    basis="other drivers",
    probe=Probe(b"!ERROR\r", "reads the last error"),
)
