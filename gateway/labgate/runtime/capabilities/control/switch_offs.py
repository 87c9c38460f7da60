"""What a sequence has left switched on, if it could not finish: sent once, when that instrument is heard again."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import anyio

from labgate.config import InstrumentConfig
from labgate.links import Priority
from labgate.runtime import attention
from labgate.runtime.capabilities.actions.service import actions_of
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality
from labgate.runtime.debts import Debt, SafeSetpoint, may_be_on, place_of
from labgate.runtime.supervision.identity import InstrumentIdentity
from labgate.runtime.supervision.wire import Check
from labgate.store import StoreError

RETRY_SENDING, RETRY_SAVING = 0.1, 1.0
TIME_TO_READ, TIME_TO_COME_BACK = 3.0, 5.0
NOT_SENT_YET = "the last sequence's switch-offs have yet to be sent"


class SwitchOffs:
    def __init__(self, controls: dict[str, Control], services: Services) -> None:
        self._controls, self._connection, self._messages = controls, services.connection, services.messages
        self._tasks, self._context, self._debts = services.tasks, services.context, services.context.debts
        self._name, self._runs = services.connection.name, services.runs
        self._services = services
        self._armed: Debt | None = None
        """What a crash would leave of the sequence that is running."""
        self._unanswered: Collection[str] = ()
        self._is_settling, self._waiting_since = False, math.inf
        self._news = anyio.Event()

    @property
    def owed(self) -> bool:
        return self._is_settling or any(map(self._is_ours, self._debts.due()))

    @property
    def are_being_sent(self) -> bool:
        return self._connection.health.online and self.owed

    def require_free(self) -> None:
        """Raises Failure unless a client may write."""
        self._runs.require_idle()
        if self.are_being_sent:
            raise Failure(Cause.WRONG_STATE, NOT_SENT_YET)

    def begin(self) -> None:
        self._debts.release(self._name)
        self._tasks.start_soon(self._keep_settling)

    async def arm(self, switch_offs: Sequence[str], setpoints: Sequence[SafeSetpoint]) -> None:
        """Before a sequence's first step, or an action that runs by itself. Raises StoreError."""
        config, identity, now = self._connection.config, self._connection.identity, self._context.clock.date()
        debt = Debt(
            self._name, tuple(switch_offs), tuple(setpoints), config.driver.name, place_of(config), identity, now
        )
        self._armed = debt
        self._connection.recognition.is_guarded |= identity != InstrumentIdentity()
        if debt.functions:
            self._debts.all[debt.id], self._debts.holders[debt.id] = debt, self._name
            await self._debts.save()

    async def arm_action(self, name: str) -> None:
        """Before it starts. Its stop is owed ahead of the switch-offs, until it is disarmed. Raises StoreError."""
        assert self._armed
        debt = self._debts.all.get(self._armed.id) or replace(self._armed, switch_offs=(), setpoints=())
        self._armed = replace(self._armed, switch_offs=tuple({*self._armed.switch_offs, name}))
        self._debts.all[debt.id] = replace(debt, switch_offs=(name, *debt.switch_offs))
        self._debts.holders[debt.id] = self._name
        await self._debts.save()

    def require_same_instrument(self) -> None:
        """The check of each command of a sequence."""
        if self._armed and self._connection.identity.differs_from(self._armed.identity):
            raise Failure(Cause.OFFLINE, "another instrument is on its link now; nothing was sent")

    def is_armed(self, name: str) -> bool:
        debt = self._debts.all.get(self._armed.id) if self._armed else None
        return debt is not None and name in debt.functions

    def disarm(self, *names: str) -> None:
        """Does not wait for the store, since the next switch-off must not."""
        if self._armed:
            self._strike_out(self._armed, *names)

    def conclude(self, is_complete: bool, unanswered: Collection[str]) -> None:
        """Unless its ending is complete, what is armed is due. The `unanswered` were sent, and may have worked."""
        if is_complete and self._armed:
            self.disarm(*self._armed.functions)
        self._armed, self._unanswered = None, unanswered
        self._debts.release(self._name)

    def retire(self, successor: InstrumentConfig | None) -> None:
        for debt in self._debts.due():
            is_taken_over = (
                successor and debt.is_for_driver_of(successor) and {*debt.functions} <= {*successor.capabilities}
            )
            if debt.entry == self._name and not is_taken_over:
                self._tell_unpaid(debt, "it has left the mapping")

    def warn(self, name: str, cause: str) -> None:
        self._messages.emit(message := may_be_on(name, cause))
        self._context.attention.remember(attention.may_be_on(self._name, name, message.text))

    def _is_ours(self, debt: Debt) -> bool:
        known = self._connection.recognition
        return self._debts.belongs_to(debt, self._name, known.last_said, known.is_exchanged)

    def _tell_unpaid(self, debt: Debt, cause: str) -> None:
        for message in self._debts.unpaid(debt, cause):
            self._messages.emit(message)

    def _strike_out(self, debt: Debt, *names: str) -> None:
        if self._debts.strike_out(debt.id, *names):
            self._tasks.start_soon(self._save_at_last)

    async def _save_at_last(self) -> None:
        """Or else a restart, however much later, would switch off what someone has switched on since."""
        told = False
        while True:
            try:
                return await self._debts.save()
            except StoreError as error:
                if not told:
                    self._messages.emit(Message(Severity.WARNING, f"a restart now would repeat a switch-off: {error}"))
                told = True
                await anyio.sleep(RETRY_SAVING)

    async def _keep_settling(self) -> None:
        signals = self._debts.released, self._connection.health.status, self._connection.nameplate
        stops = [signal.watch(lambda _: self._news.set()) for signal in signals]
        try:
            while True:
                self._news = anyio.Event()
                for debt in self._debts.due() if self._connection.health.online else ():
                    if self._is_ours(debt):
                        await self._settle(debt)
                        break
                    if debt.entry == self._name and debt.is_for_driver_of(self._connection.config):
                        said = self._connection.recognition.last_said
                        found = said if said.differs_from(debt.identity) else "one that does not prove to be the same"
                        self._tell_unpaid(debt, f"the sequence ran on {debt.identity}, and this link now has {found}")
                await self._wait_for_news()
        finally:
            for stop in stops:
                stop()

    async def _wait_for_news(self) -> None:
        """Meanwhile it tells what has been due for too long to an instrument that is not heard."""
        health, clock = self._connection.health, self._context.clock
        waiting = [] if health.online else [each for each in self._debts.due() if each.entry == self._name]
        self._waiting_since = min(self._waiting_since, clock.now()) if waiting else math.inf
        with anyio.move_on_after(self._waiting_since + TIME_TO_COME_BACK - clock.now()):
            await self._news.wait()
            return
        for debt in waiting:
            self._tell_unpaid(debt, f"it is offline: {health.status.value.reason}")
        await self._news.wait()

    async def _settle(self, debt: Debt) -> None:
        self._debts.holders[debt.id], self._is_settling = self._name, True
        try:
            for name in debt.switch_offs:
                if not await self._switch_off(debt, name):
                    await anyio.sleep(RETRY_SENDING)
                    return
                self._strike_out(debt, name)
            for each in debt.setpoints:
                await self._tell_setpoint(each)
                self._strike_out(debt, each.function)
        finally:
            self._is_settling = False
            self._debts.release(self._name)

    async def _switch_off(self, debt: Debt, name: str) -> bool:
        """False if the instrument was lost first, so that nothing was sent."""

        def require_its_instrument() -> None:
            if not self._is_ours(debt):
                raise Failure(Cause.OFFLINE, "another instrument is on its link now")

        control, entry = self._controls.get(name), self._debts.audit_entry(self._name, name, "requested")
        await self._context.audit.commit(entry, urgent=True)
        outcome = "Good"
        try:
            if action := actions_of(self._services).get(name):
                action.may_be_going = True
                await action.stop(require_its_instrument)
            elif control is None or not control.has_switch:
                raise Failure(Cause.UNSUPPORTED, "its driver can no longer switch it")
            elif not (name in self._unanswered and await self._reports_off(control, require_its_instrument)):
                await control.switch(on=False, check=require_its_instrument)
            text = f"{name} was {'stopped' if action else 'switched off'}, after a run that could not finish"
            self._messages.emit(Message(Severity.CRITICAL, text))
        except Failure as failure:
            outcome = str(failure)
            if failure.cause is Cause.OFFLINE:
                return False
            self.warn(name, outcome)
        finally:
            self._context.audit.note(entry.concluded(outcome))
        return True

    async def _reports_off(self, control: Control, check: Check) -> bool:
        try:
            async with self._connection.command(priority=Priority.SAFETY, check=check, only_reads=True):
                return (await control.monitor.refresh()).on is False
        except Failure as failure:
            if failure.cause is Cause.OFFLINE:
                raise
            return False

    async def _tell_setpoint(self, safe: SafeSetpoint) -> None:
        name, held, unit = safe.function, None, ""
        if control := self._controls.get(name):
            with anyio.move_on_after(TIME_TO_READ):
                await control.reading.until(lambda reading: reading.quality is Quality.GOOD)
            held, unit = control.monitor.state.setpoint, f" {control.monitor.unit}".rstrip()
        if held != safe.value:
            now = "its setpoint is not known" if held is None else f"its setpoint is still {held:f}{unit}"
            cause = f"{now}, since 'set {name} to {safe.value:f}' was not sent, and is never sent late"
            self._context.audit.note(self._debts.audit_entry(self._name, name, f"not sent: {cause}"))
            self.warn(name, cause)
