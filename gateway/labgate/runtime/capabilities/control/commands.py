"""What a client can ask of one controller, switch, selector or cover."""

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial

from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.movers import CoverControl, SelectorControl
from labgate.runtime.capabilities.control.sequence import SequenceRun
from labgate.runtime.capabilities.control.switch_offs import SwitchOffs
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.store.records import Outcome


class ControlCommands:
    def __init__(self, control: Control, switch_offs: SwitchOffs, services: Services) -> None:
        self._control, self._switch_offs, self._runs = control, switch_offs, services.runs
        name, command = control.name, partial(Command, services.dispatcher)
        setpoint, switch, mode = f"{name} setpoint", f"{name} switch", f"{name} mode"
        self.set = command(f"setting {name}", self._set, changes=(setpoint,))
        self.select_mode = command(f"choosing the mode of {name}", self._select_mode, changes=(mode,))
        self.start = command(f"switching {name}", self._start, changes=(switch,))
        self.start_with = command(f"switching {name}", self._start_with, changes=(setpoint, switch))
        self.stop = command(f"switching {name} off", self._stop, changes=(switch,), is_urgent=True)
        self.reset_total = command(f"resetting the total of {name}", self._reset_total)
        is_offered = {
            self.reset_total: control.can_reset_total,
            self.set: control.has_setpoint,
            self.select_mode: bool(control.modes),
            self.start: control.has_switch,
            self.stop: control.has_switch,
            self.start_with: control.has_setpoint and control.has_switch,
        }
        self.offered = [each for each in is_offered if is_offered[each]]

    def operations(self) -> Iterator[Operation]:
        control, name = self._control, self._control.name
        offer = partial(Operation, name)
        if control.has_setpoint:
            unit, question = control.monitor.unit, f"Set {name} to {{}}?"
            yield offer("Set", self.set, question=question, unit=unit, limits=lambda: control.limits)
        if control.modes:
            modes, question = dict(enumerate(control.modes)), f"Change the mode of {name} to {{}}?"
            yield offer(
                "Change mode",
                self.select_mode,
                question=question,
                choices=modes.copy,
                chosen=lambda: control.monitor.state.mode,
            )
        if control.has_switch:
            yield offer("Switch on", self.start, question=f"Switch {name} on?")
            yield offer("Switch off", self.stop, is_needed=lambda: control.machine.name == "Running")
        if control.can_reset_total:
            yield offer(
                "Reset the total", self.reset_total, question=f"Set the total of {name} to 0?", more=(Decimal(0),)
            )

    async def switch(self, caller: Caller, on: Decimal | bool) -> None:
        await (self.start if on else self.stop)(caller)

    async def _set(self, ticket: Ticket, value: Decimal) -> None:
        self._switch_offs.require_free()
        await self._control.set(value, check=ticket.require_valid)

    async def _select_mode(self, ticket: Ticket, mode: int) -> None:
        self._switch_offs.require_free()
        await self._control.select_mode(mode, check=ticket.require_valid)

    async def _reset_total(self, ticket: Ticket, value: Decimal) -> None:
        if value:
            raise Failure(Cause.OUT_OF_RANGE, f"the total of {self._control.name} can only be set to 0")
        self._switch_offs.require_free()
        await self._control.reset_total(check=ticket.require_valid)

    async def _start(self, ticket: Ticket) -> None:
        self._switch_offs.require_free()
        await self._control.switch(on=True, check=ticket.require_valid)

    async def _start_with(self, ticket: Ticket, value: Decimal) -> None:
        await self._set(ticket, value)
        try:
            await self._control.switch(on=True, check=ticket.require_valid)
        except Failure as failure:
            raise Failure(failure.cause, f"{failure}; the setpoint had been written by then") from failure

    async def _stop(self, ticket: Ticket) -> None:
        """A sequence stops with it, since it could switch on again."""
        run = self._runs.latest.value
        if run and run.result is None and isinstance(run.procedure, SequenceRun):
            if not run.preparations and run.procedure.stop_first(self._control.name):
                await self._runs.halt(ticket, Outcome.STOPPED)
                return
            if not run.procedure.leaves_off(self._control.name):
                with suppress(Failure):
                    await self._runs.halt(ticket, Outcome.STOPPED)
        await self._control.switch(on=False)


class MoveCommands:
    def __init__(self, switch_offs: SwitchOffs, services: Services) -> None:
        self._switch_offs, self._command = switch_offs, partial(Command, services.dispatcher)

    def of_selector(self, selector: SelectorControl) -> Command:
        async def select(ticket: Ticket, index: int) -> None:
            self._switch_offs.require_free()
            await selector.select(int(index), ticket.require_valid)

        return self._command(f"moving {selector.name}", select, changes=(selector.name,))

    def of_cover(self, cover: CoverControl) -> dict[str, Command]:
        async def go(move: str, ticket: Ticket) -> None:
            self._switch_offs.require_free()
            await cover.move(move, ticket.require_valid)

        return {
            move: self._command(f"{move} {cover.name}", partial(go, move), changes=(cover.name,))
            for move in cover.moves
        }
