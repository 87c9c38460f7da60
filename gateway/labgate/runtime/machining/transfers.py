"""Sends a program to a CNC machine, or receives one. Neither starts the machine."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import anyio

from labgate.runtime.failures import Cause, Failure
from labgate.runtime.programs.library import Library
from labgate.runtime.programs.monitor import ProgramMonitor
from labgate.runtime.run import Findings, Procedure, Run
from labgate.runtime.templates import Offer, Templates, built_in, property_value
from labgate.sdk import MachineTool, Plan, Step
from labgate.store import StoreError
from labgate.store.records import KeyValue, Outcome, Result, Variable
from labgate.store.results import NewFile

MAX_DELAY = 600
MAX_TRANSFER_SECONDS = 24 * 3600
_PER_CENT = 100


def _machine(monitor: ProgramMonitor) -> MachineTool[Any]:
    assert isinstance(monitor.runner, MachineTool)
    return monitor.runner


@dataclass
class Send(Procedure):
    monitor: ProgramMonitor
    plan: Plan
    blob: bytes
    delay: float = 0
    step_count = _PER_CENT
    overrides_id = True

    def __post_init__(self) -> None:
        self.program = NewFile(self.monitor.kind.file_name, self.monitor.kind.mime_type, self.blob)
        self.template_id, self.estimated_runtime = self.plan.id, self.plan.runtime
        self._sent = 0

    async def perform(self, run: Run) -> None:
        def progress(part: float) -> None:
            self._sent = math.floor(part * _PER_CENT)
            run.advance(Step(self._sent, f"Sending {self.plan.id}"))

        async with self.monitor.connection.command(MAX_TRANSFER_SECONDS):
            run.advance(Step(0, "Waiting for the operator" if self.delay else f"Sending {self.plan.id}"))
            await anyio.sleep(self.delay)
            await _machine(self.monitor).send(self.plan, progress)
        progress(1)
        run.end(Outcome.COMPLETED, "sent; the control acknowledges nothing, so check its screen")

    def findings(self, result: Result) -> Findings:
        transfer = "sent" if result.outcome is Outcome.COMPLETED else f"broken off at {self._sent} %"
        return Findings((Variable("Program", text=self.plan.id), Variable("Transfer", text=transfer)))


@dataclass
class Receive(Procedure):
    monitor: ProgramMonitor
    library: Library
    templates: Templates
    received: bytes = b""
    name: str = ""

    async def perform(self, run: Run) -> None:
        """It also becomes a template, unless one of its name exists: that is never replaced unasked."""
        async with self.monitor.connection.command(MAX_TRANSFER_SECONDS):
            run.advance(Step(0, "Waiting for the operator"))
            self.received = await _machine(self.monitor).receive(
                lambda size: run.advance(Step(1, f"Received {size // 1000} kB"))
            )
        with suppress(Failure, StoreError):  # Whatever it is, the result keeps it.
            self.name = (await self.library.plan(self.received)).id or ""
            if self.name not in self.templates.listed.value:
                await self.templates.upload((KeyValue("Description", "Received from the machine"),), self.received)

    def findings(self, result: Result) -> Findings:
        if not self.received:
            return Findings()
        kind = self.monitor.kind
        facts = (
            Variable("Program", text=self.name),
            Variable("Transfer", text="received"),
            Variable("Bytes", Decimal(len(self.received))),
        )
        return Findings(facts, (NewFile(kind.file_name, kind.mime_type, self.received),))


class Transfers:
    def __init__(self, monitor: ProgramMonitor, library: Library, templates: Templates) -> None:
        self._monitor, self._library, self._templates = monitor, library, templates
        properties = {
            "Program": "For Send Program: the id of an uploaded program",
            "Delay": "For Send Program: seconds of silence first, in which the operator can start the receiving",
        }
        self.offers = [
            Offer(built_in("Send Program", "Sends an uploaded program to the control"), self._send, properties),
            Offer(
                built_in("Receive Program", "Waits for a program from the control"),
                lambda _: Receive(monitor, library, templates),
            ),
        ]

    async def read(self, blob: bytes) -> Send:
        """Starting an uploaded program sends it."""
        return Send(self._monitor, await self._library.plan(blob), blob)

    async def _send(self, properties: Sequence[KeyValue]) -> Send:
        name, delay = property_value(properties, "Program"), property_value(properties, "Delay") or "0"
        if not name or self._templates.is_built_in(name):
            raise Failure(Cause.BAD_ARGUMENT, "the property Program must name an uploaded program")
        if not (delay.isascii() and delay.isdigit() and len(delay) < 5 and int(delay) <= MAX_DELAY):
            raise Failure(Cause.BAD_ARGUMENT, f"the property Delay must be whole seconds, up to {MAX_DELAY}")
        _, blob = await self._templates.download(name.upper())
        return Send(self._monitor, await self._library.plan(blob), blob, int(delay))
