"""One maintenance task: when it is due, how it is carried out, and its alarm. Its history is its results."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

import anyio

from labgate.config.instrument import TaskConfig
from labgate.runtime.alarms.condition import Condition, checked_comment
from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.weighing.procedures import RegisterWeight
from labgate.runtime.capabilities.weighing.products import Product
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import EVERYTHING, Lane, Ticket
from labgate.runtime.core import state_tables
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.state_machine import State, StateMachine
from labgate.runtime.maintenance.counters import Counters
from labgate.runtime.maintenance.records import TaskRecord, Verdict, judgement, report
from labgate.runtime.runs.commands import START_LANES
from labgate.runtime.runs.manager import StartRequest
from labgate.runtime.runs.run import Run, with_findings
from labgate.runtime.runs.templates import built_in
from labgate.sdk.scale import GRAMS
from labgate.store import StoreError, settings
from labgate.store.records import Outcome, RunStart

JOB = "maintenance"
CHECK_PERIOD = 1.0
CLOCK_SLACK = timedelta(minutes=10)


class MaintenanceTask(Condition[TaskRecord]):
    def __init__(
        self, name: str, config: TaskConfig, counters: Counters, services: Services, balance: BalanceService | None
    ) -> None:
        super().__init__(f"the alarm of {name!r}", TaskRecord(datetime.now(UTC), 0), services)
        self.name, self.config = name, config
        self._counters, self._runs, self._tasks = counters, services.runs, services.tasks
        self._context, self._messages = services.context, services.messages
        self._balance = balance if config.check_weight else None
        self._key = f"maintenance/{name}"
        self._template = built_in(f"Maintenance: {name}", config.description or f"The maintenance task {name}")
        self._request = StartRequest(self._template.id, job=JOB, task=name)
        self._check: Run | None = None
        self.machine = StateMachine(state_tables.MAINTENANCE, State("Planned"))

        command = partial(Command, services.dispatcher, lanes=Lane.TASKS)
        self.start = command(f"start of the task {name!r}", self._start)
        if self._balance:
            self.start = replace(self.start, lanes=Lane.TASKS | START_LANES, changes=(EVERYTHING,))
        self.stop = command(f"stop of the task {name!r}", self._stop)
        self.reset = command(f"reset of the task {name!r}", self._reset)

    @property
    def due_date(self) -> datetime | None:
        days = self.config.every_days
        return self.record.value.counted_from + timedelta(days) if days else None

    @property
    def due_operating_seconds(self) -> float | None:
        hours = self.config.every_operating_hours
        return self.record.value.since_operating + hours * 3600 if hours else None

    @property
    def is_checking(self) -> bool:
        """From the start of a check weighing until its verdict is stored."""
        return self._check is not None

    @property
    def standing(self) -> str:
        """Valid, overdue or failed. A check weighing counts at once, since the next run may not wait for the record."""
        record, run = self.record.value, self._check
        if run and run.result and run.result.outcome is Outcome.COMPLETED:
            verdict, _ = judgement(with_findings(run.result, run.procedure.findings(run.result)))
            return "valid" if verdict is Verdict.SUCCESS else "failed"
        return "failed" if record.failed else "overdue" if self._is_due(record) else "valid"

    @property
    def text(self) -> str:
        record = self.record.value
        state = "has failed, and is due" if record.failed else "is due" if record.due else "is not due"
        return f"{self.config.description or self.name} {state}"

    @property
    def items(self) -> list[Item]:
        record, instrument = self.record.value, self._runs.instrument
        blocked = ", and blocks all other runs" * self.config.blocks
        if record.failed:
            cause, remedy = f"the check {self.name!r} has failed{blocked}", "Find the cause, and carry it out again"
            entry = Entry("check", instrument, Severity.ERROR, cause, remedy, self.name, True, record.last_done)
        else:
            entry = Entry(
                "task", instrument, Severity.WARNING, f"{self.name} is due{blocked}", "Carry it out", self.name
            )
        return [self._listed(entry)] if record.due else []

    async def load(self) -> None:
        stored = await self._context.store.read(settings.get, self._runs.instrument, self._key, TaskRecord)
        record = stored or TaskRecord(datetime.now(UTC), self._counters.counts.operating_seconds)
        mapped = self.config.last_done.astimezone(UTC) if self.config.last_done else None
        if mapped and mapped != record.mapped_last_done:
            record = replace(record, since=mapped, last_done=mapped, mapped_last_done=mapped)
        self.record.set(record)
        self.machine.enter(record.phase)
        with suppress(StoreError):
            if record.phase == "Executing":
                await self._finish(record.run_id)
            await self._change()

    async def keep(self) -> None:
        while True:
            await anyio.sleep(CHECK_PERIOD)
            record = self.record.value
            if (
                self._is_due(record) != record.due
                or self._recount(record) != record.recounted_from
                or self._is_shelving_over(record)
            ):
                async with self._changing:
                    with suppress(StoreError):
                        await self._change()

    async def _start(self, ticket: Ticket) -> None:
        async with self._changing:
            self._require("Planned", "Finished")
            if self._balance:
                own = self._template, self._check_weighing(self._balance.weighing())
                self._check = await self._runs.start(ticket, self._request, own)
                self._tasks.start_soon(self._conclude_check, self._check)
            start = self._check.start if self._check else self._new_start(ticket.caller)
            await self._change(phase="Executing", started=start.started, run_id=start.id)

    async def _stop(self, ticket: Ticket, verdict: Verdict, comment: str) -> None:
        """Only the balance can pass a check weight, so that task is merely broken off."""
        async with self._changing:
            self._require("Executing")
            if self._check:
                await self._runs.halt(ticket, Outcome.STOPPED)
                return
            record = self.record.value
            earlier = await self._runs.results.get(record.run_id)
            if not (earlier or self.config.check_weight):
                result = report(self._new_start(ticket.caller), record, verdict, checked_comment(comment))
                await self._runs.results.store(result, ())
            await self._finish(record.run_id)
            if earlier and (stored := judgement(earlier)[0]) is not verdict:
                raise Failure(Cause.WRONG_STATE, f"the task's result was stored already, as {stored}")

    async def _reset(self, ticket: Ticket) -> None:
        """Plans it again. That does not move its due date."""
        async with self._changing:
            self._require("Finished")
            await self._change(phase="Planned")

    def _new_start(self, caller: Caller) -> RunStart:
        return self._runs.new_start(caller, self._template, self._request)

    def _check_weighing(self, weighing: RegisterWeight) -> RegisterWeight:
        grams = GRAMS[weighing.balance.connection.config.unit]
        nominal, tolerance = (
            (each or Decimal(0)) * grams for each in (self.config.check_weight, self.config.tolerance)
        )
        return replace(weighing, products=[], check=Product(self.name, self.name, None, nominal, tolerance, tolerance))

    async def _conclude_check(self, run: Run) -> None:
        await run.stored.wait()
        async with self._changing:
            while self._check:
                try:
                    await self._finish(run.start.id)
                    self._check = None
                except StoreError:
                    await anyio.sleep(CHECK_PERIOD)

    async def _finish(self, run_id: str) -> None:
        """By the stored result, if there is one, so that the two agree whenever a crash or a full disk came between."""
        if (result := await self._runs.results.get(run_id)) is None:
            if self.config.check_weight:  # No weighing outlives the gateway, while a person's work goes on.
                await self._change(phase="Finished")
            return
        verdict, comment = judgement(result)
        changes = self._notes(self._context.local.user if self.config.check_weight else result.start.user, comment)
        if verdict is Verdict.SUCCESS:
            operated = self._counters.counts.operating_seconds
            changes |= {"since": result.stopped, "since_operating": operated, "failed": False}
        elif verdict is Verdict.FAILURE:  # It is due at once, and stays so until a success.
            changes |= {"failed": True, "acknowledged": False}
        await self._change(phase="Finished", last_done=result.stopped, **changes)

    def _is_due(self, record: TaskRecord) -> bool:
        days, hours = self.config.every_days, self.config.every_operating_hours
        by_date = days and datetime.now(UTC) >= record.counted_from + timedelta(days)
        by_use = hours and self._counters.counts.operating_seconds >= record.since_operating + hours * 3600
        return bool(record.failed or by_date or by_use)

    def _recount(self, record: TaskRecord) -> datetime | None:
        """A start of the interval that a wrong clock has put into the future would keep the task from falling due."""
        now = datetime.now(UTC)
        if not self.config.every_days or record.since <= now + CLOCK_SLACK or record.since == record.mapped_last_done:
            return None
        return record.recounted_from if record.counted_from <= now + CLOCK_SLACK else now

    async def _change(self, **changes: Any) -> None:
        old = self.record.value
        new = replace(old, **changes)
        new = replace(new, recounted_from=self._recount(new))
        new = replace(new, due=self._is_due(new))
        if new.due and not old.due:
            phase = "Planned" if new.phase == old.phase == "Finished" else new.phase
            new = replace(new, has_been_due=True, phase=phase)
        new = self._revised(new)
        if self.config.every_operating_hours:  # So that a crash cannot set the hours back behind this record.
            await self._counters.save()
        await self._context.store.write(settings.put, self._runs.instrument, self._key, new)
        self.machine.go(new.phase)
        self.record.update(new)
        if new.recounted_from not in (None, old.recounted_from):
            text = (
                f"the task {self.name!r} counted from {new.since:%Y-%m-%d %H:%M} UTC, which is in the future, so the "
                f"clock was or is wrong. It now counts from today, and is due on {self.due_date:%Y-%m-%d}"
            )
            self._messages.emit(Message(Severity.WARNING, text))

    def _require(self, *phases: str) -> None:
        if self.record.value.phase not in phases or (self._check and "Executing" not in phases):
            raise Failure(Cause.WRONG_STATE, f"the task is {self.record.value.phase}")
