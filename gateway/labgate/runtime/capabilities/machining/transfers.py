"""Sends a program to a CNC machine, or receives one. Neither starts the machine."""

import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import anyio

from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.capabilities.programs.service import ProgramService
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.run import Findings, Procedure, Run
from labgate.runtime.runs.templates import Offer, Templates, built_in, property_value
from labgate.sdk import MachineTool, Plan, Step
from labgate.store import StoreError
from labgate.store.records import KeyValue, Outcome, Result, Variable
from labgate.store.results import NewFile

MAX_DELAY = 600
MAX_TRANSFER_SECONDS = 24 * 3600
CLOSING_WAIT = 1.0
"""A closing mark that has not left by then is held back by flow control, and can still be withdrawn."""
_PER_CENT = 100


@asynccontextmanager
async def _line_to(monitor: ProgramMonitor) -> AsyncIterator[MachineTool[Any]]:
    """No poll is made while it is held."""
    connection = monitor.connection
    try:
        async with connection.command(MAX_TRANSFER_SECONDS):
            assert isinstance(monitor.runner, MachineTool)
            try:
                yield monitor.runner
            finally:  # However it ends, the control was asked nothing, so its silence counts from here.
                connection.freshness.excuse_silence(connection.clock.now())
                monitor.start_over()
    except Failure as failure:
        cause = failure.__cause__ if failure.cause is Cause.OUTCOME_UNKNOWN else None
        raise Failure(failure.cause, f"the transfer failed: {cause or failure}") from failure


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

        async with _line_to(self.monitor) as machine:
            run.advance(Step(0, "Waiting for the operator" if self.delay else f"Sending {self.plan.id}"))
            await anyio.sleep(self.delay)
            await machine.send(self.plan, progress)
        progress(1)
        run.end(Outcome.COMPLETED, "sent; the control acknowledges nothing, so check its screen")

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        """Once the closing mark is on its way the control keeps the program, and the result must say so."""
        if self._sent == _PER_CENT:
            with anyio.move_on_after(CLOSING_WAIT):
                await run.stored.wait()
        run.end(outcome, reason)

    def findings(self, result: Result) -> Findings:
        is_sent = result.outcome is Outcome.COMPLETED
        transfer = "sent" if is_sent else f"broken off at {min(self._sent, _PER_CENT - 1)} %"
        return Findings((Variable("Program", text=self.plan.id), Variable("Transfer", text=transfer)))


@dataclass
class Receive(Procedure):
    monitor: ProgramMonitor
    programs: ProgramService
    templates: Templates
    received: bytes = b""
    name: str = ""

    async def perform(self, run: Run) -> None:
        async with _line_to(self.monitor) as machine:
            run.advance(Step(0, "Waiting for the operator"))
            self.received = await machine.receive(lambda size: run.advance(Step(1, f"Received {size} bytes")))
        try:
            await self._keep_as_template()
        except (Failure, StoreError) as error:
            run.end(Outcome.COMPLETED, f"received, and kept in this result only: {error}")

    async def _keep_as_template(self) -> None:
        self.name = (await self.programs.plan(self.received)).id or ""
        if self.name in self.templates.listed.value:
            raise Failure(Cause.EXISTS, f"the template {self.name} exists, and is not replaced unasked")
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
    def __init__(self, monitor: ProgramMonitor, programs: ProgramService, templates: Templates) -> None:
        self._monitor, self._programs, self._templates = monitor, programs, templates
        properties = {
            "Program": "For Send Program: the id of an uploaded program",
            "Delay": "For Send Program: seconds of silence first, in which the operator can start the receiving",
        }
        self.offers = [
            Offer(built_in("Send Program", "Sends an uploaded program to the control"), self._send, properties),
            Offer(
                built_in("Receive Program", "Waits for a program from the control"),
                lambda _: Receive(monitor, programs, templates),
            ),
        ]

    async def read(self, blob: bytes, properties: object = None) -> Send:
        """Starting an uploaded program sends it."""
        return Send(self._monitor, await self._programs.plan(blob), blob)

    async def _send(self, properties: Sequence[KeyValue]) -> Send:
        name, delay = property_value(properties, "Program"), property_value(properties, "Delay") or "0"
        if not name or self._templates.is_built_in(name):
            raise Failure(Cause.BAD_ARGUMENT, "the property Program must name an uploaded program")
        if not (delay.isascii() and delay.isdigit() and len(delay) < 5 and int(delay) <= MAX_DELAY):
            raise Failure(Cause.BAD_ARGUMENT, f"the property Delay must be whole seconds, up to {MAX_DELAY}")
        _, blob = await self._templates.download(name.upper())
        return Send(self._monitor, await self._programs.plan(blob), blob, int(delay))
