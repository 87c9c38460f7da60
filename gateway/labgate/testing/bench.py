"""One driver, hosted by the real runtime, with its simulator at the other end of a faulty cable."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import anyio
from pydantic import GetPydanticSchema

from labgate.config import InstrumentConfig
from labgate.config.mapping import HistoryConfig
from labgate.links import Port, transport_for
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.reading import Quality
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.history.recorder import History
from labgate.runtime.instrument import Instrument
from labgate.runtime.supervision.health import Status
from labgate.sdk import Acquire, Driver, LineLink, Nameplate
from labgate.sdk.simulation import BalanceSimulator, Simulator
from labgate.security import Role
from labgate.store import Database
from labgate.testing.cable import FaultyCable
from labgate.testing.listening import keep_sending, listener_of
from labgate.testing.record import Record

PERIOD = 0.25
_GLANCE = 0.05


class Breach(Exception):
    """Says what the driver did wrong."""


class DriverEntry(InstrumentConfig):
    """Takes the driver itself in place of its name, so that it need not be installed."""

    driver: Annotated[Driver, GetPydanticSchema(lambda _, handler: handler(Any))]


@dataclass(frozen=True)
class Subject:
    """What all benches of one driver share."""

    driver: Driver
    make_simulator: Callable[[], Simulator]
    entry: dict[str, Any]
    patience: float
    folder: Path
    store: Database
    is_own_simulator: bool = False
    """One that the caller makes is left as it was set up."""

    def config(self, link: str, identify: Callable[[Any], Any]) -> InstrumentConfig:
        driver = self.driver
        defaults = {"acquire": driver.acquire[0], "period": min(driver.period, PERIOD), "settle_timeout": 1}
        options = driver.options.model_validate(self.entry.get("options", {}))
        fixed = {"driver": replace(driver, identify=identify), "link": link, "options": options}
        return DriverEntry.model_validate(defaults | self.entry | fixed)


class Bench:
    def __init__(self, subject: Subject, name: str, context: InstrumentContext, tasks: Tasks) -> None:
        self.simulator = _loaded(subject.make_simulator())
        path = subject.folder / name
        self.cable = FaultyCable(path, self.simulator)
        self.config = subject.config(self.cable.link, self._identify)
        if subject.is_own_simulator:
            self.simulator.match(self.config.setup)
        self.port = Port(transport_for(self.config.link, self.config.serial_line))
        self.instrument = Instrument(name, self.config, self.port, context, tasks)
        self.caller = context.local
        self.record = Record(self.instrument)
        if name_of_listener := listener_of(self.instrument):
            self.record.qualities[name_of_listener] = Quality.NO_DATA
        self.situation = "with nothing wrong on the line"
        """What has been done to the driver, as the start of a sentence."""
        self.is_identifying = False
        self.identifications = 0
        self._subject = subject
        self._crash = ""
        self._bug = tasks.bug
        self.instrument.health.status.watch(self._notice_crash)

    async def until(self, condition: Callable[[], object], complaint: Callable[[], str] | str) -> None:
        deadline = time.monotonic() + self._subject.patience
        while self._is_sound() and not condition():
            if time.monotonic() > deadline:
                text = complaint if isinstance(complaint, str) else complaint()
                reason = self.instrument.health.status.value.reason
                raise Breach(f"{text} after {self._subject.patience:g} s" + f" ({reason})" * bool(reason))
            await anyio.sleep(_GLANCE)

    async def is_read(self, times: int = 2) -> None:
        """Waits until each capability has been read that often from now on."""
        record, before = self.record, self.record.answers.copy()

        def unread() -> list[str]:
            names = (name for name, quality in record.qualities.items() if quality is not Quality.UNSUPPORTED)
            return [name for name in names if record.answers[name] < before[name] + times]

        await self.until(lambda: not unread(), lambda: f"there was no reading of {', '.join(unread())}")

    async def recovers(self) -> None:
        """Waits until each value that has ever been served is served twice more."""
        record, before = self.record, self.record.servings.copy()

        def missing() -> list[str]:
            return [key for key in before if record.servings[key] < before[key] + 2]

        await self.until(lambda: not missing(), lambda: f"{', '.join(missing())} had not come back")

    async def replug(self) -> None:
        self.cable.unplug()
        await self.until(lambda: not self.port.is_open, "the port was still open")
        self.cable.plug()

    async def _identify(self, link: LineLink) -> Nameplate:
        self.is_identifying = True
        self.identifications += 1
        try:
            return await self._subject.driver.identify(link)
        finally:
            self.is_identifying = False

    def _notice_crash(self, status: Status) -> None:
        self._crash = self._crash or status.reason.partition(" failed and restarts: ")[2]

    def _is_sound(self) -> bool:
        if self.cable.error:
            raise Breach(f"the simulator raised {self.cable.error!r}")
        if self._bug.value:
            raise Breach(f"one of the instrument's tasks raised {self._bug.value!r}")
        if self._crash:
            raise Breach(f"the driver raised {self._crash}; only the SDK's errors, such as Garbled, are allowed")
        return True


@asynccontextmanager
async def running_bench(subject: Subject, name: str) -> AsyncIterator[Bench]:
    """The runtime starts once the caller first waits, so the caller sees the simulator before any byte reaches it."""
    local = Caller("contract", "urn:labgate:contract", Role.OPERATOR)
    async with anyio.create_task_group() as tasks:
        audit = Audit(subject.store, subject.folder)
        history = History(subject.store, subject.folder, HistoryConfig(days=0))
        bench = Bench(subject, name, InstrumentContext(subject.store, audit, history, local, 1), Tasks(name, tasks))
        try:
            bench.cable.plug()
            tasks.start_soon(bench.instrument.start)
            tasks.start_soon(audit.run)
            if listener := listener_of(bench.instrument):
                tasks.start_soon(keep_sending, listener, bench.instrument, bench.simulator, bench.record)
            elif bench.config.acquire is Acquire.PRINT:
                tasks.start_soon(_keep_printing, bench.simulator)
            yield bench
        finally:
            tasks.cancel_scope.cancel()
            bench.port.close()
            bench.cable.unplug()


def _loaded(simulator: Simulator) -> Simulator:
    """An empty pan would hide a lost digit, and also a tare or zero."""
    if isinstance(simulator, BalanceSimulator) and not simulator.mass:
        mass = (simulator.capacity / 13).quantize(simulator.readability)
        simulator.load(mass, settle=0)
        simulator.tare = (mass / 7).quantize(simulator.readability)
    return simulator


async def _keep_printing(simulator: Simulator) -> None:
    while press := simulator.controls().get("press_print"):
        await anyio.sleep(PERIOD)
        press()
