"""Sends what the steps of one sequence command, and its endings."""

import math
from decimal import Decimal

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.actions.action import ActionControl
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.instructions import Instruction, Part
from labgate.runtime.capabilities.control.movers import CoverControl, SelectorControl
from labgate.runtime.capabilities.control.switch_offs import SwitchOffs
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.supervision.wire import Check


class Performer:
    def __init__(self, parts: dict[str, Part], switch_offs: SwitchOffs, owed: list[str]) -> None:
        """`owed` are the functions that `on abort` leaves off."""
        self._parts, self._switch_offs, self._owed = parts, switch_offs, owed
        self.setpoints: dict[str, Decimal] = {}
        """The last that were written, for an instrument that does not report them."""
        self.kept_off: set[str] = set()
        """A client has stopped these, so no ending step starts them again."""
        self.failure: Failure | None = None
        """The first of an ending step."""
        self.remarks: list[str] = []
        """For the result's reason."""
        self._offs_sent: dict[str, Failure | None] = {}
        """By the ending steps, each with why it is not confirmed."""
        self._action: ActionControl | None = None
        """The one whose end has not been seen."""
        self._slow_step, self._slow_until = anyio.CancelScope(), math.inf

    @property
    def unanswered(self) -> list[str]:
        return [name for name, failure in self._offs_sent.items() if failure]

    async def command(self, step: Instruction, *, is_ending: bool = False) -> None:
        def check() -> None:
            self._switch_offs.require_same_instrument()
            if self._is_kept_off(step):
                raise Failure(Cause.OVERTAKEN, f"a Stop of {step.name} has gone ahead")

        priority = Priority.SAFETY if is_ending else Priority.COMMAND
        match self._parts[step.name]:
            case SelectorControl() as selector:
                await selector.select(min(step.states), check, priority)
            case CoverControl() as cover:
                await cover.move(step.verb, check, priority)
            case ActionControl() as action:
                await self._run(action, step, check, priority)
            case control if step.verb == "switch":
                await control.switch(step.on, check)
            case control if step.verb == "reset":
                await control.reset_total(check)
            case control:
                assert step.value is not None
                await control.set(step.value, priority, check)
                self.setpoints[step.name] = control.checked(step.value)

    async def end_with(self, steps: list[Instruction], slow_until: float) -> None:
        """Tries every step, whatever became of the one before. Moves and actions have until the time that is given."""
        self._slow_until = slow_until
        await self._stop_action()
        for step in steps:
            if self._is_kept_off(step):
                continue
            if self._turns_on(step):
                self._offs_sent.pop(step.name, None)
            if step.switches_off and step.name in self._offs_sent:
                continue
            failure = None
            try:
                await (self._take_time(step) if step.takes_time else self.command(step, is_ending=True))
            except Failure as error:
                failure, self.failure = error, self.failure or error
            await self._stop_action()
            if step.switches_off:
                self._account_for(step.name, failure)
            elif step.verb == "set" and failure is None and step.name not in self._owed:
                self._switch_offs.disarm(step.name)

    def hurry(self, slow_until: float) -> None:
        """Cuts short the moves and actions of the ending that is being sent."""
        self._slow_until = min(self._slow_until, slow_until)
        if not self._slow_step.cancel_called:
            self._slow_step.deadline = self._slow_until

    async def _run(self, action: ActionControl, step: Instruction, check: Check, priority: Priority) -> None:
        self._action, action.may_be_going = action, False
        if priority is Priority.COMMAND:  # An ending must not wait for the store.
            await self._switch_offs.arm_action(action.name)
        await action.carry_out(step.arguments, check, priority)
        self._action = None
        self._switch_offs.disarm(action.name)

    async def _take_time(self, step: Instruction) -> None:
        if step.verb in ("open", "unlock") and (self.failure or self.remarks):
            self.remarks.append(f"{step.text!r} was not sent, since something may still be on")
        elif anyio.current_time() >= self._slow_until:
            self.remarks.append(f"{step.text!r} was not sent")
        else:
            with anyio.CancelScope(deadline=self._slow_until) as self._slow_step:
                await self.command(step, is_ending=True)
            if self._slow_step.cancelled_caught:
                self.remarks.append(f"{step.text!r} was cut short")

    async def _stop_action(self) -> None:
        """Its stop stays owed only if the link is what kept it from being sent."""
        action, self._action = self._action, None
        if action is None:
            return
        try:
            await action.stop(self._switch_offs.require_same_instrument)
        except Failure as failure:
            self.remarks.append(f"{action.name} may still be going: {failure}")
            if action.can_stop:
                self.failure = self.failure or failure
            if failure.cause is Cause.OFFLINE and self._switch_offs.is_armed(action.name):
                return
            self._switch_offs.warn(action.name, str(failure))
        self._switch_offs.disarm(action.name)

    def _turns_on(self, step: Instruction) -> bool:
        part = self._parts[step.name]
        return step.on or (step.drives and isinstance(part, Control) and part.is_started_by_setpoint)

    def _is_kept_off(self, step: Instruction) -> bool:
        return step.name in self.kept_off and self._turns_on(step)

    def _account_for(self, name: str, failure: Failure | None) -> None:
        """A switch-off stays armed only if the link is what failed."""
        cause = failure.cause if failure else None
        if cause is not Cause.OFFLINE:
            self._offs_sent[name] = failure
        if cause not in (Cause.OFFLINE, Cause.OUTCOME_UNKNOWN):
            self._switch_offs.disarm(name)
        if failure and not self._switch_offs.is_armed(name):
            self._switch_offs.warn(name, str(failure))
