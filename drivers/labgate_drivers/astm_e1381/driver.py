"""Receives an analyser's results. It sends nothing but ACK and NAK."""

import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date

import anyio

from labgate.sdk import Acquire, Driver, Fault, InstrumentError, Line, LineLink, NoReading, Record, Records, decode_text
from labgate_drivers.astm_e1381.frames import ACK, EOT, NAK, STX, Event, Receiver
from labgate_drivers.astm_e1381.messages import Order, Orders, kind_of
from labgate_drivers.astm_e1381.options import AnalyserOptions
from labgate_drivers.astm_e1381.privacy import Blanker
from labgate_drivers.astm_e1381.results import read_order

FRAME_PAUSE, TRANSFER_TIMEOUT = 1.0, 30.0
IN_TIME = 14.0
"""The sender gives up after 15 s. It would take a later answer as the answer to what it has sent since."""
TOLERATED_NOISE = 8
"""In bytes. An analyser makes a few as it is switched on."""
_NOT_UNDERSTOOD = (
    "check that the analyser is set to ASTM E1381 with frames, and that its serial settings are the link's"
)
_ASKS = "it asks for orders, which astm-e1381 does not give: turn off its host queries"


def _receiver(options: AnalyserOptions) -> Receiver:
    return Receiver(blanks=not options.patient_data, checks_numbers=options.check_frame_numbers)


def screen(options: AnalyserOptions) -> Callable[[bytes], bytes] | None:
    receiver = _receiver(options)
    return None if options.patient_data else lambda data: b"".join(each.shown for each in receiver.feed(data))


class Results(Records[LineLink]):
    description = "Stores the analyser's next order under the run's samples"

    def __init__(self, link: LineLink) -> None:
        super().__init__(link)
        self._options: AnalyserOptions = link.setup.options
        self._began_at: float | None = None
        self._noise = 0
        self._undated: list[str] = []
        """The keys of this transfer's orders that tell no time."""
        self._acknowledged_at = 0.0

    def read(self, data: bytes) -> Sequence[Record]:
        """A saved message, with its frames or without."""
        if STX in data:
            receiver = _receiver(self._options)
            events = [*receiver.feed(data), *receiver.break_off()]
        else:
            text = data if self._options.encoding else decode_text(data).replace("\n", "\r").encode()
            events = [Event(b"", text=(text if self._options.patient_data else Blanker()(text)) + b"\r")]
        orders, found = Orders(), list[Order]()
        for event in [*events, Event(b"", ends="it has no terminator record")]:
            found += orders.cut_off(event.ends) if event.ends else orders.add(event.text)
        records = [read_order(each, self._options).record for each in found if each.own or each.problem]
        if not records and (fault := next((each.fault for each in events if each.fault), "")):
            return [Record(b"".join(each.shown for each in events), problem=fault)]
        return [replace(each, part=each.key, key="") for each in records]

    def records_in(self, data: bytes, problem: str = "") -> Sequence[Record]:
        """Not even a file that is cut short is stored with its patients."""
        return [Record(each.data, problem=problem) if problem else each for each in self.read(data)]

    async def listen(self) -> AsyncIterator[Record | NoReading]:
        receiver, orders = _receiver(self._options), Orders()
        try:
            while True:
                for event in await self._next_events(receiver):
                    if event.shown == EOT and self.link.received_at - self._acknowledged_at < IN_TIME:
                        # It has heard our answer and will not send these again, so the same once more is new.
                        for key in self._undated:
                            await self.release_key(key)
                    for each in self._take(event, orders):
                        yield each
                    if orders.is_too_large:
                        receiver.end_transfer()
                        event = event._replace(answer=NAK)
                        for each in self._filed(orders.cut_off("the order is too large")):
                            yield each
                    if event.answer:
                        await self._answer(event.answer)
        except InstrumentError as loss:
            for each in self._filed(orders.cut_off(str(loss))):
                yield each
            raise

    async def _next_events(self, receiver: Receiver) -> Iterable[Event]:
        link, waited = self.link, 0.0
        while not (
            data := await link.receive(FRAME_PAUSE if receiver.is_in_frame or receiver.is_in_transfer else None)
        ):
            if events := list(receiver.pause()):
                return events
            if (waited := waited + FRAME_PAUSE) >= TRANSFER_TIMEOUT:
                events = list(receiver.break_off())
                receiver.end_transfer()
                return [*events, Event(b"", ends=f"the analyser was silent for {TRANSFER_TIMEOUT:g} s")]
        return receiver.feed(data)

    def _take(self, event: Event, orders: Orders) -> Iterator[Record | NoReading]:
        if event.fault:
            self.link.on_fragment(f"{event.fault}: {event.shown[:80].decode('latin-1')}")
            self._noise += 0 if event.answer else len(event.shown)
            if event.ends or self._noise > TOLERATED_NOISE:
                self._noise = 0
                yield NoReading(Fault.ERROR, f"{event.fault}: {_NOT_UNDERSTOOD}")
        if event.ends:
            self._undated.clear()
            yield from self._filed(orders.cut_off(event.ends))
            self._began_at = None
        elif event.text:
            self._noise, self._began_at = 0, self._began_at or self.link.received_at
            yield from self._filed(orders.add(event.text))

    def _filed(self, orders: Iterable[Order]) -> Iterator[Record | NoReading]:
        for order in orders:
            kinds = {kind_of(each) for each in order.above}
            if order.problem:
                self._undated.clear()
            if order.own or order.problem:
                record, is_dated = read_order(order, self._options)
                if record.key and not is_dated:
                    record = replace(record, key=f"{record.key}:{date.today()}")
                    self._undated.append(record.key)
                yield replace(record, at=self._began_at)
            elif "Q" in kinds:
                yield NoReading(Fault.ERROR, _ASKS)
            elif kinds - {"H", "P"}:
                self.link.on_fragment(f"a message has no order: {b''.join(order.above[1:]).decode('latin-1')}")
            if order.end:
                self._began_at = None

    async def _answer(self, answer: bytes) -> None:
        """If the port is lost, the next `receive` says so, after all that has come."""
        link = self.link
        if link.quiet_for < (line_end := 30 / link.setup.line.baud):  # CR and LF may be on their way.
            await anyio.sleep(line_end)
        self._acknowledged_at = 0
        if time.time() - link.received_at < IN_TIME:
            with suppress(InstrumentError):
                await link.send_bytes(answer, FRAME_PAUSE)
                self._acknowledged_at = link.received_at if answer == ACK else 0


DRIVER = Driver(
    name="astm-e1381",
    summary="Receives the results of analysers that speak ASTM E1381 and E1394 (CLSI LIS1 and LIS2)",
    capabilities={"Results": Results},
    line=Line(),
    acquire=(Acquire.PRINT,),
    options=AnalyserOptions,
    screen=screen,
    simulator="labgate_drivers.astm_e1381.simulator:AnalyserSimulator",
    basis="captures, an outside sender",
)
